/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The short cuts of offload_fast.h against the general functions, on sound and spoilt frames. */

#include "offload_fast.h"
#include "specimen.h"
#include "unit.h"

#define ROUNDS 150000
#define MBUF_ROOM 2048 /* Of each piece of a heap_chain(). */

static void
prepare_common(void)
{
	const bool large = one_in(3);

	spec = frame_random_spec(one_in(2000) ? 65400 : random_below(one_in(4) ? 4 : 200));
	spec.tags %= 2;
	spec.extra = EXTRA_NONE;
	spec.tcp_flags &= ~RTE_TCP_CWR_FLAG;
	spec.udp &= !large;
	prepare(large && spec.payload_length > 1 ?
			random_between(spec.payload_length / SLUICE_MAX_SEGMENTS + 1,
				       spec.payload_length - 1) :
			0);
}

/* Any frame, most often one that misses being common by a single bit or byte. */
static void
prepare_any(void)
{
	prepare_common();
	if (one_in(4)) {
		spec = frame_random_spec(random_below(one_in(20) ? 3000 : 100));
		spec.padding = one_in(3) ? random_below(8) : 0;
		prepare(one_in(2) ? random_below(one_in(2) ? 4 : 110) : 0);
	}
	if (one_in(3))
		sent.bytes[random_between(12, sent.payload - 1)] ^= 1 << random_below(8);
	if (one_in(10))
		put16(sent.bytes + sent.field, one_in(2) ? 0 : sent.seed_unsized);
	if (one_in(20)) {
		/* An IP packet that ends anywhere, with the sum that goes with its length. */
		const uint32_t carried = random_below(sent.length - sent.l4 + 1);

		put16(sent.bytes + sent.l3 + (spec.ipv6 ? 4 : 2), carried + (spec.ipv6 ? 0 : 20));
		put16(sent.bytes + sent.field, reference_sum(NULL, 0, sent.seed_unsized + carried));
		sent.length = one_in(2) ? sent.l4 + carried : sent.length;
	}
	if (one_in(20))
		sent.length = random_between(RTE_ETHER_HDR_LEN, sent.length);
	if (one_in(8))
		((uint8_t *)&header)[random_below(sizeof(header))] ^= 1 << random_below(8);
}

static uint64_t
nearly_all_features(void)
{
	return one_in(3) ? ~RTE_BIT64(random_below(16)) : ~0ull;
}

static void
expect_same_mbuf(const struct rte_mbuf *a, const struct rte_mbuf *b)
{
	REQUIRE(a->ol_flags == b->ol_flags && a->tx_offload == b->tx_offload &&
		a->packet_type == b->packet_type);
}

/* Return whether the short cut took the frame, of which it is shown only the head. */
static bool
compare_from_guest(uint64_t features, uint32_t accepted, int first_size)
{
	static struct frame headless;
	const int sizes[] = {first_size, -1};

	headless.length = sent.length;
	for (uint32_t i = 0; i < sent.length; i++)
		headless.bytes[i] = i < OFFLOAD_FAST_HEAD ? sent.bytes[i] : ~sent.bytes[i];

	struct rte_mbuf *fast = heap_chain(headless.bytes, sent.length, sizes);
	struct rte_mbuf *general = heap_chain(sent.bytes, sent.length, sizes);
	const bool taken = offload_from_guest_fast(fast, &header, features, accepted);

	if (taken)
		REQUIRE(offload_from_guest(general, &header, features, accepted) == OFFLOAD_READY);
	expect_same_mbuf(fast, general);
	expect_bytes(fast, &headless);
	expect_bytes(general, &sent);
	heap_chain_free(fast);
	heap_chain_free(general);
	return taken;
}

/* Return whether the short cut took the frame. */
static bool
compare_to_guest(const struct rte_mbuf *m, uint64_t features, struct offload_patch *patch)
{
	static uint8_t fast[FRAME_ROOM], general[FRAME_ROOM];
	struct offload_head head;

	if (!offload_to_guest_fast(m, features, patch))
		return false;
	REQUIRE(offload_to_guest(m, features, &head) == OFFLOAD_READY);
	REQUIRE(memcmp(&head.header, &patch->header, sizeof(head.header)) == 0);
	REQUIRE(head.length == head.replaces && patch->at + 2 <= OFFLOAD_FAST_HEAD);
	memcpy(general, fast, chain_bytes(m, fast));
	memcpy(general, head.bytes, head.length);
	if (patch->at != 0) {
		REQUIRE(memcmp(fast + patch->at, &patch->checksum, 2) != 0);
		memcpy(fast + patch->at, &patch->checksum, 2);
	}
	REQUIRE(memcmp(fast, general, m->pkt_len) == 0);
	return true;
}

