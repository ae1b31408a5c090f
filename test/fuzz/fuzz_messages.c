/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Sequences of vhost-user messages with fds, and bursts between them. Beyond memory safety: no fd
 * or mbuf is left behind, and the port serves the next front end.
 */

#include <fcntl.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "env.h"
#include "input.h"
#include "rig.h"

#define RAM (16 * PAGE)
#define RING_SIZE 8
#define PORT_FLAGS (SLUICE_PORT_IOMMU | SLUICE_PORT_POSTCOPY | SLUICE_PORT_CONFIG)
#define MAX_STEPS 48
#define MAX_FDS 10

enum fd_kind {
	GUEST_RAM,
	OTHER_FILE,
	EVENTFD,
	PIPE_IN,
	PIPE_OUT,
	SOCKET,
	PEER,
	DEVICE,
	FD_KINDS
};

static struct rte_mempool *pool;
static FILE *nowhere;
static int fds[FD_KINDS];

/* The fields of each request's payload, by size in bytes, so that inputs need not find them. */
static const char *const layouts[VHOST_USER_REQUESTS] = {
	[VHOST_USER_SET_FEATURES] = "8",
	[VHOST_USER_SET_MEM_TABLE] = "4488888888",
	[VHOST_USER_SET_LOG_BASE] = "88",
	[VHOST_USER_SET_VRING_NUM] = "44",
	[VHOST_USER_SET_VRING_ADDR] = "448888",
	[VHOST_USER_SET_VRING_BASE] = "44",
	[VHOST_USER_GET_VRING_BASE] = "44",
	[VHOST_USER_SET_VRING_KICK] = "8",
	[VHOST_USER_SET_VRING_CALL] = "8",
	[VHOST_USER_SET_VRING_ERR] = "8",
	[VHOST_USER_SET_PROTOCOL_FEATURES] = "8",
	[VHOST_USER_SET_VRING_ENABLE] = "44",
	[VHOST_USER_SEND_RARP] = "8",
	[VHOST_USER_NET_SET_MTU] = "8",
	[VHOST_USER_IOTLB_MSG] = "8881124",
	[VHOST_USER_SET_VRING_ENDIAN] = "44",
	[VHOST_USER_GET_CONFIG] = "4444",
	[VHOST_USER_SET_CONFIG] = "4444",
	[VHOST_USER_GET_INFLIGHT_FD] = "88224",
	[VHOST_USER_SET_INFLIGHT_FD] = "88224",
	[VHOST_USER_VRING_KICK] = "44",
	[VHOST_USER_ADD_MEM_REG] = "88888",
	[VHOST_USER_REM_MEM_REG] = "88888",
	[VHOST_USER_SET_STATUS] = "8",
};

static const uint64_t feature_sets[] = {
	SPLIT,
	PACKED,
	SPLIT | FEATURE(NET_F_MRG_RXBUF) | FEATURE(RING_F_EVENT_IDX) | FEATURE(NET_F_MQ),
	PACKED | FEATURE(F_ACCESS_PLATFORM),
	SPLIT | FEATURE(F_ACCESS_PLATFORM),
	PACKED | RTE_BIT64(VHOST_F_LOG_ALL),
	RTE_BIT64(VHOST_F_LOG_ALL),
};

static uint64_t
take_number(struct input *in)
{
	const uint64_t landmarks[] = {
		GUEST_BASE, GUEST_BASE + RAM / 2, USER_BASE, USER_BASE + RAM / 2, RAM,
		RAM / 2,    VHOST_USER_NO_FD,	  0};
	uint8_t choice = take(in, 1);

	switch (choice >> 5) {
	case 0:
		return choice;
	case 1:
		return choice & 3;
	case 2:
		return landmarks[choice & 7];
	case 3:
		return landmarks[choice & 7] + (int8_t)take(in, 1) * (choice & 8 ? 64 : 1);
	case 4:
		return (UINT64_C(1) << take(in, 1) % 64) - (choice & 1);
	case 5:
		return TAKE_ONE_OF(in, feature_sets);
	default:
		return take(in, 1 + choice % 8);
	}
}

/*
 * Wait until the back end has dealt with all that was sent, so that an input always does the same.
 * Return false if it has hung up.
 */
static bool
catch_up(struct rig *rig)
{
	struct vhost_user_header header = {VHOST_USER_GET_QUEUE_NUM, VHOST_USER_VERSION, 0};
	uint8_t payload[VHOST_USER_MAX_PAYLOAD];

	rig_send(rig, &header, sizeof(header), NULL, 0);
	do {
		if (!rig_receive(rig, &header, sizeof(header)))
			return false;
		REQUIRE(header.flags == (VHOST_USER_VERSION | VHOST_USER_REPLY));
		REQUIRE(header.size <= sizeof(payload));
		REQUIRE(rig_receive(rig, payload, header.size));
	} while (header.request != VHOST_USER_GET_QUEUE_NUM);
	return true;
}

static size_t
take_fds(struct input *in, int *chosen)
{
	static const uint8_t counts[] = {0, 0, 1, 1, 1, 2, 2, 3, 8, 9, MAX_FDS};
	size_t count = TAKE_ONE_OF(in, counts);

	for (size_t i = 0; i < count; i++)
		chosen[i] = TAKE_ONE_OF(in, fds);
	return count;
}

