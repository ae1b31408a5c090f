/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* lib/vring against the driver in support/driver.c. */

#include <fcntl.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "complete.h"
#include "driver.h"
#include "fetch.h"
#include "mapping.h"
#include "unit.h"
#include "vring.h"

#define RAM (1u << 20)
/* Memory is two spans, which meet here. Data lies around this address and tables above it. */
#define SEAM (GUEST_BASE + RAM / 2)
#define TABLES (SEAM + RAM / 4)
#define INDIRECT FEATURE(RING_F_INDIRECT_DESC)
#define EVENT_IDX FEATURE(RING_F_EVENT_IDX)
#define MAX_EXTENTS 4

static struct guest guest;
static struct address_map map;
static struct driver driver;
static struct virtq ring;
static struct vring_batch batch;
static unsigned int calls, alerts, misses;
static uint64_t missed;

static int stores_before_crash = -1;
static jmp_buf crash;

static bool
on_miss(struct virtq *r __rte_unused, uint64_t iova, uint8_t access __rte_unused)
{
	missed = iova;
	return ++misses;
}

static bool
on_call(struct virtq *r __rte_unused)
{
	return ++calls;
}

/* With a log of no bytes, every store to the ring ends up here. That gives the crash points. */
static void
on_alert(struct virtq *r)
{
	alerts++;
	r->log_overrun = false;
	if (stores_before_crash > 0 && --stores_before_crash == 0)
		longjmp(crash, 1);
}

/* Serve the driver's ring as a new back end would, knowing nothing but `base`. */
static void
start_device(uint32_t base, const struct mapping *log)
{
	static const struct vring_ops ops = {on_miss, on_call, on_alert};
	static const struct notifier none;
	void *areas[] = {guest_at(&guest, driver.descriptors), guest_at(&guest, driver.driver_area),
			 guest_at(&guest, driver.device_area)};

	ring = (struct virtq){
		.writable = driver.writable,
		.call_in_band = true,
		.log = {.bitmap = log, .notifier = &none},
		.ops = &ops,
	};
	vring_configure(&ring, driver.size, driver.features, driver.big_endian);
	vring_attach(&ring, areas, &map);
	vring_start(&ring, base);
	calls = alerts = misses = 0;
}

#define FRESH_BASE 0x8000

static void
start(uint16_t size, uint64_t features, bool writable)
{
	guest.used = 0;
	driver_init(&driver, &guest, size, features, writable);
	driver.big_endian = !(features & FEATURE(F_VERSION_1)) && one_in(2);
	start_device(FRESH_BASE, NULL);
}

static uint32_t
fetch(uint32_t wanted)
{
	vring_begin_burst(&batch, INT32_MAX, one_in(2));
	vring_fetch(&ring, &batch, wanted);
	return batch.count;
}

static bool
complete(uint32_t count)
{
	batch.general = one_in(2);
	return vring_complete(&ring, &batch, count);
}

static void
offer_simple(uint32_t count)
{
	while (count-- > 0)
		driver_offer(&driver, &(struct extent){SEAM, 64}, 1, 0);
}

static uint32_t
take_all(void)
{
	struct completion completion;
	uint32_t count = 0;

	while (driver_take(&driver, &completion))
		count++;
	return count;
}

/* Each buffer is contiguous, however its descriptors divide it. */
static struct extent offers[DRIVER_MAX_SIZE];

static void
offer_any_shape(void)
{
	struct extent extents[MAX_EXTENTS], *whole = &offers[driver.offered % driver.size];
	bool indirect = one_in(4);
	uint32_t most =
		indirect ? MAX_EXTENTS : RTE_MIN(driver_room(&driver), (uint32_t)MAX_EXTENTS);
	uint32_t count = one_in(2) ? 1 : random_between(1, most);

	REQUIRE(count <= MAX_EXTENTS);
	*whole = (struct extent){SEAM - random_below(600)};
	for (uint32_t i = 0; i < count; i++) {
		extents[i] = (struct extent){whole->address + whole->length, random_below(100)};
		whole->length += extents[i].length;
	}
	driver_offer(&driver, extents, count,
		     indirect ? TABLES + 67 * (driver.offered % driver.size) : 0);
}

