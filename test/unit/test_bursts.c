/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The differential test. One seeded script of buffers, good and bad, runs through the general
 * routine and through the fast one at each vector width. Every run must deliver the right bytes and
 * write nothing else, and all must leave the same transcript.
 */

#include <sys/eventfd.h>

#include <rte_vect.h>

#include "frames.h"
#include "rig.h"
#include "unit.h"

#define SEEDS 96
#define RAM (2u << 20)
#define ARENA (RAM / 2) /* Where buffers lie, across the seam between the regions. */
#define GUARD 0xa5
#define MAX_RING 128
#define MAX_EXTENTS 4
#define MAX_BURST 80
#define LONGEST 5000
#define ROUNDS 12

struct routine {
	uint32_t queue_flags;
	uint16_t width;
	uint64_t features;
};

struct offer {
	struct extent extents[MAX_EXTENTS];
	uint32_t count;
	bool bad;
};

struct packet {
	uint32_t length;
	uint8_t bytes[LONGEST + 200];
};

struct transcript {
	uint32_t count;
	uint64_t entries[40000];
};

static struct rig *rig;
static struct rte_mempool *pool;

/* The state of one run. */
static struct {
	uint64_t features;
	uint32_t header;
	bool hostile;
	uint32_t usual_length;
	uint64_t arena_next;
	struct offer offers[MAX_RING];
	struct packet packets[MAX_RING];
	bool written_pages[(GUEST_BASE + RAM) / PAGE];
	struct transcript *transcript;
} run;

static void
record(uint64_t value)
{
	REQUIRE(run.transcript->count < RTE_DIM(run.transcript->entries));
	run.transcript->entries[run.transcript->count++] = value;
}

static uint64_t
arena_start(void)
{
	return rig_seam(rig) - ARENA / 4;
}

static bool
arena_has_room(void)
{
	return run.arena_next + 2 * LONGEST < arena_start() + ARENA;
}

static uint64_t
arena_take(uint32_t length)
{
	uint64_t address = run.arena_next + random_between(1, 16);

	if (one_in(2))
		address = RTE_ALIGN_CEIL(address, 64) + (one_in(2) ? 64 - run.header : 0);
	run.arena_next = address + length;
	return address;
}

/* Divide `length` bytes among descriptors. Return the address for an indirect table, or 0. */
static uint64_t
lay_out(struct offer *offer, struct driver *driver, uint32_t length)
{
	bool indirect = one_in(12);
	uint32_t most =
		indirect ? MAX_EXTENTS : RTE_MIN(driver_room(driver), (uint32_t)MAX_EXTENTS);

	*offer = (struct offer){.count = indirect || one_in(8) ? random_between(1, most) : 1};
	for (uint32_t i = 0; i < offer->count; i++) {
		uint32_t size = one_in(2) ? random_below(length + 1) : RTE_MIN(run.header, length);

		size = i + 1 == offer->count ? length : size;
		offer->extents[i] = (struct extent){arena_take(size), size};
		length -= size;
	}
	return indirect ? GUEST_BASE + 16 * PAGE + 64 * (driver->offered % driver->size) : 0;
}

/* Offer a buffer, which a hostile guest now and then spoils. */
static void
submit(struct offer *offer, struct driver *driver, uint64_t table)
{
	struct offer shown = *offer;
	struct extent *victim = &shown.extents[random_below(offer->count)];

	if (run.hostile && one_in(10)) {
		const struct extent spoiled[] = {
			{victim->address, victim->length, VRING_DESC_F_WRITE},
			{GUEST_BASE - 1, 100},
			{GUEST_BASE + RAM - 99, 100},
			{UINT64_MAX - 50, 100},
			{victim->address, UINT32_MAX},
		};

		*victim = spoiled[random_below(RTE_DIM(spoiled))];
		offer->bad |= victim->flip == 0 || driver_direction_counts(driver, table);
	}
	driver_offer(driver, shown.extents, shown.count, table);
}

