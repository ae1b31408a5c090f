/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Requests that change how addresses translate: the memory table and its slots (vhost-user, "Memory
 * access"), and the IOTLB ("IOMMU support").
 */

#include <errno.h>

#include "device/iotlb_miss.h"
#include "device/lifecycle.h"
#include "front_end.h"
#include "postcopy.h"
#include "reply.h"
#include "requests.h"

static const char *
refuse_region(int error)
{
	switch (error) {
	case 0:
		return NULL;
	case -EINVAL:
		return "a region is empty or its addresses wrap; check the front end";
	case -EEXIST:
		return "two regions overlap in guest memory; remove the old one first";
	case -ENOSPC:
		return "the limit is 509 regions and 4 TiB; give the guest fewer or smaller ones";
	default:
		return refusal_no_resources;
	}
}

static struct region
region_from_wire(const struct vhost_user_region *wire)
{
	return (struct region){
		.guest_address = wire->guest_address,
		.user_address = wire->user_address,
		.size = wire->size,
	};
}

static struct file_range
range_from_wire(const struct vhost_user_region *wire, int fd)
{
	return (struct file_range){.fd = fd, .offset = wire->file_offset, .size = wire->size};
}

/*
 * Add a region to the table being built. A mapping that the table in use already has is shared,
 * which keeps its page tables warm. In post-copy, `wire` gets our address for the region.
 */
static const char *
add_region(struct vhost_device *device, struct guest_memory *next, struct vhost_user_region *wire,
	   int fd)
{
	const struct file_range range = range_from_wire(wire, fd);
	struct region region = region_from_wire(wire);

	if (next->count >= front_end_of(device)->mem_slots)
		return "the port has no memory slot left; give the guest fewer regions, or see the port's mem-slots and stock-offer";
	if (region.size > GUEST_MEMORY_MAX_BYTES - next->bytes)
		return refuse_region(-ENOSPC);
	region.mapping = mapping_hold(guest_memory_find_mapping(&device->session.memory, &range));

	int error = region.mapping != NULL ?
			    file_range_check(&range) :
			    mapping_create(&range, device->alert.fd, &region.mapping);

	if (error != 0) {
		mapping_release(region.mapping);
		return refuse_mapping(error);
	}

	const char *refusal = refuse_region(guest_memory_add(next, &region));

	if (refusal == NULL && device->session.postcopy >= POSTCOPY_LISTENING) {
		refusal = postcopy_register(device, region.mapping);
		wire->user_address = (uintptr_t)region.mapping->data;
	}
	mapping_release(region.mapping);
	return refusal;
}

/* Put `next` to use unless there is a refusal, and free whichever table is left over. */
static const char *
commit(struct vhost_device *device, struct guest_memory *next, const char *refusal)
{
	struct vhost_session *session = &device->session;

	if (refusal == NULL) {
		vhost_device_pause(device);
		RTE_SWAP(session->memory, *next);
		iotlb_clear(&session->iotlb);
		vhost_device_resume(device);
	}
	guest_memory_clear(next);
	return refusal;
}

/* In post-copy, new memory must not fault before the front end has read where we mapped it. */
static const char *
commit_additions(struct vhost_device *device, struct message *message, struct guest_memory *next,
		 const char *refusal)
{
	if (refusal == NULL && device->session.postcopy >= POSTCOPY_LISTENING) {
		device->session.postcopy = POSTCOPY_HOLDING;
		reply_with_payload(message, message->header.size);
	}
	return commit(device, next, refusal);
}

/* The new table is built beside the one in use, so a refusal leaves that one as it was. */
const char *
handle_set_mem_table(struct vhost_device *device, struct message *message)
{
	struct vhost_user_table *table = &message->payload.table;
	struct guest_memory next = {0};
	const char *refusal = NULL;

	if (table->count != message->fd_count ||
	    message->header.size < offsetof(struct vhost_user_table, regions) +
					   table->count * sizeof(table->regions[0]))
		return "the count of regions does not match the payload or the fds; send at most 32, "
		       "each with its fd";
	for (uint32_t i = 0; i < table->count && refusal == NULL; i++)
		refusal = add_region(device, &next, &table->regions[i], message->fds[i]);
	return commit_additions(device, message, &next, refusal);
}

const char *
handle_get_max_mem_slots(struct vhost_device *device, struct message *message)
{
	reply_with_u64(message, front_end_of(device)->mem_slots);
	return NULL;
}

bool
replaces_region(const struct vhost_device *device, const struct message *message)
{
	const struct vhost_user_region *wire = &message->payload.slot.region;
	const struct region region = region_from_wire(wire);
	const struct file_range range = range_from_wire(wire, message->fds[0]);
	const struct region *found = guest_memory_find(&device->session.memory, &region);

	return found != NULL && !mapping_matches(found->mapping, &range);
}

/* QEMU 7.2 repeats each addition and removal once per queue pair, so repeats succeed. */
const char *
handle_add_mem_reg(struct vhost_device *device, struct message *message)
{
	const struct guest_memory *memory = &device->session.memory;
	struct vhost_user_region *wire = &message->payload.slot.region;
	const struct region region = region_from_wire(wire);
	struct guest_memory next = {0};
	const char *refusal =
		refuse_region(guest_memory_copy(&next, memory, guest_memory_find(memory, &region)));

	if (refusal == NULL)
		refusal = add_region(device, &next, wire, message->fds[0]);
	return commit_additions(device, message, &next, refusal);
}

const char *
handle_rem_mem_reg(struct vhost_device *device, struct message *message)
{
	const struct guest_memory *memory = &device->session.memory;
	const struct region region = region_from_wire(&message->payload.slot.region);
	const struct region *found = guest_memory_find(memory, &region);
	struct guest_memory next = {0};

	if (found == NULL)
		return NULL;
	return commit(device, &next, refuse_region(guest_memory_copy(&next, memory, found)));
}

static const char *
update_iotlb(struct vhost_device *device, const struct vhost_iotlb_msg *wire)
{
	const struct iotlb_update update = {
		.iova = wire->iova,
		.size = wire->size,
		.user_address = wire->uaddr,
		.access = wire->perm,
	};
	struct vhost_ring *ring;

	if (wire->perm > VHOST_ACCESS_RW)
		return "the permissions are unknown; check the front end";

	int error = iotlb_insert(&device->session.iotlb, &device->session.memory, &update);

	if (error == -ENOMEM)
		return refusal_no_resources;
	if (error != 0)
		return "the range is empty, wraps, or is not in shared memory; share all of the "
		       "guest's memory";
	VHOST_FOREACH_RING(ring, device)
		iotlb_miss_answered(ring, &update);
	return NULL;
}

static void
invalidate_iotlb(struct vhost_device *device, const struct vhost_iotlb_msg *wire)
{
	const uint32_t before = device->session.iotlb.map.count;
	struct vhost_ring *ring;

	iotlb_invalidate(&device->session.iotlb, wire->iova, wire->size);
	/* A guest that takes single buffers away does so once it has used them. */
	if (before > 0 && device->session.iotlb.map.count == 0)
		VHOST_FOREACH_RING(ring, device)
			ring->iotlb_flushed = ring->virtq.writable;
}

/* The pause is what lets the ack of an invalidation promise that no access is under way. */
const char *
handle_iotlb_msg(struct vhost_device *device, struct message *message)
{
	const struct vhost_iotlb_msg *wire = &message->payload.iotlb;

	if ((device->offered_features & RTE_BIT64(VIRTIO_F_ACCESS_PLATFORM)) == 0)
		return "this port has no IOMMU support; set iommu-support=1";
	if (wire->type == VHOST_IOTLB_UPDATE)
		return update_iotlb(device, wire);
	if (wire->type != VHOST_IOTLB_INVALIDATE)
		return "it is neither an update nor an invalidation; check the front end";
	invalidate_iotlb(device, wire);
	return NULL;
}
