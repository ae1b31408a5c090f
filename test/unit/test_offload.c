/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Offloads against the reference in support/frames.c. */

#include <errno.h>
#include <netinet/in.h>

#include "offload.h"
#include "specimen.h"
#include "unit.h"

#define ROUNDS 3000

static void
from_a_guest_to_each_kind_of_application(void **state __rte_unused)
{
	const uint32_t kinds[] = {0, SLUICE_QUEUE_PARTIAL_CSUM, SLUICE_QUEUE_LRO,
				  SLUICE_QUEUE_LEGACY_FLAGS};

	FOR_SEEDS(ROUNDS) {
		uint32_t accepted = kinds[seed % RTE_DIM(kinds)];
		bool legacy = accepted == SLUICE_QUEUE_LEGACY_FLAGS;

		prepare_random(one_in(2));

		struct rte_mbuf *m = sent_chain();
		uint32_t uso = one_in(2) ? SLUICE_QUEUE_USO : 0;
		bool cut = is_large() &&
			   ((!legacy && accepted != SLUICE_QUEUE_LRO) || (spec.uso && !uso));

		REQUIRE(offload_from_guest(m, &header, SENDS_ALL, accepted | uso) ==
			(cut ? OFFLOAD_SEGMENT : OFFLOAD_READY));
		REQUIRE((m->packet_type & RTE_PTYPE_L4_MASK) ==
			(spec.udp ? RTE_PTYPE_L4_UDP : RTE_PTYPE_L4_TCP));
		REQUIRE(!RTE_ETH_IS_IPV6_HDR(m->packet_type) == !spec.ipv6);
		if (accepted == 0 && !is_large()) {
			REQUIRE(m->ol_flags == RTE_MBUF_F_RX_L4_CKSUM_GOOD);
			expect_bytes(m, &finished);
		} else {
			REQUIRE(m->ol_flags == (legacy ? tx_flags : rx_flags)(is_large()));
			expect_lengths(m);
			expect_bytes(m, &sent);
		}
		if (is_large())
			expect_pieces(m);
		heap_chain_free(m);
	}
}

static void
any_checksum_position_is_finished_as_asked(void **state __rte_unused)
{
	FOR_SEEDS(ROUNDS) {
		prepare_random(false);
		if (one_in(2)) {
			header.csum_start = random_below(sent.l4 - 1);
			header.csum_offset = random_below(sent.length - header.csum_start - 1);
		} else {
			sent.bytes[sent.field] ^= 0x10; /* The usual place, with an unusual seed. */
		}

		struct rte_mbuf *m = sent_chain();

		REQUIRE(offload_from_guest(m, &header, SENDS_ALL, SLUICE_QUEUE_LRO) ==
			OFFLOAD_READY);
		REQUIRE(m->ol_flags == 0);
		reference_finish(sent.bytes, sent.length, header.csum_start, header.csum_offset);
		expect_bytes(m, &sent);
		heap_chain_free(m);
	}
}

static enum offload_verdict
verdict_from_guest(uint64_t features)
{
	struct rte_mbuf *m = sent_chain();
	enum offload_verdict verdict = offload_from_guest(m, &header, features, SLUICE_QUEUE_LRO);

	heap_chain_free(m);
	return verdict;
}

/* Spoil a sound TCP/IPv4 frame of 3 segments, and require its refusal. */
#define REFUSED_AFTER(change) \
	do { \
		prepare_plain(false, false, 3000, 1000); \
		change; \
		assert_int_equal(verdict_from_guest(SENDS_ALL), OFFLOAD_INVALID); \
	} while (0)