/* Copy between a buffer and `bytes`, which is NULL to put the guard pattern back. */
static void
transfer(const struct offer *offer, uint8_t *bytes, uint32_t length, bool to_guest)
{
	for (uint32_t i = 0, done = 0; done < length; done += offer->extents[i++].length) {
		REQUIRE(i < offer->count);

		uint64_t address = offer->extents[i].address;
		uint32_t size = RTE_MIN(length - done, offer->extents[i].length);
		void *memory = guest_at(&rig->guest, address);

		if (bytes == NULL)
			memset(memory, GUARD, size);
		else
			memcpy(to_guest ? memory : bytes + done, to_guest ? bytes + done : memory,
			       size);
		for (uint64_t at = address; !to_guest && at < address + size;
		     at = (at | (PAGE - 1)) + 1)
			run.written_pages[at / PAGE] = true;
	}
}

static uint32_t
capacity(const struct offer *offer)
{
	uint32_t total = 0;

	for (uint32_t i = 0; i < offer->count; i++)
		total += offer->extents[i].length;
	return total;
}

/*
 * Choose the next frame. `packet` gets what must arrive, and `sent` what leaves, with the header
 * that is returned.
 */
static struct virtio_net_hdr
make_packet(struct packet *packet, struct frame *sent, bool offloads)
{
	if (offloads && one_in(8)) {
		struct frame_spec spec = frame_random_spec(random_below(1500));

		frame_build(sent, &spec);
		packet->length = sent->length;
		memcpy(packet->bytes, sent->bytes, sent->length);
		return frame_unfinish(sent, &spec, 0);
	}
	packet->length =
		!one_in(4) ? run.usual_length : random_between(14, one_in(8) ? LONGEST : 300);
	random_fill(packet->bytes, packet->length);
	if (one_in(10))
		memset(packet->bytes, 0xff, RTE_ETHER_ADDR_LEN);
	sent->length = packet->length;
	memcpy(sent->bytes, packet->bytes, packet->length);
	return (struct virtio_net_hdr){0};
}

static void
guest_sends(struct driver *driver)
{
	static struct frame sent;
	static uint8_t bytes[12 + sizeof(run.packets[0].bytes)];
	struct offer *offer = &run.offers[driver->offered % driver->size];
	struct virtio_net_hdr header = make_packet(&run.packets[driver->offered % driver->size],
						   &sent, run.features & FEATURE(NET_F_CSUM));
	bool runt = run.hostile && one_in(20);
	bool absurd = run.hostile && header.flags != 0 && one_in(4);
	uint32_t length = runt ? random_below(run.header + 14) : run.header + sent.length;
	uint64_t table = lay_out(offer, driver, length);

	if (absurd)
		header.csum_start = sent.length;
	memcpy(bytes, &header, sizeof(header));
	memcpy(bytes + run.header, sent.bytes, sent.length);
	transfer(offer, bytes, length, true);
	offer->bad = runt || absurd;
	submit(offer, driver, table);
}

static void
expect_mbuf(struct rte_mbuf *m, const struct packet *packet)
{
	static uint8_t bytes[FRAME_ROOM];

	REQUIRE(chain_bytes(m, bytes) == packet->length);
	REQUIRE(memcmp(bytes, packet->bytes, packet->length) == 0);
	REQUIRE(m->port == 7 && rte_mbuf_refcnt_read(m) == 1);
	record(m->ol_flags);
	record(m->tx_offload);
	record((uint64_t)m->packet_type << 32 | (uint32_t)m->vlan_tci << 16 | m->nb_segs);
	/* The pool's next user must not inherit these. */
	m->ol_flags = RTE_MBUF_F_RX_FDIR;
	m->packet_type = m->vlan_tci = m->port = 99;
	m->tx_offload = 99;
	rte_pktmbuf_free(m);
}

static void
dequeue_round(struct driver *driver)
{
	struct rte_mbuf *mbufs[MAX_RING + MAX_BURST];
	uint16_t burst = one_in(2) ? 32 : random_between(1, MAX_BURST);
	uint32_t received = 0, checked = 0;
	struct completion completion;

	for (uint32_t n = random_below(2 * driver->size);
	     n > 0 && driver_room(driver) > 0 && arena_has_room(); n--)
		guest_sends(driver);
	for (uint64_t deadline = env_now_ms() + 60000; driver->taken < driver->offered;) {
		REQUIRE(env_now_ms() < deadline);

		uint16_t count =
			sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, mbufs + received, burst);

		REQUIRE(count <= burst);
		received += count;
		/* Whatever was delivered has been completed already. */
		for (uint64_t n = driver->taken; driver_take(driver, &completion); n++) {
			const struct offer *offer = &run.offers[n % driver->size];

			REQUIRE(completion.written == 0 && (offer->bad || checked < received));
			if (!offer->bad)
				expect_mbuf(mbufs[checked++], &run.packets[n % driver->size]);
			transfer(offer, NULL, capacity(offer), true);
		}
		REQUIRE(checked == received);
	}
}

