/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "env.h"
#include "rig.h"

#define MAX_FDS 16

const struct sluice_dma_ops *rig_dma;

/* An abstract name leaves no file behind if a test dies. */
static int
listen_privately(struct sockaddr_un *address)
{
	static unsigned int serial;
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

	address->sun_family = AF_UNIX;
	snprintf(address->sun_path + 1, sizeof(address->sun_path) - 1, "sluice-test-%d-%u",
		 getpid(), __atomic_fetch_add(&serial, 1, __ATOMIC_RELAXED));
	REQUIRE(bind(fd, (struct sockaddr *)address, sizeof(*address)) == 0 && listen(fd, 4) == 0);
	return fd;
}

struct rig *
rig_create(uint32_t port_flags, uint32_t memory_size)
{
	struct rig *rig = calloc(1, sizeof(*rig));

	REQUIRE(rig != NULL);
	rig->socket = -1;
	guest_create(&rig->guest, memory_size);

	struct sluice_port_config config = {
		.name = "rig",
		.fd = listen_privately(&rig->address),
		.flags = (port_flags & ~(RIG_ZERO_COPY | RIG_PROMPT)) | SLUICE_PORT_FD,
	};

	rig->port = sluice_port_create(&config);
	rig->zero_copy = port_flags & RIG_ZERO_COPY;
	REQUIRE(rig->port != NULL);
	REQUIRE(!rig->zero_copy || sluice_port_zero_copy(rig->port, rig_dma) == 0);
	REQUIRE(!(port_flags & RIG_PROMPT) || sluice_port_declare_prompt(rig->port) == 0);
	REQUIRE(sluice_port_open(rig->port) == 0);
	close(config.fd);
	for (int i = 0; i < RIG_RINGS; i++) {
		rig->kick[i] = eventfd(0, EFD_NONBLOCK);
		rig->call[i] = eventfd(0, EFD_NONBLOCK);
	}
	for (int i = 0; i < 2; i++) {
		rig->queue[i] = sluice_port_queue(rig->port, i, 0);
		REQUIRE(rig->queue[i] != NULL);
	}
	rig_configure(rig, 0);
	return rig;
}

void
rig_destroy(struct rig *rig)
{
	sluice_port_destroy(rig->port);
	if (rig->socket >= 0)
		close(rig->socket);
	for (int i = 0; i < RIG_RINGS; i++) {
		close(rig->kick[i]);
		close(rig->call[i]);
	}
	guest_destroy(&rig->guest);
	free(rig);
}

void
rig_configure(struct rig *rig, uint32_t queue_flags)
{
	for (int i = 0; i < 2; i++)
		sluice_queue_start(rig->queue[i], &(struct sluice_queue_config){
							  .flags = queue_flags, .mbuf_port = 7});
}

void
rig_connect(struct rig *rig)
{
	rig->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	REQUIRE(connect(rig->socket, (struct sockaddr *)&rig->address, sizeof(rig->address)) == 0);
}

void
rig_disconnect(struct rig *rig)
{
	char unread;

	shutdown(rig->socket, SHUT_WR);
	while (rig_receive(rig, &unread, sizeof(unread)))
		continue;
	close(rig->socket);
	rig->socket = -1;
	/* This waits for the control thread, which closes its end just after hanging up. */
	rig_port_counter(rig, SLUICE_CONNECTIONS);
}

bool
rig_send(struct rig *rig, const void *bytes, size_t size, const int *fds, size_t fd_count)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(MAX_FDS * sizeof(int))] = {0};
	struct iovec all = {(void *)(uintptr_t)bytes, size};
	struct msghdr message = {.msg_iov = &all, .msg_iovlen = 1};

	REQUIRE(fd_count <= MAX_FDS);
	if (fd_count > 0) {
		message.msg_control = control;
		message.msg_controllen = CMSG_SPACE(fd_count * sizeof(int));
		*CMSG_FIRSTHDR(&message) = (struct cmsghdr){
			.cmsg_len = CMSG_LEN(fd_count * sizeof(int)),
			.cmsg_level = SOL_SOCKET,
			.cmsg_type = SCM_RIGHTS,
		};
		memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), fds, fd_count * sizeof(int));
	}
	return sendmsg(rig->socket, &message, MSG_NOSIGNAL) == (ssize_t)size;
}

bool
rig_receive(struct rig *rig, void *bytes, size_t size)
{
	for (size_t done = 0; done < size;) {
		/* libFuzzer's timer interrupts system calls. */
		ssize_t more =
			TEMP_FAILURE_RETRY(read(rig->socket, (char *)bytes + done, size - done));

		if (more <= 0)
			return false;
		done += more;
	}
	return true;
}