static void
bad_headers_are_refused(void **state __rte_unused)
{
	REFUSED_AFTER(header.gso_size = 0);
	REFUSED_AFTER(header.gso_size = 2);
	REFUSED_AFTER(header.gso_type = VIRTIO_NET_HDR_GSO_TCPV6);
	REFUSED_AFTER(header.gso_type = VIRTIO_NET_HDR_GSO_UDP);
	REFUSED_AFTER(header.gso_type = VIRTIO_NET_HDR_GSO_ECN);
	REFUSED_AFTER(header.gso_type = VIRTIO_NET_HDR_GSO_UDP_L4);
	REFUSED_AFTER(header.gso_type = 6);
	REFUSED_AFTER(header.csum_start += 4);
	REFUSED_AFTER(header.csum_offset = 6);
	REFUSED_AFTER(sent.bytes[12] = 0x09);
	REFUSED_AFTER(sent.bytes[14] = 0x44);
	REFUSED_AFTER(sent.bytes[14] = 0x65);
	REFUSED_AFTER(put16(sent.bytes + 16, 19));
	REFUSED_AFTER(put16(sent.bytes + 16, 39));
	REFUSED_AFTER(put16(sent.bytes + 20, 0x2000));
	REFUSED_AFTER(sent.bytes[sent.l4 + 12] = 0x40);
	REFUSED_AFTER(prepare_plain(false, true, 100, 7));
	REFUSED_AFTER(prepare_plain(false, false, SLUICE_MAX_SEGMENTS * 10 + 1, 10));
	REFUSED_AFTER((header.gso_type = 0, header.csum_start = sent.length - 17));
	REFUSED_AFTER((header.gso_type = 0, header.csum_start = header.csum_offset = 0xffff));
	REFUSED_AFTER((prepare_plain(false, true, 65520, 1000), put16(sent.bytes + 16, 0)));

	prepare_plain(false, false, SLUICE_MAX_SEGMENTS * 10, 10);
	assert_int_equal(verdict_from_guest(SENDS_ALL), OFFLOAD_READY);
}

static void
truncated_frames_are_refused(void **state __rte_unused)
{
	FOR_SEEDS(100) {
		spec = frame_random_spec(30);
		prepare(8);
		while (sent.length-- > 0) {
			struct rte_mbuf *m = sent_chain();

			REQUIRE(verdict_from_guest(SENDS_ALL) == OFFLOAD_INVALID);
			m->ol_flags = tx_flags(seed % 2);
			m->l2_len = sent.l3;
			m->tso_segsz = 8;
			REQUIRE(offload_classify(m, TAKES_ALL) == OFFLOAD_INVALID);
			REQUIRE(sluice_offload_request(m) == -EINVAL);
			REQUIRE(sluice_offload_checksum(m) == -EINVAL);
			expect_bytes(m, &sent);
			heap_chain_free(m);
		}
	}
}

static void
a_guest_may_use_only_what_it_negotiated(void **state __rte_unused)
{
	const struct {
		bool ipv6, udp;
		uint16_t gso_size;
		uint8_t other_type; /* To be XORed in. */
		uint64_t needs;
	} cases[] = {
		{false, false, 0, 0, F(CSUM)},
		{false, false, 500, 0, F(HOST_TSO4)},
		{true, false, 500, 0, F(HOST_TSO6)},
		{true, true, 500, 0, F(HOST_UFO)},
		{false, true, 2000, VIRTIO_NET_HDR_GSO_UDP ^ VIRTIO_NET_HDR_GSO_UDP_L4,
		 F(HOST_USO)},
		{false, false, 500, VIRTIO_NET_HDR_GSO_ECN, F(HOST_ECN)},
	};

	for (size_t i = 0; i < RTE_DIM(cases); i++) {
		prepare_plain(cases[i].ipv6, cases[i].udp, 2000, cases[i].gso_size);
		header.gso_type ^= cases[i].other_type;
		assert_int_equal(verdict_from_guest(SENDS_ALL), OFFLOAD_READY);
		assert_int_equal(verdict_from_guest(SENDS_ALL & ~cases[i].needs), OFFLOAD_INVALID);

		struct rte_mbuf *m = sent_chain();

		assert_int_equal(offload_from_guest(m, &header, 0, 0), OFFLOAD_READY);
		assert_int_equal(m->ol_flags, 0);
		expect_bytes(m, &sent);
		heap_chain_free(m);
	}
}

static void
unsized_and_padded_large_frames_are_cut(void **state __rte_unused)
{
	FOR_SEEDS(500) {
		bool unsized = seed % 2;

		spec = frame_random_spec(unsized ? random_below(3000) : 2000);
		spec.uso = spec.udp && one_in(2);
		spec.padding = unsized ? 0 : 5;
		if (seed == 1)
			spec = (struct frame_spec){.payload = spec.payload,
						   .payload_length = 65540};
		prepare(1000);
		if (unsized)
			put16(sent.bytes + sent.l3 + (spec.ipv6 ? 4 : 2), 0);

		struct rte_mbuf *m = sent_chain();

		REQUIRE(offload_from_guest(m, &header, SENDS_ALL, SLUICE_QUEUE_LRO) ==
			OFFLOAD_SEGMENT);
		REQUIRE(offload_classify(m, TAKES_ALL) == OFFLOAD_SEGMENT);
		REQUIRE(sluice_offload_request(m) == -EINVAL);
		expect_pieces(m);
		heap_chain_free(m);
	}
}

