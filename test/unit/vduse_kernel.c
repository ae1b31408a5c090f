/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "env.h"
#include "vduse_kernel.h"

#define TIMEOUT_MS 30000

struct kernel kernel;

static int far_end = -1; /* Of the node's socket. */
static int kick_fds[KERNEL_RINGS];

int __real_open64(const char *path, int flags, mode_t mode);
int __wrap_open64(const char *path, int flags, mode_t mode);
int __real_ioctl(int fd, unsigned long request, void *argument);
int __wrap_ioctl(int fd, unsigned long request, void *argument);

static bool
node_is_open(void)
{
	struct pollfd probe = {.fd = far_end};

	return far_end >= 0 && poll(&probe, 1, 0) == 0;
}

int
__wrap_open64(const char *path, int flags, mode_t mode)
{
	int pair[2];

	if (strcmp(path, "/dev/vduse/control") == 0)
		return eventfd(0, EFD_CLOEXEC);
	if (strcmp(path, KERNEL_PATH) != 0)
		return __real_open64(path, flags, mode);
	REQUIRE(kernel.exists && !node_is_open());
	REQUIRE(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, pair) == 0);
	if (far_end >= 0)
		close(far_end);
	far_end = pair[0];
	return pair[1];
}

static int
create(const struct vduse_dev_config *config)
{
	if (kernel.refuses_creation != 0)
		return -kernel.refuses_creation;
	if ((config->features >> VIRTIO_NET_F_CTRL_VQ & 1) != 0 && !kernel.permits_control_queue)
		return -EINVAL;
	REQUIRE(!kernel.exists && config->vq_num <= KERNEL_RINGS);
	kernel.exists = true;
	kernel.offered_features = config->features;
	kernel.ring_count = config->vq_num;
	memcpy(&kernel.config, config->config, sizeof(kernel.config));
	return 0;
}

static int
destroy(void)
{
	if (!kernel.exists)
		return -EINVAL;
	if (kernel.is_attached || node_is_open())
		return -EBUSY;
	kernel.exists = false;
	return 0;
}

static int
find_range(struct vduse_iotlb_entry *entry)
{
	for (uint32_t i = 0; i < kernel.range_count; i++) {
		const struct kernel_range *range = &kernel.ranges[i];

		if (range->entry.last >= entry->start && range->entry.start <= entry->last) {
			*entry = range->entry;
			return dup(range->fd);
		}
	}
	return -EINVAL;
}

/* The argument of each of these begins with the ring's index. */
static int
ring_ioctl(unsigned long request, void *argument)
{
	const uint32_t index = *(uint32_t *)argument;

	if (index >= kernel.ring_count)
		return -EINVAL;
	if (request == VDUSE_VQ_GET_INFO) {
		kernel.rings[index].index = index;
		*(struct vduse_vq_info *)argument = kernel.rings[index];
	} else if (request == VDUSE_VQ_SETUP_KICKFD) {
		kick_fds[index] = ((struct vduse_vq_eventfd *)argument)->fd;
	} else if (request == VDUSE_VQ_INJECT_IRQ) {
		if (!kernel.takes_interrupts)
			return -EINVAL;
		kernel.interrupts[index]++;
	} else {
		REQUIRE(request == VDUSE_VQ_SETUP);
	}
	return 0;
}

static int
vduse_ioctl(unsigned long request, void *argument)
{
	const struct vduse_config_data *data = argument;

	switch (request) {
	case VDUSE_SET_API_VERSION:
		return 0;
	case VDUSE_CREATE_DEV:
		return create(argument);
	case VDUSE_DESTROY_DEV:
		return destroy();
	case VDUSE_IOTLB_GET_FD:
		return find_range(argument);
	case VDUSE_DEV_GET_FEATURES:
		*(uint64_t *)argument = kernel.features;
		return 0;
	case VDUSE_DEV_SET_CONFIG:
		REQUIRE(data->offset + data->length <= sizeof(kernel.config));
		memcpy((char *)&kernel.config + data->offset, data->buffer, data->length);
		return 0;
	case VDUSE_DEV_INJECT_CONFIG_IRQ:
		return kernel.takes_interrupts ? 0 : -EINVAL;
	default:
		return ring_ioctl(request, argument);
	}
}

int
__wrap_ioctl(int fd, unsigned long request, void *argument)
{
	if (_IOC_TYPE(request) != VDUSE_BASE)
		return __real_ioctl(fd, request, argument);

	const int result = vduse_ioctl(request, argument);

	if (result < 0)
		errno = -result;
	return result < 0 ? -1 : result;
}

void
kernel_reboot(void)
{
	REQUIRE(!node_is_open());
	memset(&kernel, 0, sizeof(kernel));
}

void
kernel_map(uint64_t iova, uint64_t size, uint8_t perm, int fd, uint64_t offset)
{
	REQUIRE(kernel.range_count < KERNEL_RANGES);
	kernel.ranges[kernel.range_count] =
		(struct kernel_range){{offset, iova, iova + size - 1, perm}, fd};
	kernel.range_count++;
}

struct vduse_dev_response
kernel_request(struct vduse_dev_request request)
{
	static uint32_t serial;
	struct pollfd answer = {.fd = far_end, .events = POLLIN};
	struct vduse_dev_response response;

	request.request_id = serial++;
	REQUIRE(write(far_end, &request, sizeof(request)) == sizeof(request));
	REQUIRE(poll(&answer, 1, TIMEOUT_MS) == 1);
	REQUIRE(read(far_end, &response, sizeof(response)) == sizeof(response));
	REQUIRE(response.request_id == request.request_id);
	return response;
}

static bool
succeeds(struct vduse_dev_request request)
{
	return kernel_request(request).result == VDUSE_REQ_RESULT_OK;
}

bool
kernel_set_status(uint8_t status)
{
	return succeeds((struct vduse_dev_request){.type = VDUSE_SET_STATUS, .s.status = status});
}

bool
kernel_update_iotlb(void)
{
	return succeeds(
		(struct vduse_dev_request){.type = VDUSE_UPDATE_IOTLB, .iova.last = UINT64_MAX});
}

void
kernel_kick(uint32_t ring)
{
	REQUIRE(eventfd_write(kick_fds[ring], 1) == 0);
}
