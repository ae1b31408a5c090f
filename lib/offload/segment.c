/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Cutting a large frame into finished ones: TCP segments, UDP datagrams or IP fragments. */

#include <errno.h>
#include <netinet/ip.h>

#include <rte_random.h>

#include "frame_work.h"

#define INHERITED_FLAGS \
	(RTE_MBUF_F_RX_VLAN | RTE_MBUF_F_RX_VLAN_STRIPPED | RTE_MBUF_F_RX_QINQ | \
	 RTE_MBUF_F_RX_QINQ_STRIPPED | RTE_MBUF_F_RX_RSS_HASH | RTE_MBUF_F_TX_VLAN | \
	 RTE_MBUF_F_TX_QINQ)

/* A segment refers to lent payload in parts of at least this size, while it has few mbufs. */
#define SHORTEST_REFERENCE 256
#define MOST_REFERENCES 3

/* What a struct sluice_segmenter holds. */
struct __attribute__((may_alias)) segmenter {
	const struct rte_mbuf *frame;
	struct frame_work work;
	struct chain_cursor rest; /* The bytes not yet sent. */
	uint16_t count;
	uint16_t made;
	uint16_t udp_checksum;
	uint32_t fragment_id; /* For IPv6, whose own header has none. */
};

_Static_assert(sizeof(struct segmenter) <= sizeof(struct sluice_segmenter), "segmenter too big");

/* The frame being made: its headers, and which of the large frame's bytes follow them. */
struct piece {
	uint32_t offset;
	uint32_t size;
	bool first;
	bool last;
	uint32_t head_size;
	uint8_t head[HEADERS_MAX + IPV6_FRAGMENT_HEADER];
};

int
sluice_segmenter_start(struct sluice_segmenter *segmenter, const struct rte_mbuf *m)
{
	struct segmenter *s = (struct segmenter *)segmenter;
	const struct headers *headers = &s->work.headers;
	struct frame_start start;

	*s = (struct segmenter){.frame = m};
	frame_start_read(&start, m);
	if (!sluice_offload_is_large(m) || !frame_work_read(&s->work, &start))
		return -EINVAL;
	s->count = RTE_MAX(s->work.segments, 1);
	/* The first piece carries the TCP or UDP header in its head, so the rest starts here. */
	s->rest = (struct chain_cursor){m, headers->payload};
	if (s->work.fragments && s->work.segments != 0) {
		s->udp_checksum = headers_whole_l4_checksum(headers, &start);
		s->fragment_id = headers->ipv6 ? rte_rand() : 0;
	}
	return s->count;
}

/* What a TCP segment and a UDP datagram have in common: each is an IP packet in its own right. */
static void
make_packet(const struct segmenter *s, struct piece *piece)
{
	const struct headers *headers = &s->work.headers;
	uint8_t *id = piece->head + headers->l3 + IPV4_FIELD(packet_id);

	if (!headers->ipv6)
		store_be16(id, load_be16(id) + s->made);
	checksum_store(piece->head + headers_checksum_at(headers),
		       headers_l4_checksum(headers, piece->head, s->rest, piece->size));
}

static void
make_udp_datagram(const struct segmenter *s, struct piece *piece)
{
	store_be16(piece->head + s->work.headers.l4 + UDP_FIELD(dgram_len),
		   sizeof(struct rte_udp_hdr) + piece->size);
	make_packet(s, piece);
}

static void
make_tcp_segment(const struct segmenter *s, struct piece *piece)
{
	const struct headers *headers = &s->work.headers;
	uint8_t *tcp = piece->head + headers->l4;
	rte_be32_t sequence;

	memcpy(&sequence, tcp + TCP_FIELD(sent_seq), sizeof(sequence));
	sequence = rte_cpu_to_be_32(rte_be_to_cpu_32(sequence) + piece->offset);
	memcpy(tcp + TCP_FIELD(sent_seq), &sequence, sizeof(sequence));
	if (!piece->first)
		tcp[TCP_FIELD(tcp_flags)] &= ~RTE_TCP_CWR_FLAG;
	if (!piece->last)
		tcp[TCP_FIELD(tcp_flags)] &= ~(RTE_TCP_FIN_FLAG | RTE_TCP_PSH_FLAG);
	make_packet(s, piece);
}