static void
expect_offer(const struct vring_buffer *buffer, uint64_t number)
{
	const struct extent *whole = &offers[number % driver.size];
	char *next = guest_at(&guest, whole->address);

	REQUIRE(buffer->defect == VRING_USABLE && buffer->length == whole->length);
	for (uint32_t i = 0; i < buffer->pieces; i++) {
		const struct vring_piece *piece = &batch.pieces[buffer->first_piece + i];
		char *seam = guest_at(&guest, SEAM);

		REQUIRE(piece->data == next && piece->length > 0);
		REQUIRE(next >= seam || next + piece->length <= seam);
		next += piece->length;
	}
	REQUIRE(next == guest_at(&guest, whole->address + whole->length));
}

/* Offer some buffers, serve some of those waiting, and take them back. */
static void
exchange(void)
{
	struct completion completion;

	for (uint32_t n = random_below(2 * driver.size); n > 0 && driver_room(&driver) > 0; n--)
		offer_any_shape();

	uint32_t waiting = driver.offered - driver.taken;
	uint32_t wanted = random_between(1, 80);

	REQUIRE(vring_is_empty(&ring) == (waiting == 0));
	REQUIRE(vring_pending(&ring, UINT32_MAX) ==
		(driver.packed ? driver.size - driver_room(&driver) : waiting));
	REQUIRE(fetch(wanted) == RTE_MIN(wanted, waiting));

	uint32_t count = one_in(2) ? batch.count : random_below(batch.count + 1);

	for (uint32_t i = 0; i < count; i++) {
		expect_offer(&batch.buffers[i], driver.taken + i);
		batch.buffers[i].length = 1000 + i;
	}
	complete(count);
	for (uint32_t i = 0; i < count; i++) {
		REQUIRE(driver_take(&driver, &completion));
		REQUIRE(completion.written == (driver.writable ? 1000 + i : 0));
	}
	REQUIRE(!driver_take(&driver, &completion) && alerts == 0);
}

static void
buffers_of_every_shape_go_round(void **state __rte_unused)
{
	const uint64_t layouts[] = {0, SPLIT, SPLIT | FEATURE(F_IN_ORDER), PACKED};

	FOR_SEEDS(300) {
		uint64_t features = layouts[seed % RTE_DIM(layouts)] | INDIRECT;
		bool packed = features & FEATURE(F_RING_PACKED);

		start(packed ? random_between(1, one_in(2) ? 8 : 300) : 1u << random_below(9),
		      features, one_in(2));
		for (int round = 0; round < 50; round++) {
			exchange();
			if (one_in(10)) { /* A stop and a start, as in migration. */
				vring_finish(&ring);
				start_device(vring_base(&ring), NULL);
			} else if (one_in(10)) { /* A crash, and a base that means nothing. */
				start_device(random_below(0x10000), NULL);
			}
		}
	}
}

static void
split_indexes_wrap(void **state __rte_unused)
{
	start(256, SPLIT | INDIRECT, true);
	while (driver.taken < 70000)
		exchange();
}

/* A bad buffer between two good ones has the defect, and all three complete. */
static void
expect_defect(const struct extent *extents, uint32_t count, uint64_t table,
	      enum vring_defect defect)
{
	offer_simple(1);
	driver_offer(&driver, extents, count, table);
	offer_simple(1);
	for (uint32_t done = 0; done < 3; done += batch.count) {
		assert_in_range(fetch(8), 1, 3);
		for (uint32_t i = 0; i < batch.count; i++)
			assert_int_equal(batch.buffers[i].defect,
					 done + i == 1 ? defect : VRING_USABLE);
		complete(batch.count);
	}
	assert_int_equal(take_all(), 3);
}