/* Hand `sent` over as applications do: with Tx requests or Rx marks, and any seed. */
static struct rte_mbuf *
application_frame(void)
{
	const uint16_t seeds[] = {sent.seed, sent.seed_unsized, 0, 0x1234};
	bool requests = one_in(2), large = header.gso_size != 0;
	bool ip_checksum = requests && !spec.ipv6 && one_in(2);

	/* Under a mere mark, 0 in UDP over IPv4 means "no checksum". */
	do
		put16(sent.bytes + sent.field, seeds[random_below(RTE_DIM(seeds))]);
	while (!requests && spec.udp && !spec.ipv6 && get16(sent.bytes + sent.field) == 0);
	if (ip_checksum)
		put16(sent.bytes + sent.l3 + 10, one_in(2) ? 0 : 0xbeef);

	struct rte_mbuf *m = sent_chain();

	m->ol_flags = (requests ? tx_flags : rx_flags)(large) |
		      (ip_checksum ? RTE_MBUF_F_TX_IP_CKSUM : 0) |
		      (one_in(3) ? RTE_MBUF_F_TX_VLAN : 0);
	m->vlan_tci = random_below(0x10000);
	m->port = random_below(32);
	m->tso_segsz = header.gso_size;
	m->l2_len = !requests ? random_below(128) : one_in(4) ? 0 : sent.l3;
	m->l3_len = sent.l4 - sent.l3;
	return m;
}

static uint64_t
features_to_take_whole(void)
{
	if (spec.uso && frame_piece_count(&spec, header.gso_size) > 64)
		return UINT64_MAX; /* No guest takes it. */
	if (spec.uso)
		return F(GUEST_CSUM) | (spec.ipv6 ? F(GUEST_USO6) : F(GUEST_USO4));
	if (spec.udp)
		return F(GUEST_CSUM) | F(GUEST_UFO);
	return F(GUEST_CSUM) | (spec.ipv6 ? F(GUEST_TSO6) : F(GUEST_TSO4)) |
	       (header.gso_type & VIRTIO_NET_HDR_GSO_ECN ? F(GUEST_ECN) : 0);
}

static void
from_an_application_to_each_kind_of_guest(void **state __rte_unused)
{
	const uint64_t lacks[] = {0,
				  TAKES_ALL,
				  F(GUEST_CSUM),
				  F(GUEST_TSO4),
				  F(GUEST_ECN),
				  F(GUEST_TSO6),
				  F(GUEST_UFO),
				  F(GUEST_USO4),
				  F(GUEST_USO6)};
	static struct frame partial;

	FOR_SEEDS(2 * ROUNDS) {
		uint64_t features = TAKES_ALL & ~lacks[seed % RTE_DIM(lacks)];

		prepare_random(one_in(2));
		frame_build(&partial, &spec);

		struct virtio_net_hdr expected = frame_unfinish(&partial, &spec, stated_size());
		struct rte_mbuf *m = application_frame();
		uint8_t before[sizeof(*m)];

		memcpy(before, m, sizeof(before));
		if (is_large() && (features_to_take_whole() & ~features) != 0) {
			REQUIRE(offload_classify(m, features) == OFFLOAD_SEGMENT);
			expect_pieces(m);
		} else if (features & F(GUEST_CSUM)) {
			expect_delivery(m, features, &partial, expected);
		} else {
			expect_delivery(m, features, &finished, (struct virtio_net_hdr){0});
		}
		expect_bytes(m, &sent);
		REQUIRE(memcmp((const uint8_t *)m, before, sizeof(before)) == 0);
		heap_chain_free(m);
	}
}

static void
padding_stays_out_of_the_checksum(void **state __rte_unused)
{
	FOR_SEEDS(200) {
		spec = frame_random_spec(random_below(6));
		spec.padding = random_between(1, 18);
		prepare(one_in(2) ? 1000 : 0);

		struct rte_mbuf *m = application_frame();

		expect_delivery(m, TAKES_ALL, &finished, (struct virtio_net_hdr){0});
		heap_chain_free(m);
	}
}

