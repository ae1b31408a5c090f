/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * All ranges are mapped ahead of their use, so no frame waits for a translation. Each becomes a
 * region whose two addresses are its IOVA, and one entry of the IOTLB.
 */

#include <errno.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "device/lifecycle.h"
#include "iova.h"

/* Tables being built beside the session's. */
struct tables {
	struct guest_memory memory;
	struct iotlb iotlb;
};

static void
report_left_out(struct vhost_device *device, int error)
{
	const char *cure = "check the driver's memory and the process's limits";

	if (error == -ENOSPC)
		cure = "the limit is 509 ranges and 4 TiB, so use larger pages and no vIOMMU";
	device->counters[VHOST_RESOURCE_FAILURES]++;
	report_error(&device->reporter, cure, "cannot map some of the driver's memory: %s; %s",
		     strerror(-error), cure);
}

/* A mapping that the session has is shared, which keeps its page tables warm. */
static int
hold_mapping(struct vhost_device *device, const struct file_range *range, bool writable,
	     struct mapping **mapping)
{
	struct mapping *known = guest_memory_find_mapping(&device->session.memory, range);

	if (known == NULL || known->is_writable != writable)
		return mapping_create_unsized(range, writable, device->alert.fd, mapping);
	*mapping = mapping_hold(known);
	return 0;
}

static int
add_range(struct vhost_device *device, struct tables *next, const struct vduse_iotlb_entry *entry,
	  int fd)
{
	const struct iotlb_update update = {
		.iova = entry->start,
		.size = entry->last - entry->start + 1,
		.user_address = entry->start,
		.access = ((entry->perm & VDUSE_ACCESS_RO) != 0 ? ACCESS_READ : 0) |
			  ((entry->perm & VDUSE_ACCESS_WO) != 0 ? ACCESS_WRITE : 0),
	};
	const struct file_range range = {fd, entry->offset, update.size};
	struct region region = {entry->start, entry->start, update.size, NULL};

	if (next->memory.count == GUEST_MEMORY_MAX_REGIONS ||
	    region.size > GUEST_MEMORY_MAX_BYTES - next->memory.bytes)
		return -ENOSPC;

	int error =
		hold_mapping(device, &range, (update.access & ACCESS_WRITE) != 0, &region.mapping);

	if (error == 0)
		error = guest_memory_add(&next->memory, &region);
	mapping_release(region.mapping);
	return error != 0 ? error : iotlb_insert(&next->iotlb, &next->memory, &update);
}

/* The kernel names the first range that ends at or after an address, or says EINVAL. */
static void
read_ranges(struct vduse *vduse, struct tables *next)
{
	for (uint64_t from = 0;;) {
		struct vduse_iotlb_entry entry = {.start = from, .last = UINT64_MAX};
		const int fd = ioctl(vduse->fd, VDUSE_IOTLB_GET_FD, &entry);

		if (fd < 0) {
			if (errno != EINVAL && errno != EPERM)
				report_left_out(vduse->device, -errno);
			return;
		}

		const int error = add_range(vduse->device, next, &entry, fd);

		close(fd);
		if (error != 0)
			report_left_out(vduse->device, error);
		if (error == -ENOSPC || entry.last == UINT64_MAX)
			return;
		from = entry.last + 1;
	}
}

void
vduse_iova_refresh(struct vduse *vduse, bool complete)
{
	struct vhost_device *device = vduse->device;
	struct tables next = {0};

	read_ranges(vduse, &next);
	next.iotlb.map.is_complete = complete;
	vhost_device_pause(device);
	RTE_SWAP(device->session.memory, next.memory);
	RTE_SWAP(device->session.iotlb, next.iotlb);
	vhost_device_resume(device);
	iotlb_clear(&next.iotlb);
	guest_memory_clear(&next.memory);
}
