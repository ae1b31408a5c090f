/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Each request has taken effect before it is answered: no burst still uses what it took away. */

#include "requests.h"
#include "driver.h"
#include "packed.h"

static bool
refuse(struct vduse *vduse, const char *reason)
{
	vduse->device->counters[VHOST_REFUSED_MESSAGES]++;
	report_error(&vduse->device->reporter, reason, "refused a request of the kernel's: %s",
		     reason);
	return false;
}

/*
 * A position is of use only if the ring moves no further, so this stops it. QEMU 7.2 asks after it
 * has reset the device, when the kernel reads any answer as a split ring's.
 */
static bool
get_ring_state(struct vduse *vduse, uint32_t index, struct vduse_vq_state *state)
{
	if (index > 2U * vduse->pairs)
		return refuse(vduse, "the device has no such ring; check the driver");
	vduse_driver_stop_ring(vduse, index);
	state->index = index;
	if (vhost_has(vduse->device, VIRTIO_F_RING_PACKED)) {
		const struct vring_position at = packed_decode(vduse->base[index]);

		state->packed =
			(struct vduse_vq_state_packed){at.wrap, at.index, at.wrap, at.index};
	} else {
		state->split.avail_index = vduse->base[index];
	}
	return true;
}

bool
vduse_request_serve(struct vduse *vduse, const struct vduse_dev_request *request,
		    struct vduse_dev_response *response)
{
	switch (request->type) {
	case VDUSE_SET_STATUS:
		return vduse_driver_set_status(vduse, request->s.status);
	case VDUSE_UPDATE_IOTLB:
		vduse_driver_remap(vduse, false);
		return true;
	case VDUSE_GET_VQ_STATE:
		return get_ring_state(vduse, request->vq_state.index, &response->vq_state);
	default:
		return refuse(vduse, "its type is unknown; upgrade Sluice");
	}
}