/* Take one frame from the guest's buffers. Return its length, or 0 if there is none. */
static uint32_t
guest_receives(struct driver *driver, uint8_t *frame)
{
	static uint8_t bytes[FRAME_ROOM];
	const uint8_t no_offloads[10] = {0};
	uint32_t length = 0, buffers = 0, wanted = 1;
	struct completion completion;

	while (buffers < wanted && driver_take(driver, &completion)) {
		const struct offer *offer = &run.offers[(driver->taken - 1) % driver->size];

		record(completion.written);
		REQUIRE(!offer->bad || completion.written == 0);
		if (completion.written == 0 && buffers == 0)
			continue;
		transfer(offer, bytes + length, completion.written, false);
		transfer(offer, NULL, completion.written, true);
		length += completion.written;
		if (buffers++ == 0 && run.header == 12)
			wanted = bytes[10] | bytes[11] << 8;
		REQUIRE(wanted == 1 || (wanted > 1 && run.features & FEATURE(NET_F_MRG_RXBUF)));
		REQUIRE(buffers == wanted || offer->bad || completion.written == capacity(offer));
	}
	if (buffers == 0)
		return 0;
	REQUIRE(buffers == wanted && length > run.header);
	REQUIRE(memcmp(bytes, no_offloads, sizeof(no_offloads)) == 0);
	memcpy(frame, bytes + run.header, length - run.header);
	return length - run.header;
}

static uint64_t
frames_dropped(void)
{
	return rig_counter(rig, SLUICE_ENQUEUE, SLUICE_DROP_OVERSIZE) +
	       rig_counter(rig, SLUICE_ENQUEUE, SLUICE_DROP_FRAGMENTED);
}

static uint64_t
ring_full_count(void)
{
	return rig_counter(rig, SLUICE_ENQUEUE, SLUICE_RING_FULL);
}

static struct rte_mbuf *
application_sends(struct packet *packet)
{
	static struct frame sent;
	struct virtio_net_hdr header = make_packet(packet, &sent, true);
	struct rte_mbuf *m = pool_chain(pool, sent.bytes, sent.length);

	REQUIRE(m != NULL);
	m->ol_flags = header.flags != 0 ? RTE_MBUF_F_RX_L4_CKSUM_NONE :
		      one_in(8)		? RTE_MBUF_F_RX_RSS_HASH :
					  0;
	return m;
}

static void
enqueue_round(struct driver *driver)
{
	static uint8_t frame[FRAME_ROOM];
	struct rte_mbuf *mbufs[MAX_BURST];
	uint16_t count = random_between(1, MAX_BURST), taken = 0, next = 0, skipped = 0;
	uint64_t dropped_before = frames_dropped();

	for (uint32_t n = random_below(2 * driver->size);
	     n > 0 && driver_room(driver) > 0 && arena_has_room(); n--) {
		struct offer *offer = &run.offers[driver->offered % driver->size];
		uint32_t size = one_in(10) ? random_between(12, 400) :
				one_in(2)  ? run.header + run.usual_length :
					     1536;

		submit(offer, driver, lay_out(offer, driver, size));
	}
	for (uint16_t i = 0; i < count; i++)
		mbufs[i] = application_sends(&run.packets[i]);
	/* A burst may also take nothing because the control thread has the port for a moment. */
	for (uint64_t full = ring_full_count(); taken < count && ring_full_count() == full;)
		taken += sluice_enqueue(rig->queue[SLUICE_ENQUEUE], mbufs + taken, count - taken);
	record(taken);
	rte_pktmbuf_free_bulk(mbufs, count);

	for (uint32_t length; (length = guest_receives(driver, frame)) != 0; next++) {
		for (; next < taken && (run.packets[next].length != length ||
					memcmp(run.packets[next].bytes, frame, length) != 0);
		     next++)
			skipped++;
		REQUIRE(next < taken);
	}
	REQUIRE(frames_dropped() - dropped_before == (uint64_t)skipped + taken - next);
}