static void
mark_ipv4_fragment(const struct headers *headers, struct piece *piece)
{
	uint32_t at = headers->l3 + sizeof(struct rte_ipv4_hdr);

	store_be16(piece->head + headers->l3 + IPV4_FIELD(fragment_offset),
		   piece->offset / FRAGMENT_UNIT | (piece->last ? 0 : RTE_IPV4_HDR_MF_FLAG));
	if (piece->first)
		return;
	/* Options that belong to the first fragment alone are blanked, to keep the size. */
	for (uint32_t length; (length = headers_ipv4_option(piece->head, at, headers->l4)) != 0;
	     at += length) {
		if (!IPOPT_COPIED(piece->head[at]))
			memset(piece->head + at, IPOPT_NOP, length);
	}
}

static void
mark_ipv6_fragment(const struct segmenter *s, struct piece *piece)
{
	const struct headers *headers = &s->work.headers;
	const struct rte_ipv6_fragment_ext fragment = {
		.next_header = IPPROTO_UDP,
		.frag_data = rte_cpu_to_be_16(piece->offset | !piece->last),
		.id = s->fragment_id,
	};
	uint8_t *at = piece->head + headers->l4;

	memmove(at + sizeof(fragment), at, piece->head_size - headers->l4);
	memcpy(at, &fragment, sizeof(fragment));
	piece->head[headers->protocol_at] = IPPROTO_FRAGMENT;
	piece->head_size += sizeof(fragment);
}

static void
make_udp_fragment(const struct segmenter *s, struct piece *piece)
{
	const struct headers *headers = &s->work.headers;

	if (piece->first) {
		checksum_store(piece->head + headers_checksum_at(headers), s->udp_checksum);
		piece->size -= sizeof(struct rte_udp_hdr);
	} else {
		piece->head_size = headers->l4;
	}
	if (piece->first && piece->last)
		return;
	if (headers->ipv6)
		mark_ipv6_fragment(s, piece);
	else
		mark_ipv4_fragment(headers, piece);
}

static void
finish_ip_header(const struct headers *headers, struct piece *piece)
{
	uint32_t length = piece->head_size + piece->size - headers->l3;
	uint8_t *ip = piece->head + headers->l3;

	if (headers->ipv6) {
		store_be16(ip + IPV6_FIELD(payload_len), length - sizeof(struct rte_ipv6_hdr));
		return;
	}
	store_be16(ip + IPV4_FIELD(total_length), length);
	checksum_store(ip + IPV4_FIELD(hdr_checksum), headers_ip_checksum(headers, piece->head));
}

/* How many of the bytes that are shared out go into the next piece. */
static uint32_t
next_share(const struct segmenter *s)
{
	const uint32_t given = (uint32_t)s->made * s->work.segment_size;

	return RTE_MIN(s->work.headers.end - frame_work_cut_at(&s->work) - given,
		       s->work.segment_size);
}

/* Build the headers of the next piece, with every length and checksum final. */
static void
describe_piece(const struct segmenter *s, struct piece *piece)
{
	const struct headers *headers = &s->work.headers;
	const void *original = rte_pktmbuf_read(s->frame, 0, headers->payload, piece->head);

	if (original != piece->head)
		memcpy(piece->head, original, headers->payload);
	piece->head_size = headers->payload;
	piece->first = s->made == 0;
	piece->last = s->made + 1 == s->count;
	piece->offset = (uint32_t)s->made * s->work.segment_size;
	piece->size = next_share(s);
	if (headers->protocol == IPPROTO_TCP)
		make_tcp_segment(s, piece);
	else if (s->work.fragments)
		make_udp_fragment(s, piece);
	else
		make_udp_datagram(s, piece);
	finish_ip_header(headers, piece);
}

/* Add bytes to the frame `m`, whose last mbuf is `*tail`, chaining more as it fills. */
static bool
append(struct rte_mbuf *m, struct rte_mbuf **tail, const uint8_t *bytes, uint32_t length)
{
	for (;;) {
		struct rte_mbuf *last = *tail;
		uint32_t size = RTE_MIN(length, rte_pktmbuf_tailroom(last));

		memcpy(rte_pktmbuf_mtod_offset(last, void *, last->data_len), bytes, size);
		last->data_len += size;
		m->pkt_len += size;
		bytes += size;
		length -= size;
		if (length == 0)
			return true;
		/* A pool whose mbufs have no room would otherwise be drained for nothing. */
		if (last->data_len == 0 || m->nb_segs == RTE_MBUF_MAX_NB_SEGS)
			return false;
		last->next = rte_pktmbuf_alloc(m->pool);
		if (last->next == NULL)
			return false;
		*tail = last->next;
		m->nb_segs++;
	}
}

/* Payload in an external buffer, such as a guest's, can be pointed at by any number of mbufs. */
static bool
is_shareable(const struct rte_mbuf *segment)
{
	return RTE_MBUF_HAS_EXTBUF(segment) && !RTE_MBUF_HAS_PINNED_EXTBUF(segment);
}

