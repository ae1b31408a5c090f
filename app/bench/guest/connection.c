/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Just enough of vhost-user to start one queue pair. */

#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <linux/vhost_types.h>

#include "guest.h"

#define BIT(n) (UINT64_C(1) << (n))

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
	ADD_MEM_REG = 37,
};

enum {
	VERSION = 1,
	F_PROTOCOL_FEATURES = 30,
	PROTOCOL_F_LOG_SHMFD = 1,
	PROTOCOL_F_CONFIGURE_MEM_SLOTS = 15,
	TABLE_REGIONS = 8,
	LOG_PAGE = 4096,
};

struct header {
	uint32_t request, flags, size;
};

/* Send a message, with `copies` copies of `fd`. */
static void
send_with_fd(const struct guest *guest, enum request request, void *payload, size_t size, int fd,
	     unsigned int copies)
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
	if (sendmsg(guest->socket, &message, MSG_NOSIGNAL) != (ssize_t)(sizeof(header) + size))
		err(EXIT_FAILURE, "%s: cannot send request %d", guest->path, request);
}

static void
send_message(const struct guest *guest, enum request request, void *payload, size_t size)
{
	send_with_fd(guest, request, payload, size, -1, 0);
}

static bool
receive_exactly(const struct guest *guest, void *data, size_t size)
{
	return size == 0 || recv(guest->socket, data, size, MSG_WAITALL) == (ssize_t)size;
}

/* Return the first word of the reply. */
static uint64_t
await_reply(const struct guest *guest, enum request request)
{
	struct header header;
	uint64_t payload[2] = {0};

	if (!receive_exactly(guest, &header, sizeof(header)) || header.request != request ||
	    header.size > sizeof(payload) || !receive_exactly(guest, payload, header.size))
		errx(EXIT_FAILURE, "%s: no proper reply to request %d", guest->path, request);
	return payload[0];
}

static uint64_t
ask(const struct guest *guest, enum request request)
{
	send_message(guest, request, NULL, 0);
	return await_reply(guest, request);
}

static void
negotiate(const struct guest *guest, enum request get, enum request set, uint64_t wanted)
{
	uint64_t missing = wanted & ~ask(guest, get);

	if (missing != 0)
		errx(EXIT_FAILURE, "%s: the back end lacks %s features %#" PRIx64, guest->path,
		     get == GET_FEATURES ? "virtio" : "protocol", missing);
	send_message(guest, set, &wanted, sizeof(wanted));
}

static void
negotiate_features(const struct guest *guest)
{
	const struct options *options = guest->options;
	uint64_t virtio =
		BIT(VIRTIO_F_VERSION_1) | BIT(VIRTIO_NET_F_MRG_RXBUF) | BIT(F_PROTOCOL_FEATURES);
	uint64_t protocol = 0;

	if (options->packed)
		virtio |= BIT(VIRTIO_F_RING_PACKED);
	if (options->like_linux)
		virtio |= BIT(VIRTIO_NET_F_CSUM) | BIT(VIRTIO_NET_F_GUEST_CSUM) |
			  BIT(VIRTIO_RING_F_EVENT_IDX) | BIT(VIRTIO_RING_F_INDIRECT_DESC);
	if (options->dirty_log) {
		virtio |= BIT(VHOST_F_LOG_ALL);
		protocol |= BIT(PROTOCOL_F_LOG_SHMFD);
	}
	if (options->regions > TABLE_REGIONS)
		protocol |= BIT(PROTOCOL_F_CONFIGURE_MEM_SLOTS);
	negotiate(guest, GET_PROTOCOL_FEATURES, SET_PROTOCOL_FEATURES, protocol);
	negotiate(guest, GET_FEATURES, SET_FEATURES, virtio);
}

static void
send_memory_table(const struct guest *guest)
{
	const struct memory *memory = &guest->memory;
	struct {
		uint32_t count, padding;
		struct region regions[TABLE_REGIONS];
	} table = {.count = memory->regions};
	size_t size = sizeof(table) - (TABLE_REGIONS - table.count) * sizeof(struct region);

	for (unsigned int i = 0; i < table.count; i++)
		table.regions[i] = memory_region(memory, i);
	send_with_fd(guest, SET_MEM_TABLE, &table, size, memory->fd, table.count);
}

