/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Rings of either layout, in both directions, under a guest that offers anything and scribbles over
 * what it has offered. Beyond memory safety: a burst ends, its mbufs are well formed and none is
 * lost, and a page of guest memory changes only if the dirty log says so.
 *
 * With zero copy, the application also keeps some frames, and receives some through an inbox.
 */

#include <sys/mman.h>

#include <rte_vect.h>

#include "control/loop.h"
#include "env.h"
#include "frames.h"
#include "input.h"
#include "rig.h"

#define RAM (32 * PAGE)
#define MAX_STEPS 64
#define MAX_BURST 40
#define MAX_EXTENTS 5

static struct rig *rig;
static struct rte_mempool *pools[3], *inbox;
static struct rte_mbuf *kept[MAX_BURST];
static struct guest dirty_log;
static struct frame frame;

int
LLVMFuzzerInitialize(int *argc __rte_unused, char ***argv __rte_unused)
{
	env_init();
	pools[0] = env_pool(2048, 2048);
	pools[1] = env_pool(256, 200);
	pools[2] = env_pool(5, 2048);
	inbox = sluice_inbox_create("inbox", MAX_BURST + 20, 200, SOCKET_ID_ANY);
	REQUIRE(inbox != NULL);
	/* This port keeps the control thread, which clears up after frames that outlive theirs. */
	static struct rig *keeper;

	keeper = rig_create(0, RAM);
	REQUIRE(keeper != NULL);
	return 0;
}

static uint64_t
take_features(struct input *in)
{
	static const uint8_t bits[] = {
		VIRTIO_F_RING_PACKED,	 VIRTIO_NET_F_MRG_RXBUF,  VIRTIO_RING_F_INDIRECT_DESC,
		VIRTIO_RING_F_EVENT_IDX, VIRTIO_F_IN_ORDER,	  VIRTIO_F_VERSION_1,
		VIRTIO_NET_F_CSUM,	 VIRTIO_NET_F_HOST_TSO4,  VIRTIO_NET_F_HOST_TSO6,
		VIRTIO_NET_F_HOST_UFO,	 VIRTIO_NET_F_GUEST_CSUM, VIRTIO_NET_F_GUEST_TSO4,
		VIRTIO_NET_F_GUEST_UFO,	 VIRTIO_NET_F_HOST_ECN,	  VIRTIO_F_ACCESS_PLATFORM,
		VHOST_F_LOG_ALL,
	};
	uint16_t choice = take(in, 2);
	uint64_t features = 0;

	for (size_t i = 0; i < RTE_DIM(bits); i++)
		features |= (uint64_t)(choice >> i & 1) << bits[i];
	return features;
}

/* Mostly within memory, often near one of its edges, and sometimes anywhere. */
static uint64_t
take_address(struct input *in)
{
	const uint64_t edges[] = {GUEST_BASE, rig_seam(rig), GUEST_BASE + RAM, 0};
	uint8_t choice = take(in, 1);

	if (choice < 0xc0)
		return GUEST_BASE + 2 * PAGE + choice * 577;
	return choice < 0xf8 ? edges[choice % 4] + (int8_t)take(in, 1) : take(in, 8);
}

static uint32_t
take_length(struct input *in)
{
	uint8_t choice = take(in, 1);

	return choice < 0xd0 ? choice : choice < 0xe8 ? 1536 : take(in, choice < 0xfc ? 2 : 4);
}

static bool
in_memory(uint64_t address, uint64_t length)
{
	return address >= GUEST_BASE && length <= RAM && address - GUEST_BASE <= RAM - length;
}

/* Build a sound frame, perhaps a large one, and return the header that goes with it. */
static struct virtio_net_hdr
take_frame(struct input *in)
{
	uint32_t length = take_length(in) % 65000;

	random_seed(take(in, 1));

	struct frame_spec spec = frame_random_spec(length);

	frame_build(&frame, &spec);
	return frame_unfinish(&frame, &spec, take_length(in));
}