static void
bad_buffers_complete_and_the_ring_goes_on(void **state __rte_unused)
{
	static struct extent many[VRING_MAX_PIECES + 1];
	const struct extent good = {SEAM, 8};

	for (size_t i = 0; i < RTE_DIM(many); i++)
		many[i] = good;
	FOR_SEEDS(16) {
		const uint64_t table = seed & 1 ? TABLES : 0;
		const uint16_t as_table = VRING_DESC_F_INDIRECT;

		start(2048, (seed & 2 ? PACKED : SPLIT) | INDIRECT, seed & 4);

		const struct {
			struct extent extent;
			enum vring_defect defect;
		} cases[] = {
			{{GUEST_BASE - 1, 2}, VRING_BAD_ADDRESS},
			{{GUEST_BASE + RAM - 1, 1}, VRING_USABLE},
			{{GUEST_BASE + RAM - 1, 2}, VRING_BAD_ADDRESS},
			{{UINT64_MAX, 2}, VRING_BAD_ADDRESS},
			{{SEAM, 1u << 31}, VRING_BAD_ADDRESS},
			{{SEAM, 8, VRING_DESC_F_WRITE},
			 driver_direction_counts(&driver, table) ? VRING_BAD_DESCRIPTOR :
								   VRING_USABLE},
		};

		for (size_t i = 0; i < RTE_DIM(cases); i++) {
			expect_defect(&cases[i].extent, 1, table, cases[i].defect);
			expect_defect((struct extent[]){good, cases[i].extent, good}, 3, table,
				      cases[i].defect);
		}
		expect_defect(many, VRING_MAX_PIECES, table, VRING_USABLE);
		expect_defect(many, VRING_MAX_PIECES + 1, table, VRING_FRAGMENTED);
		expect_defect(&(struct extent){TABLES, 0, as_table}, 1, 0, VRING_BAD_DESCRIPTOR);
		expect_defect(&(struct extent){TABLES, 24, as_table}, 1, 0, VRING_BAD_DESCRIPTOR);
		expect_defect(&(struct extent){8, 16, as_table}, 1, 0, VRING_BAD_ADDRESS);
		expect_defect(&(struct extent){-8, 16, as_table}, 1, 0, VRING_BAD_ADDRESS);
		expect_defect(many, 2, SEAM - 21, VRING_USABLE);
		if (!driver.packed) {
			expect_defect(&(struct extent){SEAM, 16, as_table}, 1, TABLES,
				      VRING_BAD_DESCRIPTOR);
			expect_defect(&(struct extent){SEAM, 0, VRING_DESC_F_NEXT}, 1, TABLES,
				      VRING_BAD_DESCRIPTOR);
		}
		start(8, seed & 2 ? PACKED : SPLIT, seed & 4);
		expect_defect(&good, 1, TABLES, VRING_BAD_DESCRIPTOR);
	}
}

static void
expect_fault(enum vring_fault fault)
{
	assert_int_equal(fetch(8), 0);
	assert_int_equal(fetch(8), 0);
	assert_int_equal(ring.fault, fault);
	assert_int_equal(alerts, 1);
}

static void
a_corrupt_ring_stops(void **state __rte_unused)
{
	FOR_SEEDS(8) {
		start(8, SPLIT | FEATURE(F_IN_ORDER), false);

		struct vring_avail *avail = guest_at(&guest, driver.driver_area);
		struct vring_desc *first = guest_at(&guest, driver.descriptors);

		avail->idx = seed % 2 ? 9 : -1;
		expect_fault(VRING_FAULT_AVAIL_INDEX);

		start(8, driver.features, false);
		offer_simple(1);
		avail->ring[0] = 8;
		expect_fault(VRING_FAULT_DESCRIPTOR_INDEX);

		start(8, driver.features, false);
		offer_simple(1);
		*first = (struct vring_desc){.flags = VRING_DESC_F_NEXT, .next = seed % 2 * 8};
		expect_fault(seed % 2 ? VRING_FAULT_DESCRIPTOR_INDEX : VRING_FAULT_ENDLESS_CHAIN);

		start(5, PACKED, false);
		while (driver_room(&driver) > 0)
			driver_offer(&driver, &(struct extent){SEAM, 1, VRING_DESC_F_NEXT}, 1, 0);
		expect_fault(VRING_FAULT_ENDLESS_CHAIN);

		start(5, PACKED, false);
		vring_finish(&ring);
		start_device(FRESH_BASE + 5, NULL);
		assert_int_equal(ring.fault, VRING_FAULT_BASE);
	}
}

/* Zero copy looks ahead like this, and the guest can make the buffers in between grow. */
static void
a_batch_that_the_position_has_overtaken_stays_empty(void **state __rte_unused)
{
	for (int general = 0; general < 2; general++) {
		start(8, PACKED, true);
		offer_simple(8);
		vring_move(&ring, (struct vring_position){2, false});
		vring_begin_burst(&batch, INT32_MAX, general);
		vring_begin_batch(&batch, (struct vring_position){5, true});
		assert_false(vring_fetch_more(&ring, &batch, 128));
		assert_int_equal(batch.count, 0);
	}
}