/* Send one message, perhaps in two parts with fds on each. Return false if the stream is over. */
static bool
send_message(struct rig *rig, struct input *in, uint32_t request)
{
	struct {
		struct vhost_user_header header;
		uint8_t payload[512];
	} message = {{request, VHOST_USER_VERSION | VHOST_USER_NEED_REPLY, 0}};
	const char *layout = request < RTE_DIM(layouts) ? layouts[request] : NULL;
	uint8_t quirks = take(in, 1);
	int chosen[MAX_FDS];

	for (; layout != NULL && *layout != '\0'; message.header.size += *layout++ - '0')
		memcpy(message.payload + message.header.size, &(uint64_t){take_number(in)}, 8);
	if (quirks % 8 == 1)
		message.header.size = take(in, 2) % sizeof(message.payload);
	if (quirks % 8 == 2)
		message.header.flags = VHOST_USER_VERSION;

	size_t size = sizeof(message.header) + message.header.size;
	size_t first = quirks & 0x80 ? 1 + take(in, 1) % (size - 1) : size;
	bool garbled = quirks % 32 == 3;

	if (garbled)
		take_bytes(in, &message.header, sizeof(message.header));
	rig_send(rig, &message, first, chosen, take_fds(in, chosen));
	if (first < size && !garbled)
		rig_send(rig, (char *)&message + first, size - first, chosen, take_fds(in, chosen));
	return !garbled && catch_up(rig);
}

static void
run_bursts(struct rig *rig, struct input *in)
{
	struct sluice_queue *dequeue = rig->queue[SLUICE_DEQUEUE];
	struct rte_mbuf *packets[RING_SIZE];
	struct sluice_monitor monitor;
	uint8_t choice = take(in, 1);

	for (int i = 0; i < 2; i++)
		if (rig->driver[i].size != 0 && driver_room(&rig->driver[i]) > 0)
			driver_offer(&rig->driver[i],
				     &(struct extent){rig_seam(rig) - 40, choice & 4 ? 1400 : 80},
				     1, 0);
	sluice_queue_arm(dequeue, choice & 1);
	if (choice & 2)
		eventfd_write(rig->kick[SLUICE_DEQUEUE], 1);
	if (sluice_queue_monitor(dequeue, &monitor) == 0)
		(void)*(volatile uint16_t *)monitor.address;
	REQUIRE(sluice_queue_pending(dequeue, 5) <= 5);

	uint16_t count = sluice_dequeue(dequeue, pool, packets, RTE_DIM(packets));

	REQUIRE(sluice_enqueue(rig->queue[SLUICE_ENQUEUE], packets, count) <= count);
	rte_pktmbuf_free_bulk(packets, count);
}

/* In post-copy a hole would make the back end wait for a page that nobody here will supply. */
static void
refill(int fd, size_t size)
{
	static const uint8_t zeros[RAM];

	REQUIRE(pwrite(fd, zeros, size, 0) == (ssize_t)size && ftruncate(fd, size) == 0);
}

static bool
step(struct rig *rig, struct input *in)
{
	uint8_t action = take(in, 1) % 64;

	if (action <= VHOST_USER_REQUESTS)
		return action == VHOST_USER_GET_QUEUE_NUM || send_message(rig, in, action);
	if (action == 60)
		sluice_port_dump(rig->port, nowhere);
	else if (action == 61)
		refill(fds[OTHER_FILE], take(in, 1) & 1 ? RAM : 0);
	else if (action == 62)
		REQUIRE(sluice_port_spread(rig->port, take(in, 1) & 1, take(in, 1) % 3) == 0);
	else
		run_bursts(rig, in);
	return true;
}

int
LLVMFuzzerInitialize(int *argc __rte_unused, char ***argv __rte_unused)
{
	env_init();
	pool = env_pool(512, 2048);
	nowhere = fopen("/dev/null", "we");
	fds[OTHER_FILE] = memory_file(RAM);
	fds[EVENTFD] = eventfd(0, 0);
	fds[DEVICE] = fileno(nowhere);
	REQUIRE(pipe(&fds[PIPE_IN]) == 0 && socketpair(AF_UNIX, SOCK_STREAM, 0, &fds[SOCKET]) == 0);

	/* This port keeps the control thread, and what it opens once, for the whole run. */
	static struct rig *keeper;

	keeper = rig_create(0, RAM);
	REQUIRE(rig_boot(keeper, SPLIT, RING_SIZE));
	return 0;
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const unsigned int fds_before = open_fds();
	struct input in = {data, size};
	struct rig *rig = rig_create(PORT_FLAGS | (take(&in, 1) & 1 ? RIG_ZERO_COPY : 0), RAM);
	uint8_t opening = take(&in, 1) % 4;
	uint64_t features = TAKE_ONE_OF(&in, feature_sets);

	fds[GUEST_RAM] = rig->guest.fd;
	refill(fds[GUEST_RAM], RAM);
	refill(fds[OTHER_FILE], RAM);
	if (opening >= 2)
		REQUIRE(rig_boot(rig, features, RING_SIZE));
	else
		rig_connect(rig);
	if (opening == 1)
		REQUIRE(rig_negotiate(rig, features));
	if (opening == 3)
		REQUIRE(rig_map_iommu(rig));
	for (int steps = 0; steps < MAX_STEPS && in.left > 0 && step(rig, &in); steps++)
		continue;
	rig_disconnect(rig);

	/* An announcement may be waiting. */
	sluice_queue_stop(rig->queue[SLUICE_DEQUEUE]);
	rig_configure(rig, 0);
	REQUIRE(rig_boot(rig, SPLIT, RING_SIZE));
	rig_ping(rig, pool);
	rig_destroy(rig);
	REQUIRE(open_fds() == fds_before && rte_mempool_full(pool));
	return 0;
}