static void
offer(struct input *in, struct driver *driver)
{
	struct extent extents[MAX_EXTENTS];
	uint8_t shape = take(in, 1);
	uint32_t count = shape & 1 ? 1 + take(in, 1) % MAX_EXTENTS : 1;
	uint64_t table = shape & 2 ? take_address(in) : 0;

	for (uint32_t i = 0; i < count; i++) {
		extents[i].address = take_address(in);
		extents[i].length = take_length(in);
		extents[i].flip = shape & 4 ? take(in, 1) : 0;
	}
	if (shape & 8) {
		struct virtio_net_hdr header = take_frame(in);
		uint32_t skip = header_size(driver->features);

		extents[0].length = skip + frame.length;
		if (in_memory(extents[0].address, extents[0].length)) {
			memcpy(guest_at(&rig->guest, extents[0].address), &header, sizeof(header));
			memcpy(guest_at(&rig->guest, extents[0].address + skip), frame.bytes,
			       frame.length);
		}
	}
	if (!in_memory(table, 16 * count))
		table = 0;
	for (int copies = shape >> 4; copies >= 0; copies--) {
		/* The driver forgets what it has offered, as though the device had used it. */
		if (driver_room(driver) < count)
			driver->slots_taken = driver->slots_offered;
		driver_offer(driver, extents, RTE_MIN(count, driver_room(driver)), table);
	}
}

static void
scribble(struct input *in, const struct driver *driver)
{
	const uint64_t places[] = {driver->descriptors, driver->driver_area, driver->device_area};
	uint64_t address = take(in, 1) & 3 ? TAKE_ONE_OF(in, places) : take_address(in);
	uint32_t length = 1 + take(in, 1) % 16;

	address += take(in, 1);
	if (in_memory(address, length))
		take_bytes(in, guest_at(&rig->guest, address), length);
}

/* A frame's memory must be readable for as long as it is kept. */
static void
free_kept(void)
{
	static uint8_t bytes[FRAME_ROOM];

	for (size_t i = 0; i < RTE_DIM(kept); i++) {
		if (kept[i] != NULL)
			chain_bytes(kept[i], bytes);
		rte_pktmbuf_free(kept[i]);
		kept[i] = NULL;
	}
}

static void
ignore_closing(void *arg __rte_unused)
{
}

static void
dequeue(struct input *in, uint32_t queue_flags)
{
	static uint8_t bytes[FRAME_ROOM];
	struct rte_mbuf *packets[MAX_BURST];
	uint16_t wanted = take(in, 1) % (MAX_BURST + 1);
	uint16_t count =
		sluice_dequeue(rig->queue[SLUICE_DEQUEUE], TAKE_ONE_OF(in, pools), packets, wanted);

	REQUIRE(count <= wanted);
	for (uint16_t i = 0; i < count; i++) {
		rte_mbuf_sanity_check(packets[i], 1);
		REQUIRE(packets[i]->pkt_len >= 14 && packets[i]->pkt_len <= SLUICE_MAX_FRAME);
		REQUIRE(packets[i]->nb_segs == 1 || !(queue_flags & SLUICE_QUEUE_LINEAR));
		chain_bytes(packets[i], bytes);
		if (rig->zero_copy && take(in, 1) & 1)
			RTE_SWAP(packets[i], kept[i]);
	}
	rte_pktmbuf_free_bulk(packets, count);
}

static void
enqueue(struct input *in, uint32_t queue_flags)
{
	static const uint64_t marks[] = {
		0,
		0,
		0,
		RTE_MBUF_F_TX_VLAN,
		RTE_MBUF_F_RX_L4_CKSUM_NONE,
		RTE_MBUF_F_TX_TCP_SEG,
		RTE_MBUF_F_RX_LRO | RTE_MBUF_F_TX_VLAN,
	};
	struct rte_mempool *pool =
		rig->zero_copy && take(in, 1) & 1 ? inbox : TAKE_ONE_OF(in, pools);
	struct virtio_net_hdr header = take_frame(in);
	struct rte_mbuf *packets[MAX_BURST];
	uint16_t count = 0, wanted = take(in, 1) % (MAX_BURST + 1);
	uint32_t pattern = take(in, 4);

	for (; count < wanted; count++, pattern = pattern >> 3 | pattern << 29) {
		uint32_t length = pattern % 8 == 7 ? RTE_MIN(frame.length, count) : frame.length;

		packets[count] = pool_chain(pool, frame.bytes, length);
		if (packets[count] == NULL)
			break;
		packets[count]->ol_flags = marks[pattern % 8 % RTE_DIM(marks)];
		packets[count]->tso_segsz = header.gso_size;
	}

	uint16_t taken = sluice_enqueue(rig->queue[SLUICE_ENQUEUE], packets, count);
	uint16_t freed = queue_flags & SLUICE_QUEUE_FREE ? taken : 0;

	REQUIRE(taken <= count);
	rte_pktmbuf_free_bulk(packets + freed, count - freed);
}

