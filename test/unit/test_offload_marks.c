/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Flags as real applications leave them: marks gone stale, lengths that are off, requests copied to
 * fragments. Each frame must still be delivered, and no guest told that a bad checksum is good.
 */

#include <netinet/in.h>

#include "offload.h"
#include "specimen.h"
#include "unit.h"

#define GOOD RTE_MBUF_F_RX_L4_CKSUM_GOOD
#define NONE RTE_MBUF_F_RX_L4_CKSUM_NONE
#define LRO RTE_MBUF_F_RX_LRO
#define TUNNEL_HEADERS 50

static const struct virtio_net_hdr blank;
static const struct virtio_net_hdr valid = {.flags = VIRTIO_NET_HDR_F_DATA_VALID};

static struct rte_mempool *pool;

static struct rte_mbuf *
flagged(const struct frame *frame, uint64_t flags, uint16_t segment_size)
{
	struct rte_mbuf *m = pool_chain(pool, frame->bytes, frame->length);

	m->ol_flags = flags;
	m->tso_segsz = segment_size;
	return m;
}

/* Require that every way out of the layer gives `frame`, with nothing left to do. Free `m`. */
static void
expect_everywhere(struct rte_mbuf *m, const struct frame *frame)
{
	struct sluice_segmenter segmenter;

	expect_delivery(m, 0, frame, blank);
	if (sluice_offload_is_large(m)) {
		REQUIRE(sluice_segmenter_start(&segmenter, m) == 1);
		REQUIRE(segmenter_next_length(&segmenter) == frame->length);

		struct rte_mbuf *copy = sluice_segmenter_next(&segmenter, pool);

		REQUIRE(!sluice_offload_pending(copy));
		expect_bytes(copy, frame);
		rte_pktmbuf_free(copy);
	}
	REQUIRE(sluice_offload_checksum(m) == 0 && !sluice_offload_pending(m));
	expect_bytes(m, frame);
	rte_pktmbuf_free(m);
}

/* The same for a frame that must stay as it is, whatever the guest or the NIC could do. */
static void
expect_untouched(struct rte_mbuf *m, const struct frame *frame)
{
	const uint64_t flags = m->ol_flags;

	expect_delivery(m, TAKES_ALL, frame, blank);
	REQUIRE(sluice_offload_request(m) == 0 && !sluice_offload_pending(m));
	expect_bytes(m, frame);
	m->ol_flags = flags;
	expect_everywhere(m, frame);
}

static void
push_label(struct frame *frame)
{
	const uint8_t label[] = {0x45, 0x00, 0x01, 64};

	memmove(frame->bytes + frame->l3 + 4, frame->bytes + frame->l3, frame->length - frame->l3);
	memcpy(frame->bytes + frame->l3, label, sizeof(label));
	put16(frame->bytes + frame->l3 - 2, RTE_ETHER_TYPE_MPLS);
	frame->length += 4;
}

/* Rewrite the IP protocol of a frame without options. Its header checksum goes stale. */
static void
set_protocol(struct frame *frame, uint8_t protocol)
{
	frame->bytes[frame->l3 + (frame->bytes[frame->l3] >> 4 == 6 ? 6 : 9)] = protocol;
}

/* OVS trims a large frame to its first segment, and clears only tso_segsz. */
static void
a_segment_that_still_looks_large(void **state __rte_unused)
{
	FOR_SEEDS(300) {
		spec = frame_random_spec(1000);
		prepare(0);

		const uint64_t requests = one_in(2) ? tx_flags(one_in(2)) : 0;
		const uint16_t size = one_in(2) ? 0 : 1448;
		struct rte_mbuf *m =
			flagged(one_in(2) ? &sent : &finished, LRO | NONE | requests, size);

		expect_delivery(m, TAKES_ALL, &sent, header);
		expect_everywhere(m, &finished);
		expect_untouched(flagged(&finished, LRO, 0), &finished);
		expect_everywhere(flagged(&sent, LRO | GOOD, 0), &finished);
	}
}