static void
add_regions(const struct guest *guest)
{
	for (unsigned int i = 0; i < guest->memory.regions; i++) {
		struct {
			uint64_t padding;
			struct region region;
		} payload = {.region = memory_region(&guest->memory, i)};

		send_with_fd(guest, ADD_MEM_REG, &payload, sizeof(payload), guest->memory.fd, 1);
		/* The kernel limits the fds that wait in sockets. */
		ask(guest, GET_FEATURES);
	}
}

static void
share_log(struct guest *guest)
{
	struct region last = memory_region(&guest->memory, guest->memory.regions - 1);
	size_t size = roundup((last.guest_address + last.size) / LOG_PAGE / NBBY + 1, LOG_PAGE);
	uint64_t size_and_offset[] = {size, 0};
	int fd;

	guest->log = map_new_file(size, 0, &fd);
	guest->log_size = size;
	send_with_fd(guest, SET_LOG_BASE, size_and_offset, sizeof(size_and_offset), fd, 1);
	await_reply(guest, SET_LOG_BASE);
	close(fd);
}

static void
send_ring_state(const struct guest *guest, enum request request, unsigned int index,
		unsigned int value)
{
	struct vhost_vring_state state = {index, value};

	send_message(guest, request, &state, sizeof(state));
}

/* Both sides poll, so the guest has no further use for the eventfd. */
static void
send_eventfd(const struct guest *guest, enum request request, uint64_t index)
{
	int fd = eventfd(0, EFD_NONBLOCK);

	if (fd < 0)
		err(EXIT_FAILURE, "eventfd");
	send_with_fd(guest, request, &index, sizeof(index), fd, 1);
	close(fd);
}

static void
start_ring(const struct guest *guest, unsigned int index, const struct ring *ring)
{
	struct vhost_vring_addr addresses = {
		.index = index,
		.flags = guest->options->dirty_log ? BIT(VHOST_VRING_F_LOG) : 0,
		.desc_user_addr = (uintptr_t)ring->descriptors.data,
		.avail_user_addr = (uintptr_t)ring->driver_area.data,
		.used_user_addr = (uintptr_t)ring->device_area.data,
		.log_guest_addr = ring->device_area.guest_address,
	};

	send_ring_state(guest, SET_VRING_NUM, index, ring->size);
	send_ring_state(guest, SET_VRING_BASE, index,
			ring->packed ? BIT(VRING_PACKED_EVENT_F_WRAP_CTR) : 0);
	send_message(guest, SET_VRING_ADDR, &addresses, sizeof(addresses));
	send_eventfd(guest, SET_VRING_CALL, index);
	send_eventfd(guest, SET_VRING_KICK, index);
	send_ring_state(guest, SET_VRING_ENABLE, index, 1);
}

void
guest_listen(struct guest *guest, const char *path)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	if (strlen(path) >= sizeof(address.sun_path))
		errx(EXIT_FAILURE, "%s: the path is too long for a socket", path);
	memcpy(address.sun_path, path, strlen(path) + 1);
	if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) != 0 ||
	    listen(fd, 1) != 0)
		err(EXIT_FAILURE, "cannot listen on %s", path);
	guest->path = path;
	guest->listener = fd;
}

void
guest_attach(struct guest *guest)
{
	guest->socket = accept(guest->listener, NULL, NULL);
	if (guest->socket < 0)
		err(EXIT_FAILURE, "%s: accept", guest->path);
	send_message(guest, SET_OWNER, NULL, 0);
	negotiate_features(guest);
	if (guest->memory.regions <= TABLE_REGIONS)
		send_memory_table(guest);
	else
		add_regions(guest);
	if (guest->options->dirty_log)
		share_log(guest);
	start_ring(guest, 0, &guest->receiver.ring);
	start_ring(guest, 1, &guest->sender.ring);
	/* Requests are served in order, so this reply covers them all. */
	ask(guest, GET_FEATURES);
}
