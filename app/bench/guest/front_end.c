/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Just enough of vhost-user to start one queue pair. */

#include "front_end.h"

#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum request {
	GET_FEATURES = 1,
	SET_FEATURES = 2,
	SET_OWNER = 3,
	SET_MEM_TABLE = 5,
	SET_LOG_BASE = 6,
	SET_VRING_NUM = 8,
	SET_VRING_ADDR = 9,
	SET_VRING_BASE = 10,
	SET_VRING_KICK = 12,
	SET_VRING_CALL = 13,
	GET_PROTOCOL_FEATURES = 15,
	SET_PROTOCOL_FEATURES = 16,
	SET_VRING_ENABLE = 18,
	SET_BACKEND_REQ_FD = 21,
	IOTLB_MSG = 22,
	ADD_MEM_REG = 37,
};

enum {
	VERSION = 1,
	F_PROTOCOL_FEATURES = 30,
	PROTOCOL_F_LOG_SHMFD = 1,
	PROTOCOL_F_REPLY_ACK = 3,
	PROTOCOL_F_BACKEND_REQ = 5,
	PROTOCOL_F_CONFIGURE_MEM_SLOTS = 15,
	TABLE_REGIONS = 8,
	LOG_PAGE = 4096,
};

struct header {
	uint32_t request, flags, size;
};

/* Send a message, with `copies` copies of `fd`. */
static void
send_with_fd(const struct front_end *front_end, enum request request, void *payload, size_t size,
	     int fd, unsigned int copies)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(TABLE_REGIONS * sizeof(int))] = {0};
	struct header header = {request, VERSION, size};
	struct iovec parts[] = {{&header, sizeof(header)}, {payload, size}};
	struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2};

	if (copies > 0) {
		struct cmsghdr *rights = (struct cmsghdr *)control;

		message.msg_control = control;
		message.msg_controllen = CMSG_SPACE(copies * sizeof(fd));
		rights->cmsg_len = CMSG_LEN(copies * sizeof(fd));
		rights->cmsg_level = SOL_SOCKET;
		rights->cmsg_type = SCM_RIGHTS;
		for (unsigned int i = 0; i < copies; i++)
			memcpy(CMSG_DATA(rights) + i * sizeof(fd), &fd, sizeof(fd));
	}
	if (sendmsg(front_end->socket, &message, MSG_NOSIGNAL) != (ssize_t)(sizeof(header) + size))
		err(EXIT_FAILURE, "%s: cannot send request %d", front_end->path, request);
}

static void
send_message(const struct front_end *front_end, enum request request, void *payload, size_t size)
{
	send_with_fd(front_end, request, payload, size, -1, 0);
}

static bool
receive_exactly(const struct front_end *front_end, void *data, size_t size)
{
	return size == 0 || recv(front_end->socket, data, size, MSG_WAITALL) == (ssize_t)size;
}

/* Return the first word of the reply. */
static uint64_t
await_reply(const struct front_end *front_end, enum request request)
{
	struct header header;
	uint64_t payload[2] = {0};

	if (!receive_exactly(front_end, &header, sizeof(header)) || header.request != request ||
	    header.size > sizeof(payload) || !receive_exactly(front_end, payload, header.size))
		errx(EXIT_FAILURE, "%s: no proper reply to request %d", front_end->path, request);
	return payload[0];
}

static uint64_t
ask(const struct front_end *front_end, enum request request)
{
	send_message(front_end, request, NULL, 0);
	return await_reply(front_end, request);
}

static void
negotiate(const struct front_end *front_end, enum request get, enum request set, uint64_t wanted)
{
	uint64_t missing = wanted & ~ask(front_end, get);

	if (missing != 0)
		errx(EXIT_FAILURE, "%s: the back end lacks %s features %#" PRIx64, front_end->path,
		     get == GET_FEATURES ? "virtio" : "protocol", missing);
	send_message(front_end, set, &wanted, sizeof(wanted));
}