static void
marks_on_what_is_no_longer_tcp(void **state __rte_unused)
{
	FOR_SEEDS(600) {
		prepare_plain(one_in(2), false, one_in(2) ? 100 : 5000, 0);
		switch (seed % 6) {
		case 0:
			encapsulate(&finished);
			set_protocol(&finished, IPPROTO_GRE);
			break;
		case 1:
			push_label(&finished);
			break;
		case 2:
			finished.length = random_between(RTE_ETHER_HDR_LEN, finished.length - 1);
			break;
		case 3:
			put16(finished.bytes + finished.l3 - 2, RTE_ETHER_TYPE_ARP);
			break;
		case 4:
			set_protocol(&finished, spec.ipv6 ? IPPROTO_FRAGMENT : IPPROTO_ICMP);
			break;
		default:
			encapsulate(&finished); /* Its UDP header goes without a checksum. */
			expect_untouched(flagged(&finished, NONE | (one_in(2) ? LRO : 0), 0),
					 &finished);
			continue;
		}
		expect_untouched(flagged(&finished, NONE, 0), &finished);
		expect_untouched(flagged(&finished, NONE | LRO, one_in(2) ? 0 : 1448), &finished);
	}
}

static void
a_mark_that_asks_for_too_many_segments(void **state __rte_unused)
{
	prepare_plain(false, false, 5000, 0);
	expect_everywhere(flagged(&sent, NONE | LRO, 1), &finished);
}

static void
a_request_outlives_a_wrong_l2_len(void **state __rte_unused)
{
	FOR_SEEDS(1000) {
		prepare_plain(one_in(2), one_in(2), 3000, 0);
		spec.tags = random_below(3);
		prepare(one_in(2) ? 1000 : 0);
		/* With priority 2 or 3, a tag begins as an IP header does. */
		if (spec.tags > 0)
			sent.bytes[sent.l3 - 4] = finished.bytes[sent.l3 - 4] =
				one_in(2) ? 0x45 : 0x60;

		struct rte_mbuf *m = flagged(&sent, tx_flags(is_large()), header.gso_size);

		m->l2_len = RTE_ETHER_HDR_LEN + 4 * random_below(4);
		expect_delivery(m, TAKES_ALL, &sent, header);
		rte_pktmbuf_free(m);

		push_label(&sent);
		push_label(&finished);
		header.csum_start += 4;
		header.hdr_len += is_large() ? 4 : 0;
		m = flagged(&sent, tx_flags(is_large()), header.gso_size);
		m->l2_len = sent.l3 + (one_in(2) ? 4 : 0);
		expect_delivery(m, TAKES_ALL, &sent, header);
		m->ol_flags = tx_flags(false);
		expect_everywhere(m, &finished);
	}
}

/* OVS leaves its request for segmentation on a tunnel's frame that fits one segment. */
static void
a_tunnel_that_needs_no_cutting(void **state __rte_unused)
{
	prepare_plain(false, false, 500, 0);
	encapsulate(&sent);
	encapsulate(&finished);

	struct rte_mbuf *m = flagged(&sent, tx_flags(true) | RTE_MBUF_F_TX_TUNNEL_VXLAN | NONE, 0);

	m->tx_offload = rte_mbuf_tx_offload(16 + 14, 20, 20, 1448, 20, 14, 0);
	expect_delivery(m, 0, &finished, blank);
	/* Nobody has checked the outer checksum. */
	assert_int_equal(sluice_offload_checksum(m), 0);
	assert_int_equal(m->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK, 0);
	rte_pktmbuf_free(m);
}

/* As testpmd's csum mode sends them, after rte_gso_segment(). */
static void
fragments_with_their_datagrams_request(void **state __rte_unused)
{
	static struct frame piece, expected;

	FOR_SEEDS(200) {
		const bool unfinished = one_in(2);

		prepare_plain(one_in(2), true, 3000, 1000);
		for (unsigned int i = 0; i < frame_piece_count(&spec, 1000); i++) {
			frame_build_piece(&piece, &spec, 1000, i, (const uint8_t[4]){1});
			expected = piece;
			if (!spec.ipv6)
				put16(piece.bytes + piece.l3 + 10, 0);
			if (!spec.ipv6 && i == 0 && unfinished) {
				put16(piece.bytes + sent.field, sent.seed);
				put16(expected.bytes + sent.field, 0);
			}

			const uint64_t flags = tx_flags(one_in(4)) | RTE_MBUF_F_TX_IP_CKSUM;
			struct rte_mbuf *m = flagged(&piece, flags, 0);

			expect_delivery(m, TAKES_ALL, &expected, blank);
			REQUIRE(sluice_offload_request(m) == 0 && !sluice_offload_pending(m));
			expect_bytes(m, &expected);
			rte_pktmbuf_free(m);
			expect_everywhere(flagged(&piece, flags, 0), &expected);
		}
	}
}