/* The log marks a page of the arena if, and only if, a frame was written to it. */
static void
expect_exact_log(const struct guest *log, const struct driver *driver)
{
	uint64_t ring_page = (driver->packed ? driver->descriptors : driver->device_area) / PAGE;

	for (uint64_t page = arena_start() / PAGE; page < RTE_DIM(run.written_pages); page++)
		REQUIRE((log->ram[page / 8] >> page % 8 & 1) == run.written_pages[page]);
	REQUIRE(driver->taken == 0 || log->ram[ring_page / 8] >> ring_page % 8 & 1);
}

static void
expect_guards_intact(void)
{
	const uint8_t *arena = guest_at(&rig->guest, arena_start());

	REQUIRE(arena[0] == GUARD && memcmp(arena, arena + 1, ARENA - 1) == 0);
}

static uint16_t
choose_device(uint64_t seed)
{
	const uint64_t layouts[] = {SPLIT,
				    PACKED,
				    SPLIT | FEATURE(F_IN_ORDER),
				    PACKED | FEATURE(F_IN_ORDER),
				    FEATURE(F_ANY_LAYOUT),
				    PACKED};
	const uint64_t options[] = {FEATURE(NET_F_MRG_RXBUF), FEATURE(NET_F_CSUM),
				    FEATURE(RING_F_EVENT_IDX)};

	random_seed(seed);
	run.features = layouts[seed % RTE_DIM(layouts)] | FEATURE(RING_F_INDIRECT_DESC);
	for (size_t i = 0; i < RTE_DIM(options); i++)
		run.features |= one_in(2) ? options[i] : 0;
	run.header = header_size(run.features);
	run.hostile = one_in(2);
	run.usual_length = one_in(3) ? 64 : random_between(14, one_in(2) ? 300 : 1518);
	run.arena_next = rig_seam(rig) - random_below(ARENA / 16);
	memset(run.written_pages, 0, sizeof(run.written_pages));
	return run.features & FEATURE(F_RING_PACKED) ? random_between(4, MAX_RING) :
						       (uint32_t)MAX_RING >> random_below(5);
}

/* Return false if the routine cannot run this seed's script. */
static bool
play(uint64_t seed, enum sluice_direction direction, const struct routine *routine,
     struct transcript *transcript)
{
	const bool iommu = routine->features & FEATURE(F_ACCESS_PLATFORM);
	const uint16_t ring_size = choose_device(seed);
	struct driver *driver = &rig->driver[direction];
	struct guest log;

	/* Behind an IOMMU a wild address is a miss, for which the ring waits. */
	if (iommu && run.hostile)
		return false;
	run.transcript = transcript;
	transcript->count = 0;
	memset(guest_at(&rig->guest, arena_start()), GUARD, ARENA);
	REQUIRE(rte_vect_set_max_simd_bitwidth(routine->width) == 0);
	rig_configure(rig, routine->queue_flags);
	sluice_port_reset_counters(rig->port);
	REQUIRE(rig_boot(rig, run.features | routine->features, ring_size));
	REQUIRE(rig_share_log(rig, &log) && (!iommu || rig_map_iommu(rig)));
	REQUIRE((strncmp(sluice_queue_routine(rig->queue[direction]), "fast", 4) == 0) ==
		((routine->queue_flags & SLUICE_QUEUE_GENERAL) == 0));

	for (int round = 0; round < ROUNDS; round++) {
		eventfd_t interrupts = 0;

		eventfd_read(rig->call[direction], &interrupts);
		(one_in(2) ? driver_want_interrupt(driver, 0) : driver_want_no_interrupt(driver));
		(direction == SLUICE_ENQUEUE ? enqueue_round : dequeue_round)(driver);
		record(eventfd_read(rig->call[direction], &interrupts));
	}
	for (int counter = 0; counter < SLUICE_QUEUE_COUNTERS; counter++)
		if (counter < SLUICE_NOTIFICATIONS || counter >= SLUICE_FIRST_DROP)
			record(rig_counter(rig, direction, counter));
	rig_disconnect(rig);
	expect_guards_intact();
	if (routine->features & RTE_BIT64(VHOST_F_LOG_ALL))
		expect_exact_log(&log, driver);
	guest_destroy(&log);
	REQUIRE(rte_mempool_full(pool));
	return true;
}