uint64_t
rig_request(struct rig *rig, enum vhost_request request, const void *payload, size_t size,
	    const int *fds, size_t fd_count)
{
	struct vhost_user_header header = {request, VHOST_USER_VERSION | VHOST_USER_NEED_REPLY,
					   size};
	uint8_t bytes[sizeof(header) + VHOST_USER_MAX_PAYLOAD];
	uint64_t answer = 0;

	memcpy(bytes, &header, sizeof(header));
	if (size > 0)
		memcpy(bytes + sizeof(header), payload, size);
	if (!rig_send(rig, bytes, sizeof(header) + size, fds, fd_count) ||
	    !rig_receive(rig, &header, sizeof(header)))
		return HUNG_UP;
	REQUIRE(header.request == request && header.size <= VHOST_USER_MAX_PAYLOAD);
	REQUIRE(header.flags == (VHOST_USER_VERSION | VHOST_USER_REPLY));
	REQUIRE(rig_receive(rig, bytes, header.size));
	memcpy(&answer, bytes, RTE_MIN(sizeof(answer), header.size));
	return answer;
}

uint64_t
rig_request_u64(struct rig *rig, enum vhost_request request, uint64_t value, int fd)
{
	return rig_request(rig, request, &value, sizeof(value), &fd, fd >= 0);
}

uint64_t
rig_request_state(struct rig *rig, enum vhost_request request, uint32_t ring, uint32_t value)
{
	return rig_request_u64(rig, request, (uint64_t)value << 32 | ring, -1);
}

bool
rig_negotiate(struct rig *rig, uint64_t features)
{
	uint64_t offered = rig_request(rig, VHOST_USER_GET_PROTOCOL_FEATURES, NULL, 0, NULL, 0);

	return rig_request_u64(rig, VHOST_USER_SET_PROTOCOL_FEATURES, offered, -1) == 0 &&
	       rig_request_u64(rig, VHOST_USER_SET_FEATURES,
			       features | RTE_BIT64(VHOST_USER_F_PROTOCOL_FEATURES), -1) == 0;
}

static bool
share_in_two(struct rig *rig, int fd, uint64_t cut)
{
	const struct vhost_user_table table = {
		.count = 2,
		.regions = {{GUEST_BASE, cut, USER_BASE, 0},
			    {GUEST_BASE + cut, rig->guest.size - cut, USER_BASE + cut, cut}},
	};

	return rig_request(rig, VHOST_USER_SET_MEM_TABLE, &table,
			   offsetof(struct vhost_user_table, regions[2]), (int[]){fd, fd}, 2) == 0;
}

bool
rig_share_memory(struct rig *rig, int fd)
{
	return share_in_two(rig, fd, rig->guest.size / 2);
}

void
rig_share_memory_anew(struct rig *rig, uint64_t cut)
{
	REQUIRE(share_in_two(rig, rig->guest.fd, cut));
}

bool
rig_start_ring(struct rig *rig, unsigned int ring, uint32_t base)
{
	const struct driver *driver = &rig->driver[ring];
	uint64_t shift = driver->features & FEATURE(F_ACCESS_PLATFORM) ? 0 : USER_BASE - GUEST_BASE;
	const struct vhost_vring_addr addresses = {
		.index = ring,
		.flags = 1 << VHOST_VRING_F_LOG,
		.desc_user_addr = driver->descriptors + shift,
		.avail_user_addr = driver->driver_area + shift,
		.used_user_addr = driver->device_area + shift,
		.log_guest_addr = driver->device_area,
	};

	return rig_request_state(rig, VHOST_USER_SET_VRING_NUM, ring, driver->size) == 0 &&
	       rig_request_state(rig, VHOST_USER_SET_VRING_BASE, ring, base) == 0 &&
	       (!driver->big_endian ||
		rig_request_state(rig, VHOST_USER_SET_VRING_ENDIAN, ring, 1) == 0) &&
	       rig_request(rig, VHOST_USER_SET_VRING_ADDR, &addresses, sizeof(addresses), NULL,
			   0) == 0 &&
	       rig_request_u64(rig, VHOST_USER_SET_VRING_CALL, ring, rig->call[ring]) == 0 &&
	       rig_request_u64(rig, VHOST_USER_SET_VRING_KICK, ring, rig->kick[ring]) == 0 &&
	       rig_request_state(rig, VHOST_USER_SET_VRING_ENABLE, ring, 1) == 0;
}