static void
expect_header(struct rte_mbuf *m, const struct frame *frame, struct virtio_net_hdr expected)
{
	expect_delivery(m, TAKES_ALL, frame, expected);
	expect_delivery(m, 0, frame, blank);
	rte_pktmbuf_free(m);
}

static void
a_good_checksum_is_vouched_for(void **state __rte_unused)
{
	FOR_SEEDS(500) {
		spec = frame_random_spec(random_below(3000));
		prepare(0);

		const struct virtio_net_hdr expected = spec.extra == EXTRA_NONE ? valid : blank;
		struct rte_mbuf *m = flagged(&sent, 0, 0);

		REQUIRE(offload_from_guest(m, &header, SENDS_ALL, 0) == OFFLOAD_READY);
		expect_header(m, &finished, expected);

		spec.padding = random_below(7);
		prepare(0);
		m = flagged(&finished, GOOD | (one_in(2) ? RTE_MBUF_F_TX_VLAN : 0), 0);
		expect_header(m, &finished, expected);
	}
}

static void
nothing_else_is(void **state __rte_unused)
{
	prepare_plain(false, true, 100, 0);
	for (int i = 0; i < 2; i++) {
		const uint64_t mark =
			i == 0 ? RTE_MBUF_F_RX_L4_CKSUM_BAD : RTE_MBUF_F_RX_IP_CKSUM_GOOD;

		expect_header(flagged(&sent, mark | RTE_MBUF_F_TX_VLAN, 0), &sent, blank);
	}
	expect_header(flagged(&sent, RTE_MBUF_F_RX_L4_CKSUM_BAD | LRO, 1448), &sent, blank);

	/* A guest asks for a sum from a wrong seed, or claims that its checksum is good. */
	for (int i = 0; i < 2; i++) {
		sent.bytes[sent.field] ^= 1 << i;

		struct rte_mbuf *m = flagged(&sent, 0, 0);

		assert_int_equal(offload_from_guest(m, i == 0 ? &header : &valid, SENDS_ALL, 0),
				 OFFLOAD_READY);
		assert_false(offload_wanted(m));
		rte_pktmbuf_free(m);
	}

	/* NICs mark these GOOD without having checked them. */
	for (int i = 0; i < 4; i++) {
		prepare_plain(false, true, 100, 0);
		if (i == 0)
			set_protocol(&sent, IPPROTO_ICMP);
		else if (i == 1)
			put16(sent.bytes + sent.l3 + 6, RTE_IPV4_HDR_MF_FLAG);
		else if (i == 2)
			put16(sent.bytes + sent.l4 + 4, 50);
		else
			sent.length--;
		expect_header(flagged(&sent, GOOD, 0), &sent, blank);
	}
}

/* OVS takes a tunnel's headers off, and leaves the marks that were about them. */
static void
a_tunnels_marks_say_nothing_of_its_payload(void **state __rte_unused)
{
	static struct frame corrupt;

	FOR_SEEDS(200) {
		prepare_plain(one_in(2), one_in(2), 100, 0);
		finished.bytes[finished.length - 1] ^= 1;
		corrupt = finished;
		encapsulate(&finished);

		struct rte_mbuf *m = flagged(&finished, one_in(2) ? GOOD : NONE, 0);

		m->packet_type = one_in(2) ? RTE_PTYPE_L4_UDP : 0;
		rte_pktmbuf_adj(m, TUNNEL_HEADERS);
		expect_header(m, &corrupt, blank);

		/* In a copy, only the packet type tells. */
		m = flagged(&corrupt, one_in(2) ? GOOD : NONE, 0);
		m->packet_type = RTE_PTYPE_L4_UDP | (spec.udp ? RTE_PTYPE_TUNNEL_VXLAN : 0);
		expect_header(m, &corrupt, blank);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_segment_that_still_looks_large),
		cmocka_unit_test(marks_on_what_is_no_longer_tcp),
		cmocka_unit_test(a_mark_that_asks_for_too_many_segments),
		cmocka_unit_test(a_request_outlives_a_wrong_l2_len),
		cmocka_unit_test(a_tunnel_that_needs_no_cutting),
		cmocka_unit_test(fragments_with_their_datagrams_request),
		cmocka_unit_test(a_good_checksum_is_vouched_for),
		cmocka_unit_test(nothing_else_is),
		cmocka_unit_test(a_tunnels_marks_say_nothing_of_its_payload),
	};

	env_init();
	specimen_init();
	pool = env_pool(64, 2048);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
