/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "specimen.h"
#include "env.h"
#include "offload.h"

static struct rte_mempool *pool, *small_pool;

struct frame_spec spec;
struct frame finished, sent;
struct virtio_net_hdr header;

void
specimen_init(void)
{
	REQUIRE(offload_init() == 0);
	pool = env_pool(64, 2048);
	small_pool = env_pool(64, 61);
}

void
prepare(uint16_t gso_size)
{
	frame_build(&finished, &spec);
	frame_build(&sent, &spec);
	header = frame_unfinish(&sent, &spec, gso_size);
}

void
prepare_plain(bool ipv6, bool udp, uint32_t payload_length, uint16_t gso_size)
{
	spec = (struct frame_spec){
		.ipv6 = ipv6,
		.udp = udp,
		.payload = frame_random_spec(payload_length).payload,
		.payload_length = payload_length,
	};
	prepare(gso_size);
}

void
prepare_random(bool large)
{
	uint32_t longest = large && one_in(20) ? 65300 : one_in(4) ? 20 : 4000;

	spec = frame_random_spec(random_below(longest));
	spec.uso = spec.udp && one_in(2);
	prepare(large ? random_between(longest > 4000 ? 100 : 8, 1500) : 0);
}

bool
is_large(void)
{
	return header.gso_size != 0 && frame_piece_count(&spec, header.gso_size) > 1;
}

struct rte_mbuf *
sent_chain(void)
{
	int sizes[] = {random_below(140), random_below(3), random_below(40), random_below(2), -1};

	return heap_chain(sent.bytes, sent.length, one_in(3) ? NULL : sizes);
}

void
expect_bytes(const struct rte_mbuf *m, const struct frame *frame)
{
	static uint8_t bytes[FRAME_ROOM];

	REQUIRE(chain_bytes(m, bytes) == frame->length);
	REQUIRE(memcmp(bytes, frame->bytes, frame->length) == 0);
}

void
expect_pieces(const struct rte_mbuf *m)
{
	static struct frame expected;
	struct rte_mempool *from = one_in(4) ? small_pool : pool;
	unsigned int count = frame_piece_count(&spec, header.gso_size);
	struct sluice_segmenter segmenter;
	uint8_t id[4] = {0}, copy[4];

	REQUIRE(sluice_segmenter_start(&segmenter, m) == (int)count);
	for (unsigned int i = 0; i < count; i++) {
		const uint32_t length = segmenter_next_length(&segmenter);
		struct rte_mbuf *piece = sluice_segmenter_next(&segmenter, from);

		REQUIRE(piece != NULL && !sluice_offload_pending(piece) &&
			piece->pkt_len == length);
		if (i == 0 && count > 1 && frame_is_fragmented(&spec) && spec.ipv6)
			memcpy(id, rte_pktmbuf_read(piece, sent.l4 + 4, 4, copy), 4);
		frame_build_piece(&expected, &spec, header.gso_size, i, id);
		expect_bytes(piece, &expected);
		REQUIRE(piece->port == m->port && piece->vlan_tci == m->vlan_tci);
		REQUIRE(((piece->ol_flags ^ m->ol_flags) & RTE_MBUF_F_TX_VLAN) == 0);
		rte_pktmbuf_free(piece);
	}
	REQUIRE(segmenter_next_length(&segmenter) == 0);
	REQUIRE(sluice_segmenter_next(&segmenter, from) == NULL);
	REQUIRE(rte_mempool_full(from));
}

uint64_t
tx_flags(bool large)
{
	uint64_t cut = (spec.udp ? RTE_MBUF_F_TX_UDP_SEG : RTE_MBUF_F_TX_TCP_SEG) |
		       (spec.uso ? uso_flag() : 0);

	return (spec.ipv6 ? RTE_MBUF_F_TX_IPV6 : RTE_MBUF_F_TX_IPV4) | (large ? cut : 0) |
	       (spec.udp ? RTE_MBUF_F_TX_UDP_CKSUM : RTE_MBUF_F_TX_TCP_CKSUM);
}

uint64_t
rx_flags(bool large)
{
	return RTE_MBUF_F_RX_L4_CKSUM_NONE | (large ? RTE_MBUF_F_RX_LRO : 0) |
	       (large && spec.uso ? uso_flag() : 0);
}

uint16_t
stated_size(void)
{
	return !is_large()		  ? 0 :
	       frame_is_fragmented(&spec) ? header.gso_size / 8 * 8 :
					    header.gso_size;
}

void
expect_lengths(const struct rte_mbuf *m)
{
	REQUIRE(m->l2_len == sent.l3 && m->l3_len == sent.l4 - sent.l3);
	REQUIRE(m->l4_len == sent.payload - sent.l4 && m->tso_segsz == stated_size());
}

void
expect_delivery(const struct rte_mbuf *m, uint64_t features, const struct frame *frame,
		struct virtio_net_hdr expected)
{
	static uint8_t bytes[FRAME_ROOM];
	uint32_t tag = m->ol_flags & RTE_MBUF_F_TX_VLAN ? 4 : 0;
	struct offload_head head;

	REQUIRE(offload_wanted(m) && offload_classify(m, features) == OFFLOAD_READY);
	REQUIRE(offload_to_guest(m, features, &head) == OFFLOAD_READY);
	REQUIRE(head.length == head.replaces + tag && head.replaces <= m->pkt_len);
	REQUIRE(chain_bytes(m, bytes + tag) == frame->length);
	memcpy(bytes, head.bytes, head.length);
	REQUIRE(memcmp(bytes, frame->bytes, 12) == 0);
	REQUIRE(tag == 0 || (get16(bytes + 12) == 0x8100 && get16(bytes + 14) == m->vlan_tci));
	REQUIRE(memcmp(bytes + 12 + tag, frame->bytes + 12, frame->length - 12) == 0);
	expected.csum_start += expected.flags == VIRTIO_NET_HDR_F_NEEDS_CSUM ? tag : 0;
	expected.hdr_len += expected.gso_type != 0 ? tag : 0;
	REQUIRE(memcmp(&head.header, &expected, sizeof(expected)) == 0);
}

void
encapsulate(struct frame *frame)
{
	static uint8_t inner[FRAME_ROOM];

	memcpy(inner + 8, frame->bytes, frame->length);
	frame_build(frame, &(struct frame_spec){.udp = true,
						.payload = inner,
						.payload_length = frame->length + 8});
	put16(frame->bytes + frame->field, 0);
}