static void
burst(struct input *in, enum sluice_direction direction, uint32_t queue_flags, bool logged)
{
	static uint8_t before[RAM];

	if (rig->zero_copy && sluice_inbox_state(inbox) == SLUICE_INBOX_CLOSED)
		REQUIRE(sluice_inbox_open(inbox, rig->port, ignore_closing, NULL) == 0);
	/* The lock keeps out the control thread, which sends segments that were left over. */
	if (logged) {
		loop_lock();
		memcpy(before, rig->guest.ram, RAM);
		memset(dirty_log.ram, 0, dirty_log.size);
		loop_unlock();
	}
	(direction == SLUICE_ENQUEUE ? enqueue : dequeue)(in, queue_flags);
	/* What was written to a lent buffer need not be in the log until that is taken back. */
	if (logged && rig->zero_copy)
		sluice_inbox_close(inbox);
	loop_lock();
	for (uint32_t at = 0; logged && at < RAM; at += PAGE) {
		uint64_t page = (GUEST_BASE + at) / PAGE;

		REQUIRE(dirty_log.ram[page / 8] >> page % 8 & 1 ||
			memcmp(before + at, rig->guest.ram + at, PAGE) == 0);
	}
	loop_unlock();
}

/* Start a ring again over whatever it holds, as after a crash or a migration. */
static void
restart(struct input *in, enum sluice_direction ring)
{
	uint8_t how = take(in, 1);

	/* Or the request would wait for them, which is slow. */
	if (ring == SLUICE_DEQUEUE)
		free_kept();
	if (how & 1)
		rig_request_state(rig, VHOST_USER_GET_VRING_BASE, ring, 0);
	rig->driver[ring].big_endian = how & 2;
	REQUIRE(rig_start_ring(rig, ring, take(in, 2)) && rig_map_iommu(rig));
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input in = {data, size};
	uint64_t features = take_features(&in);
	uint32_t queue_flags = take(&in, 2);
	uint8_t choice = take(&in, 1);
	const bool zero_copy = queue_flags >> 15;
	const bool prompt = queue_flags >> 14 == 3;

	queue_flags &= 0x1ff;

	REQUIRE(rte_vect_set_max_simd_bitwidth(RTE_VECT_SIMD_DISABLED << choice % 4) == 0);
	rig = rig_create(SLUICE_PORT_IOMMU | (zero_copy ? RIG_ZERO_COPY : 0) |
				 (prompt ? RIG_PROMPT : 0),
			 RAM);
	rig_configure(rig, queue_flags);
	REQUIRE(rig_boot(rig, features,
			 features & FEATURE(F_RING_PACKED) ? 1 + choice / 4 : 1 << choice / 4 % 7));
	REQUIRE(!zero_copy || rig_add_receive_ring(rig));
	REQUIRE(rig_share_log(rig, &dirty_log) && rig_map_iommu(rig));
	for (int steps = 0; steps < MAX_STEPS && in.left > 0; steps++) {
		uint8_t action = take(&in, 1);
		enum sluice_direction direction = action & 1;

		action = action / 2 % 16;
		if (action < 6)
			offer(&in,
			      &rig->driver[zero_copy && action < 3 && direction == SLUICE_ENQUEUE ?
						   RIG_SECOND_RECEIVE :
						   direction]);
		else if (action < 12)
			burst(&in, direction, queue_flags, features & RTE_BIT64(VHOST_F_LOG_ALL));
		else if (action < 14)
			scribble(&in, &rig->driver[direction]);
		else if (action < 15)
			restart(&in, direction);
		else
			REQUIRE(sluice_queue_pending(rig->queue[direction], 9) <= 9);
	}
	rig_destroy(rig);
	free_kept();
	REQUIRE(sluice_inbox_state(inbox) == SLUICE_INBOX_CLOSED && rte_mempool_full(inbox));
	guest_destroy(&dirty_log);
	for (size_t i = 0; i < RTE_DIM(pools); i++)
		REQUIRE(rte_mempool_full(pools[i]));
	return 0;
}