static void
every_common_frame_takes_the_short_cuts(void **state __rte_unused)
{
	FOR_SEEDS(ROUNDS / 10) {
		prepare_common();
		REQUIRE(compare_from_guest(~0ull, SLUICE_QUEUE_LRO, MBUF_ROOM));
		REQUIRE(compare_from_guest(~0ull, SLUICE_QUEUE_LEGACY_FLAGS, OFFLOAD_FAST_HEAD));
		REQUIRE(compare_from_guest(~0ull, SLUICE_QUEUE_PARTIAL_CSUM, MBUF_ROOM) !=
			is_large());

		struct rte_mbuf *m = heap_chain(sent.bytes, sent.length, NULL);
		const uint64_t tx = tx_flags(is_large()), rx = rx_flags(is_large());
		const uint64_t conventions[] = {rx, tx, rx | tx, tx | RTE_MBUF_F_TX_IP_CKSUM};
		struct offload_patch patch;

		m->tx_offload = rte_mbuf_tx_offload(sent.l3, 0, 0, header.gso_size, 0, 0, 0);
		for (size_t i = 0; i < RTE_DIM(conventions); i++) {
			m->ol_flags = conventions[i];
			REQUIRE(compare_to_guest(m, ~0ull, &patch) && patch.at == 0);
			REQUIRE(memcmp(&patch.header, &header, sizeof(header)) == 0);
		}
		put16(rte_pktmbuf_mtod_offset(m, uint8_t *, sent.field), sent.seed_unsized);
		REQUIRE(compare_to_guest(m, ~0ull, &patch) && patch.at == sent.field);

		m->ol_flags = RTE_MBUF_F_RX_L4_CKSUM_GOOD;
		REQUIRE(compare_to_guest(m, ~0ull, &patch));
		REQUIRE(patch.header.flags == VIRTIO_NET_HDR_F_DATA_VALID);
		REQUIRE(compare_to_guest(m, 0, &patch) && patch.header.flags == 0);
		heap_chain_free(m);
	}
}

static void
from_a_guest_they_agree_or_decline(void **state __rte_unused)
{
	unsigned int taken = 0;

	FOR_SEEDS(ROUNDS) {
		prepare_any();
		taken += compare_from_guest(nearly_all_features(), random_below(8),
					    one_in(4) ? random_below(100) : MBUF_ROOM);
	}
	assert_in_range(taken, ROUNDS / 5, ROUNDS * 4 / 5);
}

static uint64_t
random_flags(void)
{
	const bool large = header.gso_size != 0;
	const uint64_t usual[] = {rx_flags(large), tx_flags(large),
				  rx_flags(large) | tx_flags(large),
				  rx_flags(true) | tx_flags(false), RTE_MBUF_F_RX_L4_CKSUM_GOOD};
	const uint64_t marks[] = {RTE_MBUF_F_RX_L4_CKSUM_GOOD, RTE_MBUF_F_RX_L4_CKSUM_BAD,
				  RTE_MBUF_F_RX_LRO, RTE_MBUF_F_TX_IP_CKSUM};
	uint64_t flags = usual[random_below(RTE_DIM(usual))];

	while (one_in(3))
		flags ^= one_in(2) ? marks[random_below(RTE_DIM(marks))] :
				     RTE_BIT64(random_below(61));
	return flags;
}

static void
to_a_guest_they_agree_or_decline(void **state __rte_unused)
{
	unsigned int taken = 0;

	FOR_SEEDS(ROUNDS) {
		prepare_any();

		struct rte_mbuf *m =
			one_in(4) ? sent_chain() : heap_chain(sent.bytes, sent.length, NULL);
		struct offload_patch patch;

		m->ol_flags = random_flags();
		m->packet_type = one_in(3) ? random_below(0x2000) : 0;
		m->tx_offload = rte_mbuf_tx_offload(one_in(4) ? random_below(128) : sent.l3, 0, 0,
						    header.gso_size, 20, 14, 0);
		taken += compare_to_guest(m, nearly_all_features(), &patch);
		heap_chain_free(m);
	}
	assert_in_range(taken, ROUNDS / 5, ROUNDS * 4 / 5);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_common_frame_takes_the_short_cuts),
		cmocka_unit_test(from_a_guest_they_agree_or_decline),
		cmocka_unit_test(to_a_guest_they_agree_or_decline),
	};

	env_init();
	return cmocka_run_group_tests(tests, NULL, NULL);
}
