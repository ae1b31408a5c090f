/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A VDUSE device outlives the process that made it, and its features are fixed. So one that is left
 * over is replaced if nothing uses it, and taken over as it is otherwise.
 */

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/virtio_ids.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <rte_string_fns.h>

#include "node.h"

#define CONTROL_PATH VDUSE_DIRECTORY "control"
#define API_VERSION 0
#define MAX_RING_SIZE 1024
#define RING_ALIGNMENT 4096

static int
fail(struct vduse *vduse, int error, const char *action, const char *cure)
{
	report_error(&vduse->device->reporter, cure, "cannot %s %s: %s; %s", action, vduse->path,
		     strerror(-error), cure);
	return error;
}

static const char *
cure_for_creating(int error)
{
	switch (error) {
	case -ENOENT:
	case -ENODEV:
	case -ENXIO:
		return "there is no " CONTROL_PATH ", so run 'modprobe vduse'";
	case -EACCES:
		return "run as root, or give this user access to " CONTROL_PATH;
	case -EPERM:
		return "the process needs CAP_NET_ADMIN, outside any user namespace";
	case -EINVAL:
		return "this kernel has VDUSE for no network device; use one such as Linux 6.12";
	default:
		return "raise the process's limits, or free some memory";
	}
}

static const char *
cure_for_opening(int error)
{
	switch (error) {
	case -EBUSY:
		return "another port or process serves it, so stop that or choose another name";
	case -ENOENT:
		return "its node has not appeared, so give the process the host's " VDUSE_DIRECTORY;
	case -EACCES:
	case -EPERM:
		return "run as root, or give this user access to the node";
	default:
		return "raise the process's limits, or free some memory";
	}
}

/* One request to the control node. 0 or a negative errno. */
static int
control(unsigned long request, void *argument)
{
	const int fd = open(CONTROL_PATH, O_RDWR | O_CLOEXEC);
	uint64_t version = API_VERSION;

	if (fd < 0)
		return -errno;

	const bool done = ioctl(fd, VDUSE_SET_API_VERSION, &version) == 0 &&
			  ioctl(fd, request, argument) == 0;
	const int error = done ? 0 : -errno;

	close(fd);
	return error;
}

int
vduse_node_destroy(const struct vduse *vduse)
{
	char name[VDUSE_NAME_MAX] = "";

	rte_strlcpy(name, vduse_name(vduse), sizeof(name));

	const int error = control(VDUSE_DESTROY_DEV, name);

	return error == -EINVAL ? 0 : error;
}

/* With several pairs, the control queue follows them (virtio 5.1.2). */
static uint32_t
ring_count(uint16_t pairs)
{
	return 2 * pairs + (pairs > 1);
}

/* A field of the configuration space that has no value is not offered. */
static uint64_t
features_to_create(const struct vhost_device *device, uint16_t pairs)
{
	static const uint8_t no_mac[ETH_ALEN];
	uint64_t features = device->offered_features;

	if (memcmp(device->config.mac, no_mac, ETH_ALEN) == 0)
		features &= ~RTE_BIT64(VIRTIO_NET_F_MAC);
	if (device->config.mtu == 0)
		features &= ~RTE_BIT64(VIRTIO_NET_F_MTU);
	return pairs > 1 ? features : features & ~VDUSE_MULTIQUEUE;
}

static int
create_with_pairs(struct vduse *vduse, uint16_t pairs)
{
	struct virtio_net_config space = vduse->device->config;
	union {
		struct vduse_dev_config head;
		uint8_t room[sizeof(struct vduse_dev_config) + sizeof(space)];
	} request = {.room = {0}};

	rte_strlcpy(request.head.name, vduse_name(vduse), sizeof(request.head.name));
	request.head.device_id = VIRTIO_ID_NET;
	request.head.features = features_to_create(vduse->device, pairs);
	request.head.vq_num = ring_count(pairs);
	request.head.vq_align = RING_ALIGNMENT;
	request.head.config_size = sizeof(space);
	space.max_virtqueue_pairs = pairs;
	memcpy(request.room + offsetof(struct vduse_dev_config, config), &space, sizeof(space));
	vduse->pairs = pairs;
	return control(VDUSE_CREATE_DEV, &request);
}