static void
a_tag_or_an_ip_checksum_alone(void **state __rte_unused)
{
	prepare_plain(false, true, 100, 0);
	put16(sent.bytes + 20, 0x2000); /* Even a fragment has an IP checksum. */
	put16(sent.bytes + 24, 0);
	finished = sent;
	put16(finished.bytes + 24, ~reference_sum(sent.bytes + 14, 20, 0));

	struct rte_mbuf *m = sent_chain(), *runt = heap_chain(sent.bytes, 13, NULL);

	m->vlan_tci = 0xe123;
	m->ol_flags = runt->ol_flags = RTE_MBUF_F_TX_VLAN;
	expect_delivery(m, TAKES_ALL, &sent, (struct virtio_net_hdr){0});
	assert_int_equal(offload_classify(runt, TAKES_ALL), OFFLOAD_INVALID);
	m->ol_flags = RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_IP_CKSUM;
	expect_delivery(m, TAKES_ALL, &finished, (struct virtio_net_hdr){0});
	heap_chain_free(m);
	heap_chain_free(runt);
}

static void
checksums_inside_a_tunnel(void **state __rte_unused)
{
	prepare_plain(true, false, 333, 0);
	encapsulate(&sent);
	encapsulate(&finished);
	header.csum_start += 50;

	struct rte_mbuf *m = sent_chain();

	m->ol_flags = tx_flags(false);
	m->l2_len = 50 + 14;
	expect_delivery(m, 0, &finished, (struct virtio_net_hdr){0});
	m->ol_flags |= RTE_MBUF_F_TX_TUNNEL_VXLAN | RTE_MBUF_F_TX_OUTER_IPV4;
	m->tx_offload = rte_mbuf_tx_offload(16 + 14, 40, 20, 100, 20, 14, 0);
	expect_delivery(m, TAKES_ALL, &sent, header);
	m->ol_flags ^= RTE_MBUF_F_TX_OUTER_UDP_CKSUM;
	assert_int_equal(offload_classify(m, TAKES_ALL), OFFLOAD_INVALID);
	m->ol_flags ^= RTE_MBUF_F_TX_OUTER_UDP_CKSUM | RTE_MBUF_F_TX_TCP_SEG;
	assert_int_equal(offload_classify(m, TAKES_ALL), OFFLOAD_INVALID);

	m->ol_flags = 0;
	assert_int_equal(offload_from_guest(m, &header, SENDS_ALL, SLUICE_QUEUE_LRO),
			 OFFLOAD_READY);
	assert_int_equal(m->ol_flags, 0);
	expect_bytes(m, &finished);
	heap_chain_free(m);
}

static void
a_sum_of_zero_is_sent_as_ffff_by_udp_only(void **state __rte_unused)
{
	for (int kind = 0; kind < 4; kind++) {
		uint8_t payload[64] = {0};

		spec = (struct frame_spec){.udp = kind & 1,
					   .ipv6 = kind & 2,
					   .payload = payload,
					   .payload_length = 64};
		frame_build(&finished, &spec);
		memcpy(payload, finished.bytes + finished.field, 2);
		prepare(0);
		assert_int_equal(get16(finished.bytes + finished.field), spec.udp ? 0xffff : 0);

		struct rte_mbuf *m = sent_chain();

		assert_int_equal(offload_from_guest(m, &header, SENDS_ALL, 0), OFFLOAD_READY);
		expect_bytes(m, &finished);
		m->ol_flags = tx_flags(false);
		expect_delivery(m, 0, &finished, (struct virtio_net_hdr){0});
		m->ol_flags = tx_flags(true);
		m->tso_segsz = header.gso_size = 16;
		expect_pieces(m);
		heap_chain_free(m);
	}
}

/* Bit by bit, as RFC 4960 defines it. */
static uint32_t
reference_crc32c(const uint8_t *bytes, uint32_t length)
{
	uint32_t crc = ~0u;

	for (uint32_t i = 0; i < 8 * length; i++)
		crc = crc >> 1 ^ ((crc ^ bytes[i / 8] >> i % 8) & 1 ? 0x82f63b78 : 0);
	return ~crc;
}

static void
sctp_is_always_finished_here(void **state __rte_unused)
{
	assert_int_equal(reference_crc32c((const uint8_t *)"123456789", 9), 0xe3069283);
	FOR_SEEDS(300) {
		prepare_plain(one_in(2), true, random_between(4, 300), 0);
		sent.bytes[sent.l3 + (spec.ipv6 ? 6 : 9)] = IPPROTO_SCTP;
		finished = sent;
		memset(finished.bytes + sent.l4 + 8, 0, 4);

		uint32_t crc = reference_crc32c(finished.bytes + sent.l4, sent.length - sent.l4);
		struct rte_mbuf *m = sent_chain();

		for (int i = 0; i < 4; i++)
			finished.bytes[sent.l4 + 8 + i] = crc >> 8 * i;
		m->ol_flags = RTE_MBUF_F_TX_SCTP_CKSUM | (one_in(2) ? RTE_MBUF_F_TX_VLAN : 0);
		expect_delivery(m, TAKES_ALL, &finished, (struct virtio_net_hdr){0});
		REQUIRE(sluice_offload_checksum(m) == 0 && !sluice_offload_pending(m));
		expect_bytes(m, &finished);
		heap_chain_free(m);
	}
}