static void
compare_routines(enum sluice_direction direction)
{
	static const struct routine general = {SLUICE_QUEUE_GENERAL, RTE_VECT_SIMD_128, 0};
	static const struct routine others[] = {
		{0, RTE_VECT_SIMD_DISABLED, 0},
		{0, RTE_VECT_SIMD_128, 0},
		{0, RTE_VECT_SIMD_256, 0},
		{0, RTE_VECT_SIMD_512, 0},
		{SLUICE_QUEUE_NON_TEMPORAL, RTE_VECT_SIMD_256, 0},
		{0, RTE_VECT_SIMD_256, RTE_BIT64(VHOST_F_LOG_ALL)},
		{0, RTE_VECT_SIMD_256, RTE_BIT64(VHOST_F_LOG_ALL) | FEATURE(F_ACCESS_PLATFORM)},
	};
	static struct transcript expected, found;
	uint64_t delivered = 0;

	for (uint64_t seed = 1; seed <= SEEDS; seed++) {
		play(seed, direction, &general, &expected);
		delivered += rig_counter(rig, direction, SLUICE_PACKETS);
		for (size_t i = 0; i < RTE_DIM(others); i++) {
			if (!play(seed, direction, &others[i], &found))
				continue;
			REQUIRE(found.count == expected.count);
			REQUIRE(memcmp(found.entries, expected.entries,
				       found.count * sizeof(found.entries[0])) == 0);
		}
	}
	assert_true(delivered > 50 * SEEDS);
}

static void
enqueue_routines_agree(void **state __rte_unused)
{
	compare_routines(SLUICE_ENQUEUE);
}

static void
dequeue_routines_agree(void **state __rte_unused)
{
	compare_routines(SLUICE_DEQUEUE);
}

/* Small mergeable buffers fill a batch to its last entry, with frames still to come. */
static void
a_burst_goes_on_after_a_full_batch(void **state __rte_unused)
{
	enum {
		FRAMES = 40,
		BUFFER = 32,
		PER_FRAME = 32,
		HEADER = 12,
		LENGTH = BUFFER * PER_FRAME - HEADER,
	};
	static uint8_t frames[FRAMES][LENGTH];
	struct driver *driver = &rig->driver[SLUICE_ENQUEUE];
	struct rte_mbuf *mbufs[FRAMES];
	struct completion completion;

	for (int kind = 0; kind < 4; kind++) {
		const uint64_t deadline = env_now_ms() + 60000;

		rig_configure(rig, kind & 1 ? SLUICE_QUEUE_GENERAL : 0);
		REQUIRE(rig_boot(rig, (kind & 2 ? PACKED : SPLIT) | FEATURE(NET_F_MRG_RXBUF),
				 2048));
		for (uint64_t i = 0; i < FRAMES * PER_FRAME; i++)
			driver_offer(driver, &(struct extent){rig_seam(rig) + i * BUFFER, BUFFER},
				     1, 0);
		for (int i = 0; i < FRAMES; i++) {
			random_fill(frames[i], LENGTH);
			mbufs[i] = pool_chain(pool, frames[i], LENGTH);
			REQUIRE(mbufs[i] != NULL);
		}

		uint16_t taken = 0;

		while (taken == 0 && env_now_ms() < deadline)
			taken = sluice_enqueue(rig->queue[SLUICE_ENQUEUE], mbufs, FRAMES);
		REQUIRE(taken == FRAMES);
		for (int i = 0; i < FRAMES * PER_FRAME; i++)
			REQUIRE(driver_take(driver, &completion) && completion.written == BUFFER);
		for (uint64_t i = 0; i < FRAMES; i++) {
			const uint8_t *bytes =
				guest_at(&rig->guest, rig_seam(rig) + i * (HEADER + LENGTH));

			REQUIRE(bytes[10] == PER_FRAME && bytes[11] == 0);
			REQUIRE(memcmp(bytes + HEADER, frames[i], LENGTH) == 0);
		}
		rte_pktmbuf_free_bulk(mbufs, FRAMES);
		rig_disconnect(rig);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(enqueue_routines_agree),
		cmocka_unit_test(dequeue_routines_agree),
		cmocka_unit_test(a_burst_goes_on_after_a_full_batch),
	};

	env_init();
	pool = env_pool(1024, 2048);
	rig = rig_create(SLUICE_PORT_IOMMU, RAM);

	int failures = cmocka_run_group_tests(tests, NULL, NULL);

	rig_destroy(rig);
	return failures;
}
