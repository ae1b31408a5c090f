/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A large frame that is cut for a guest with fewer buffers than it has segments. */

#include "frames.h"
#include "rig.h"
#include "unit.h"

#define RAM (2u << 20)
#define HEADER 12
#define BUFFER 1536
#define SEGMENT_SIZE 1448
#define PAYLOAD 60000
#define MERGEABLE FEATURE(NET_F_MRG_RXBUF)

static struct rte_mempool *pool;
static struct rig *rig;
static struct driver *in;
static struct frame_spec spec;

static void
boot(uint64_t features, uint16_t ring_size)
{
	rig = rig_create(0, RAM);
	in = &rig->driver[SLUICE_ENQUEUE];
	REQUIRE(rig_boot(rig, features, ring_size));
	rig_configure(rig, SLUICE_QUEUE_FREE);
	spec = (struct frame_spec){
		.payload = frame_random_spec(PAYLOAD).payload,
		.payload_length = PAYLOAD,
		.tcp_flags = 0x10,
	};
}

static uint64_t
buffer_address(uint16_t id)
{
	return GUEST_BASE + 8 * PAGE + id * BUFFER;
}

static void
offer(uint32_t count)
{
	while (count-- > 0)
		driver_offer(in, &(struct extent){buffer_address(driver_next_id(in)), BUFFER}, 1,
			     0);
}

static bool
enqueue_large(void)
{
	static struct frame frame;

	frame_build(&frame, &spec);
	frame_unfinish(&frame, &spec, SEGMENT_SIZE);

	struct rte_mbuf *m = pool_chain(pool, frame.bytes, frame.length);

	m->ol_flags = RTE_MBUF_F_RX_LRO | RTE_MBUF_F_RX_L4_CKSUM_NONE;
	m->tso_segsz = SEGMENT_SIZE;

	const bool taken = sluice_enqueue(rig->queue[SLUICE_ENQUEUE], &m, 1) == 1;

	if (!taken)
		rte_pktmbuf_free(m);
	/* No mbuf waits for the guest, since it might be another guest's. */
	REQUIRE(rte_mempool_full(pool));
	return taken;
}

static void
receive_segment(unsigned int index)
{
	static struct frame expected;
	struct completion completion;

	AWAIT(driver_take(in, &completion));
	frame_build_piece(&expected, &spec, SEGMENT_SIZE, index, (const uint8_t[4]){0});
	assert_int_equal(completion.written, HEADER + expected.length);
	assert_memory_equal(guest_at(in->guest, buffer_address(completion.id) + HEADER),
			    expected.bytes, expected.length);
}

static void
it_arrives_as_the_guest_refills_with_no_further_burst(void **state __rte_unused)
{
	const uint64_t takes_tso =
		MERGEABLE | FEATURE(NET_F_GUEST_CSUM) | FEATURE(NET_F_GUEST_TSO4);
	const struct {
		uint64_t features;
		uint16_t ring_size;
	} guests[] = {{SPLIT, 256},
		      {SPLIT, 8},
		      {PACKED | MERGEABLE, 256},
		      {PACKED, 8},
		      /* This one takes large frames, but its whole ring cannot hold one. */
		      {SPLIT | takes_tso, 8}};

	for (size_t i = 0; i < RTE_DIM(guests); i++) {
		boot(guests[i].features, guests[i].ring_size);
		assert_false(enqueue_large());
		offer(8);
		assert_true(enqueue_large());
		for (unsigned int n = 0; n < frame_piece_count(&spec, SEGMENT_SIZE); n++) {
			receive_segment(n);
			offer(1);
		}
		assert_int_equal(rig_counter(rig, SLUICE_ENQUEUE, SLUICE_DROP_NO_ROOM), 0);
		rig_destroy(rig);
	}
}

static void
no_later_frame_passes_it(void **state __rte_unused)
{
	boot(SPLIT, 256);
	offer(8);
	assert_true(enqueue_large());
	assert_false(enqueue_large());
	offer(200);
	AWAIT(enqueue_large());
	for (unsigned int n = 0, count = frame_piece_count(&spec, SEGMENT_SIZE); n < 2 * count; n++)
		receive_segment(n % count);
	rig_destroy(rig);
}

static void
the_rest_is_dropped_if_the_guest_does_not_refill_or_leaves(void **state __rte_unused)
{
	boot(SPLIT, 8);

	const unsigned int rest = frame_piece_count(&spec, SEGMENT_SIZE) - 8;

	offer(8);
	assert_true(enqueue_large());
	AWAIT(rig_counter(rig, SLUICE_ENQUEUE, SLUICE_DROP_NO_ROOM) == rest);
	for (unsigned int n = 0; n < 8; n++)
		receive_segment(n);
	offer(8);
	/* The control thread counts the drop before it lets go of the ring. */
	AWAIT(enqueue_large());
	receive_segment(0);
	rig_disconnect(rig);
	assert_int_equal(rig_counter(rig, SLUICE_ENQUEUE, SLUICE_DROP_STOPPED) +
				 rig_counter(rig, SLUICE_ENQUEUE, SLUICE_DROP_NO_ROOM),
			 2 * rest);
	rig_destroy(rig);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(it_arrives_as_the_guest_refills_with_no_further_burst),
		cmocka_unit_test(no_later_frame_passes_it),
		cmocka_unit_test(the_rest_is_dropped_if_the_guest_does_not_refill_or_leaves),
	};

	env_init();
	pool = env_pool(256, 2048);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