/* No request asks whether the kernel permits a control queue, so we try. */
static int
create(struct vduse *vduse)
{
	const struct vhost_device *device = vduse->device;
	const uint16_t pairs = RTE_MIN(device->config.max_virtqueue_pairs, VHOST_MAX_RINGS / 2);

	if (pairs <= 1 || (VDUSE_MULTIQUEUE & ~device->offered_features) != 0)
		return create_with_pairs(vduse, 1);

	int error = create_with_pairs(vduse, pairs);

	if (error != -EINVAL)
		return error;
	error = create_with_pairs(vduse, 1);
	if (error == 0)
		report_news(&vduse->device->reporter,
			    "offering one queue pair, as this kernel forbids a control queue");
	return error;
}

static int
set_up_rings(struct vduse *vduse)
{
	for (uint32_t index = 0; index < ring_count(vduse->pairs); index++) {
		struct vduse_vq_config config = {.index = index, .max_size = MAX_RING_SIZE};

		if (ioctl(vduse->fd, VDUSE_VQ_SETUP, &config) != 0)
			return fail(vduse, -errno, "set up the rings of", "see the kernel's log");
	}
	return 0;
}

/* Only the rings' numbers say what a device that we did not create is like. */
static int
count_pairs(struct vduse *vduse)
{
	struct vduse_vq_info info = {0};
	uint32_t count = 0;

	while (count <= VHOST_MAX_RINGS + 1 && ioctl(vduse->fd, VDUSE_VQ_GET_INFO, &info) == 0)
		info.index = ++count;
	if (count == 0 && errno == EPERM)
		return -ENOTRECOVERABLE;
	vduse->pairs = count / 2;
	if (count < 2 || count > VHOST_MAX_RINGS + 1 || (count > 2 && count % 2 == 0))
		return fail(vduse, -EEXIST, "take over",
			    "it is not a network device, so choose another name");
	return 0;
}

static bool
is_legal_name(const char *name)
{
	return name[0] != '\0' && name[0] != '.' && strpbrk(name, "/!") == NULL &&
	       strcmp(name, "control") != 0;
}

int
vduse_node_open(struct vduse *vduse)
{
	if (!is_legal_name(vduse_name(vduse)))
		return fail(vduse, -EINVAL, "create",
			    "give a name other than 'control', without '/', '!' or a leading dot");

	int error = vduse_node_destroy(vduse);
	const bool exists = error == -EBUSY;

	if (error == 0)
		error = create(vduse);
	if (error != 0 && !exists)
		return fail(vduse, error, "create", cure_for_creating(error));
	vduse->fd = open(vduse->path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
	if (vduse->fd < 0)
		error = fail(vduse, -errno, "open", cure_for_opening(-errno));
	else
		error = exists ? count_pairs(vduse) : set_up_rings(vduse);
	if (error == 0) {
		report_news(&vduse->device->reporter, exists ? "took over %s" : "created %s",
			    vduse->path);
		return 0;
	}
	vduse_node_close(vduse);
	if (!exists)
		vduse_node_destroy(vduse);
	return error;
}

void
vduse_node_close(struct vduse *vduse)
{
	if (vduse->fd >= 0)
		close(vduse->fd);
	vduse->fd = -1;
}

/* The vDPA device has the VDUSE device's name, and is its child. */
static bool
sysfs_has(const struct vduse *vduse, const char *entry)
{
	const char *name = vduse_name(vduse);
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "/sys/class/vduse/%s/%s/%s", name, name, entry);
	return access(path, F_OK) == 0;
}

bool
vduse_node_is_attached(const struct vduse *vduse)
{
	return sysfs_has(vduse, "");
}

bool
vduse_node_is_bound(const struct vduse *vduse)
{
	return sysfs_has(vduse, "driver");
}