static void
a_miss_consumes_nothing(void **state __rte_unused)
{
	for (int packed = 0; packed < 2; packed++) {
		struct span late = {PAGE, PAGE, (char *)guest.ram, .access = ACCESS_READ};

		start(8, (packed ? PACKED : SPLIT) | FEATURE(F_ACCESS_PLATFORM), true);
		offer_simple(1);
		driver_offer(&driver, &(struct extent){PAGE + 8, 64}, 1, 0);
		offer_simple(1);
		assert_int_equal(fetch(8), 1);
		assert_int_equal(batch.shortage, VRING_UNTRANSLATED);
		assert_int_equal(missed, PAGE + 8);
		complete(1);

		assert_int_equal(address_map_insert(&map, &late), 0);
		vring_attach(&ring, ring.area, &map);
		assert_int_equal(fetch(8), 0);
		map.spans[0].access = ACCESS_WRITE;
		assert_int_equal(fetch(8), 2);
		assert_int_equal(misses, 2);
		complete(2);
		assert_int_equal(take_all(), 3);
		address_map_remove(&map, PAGE, PAGE);
	}
}

/* Each page has a span of its own, whose index changes as others come and go. */
static void
translations_follow_a_changing_iotlb(void **state __rte_unused)
{
	enum {
		PAGES = 24,
	};

	FOR_SEEDS(8) {
		struct span pages[PAGES] = {0};

		start(8, (seed & 1 ? PACKED : SPLIT) | FEATURE(F_ACCESS_PLATFORM), seed & 2);
		for (int round = 0; round < 500; round++) {
			const uint32_t changed = random_below(PAGES), used = random_below(PAGES);
			const uint8_t needed = seed & 2 ? ACCESS_WRITE : ACCESS_READ;
			struct span *span = &pages[changed];

			*span = (struct span){(1 + changed) * (uint64_t)PAGE, PAGE,
					      (char *)guest.ram + random_below(PAGE),
					      .access = random_below(4)};
			address_map_remove(&map, span->start, span->start);
			REQUIRE(span->access == 0 || address_map_insert(&map, span) == 0);
			vring_attach(&ring, ring.area, &map);

			span = &pages[used];
			driver_offer(&driver, &(struct extent){(1 + used) * (uint64_t)PAGE + 8, 64},
				     1, 0);
			if ((span->access & needed) == 0) {
				REQUIRE(fetch(1) == 0 && batch.shortage == VRING_UNTRANSLATED);
				*span = (struct span){(1 + used) * (uint64_t)PAGE, PAGE,
						      (char *)guest.ram, .access = needed};
				address_map_remove(&map, span->start, span->start);
				REQUIRE(address_map_insert(&map, span) == 0);
				vring_attach(&ring, ring.area, &map);
			}
			REQUIRE(fetch(1) == 1 && batch.pieces[0].data == span->host + 8);
			complete(1);
			REQUIRE(take_all() == 1);
		}
		address_map_remove(&map, PAGE, PAGES * (uint64_t)PAGE);
	}
}

static void
interrupts_come_exactly_when_asked_for(void **state __rte_unused)
{
	FOR_SEEDS(40) {
		start(seed & 1 ? 12 : 16,
		      (seed & 1 ? PACKED :
		       seed & 4 ? SPLIT :
				  0) |
			      (seed & 2 ? EVENT_IDX : 0),
		      true);
		driver_want_interrupt(&driver, 5);
		offer_simple(1);
		REQUIRE(complete(fetch(1))); /* The first after a start is always signalled. */
		for (int round = 0; round < 200; round++) {
			uint32_t count = random_between(1, driver.size);
			uint32_t skip = seed & 2 ? random_below(driver.size) : 0;
			bool wanted = !one_in(3);

			take_all();
			if (wanted)
				driver_want_interrupt(&driver, skip);
			else
				driver_want_no_interrupt(&driver);
			offer_simple(count);
			calls = 0;
			REQUIRE(complete(fetch(count)) == (wanted && count > skip));
			REQUIRE(calls == (wanted && count > skip));
		}
	}
}