static bool
logs_writes(const struct front_end *front_end)
{
	return front_end->features & BIT(VHOST_F_LOG_ALL);
}

static bool
has_iommu(const struct front_end *front_end)
{
	return front_end->iommu_page != 0;
}

static void
negotiate_features(const struct front_end *front_end)
{
	uint64_t virtio = front_end->features | BIT(VIRTIO_F_VERSION_1) |
			  BIT(VIRTIO_NET_F_MRG_RXBUF) | BIT(F_PROTOCOL_FEATURES);
	uint64_t protocol = 0;

	if (front_end->rx.packed)
		virtio |= BIT(VIRTIO_F_RING_PACKED);
	if (logs_writes(front_end))
		protocol |= BIT(PROTOCOL_F_LOG_SHMFD);
	if (has_iommu(front_end)) {
		virtio |= BIT(VIRTIO_F_ACCESS_PLATFORM);
		protocol |= BIT(PROTOCOL_F_REPLY_ACK) | BIT(PROTOCOL_F_BACKEND_REQ);
	}
	if (front_end->memory.regions > TABLE_REGIONS)
		protocol |= BIT(PROTOCOL_F_CONFIGURE_MEM_SLOTS);
	negotiate(front_end, GET_PROTOCOL_FEATURES, SET_PROTOCOL_FEATURES, protocol);
	negotiate(front_end, GET_FEATURES, SET_FEATURES, virtio);
}

static void
send_memory_table(const struct front_end *front_end)
{
	const struct memory *memory = &front_end->memory;
	struct {
		uint32_t count, padding;
		struct region regions[TABLE_REGIONS];
	} table = {.count = memory->regions};
	size_t size = sizeof(table) - (TABLE_REGIONS - table.count) * sizeof(struct region);

	for (unsigned int i = 0; i < table.count; i++)
		table.regions[i] = memory_region(memory, i);
	send_with_fd(front_end, SET_MEM_TABLE, &table, size, memory->fd, table.count);
}

static void
add_regions(const struct front_end *front_end)
{
	for (unsigned int i = 0; i < front_end->memory.regions; i++) {
		struct {
			uint64_t padding;
			struct region region;
		} payload = {.region = memory_region(&front_end->memory, i)};

		send_with_fd(front_end, ADD_MEM_REG, &payload, sizeof(payload),
			     front_end->memory.fd, 1);
		/* The kernel limits the fds that wait in sockets. */
		ask(front_end, GET_FEATURES);
	}
}

static void
share_log(struct front_end *front_end)
{
	struct region last = memory_region(&front_end->memory, front_end->memory.regions - 1);
	size_t size = roundup((last.guest_address + last.size) / LOG_PAGE / NBBY + 1, LOG_PAGE);
	uint64_t size_and_offset[] = {size, 0};
	int fd;

	front_end->log = map_new_file(size, 0, &fd);
	front_end->log_size = size;
	send_with_fd(front_end, SET_LOG_BASE, size_and_offset, sizeof(size_and_offset), fd, 1);
	await_reply(front_end, SET_LOG_BASE);
	close(fd);
}

static void
send_ring_state(const struct front_end *front_end, enum request request, unsigned int index,
		unsigned int value)
{
	struct vhost_vring_state state = {index, value};

	send_message(front_end, request, &state, sizeof(state));
}

/* The back end polls, so the guest has no further use for this eventfd. */
static void
send_kick_fd(const struct front_end *front_end, uint64_t index)
{
	int fd = eventfd(0, EFD_NONBLOCK);

	if (fd < 0)
		err(EXIT_FAILURE, "eventfd");
	send_with_fd(front_end, SET_VRING_KICK, &index, sizeof(index), fd, 1);
	close(fd);
}

/* The back end gets every translation unasked, so nobody reads its requests. */
static void
open_back_channel(const struct front_end *front_end)
{
	int fds[2];

	if (socketpair(AF_UNIX, SOCK_STREAM, 0, fds) != 0)
		err(EXIT_FAILURE, "socketpair");
	send_with_fd(front_end, SET_BACKEND_REQ_FD, NULL, 0, fds[0], 1);
	close(fds[0]);
}

