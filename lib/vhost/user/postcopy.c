/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The userfaultfd of post-copy. We register guest memory with it, and the front end resolves the
 * faults.
 */

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "front_end.h"
#include "postcopy.h"

static int
open_userfault(void)
{
	const int flags = O_CLOEXEC | O_NONBLOCK;
	struct uffdio_api api = {.api = UFFD_API};
	/* We touch guest memory only from user mode, which takes no privilege since Linux 5.11. */
	int fd = (int)syscall(SYS_userfaultfd, flags | UFFD_USER_MODE_ONLY);

	if (fd < 0)
		fd = (int)syscall(SYS_userfaultfd, flags);
	if (fd >= 0 && ioctl(fd, UFFDIO_API, &api) != 0) {
		close(fd);
		return -1;
	}
	return fd;
}

int
postcopy_advise(struct vhost_device *device)
{
	int fd = open_userfault();

	/*
	 * QEMU asks once per queue pair, but only its reader for the first knows our addresses.
	 * The others get an fd on which nothing will ever arrive.
	 */
	if (fd < 0 || device->session.postcopy != POSTCOPY_OFF)
		return fd;
	front_end_of(device)->userfault_fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	if (front_end_of(device)->userfault_fd < 0) {
		close(fd);
		return -1;
	}
	device->session.postcopy = POSTCOPY_ADVISED;
	return fd;
}

static struct uffdio_range
range_of(const struct mapping *mapping)
{
	return (struct uffdio_range){.start = (uintptr_t)mapping->start, .len = mapping->length};
}

const char *
postcopy_register(const struct vhost_device *device, const struct mapping *mapping)
{
	struct uffdio_register registration = {
		.range = range_of(mapping),
		.mode = UFFDIO_REGISTER_MODE_MISSING,
	};

	/* A transparent huge page would make neighbours that have not arrived look present. */
	madvise(mapping->start, mapping->length, MADV_NOHUGEPAGE);
	if (ioctl(front_end_of(device)->userfault_fd, UFFDIO_REGISTER, &registration) != 0)
		return "the memory cannot be watched for faults; back it with a memfd, tmpfs or "
		       "hugetlbfs";
	return NULL;
}

void
postcopy_unregister(const struct vhost_device *device)
{
	for (uint32_t i = 0; i < device->session.memory.count; i++) {
		struct uffdio_range range = range_of(device->session.memory.regions[i].mapping);

		ioctl(front_end_of(device)->userfault_fd, UFFDIO_UNREGISTER, &range);
	}
}

void
postcopy_end(struct vhost_device *device)
{
	if (device->session.postcopy == POSTCOPY_OFF)
		return;
	/* Closing is not enough while the front end keeps its copy open. */
	postcopy_unregister(device);
	close(front_end_of(device)->userfault_fd);
	device->session.postcopy = POSTCOPY_OFF;
}