static void
kicks_come_only_while_awaited(void **state __rte_unused)
{
	FOR_SEEDS(8) {
		start(8, (seed & 1 ? PACKED : SPLIT) | (seed & 2 ? EVENT_IDX : 0), false);
		for (int round = 0; round < 100; round++) {
			vring_set_kicks(&ring, false);
			offer_simple(1);
			REQUIRE(!driver_should_kick(&driver));
			REQUIRE(vring_await_kick(&ring));
			complete(fetch(8));
			REQUIRE(!vring_await_kick(&ring));
			offer_simple(1);
			REQUIRE(driver_should_kick(&driver));
			complete(fetch(8));
			REQUIRE(take_all() == 2);
		}
		vring_set_kicks(&ring, false);
		vring_finish(&ring);
		offer_simple(1);
		REQUIRE(driver_should_kick(&driver));
	}
}

/* Run `step`, but die after this many stores to the ring. Return whether it died. */
static bool
crashes(void (*step)(void), int stores)
{
	stores_before_crash = stores;
	if (setjmp(crash) != 0)
		return true;
	step();
	stores_before_crash = -1;
	return false;
}

static const struct mapping empty_log;

static void
serve_some(void)
{
	ring.log.bitmap = &empty_log;
	complete(fetch(random_between(1, driver.size)));
}

static void
restart(void)
{
	start_device(random_below(0x10000), &empty_log);
}

/* Return whether the completion was cut short after `stores` stores. */
static bool
recover_from_crash(uint64_t seed, int stores, int stores_in_recovery)
{
	random_seed(seed);
	start(random_between(1, 12), PACKED | INDIRECT, one_in(2));
	for (uint32_t n = random_below(8); n > 0; n--)
		exchange();
	do
		if (driver_room(&driver) > 0)
			offer_any_shape();
	while (!one_in(6));

	bool died = crashes(serve_some, stores);

	/* The guest runs on while the back end is away, and the recovery may be cut short too. */
	for (int life = 0; life < 2; life++) {
		take_all();
		while (driver_room(&driver) > 0 && one_in(2))
			offer_any_shape();
		crashes(restart, life == 0 ? stores_in_recovery : -1);
	}
	ring.log.bitmap = NULL;
	take_all();
	/* From here on every buffer is served once, in order, with its own extents. */
	for (int round = 0; round < 6; round++)
		exchange();
	return died;
}

static void
a_packed_ring_recovers_from_a_crash_after_any_store(void **state __rte_unused)
{
	unsigned int crash_points = 0;

	FOR_SEEDS(400) {
		for (int stores = 1; recover_from_crash(seed, stores, -1); stores++, crash_points++)
			for (int again = 1; again <= stores + 2; again++)
				recover_from_crash(seed, stores, again);
	}
	assert_true(crash_points > 800);
}

static void
a_fresh_packed_ring_is_not_taken_for_an_old_one(void **state __rte_unused)
{
	start(8, PACKED | INDIRECT, true);
	offer_simple(3);
	complete(fetch(8));
	/* The back end dies, and the guest builds a new ring in the same place. */
	start(8, PACKED | INDIRECT, true);
	assert_int_equal(vring_base(&ring), 0x80008000);
	exchange();
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(buffers_of_every_shape_go_round),
		cmocka_unit_test(split_indexes_wrap),
		cmocka_unit_test(bad_buffers_complete_and_the_ring_goes_on),
		cmocka_unit_test(a_corrupt_ring_stops),
		cmocka_unit_test(a_batch_that_the_position_has_overtaken_stays_empty),
		cmocka_unit_test(a_miss_consumes_nothing),
		cmocka_unit_test(translations_follow_a_changing_iotlb),
		cmocka_unit_test(interrupts_come_exactly_when_asked_for),
		cmocka_unit_test(kicks_come_only_while_awaited),
		cmocka_unit_test(a_packed_ring_recovers_from_a_crash_after_any_store),
		cmocka_unit_test(a_fresh_packed_ring_is_not_taken_for_an_old_one),
	};

	guest_create(&guest, RAM);
	for (uint64_t address = GUEST_BASE; address <= SEAM; address += RAM / 2) {
		struct span span = {address, RAM / 2, guest_at(&guest, address), address,
				    .access = ACCESS_READ | ACCESS_WRITE};

		REQUIRE(address_map_insert(&map, &span) == 0);
	}
	return cmocka_run_group_tests(tests, NULL, NULL);
}