/* The guest has one region, and its IOVAs are its physical addresses. */
static void
send_translations(const struct front_end *front_end)
{
	const struct region region = memory_region(&front_end->memory, 0);

	for (uint64_t at = 0; at < region.size; at += front_end->iommu_page) {
		struct vhost_iotlb_msg update = {
			.iova = region.guest_address + at,
			.size = front_end->iommu_page,
			.uaddr = region.user_address + at,
			.perm = VHOST_ACCESS_RW,
			.type = VHOST_IOTLB_UPDATE,
		};

		send_message(front_end, IOTLB_MSG, &update, sizeof(update));
	}
}

/* vhost-user, "IOMMU support": behind one, a ring's addresses are IOVAs. */
static uint64_t
ring_address(const struct front_end *front_end, struct block block)
{
	return has_iommu(front_end) ? block.guest_address : (uintptr_t)block.data;
}

static void
start_ring(const struct front_end *front_end, unsigned int index, const struct ring *ring)
{
	struct vhost_vring_addr addresses = {
		.index = index,
		.flags = logs_writes(front_end) ? BIT(VHOST_VRING_F_LOG) : 0,
		.desc_user_addr = ring_address(front_end, ring->descriptors),
		.avail_user_addr = ring_address(front_end, ring->driver_area),
		.used_user_addr = ring_address(front_end, ring->device_area),
		.log_guest_addr = ring->device_area.guest_address,
	};

	send_ring_state(front_end, SET_VRING_NUM, index, ring->size);
	send_ring_state(front_end, SET_VRING_BASE, index,
			ring->packed ? BIT(VRING_PACKED_EVENT_F_WRAP_CTR) : 0);
	send_message(front_end, SET_VRING_ADDR, &addresses, sizeof(addresses));
	send_with_fd(front_end, SET_VRING_CALL, &(uint64_t){index}, sizeof(uint64_t), ring->call,
		     1);
	send_kick_fd(front_end, index);
	send_ring_state(front_end, SET_VRING_ENABLE, index, 1);
}

static void
start_device(struct front_end *front_end)
{
	send_message(front_end, SET_OWNER, NULL, 0);
	negotiate_features(front_end);
	if (front_end->memory.regions <= TABLE_REGIONS)
		send_memory_table(front_end);
	else
		add_regions(front_end);
	if (logs_writes(front_end))
		share_log(front_end);
	if (has_iommu(front_end))
		open_back_channel(front_end);
	start_ring(front_end, 0, &front_end->rx);
	start_ring(front_end, 1, &front_end->tx);
	if (has_iommu(front_end))
		send_translations(front_end);
	/* Requests are served in order, so this reply covers them all. */
	ask(front_end, GET_FEATURES);
}

static struct sockaddr_un
socket_address(const char *path)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};

	if (strlen(path) >= sizeof(address.sun_path))
		errx(EXIT_FAILURE, "%s: the path is too long for a socket", path);
	memcpy(address.sun_path, path, strlen(path) + 1);
	return address;
}

void
front_end_listen(struct front_end *front_end, const char *path)
{
	struct sockaddr_un address = socket_address(path);
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) != 0 ||
	    listen(fd, 1) != 0)
		err(EXIT_FAILURE, "cannot listen on %s", path);
	front_end->path = path;
	front_end->listener = fd;
}

void
front_end_accept(struct front_end *front_end)
{
	front_end->socket = accept(front_end->listener, NULL, NULL);
	if (front_end->socket < 0)
		err(EXIT_FAILURE, "%s: accept", front_end->path);
	start_device(front_end);
}

void
front_end_connect(struct front_end *front_end, const char *path)
{
	struct sockaddr_un address = socket_address(path);
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof(address)) != 0)
		err(EXIT_FAILURE, "cannot connect to %s", path);
	front_end->path = path;
	front_end->socket = fd;
	start_device(front_end);
}
