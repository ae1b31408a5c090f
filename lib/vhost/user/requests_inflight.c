/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The inflight area, which a front end keeps for us across a restart (vhost-user, "Inflight I/O
 * tracking").
 *
 * It exists for back ends that complete buffers out of order. Ours complete in order, so after a
 * crash the ring alone says which are outstanding, and the area always lists none. We therefore
 * hand out a valid empty one, and never map what comes back, so it cannot fault either.
 */

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "reply.h"
#include "requests.h"

#define INFLIGHT_VERSION 1
#define INFLIGHT_ALIGN 64

/* How each ring's part begins, in both layouts. The rest starts as zeros. */
struct inflight_prefix {
	uint64_t features;
	uint16_t version;
	uint16_t entries;
	uint32_t positions;
};

static size_t
ring_part_size(const struct vhost_device *device, uint16_t ring_size)
{
	/* The header is as long as an entry. */
	size_t entry = vhost_has(device, VIRTIO_F_RING_PACKED) ? 32 : 16;

	return RTE_ALIGN_CEIL(entry * (ring_size + 1), INFLIGHT_ALIGN);
}

static const char *
check_dimensions(const struct vhost_user_inflight *area)
{
	if (area->rings == 0 || area->rings > VHOST_MAX_RINGS ||
	    !vring_size_is_legal(area->ring_size, true))
		return "the number or size of rings is out of range; use up to 256 of up to 32768 "
		       "entries";
	return NULL;
}

/* Size the file, write each ring's prefix, and seal the size. */
static bool
format_area(int fd, const struct vhost_user_inflight *area)
{
	const struct inflight_prefix prefix = {
		.version = INFLIGHT_VERSION,
		.entries = area->ring_size,
	};

	if (ftruncate(fd, (off_t)area->size) != 0)
		return false;
	for (uint64_t at = 0; at < area->size; at += area->size / area->rings)
		if (pwrite(fd, &prefix, sizeof(prefix), (off_t)at) != sizeof(prefix))
			return false;
	return fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0;
}

const char *
handle_get_inflight_fd(struct vhost_device *device, struct message *message)
{
	struct vhost_user_inflight *area = &message->payload.inflight;
	const char *refusal = check_dimensions(area);

	if (refusal != NULL)
		return refusal;

	int fd = memfd_create("sluice-inflight", MFD_CLOEXEC | MFD_ALLOW_SEALING);

	if (fd < 0)
		return refusal_no_resources;
	area->size = area->rings * ring_part_size(device, area->ring_size);
	area->offset = 0;
	if (!format_area(fd, area)) {
		close(fd);
		return refusal_no_resources;
	}
	reply_with_payload(message, message->header.size);
	reply_attach_fd(message, fd);
	return NULL;
}

const char *
handle_set_inflight_fd(struct vhost_device *device __rte_unused, struct message *message)
{
	const struct vhost_user_inflight *area = &message->payload.inflight;
	const struct file_range range = {
		.fd = message->fds[0],
		.offset = area->offset,
		.size = area->size,
	};
	int error = file_range_check(&range);

	return error != 0 ? refuse_mapping(error) : check_dimensions(area);
}