bool
rig_boot(struct rig *rig, uint64_t features, uint16_t ring_size)
{
	const uint32_t base = features & FEATURE(F_RING_PACKED) ? 0x8000 : 0;

	rig->guest.used = 0;
	for (int i = 0; i < 2; i++)
		driver_init(&rig->driver[i], &rig->guest, ring_size, features, i == SLUICE_ENQUEUE);
	rig_connect(rig);
	return rig_negotiate(rig, features) && rig_share_memory(rig, rig->guest.fd) &&
	       rig_start_ring(rig, SLUICE_ENQUEUE, base) &&
	       rig_start_ring(rig, SLUICE_DEQUEUE, base);
}

bool
rig_add_receive_ring(struct rig *rig)
{
	const struct driver *first = &rig->driver[SLUICE_ENQUEUE];

	driver_init(&rig->driver[RIG_SECOND_RECEIVE], &rig->guest, first->size, first->features,
		    true);
	return rig_start_ring(rig, RIG_SECOND_RECEIVE, first->packed ? 0x8000 : 0);
}

void
rig_reconnect(struct rig *rig)
{
	rig_disconnect(rig);
	rig_connect(rig);
	REQUIRE(rig_negotiate(rig, rig->driver[0].features) &&
		rig_share_memory(rig, rig->guest.fd));
	REQUIRE(rig_start_ring(rig, SLUICE_ENQUEUE, 0) && rig_start_ring(rig, SLUICE_DEQUEUE, 0));
}

bool
rig_map_iommu(struct rig *rig)
{
	const struct vhost_iotlb_msg update = {
		.iova = GUEST_BASE,
		.size = rig->guest.size,
		.uaddr = USER_BASE,
		.perm = VHOST_ACCESS_RW,
		.type = VHOST_IOTLB_UPDATE,
	};

	return rig_request(rig, VHOST_USER_IOTLB_MSG, &update, sizeof(update), NULL, 0) == 0;
}

bool
rig_share_log(struct rig *rig, struct guest *log)
{
	guest_create(log, (GUEST_BASE + rig->guest.size) / PAGE / 8);
	return rig_request(rig, VHOST_USER_SET_LOG_BASE,
			   &(struct vhost_user_log){.size = log->size},
			   sizeof(struct vhost_user_log), &log->fd, 1) != HUNG_UP;
}

uint32_t
header_size(uint64_t features)
{
	return features & (PACKED | FEATURE(NET_F_MRG_RXBUF)) ? 12 : 10;
}

uint64_t
rig_counter(struct rig *rig, enum sluice_direction direction, enum sluice_queue_counter counter)
{
	uint64_t values[SLUICE_QUEUE_COUNTERS];

	sluice_queue_counters(rig->queue[direction], values);
	return values[counter];
}

uint64_t
rig_port_counter(struct rig *rig, enum sluice_port_counter counter)
{
	uint64_t values[SLUICE_PORT_COUNTERS];

	sluice_port_counters(rig->port, values);
	return values[counter];
}

void
rig_ping(struct rig *rig, struct rte_mempool *pool)
{
	const uint32_t header = header_size(rig->driver[0].features);
	const struct extent out = {rig_seam(rig), header + 60}, in = {rig_seam(rig) + 256, 256};
	uint8_t *sent = guest_at(&rig->guest, out.address);
	struct completion completion;
	struct rte_mbuf *m;

	memset(sent, 0, header);
	random_fill(sent + header, 60);
	driver_offer(&rig->driver[SLUICE_DEQUEUE], &out, 1, 0);
	driver_offer(&rig->driver[SLUICE_ENQUEUE], &in, 1, 0);
	AWAIT(sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, &m, 1) == 1);
	AWAIT(sluice_enqueue(rig->queue[SLUICE_ENQUEUE], &m, 1) == 1);
	rte_pktmbuf_free(m);
	REQUIRE(driver_take(&rig->driver[SLUICE_DEQUEUE], &completion));
	REQUIRE(driver_take(&rig->driver[SLUICE_ENQUEUE], &completion));
	REQUIRE(completion.written == out.length);
	REQUIRE(memcmp(guest_at(&rig->guest, in.address + header), sent + header, 60) == 0);
}

unsigned int
open_fds(void)
{
	DIR *directory = opendir("/proc/self/fd");
	unsigned int count = 0;

	REQUIRE(directory != NULL);
	while (readdir(directory) != NULL)
		count++;
	closedir(directory);
	return count;
}