/* Like append(), for bytes of `source` that stay where they are. */
static bool
refer(struct rte_mbuf *m, struct rte_mbuf **tail, const struct rte_mbuf *source,
      const uint8_t *bytes, uint32_t length)
{
	struct rte_mbuf *part = rte_pktmbuf_alloc(m->pool);

	if (part == NULL)
		return false;
	rte_mbuf_ext_refcnt_update(source->shinfo, 1);
	rte_pktmbuf_attach_extbuf(part, (void *)(uintptr_t)bytes, (uintptr_t)bytes, length,
				  source->shinfo);
	part->data_len = length;
	*tail = (*tail)->next = part;
	m->pkt_len += length;
	m->nb_segs++;
	return true;
}

static bool
fill(struct rte_mbuf *m, const struct rte_mbuf *frame, const struct piece *piece,
     struct chain_cursor *source)
{
	struct rte_mbuf *tail = m;

	if (!append(m, &tail, piece->head, piece->head_size))
		return false;
	for (uint32_t left = piece->size; left > 0;) {
		uint32_t size = left;
		const uint8_t *bytes = chain_take(source, &size);
		const bool by_reference = is_shareable(source->segment) &&
					  source->segment != frame && size >= SHORTEST_REFERENCE &&
					  m->nb_segs <= MOST_REFERENCES && !RTE_MBUF_HAS_EXTBUF(m);

		if (by_reference ? !refer(m, &tail, source->segment, bytes, size) :
				   !append(m, &tail, bytes, size))
			return false;
		left -= size;
	}
	return true;
}

static void
inherit(struct rte_mbuf *m, const struct rte_mbuf *frame)
{
	m->port = frame->port;
	m->vlan_tci = frame->vlan_tci;
	m->vlan_tci_outer = frame->vlan_tci_outer;
	m->hash.rss = frame->hash.rss;
	m->ol_flags |= frame->ol_flags & INHERITED_FLAGS;
	m->packet_type = frame->packet_type;
}

static bool
write_piece(struct segmenter *s, struct rte_mbuf *m)
{
	struct chain_cursor rest = s->rest;
	struct piece piece;

	describe_piece(s, &piece);
	if (!fill(m, s->frame, &piece, &rest))
		return false;
	s->rest = rest;
	inherit(m, s->frame);
	if (!s->work.fragments || s->count == 1)
		m->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_GOOD;
	else if (m->packet_type != RTE_PTYPE_UNKNOWN)
		m->packet_type = (m->packet_type & ~RTE_PTYPE_L4_MASK) | RTE_PTYPE_L4_FRAG;
	return true;
}

/* A frame that is flagged as large and needs no cutting is copied, and finished in the copy. */
static bool
write_whole(const struct segmenter *s, struct rte_mbuf *m)
{
	struct chain_cursor source = {s->frame, 0};
	struct rte_mbuf *tail = m;

	for (uint32_t left = s->frame->pkt_len, size; left > 0; left -= size) {
		size = left;

		const uint8_t *bytes = chain_take(&source, &size);

		if (!append(m, &tail, bytes, size))
			return false;
	}
	inherit(m, s->frame);
	frame_work_finish(&s->work, m);
	return true;
}

uint32_t
segmenter_next_length(const struct sluice_segmenter *segmenter)
{
	const struct segmenter *s = (const struct segmenter *)segmenter;
	const bool fragment_header = s->work.fragments && s->work.headers.ipv6 && s->count > 1;

	if (s->made == s->count)
		return 0;
	if (s->work.segments == 0)
		return s->frame->pkt_len;
	return frame_work_cut_at(&s->work) + next_share(s) +
	       (fragment_header ? IPV6_FRAGMENT_HEADER : 0);
}

bool
segmenter_write_next(struct sluice_segmenter *segmenter, struct rte_mbuf *m)
{
	struct segmenter *s = (struct segmenter *)segmenter;

	RTE_ASSERT(s->made < s->count && m->pkt_len == 0);
	if (!(s->work.segments != 0 ? write_piece(s, m) : write_whole(s, m)))
		return false;
	s->made++;
	return true;
}

struct rte_mbuf *
sluice_segmenter_next(struct sluice_segmenter *segmenter, struct rte_mempool *pool)
{
	const struct segmenter *s = (const struct segmenter *)segmenter;
	struct rte_mbuf *m = s->made < s->count ? rte_pktmbuf_alloc(pool) : NULL;

	if (m != NULL && !segmenter_write_next(segmenter, m)) {
		rte_pktmbuf_free(m);
		return NULL;
	}
	return m;
}