static void
finishing_in_place(void **state __rte_unused)
{
	FOR_SEEDS(ROUNDS) {
		prepare_random(one_in(4));

		struct rte_mbuf *m = application_frame();

		REQUIRE(sluice_offload_checksum(m) == (is_large() ? -EINVAL : 0));
		REQUIRE(sluice_offload_pending(m) == is_large());
		expect_bytes(m, is_large() ? &sent : &finished);
		heap_chain_free(m);
	}
}

static void
marks_become_requests_in_dpdks_convention(void **state __rte_unused)
{
	FOR_SEEDS(ROUNDS) {
		prepare_random(one_in(2));

		struct rte_mbuf *m = sent_chain();
		bool ip_checksum = is_large() && !spec.ipv6;

		REQUIRE(offload_from_guest(m, &header, SENDS_ALL,
					   SLUICE_QUEUE_LRO | SLUICE_QUEUE_USO) == OFFLOAD_READY);
		m->l2_len = m->l3_len = m->l4_len = 0;
		REQUIRE(sluice_offload_request(m) == 0);
		REQUIRE(m->ol_flags ==
			(tx_flags(is_large()) | (ip_checksum ? RTE_MBUF_F_TX_IP_CKSUM : 0)));
		REQUIRE(rte_validate_tx_offload(m) == 0);
		expect_lengths(m);
		put16(sent.bytes + sent.field, is_large() ? sent.seed_unsized : sent.seed);
		if (ip_checksum)
			put16(sent.bytes + sent.l3 + 10, 0);
		expect_bytes(m, &sent);
		heap_chain_free(m);
	}
}

static void
the_segmenter_waits_out_an_empty_pool(void **state __rte_unused)
{
	static struct frame expected;
	struct rte_mempool *scarce = env_pool(3, 500);
	struct sluice_segmenter segmenter;
	struct rte_mbuf *held[3];

	prepare_plain(false, false, 3000, 1200);

	struct rte_mbuf *m = application_frame();

	assert_int_equal(sluice_segmenter_start(&segmenter, m), 3);
	for (unsigned int i = 0; i < 3; i++) {
		unsigned int taken = i == 0 ? 3 : 2; /* No mbuf, or too few for the chain. */

		assert_int_equal(rte_pktmbuf_alloc_bulk(scarce, held, taken), 0);
		assert_null(sluice_segmenter_next(&segmenter, scarce));
		rte_pktmbuf_free_bulk(held, taken);
		assert_true(rte_mempool_full(scarce));

		struct rte_mbuf *piece = sluice_segmenter_next(&segmenter, scarce);

		frame_build_piece(&expected, &spec, 1200, i, NULL);
		expect_bytes(piece, &expected);
		rte_pktmbuf_free(piece);
	}
	m->ol_flags = tx_flags(false);
	assert_int_equal(sluice_segmenter_start(&segmenter, m), -EINVAL);
	assert_null(sluice_segmenter_next(&segmenter, scarce));
	heap_chain_free(m);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(from_a_guest_to_each_kind_of_application),
		cmocka_unit_test(any_checksum_position_is_finished_as_asked),
		cmocka_unit_test(bad_headers_are_refused),
		cmocka_unit_test(truncated_frames_are_refused),
		cmocka_unit_test(a_guest_may_use_only_what_it_negotiated),
		cmocka_unit_test(unsized_and_padded_large_frames_are_cut),
		cmocka_unit_test(from_an_application_to_each_kind_of_guest),
		cmocka_unit_test(padding_stays_out_of_the_checksum),
		cmocka_unit_test(a_tag_or_an_ip_checksum_alone),
		cmocka_unit_test(checksums_inside_a_tunnel),
		cmocka_unit_test(a_sum_of_zero_is_sent_as_ffff_by_udp_only),
		cmocka_unit_test(sctp_is_always_finished_here),
		cmocka_unit_test(finishing_in_place),
		cmocka_unit_test(marks_become_requests_in_dpdks_convention),
		cmocka_unit_test(the_segmenter_waits_out_an_empty_pool),
	};

	env_init();
	specimen_init();
	return cmocka_run_group_tests(tests, NULL, NULL);
}
