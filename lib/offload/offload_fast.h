/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Short cuts through offload.h for common frames: TCP or UDP, over IPv4 without options or IPv6
 * without extension headers, under at most one VLAN tag. They make no calls. Each either gives the
 * general function's result or declines, and test_offload_fast.c holds them to that.
 *
 * A frame has usually just been copied, so its bytes are still in the store buffer, and a load that
 * spans two stores would wait for both to retire. Every load here is therefore of 2 or 4 bytes, and
 * aligned to its size within the frame. An IP header starts 2 bytes off such a word.
 */

#ifndef SLUICE_OFFLOAD_OFFLOAD_FAST_H
#define SLUICE_OFFLOAD_OFFLOAD_FAST_H

#include "checksum.h"
#include "header_fields.h"
#include "offload.h"

/* Nothing is read or patched beyond this many bytes of a frame, nor beyond its first mbuf. */
#define OFFLOAD_FAST_HEAD 80

/* How to send a frame as it is: behind `header`, with `checksum` stored at `at` unless that is 0.
 */
struct offload_patch {
	struct virtio_net_hdr header;
	uint16_t at;
	uint16_t checksum; /* As it lies in memory. */
};

/* The kind of a common frame. It is a constant wherever it is used, which shortens the code. */
struct common_kind {
	bool ipv6;
	bool tcp;
};

/* The headers of a common frame. Offsets count from its start. */
struct common_frame {
	struct common_kind kind;
	const uint8_t *ip;
	uint32_t l3;
	uint32_t l4;
	uint32_t l4_header; /* Its size. */
	uint32_t l4_length; /* With the payload, as the IP header states it. */
};

static __rte_always_inline uint32_t
common_ip_size(struct common_kind kind)
{
	return kind.ipv6 ? sizeof(struct rte_ipv6_hdr) : sizeof(struct rte_ipv4_hdr);
}

static __rte_always_inline uint32_t
common_checksum_offset(struct common_kind kind)
{
	return kind.tcp ? TCP_FIELD(cksum) : UDP_FIELD(dgram_cksum);
}

static __rte_always_inline uint16_t
common_checksum(const struct common_frame *frame)
{
	return checksum_load(frame->ip + common_ip_size(frame->kind) +
			     common_checksum_offset(frame->kind));
}

/* The sum of `length` bytes, a multiple of 4, that start and end in the middle of a word. */
static __rte_always_inline uint64_t
common_sum(const uint8_t *bytes, uint32_t length)
{
	return checksum_words(bytes + 2, length - 4) + checksum_load(bytes) +
	       checksum_load(bytes + length - 2);
}

/* The pseudo-header's sum, which an unfinished checksum field holds (virtio 5.1.6.2). */
static __rte_always_inline uint16_t
common_pseudo_sum(const struct common_frame *frame)
{
	const uint8_t protocol = frame->kind.tcp ? IPPROTO_TCP : IPPROTO_UDP;

	if (frame->kind.ipv6)
		return checksum_fold(
			common_sum(frame->ip + IPV6_FIELD(src_addr), 2 * sizeof(struct in6_addr)) +
			checksum_load(frame->ip + IPV6_FIELD(payload_len)) +
			rte_cpu_to_be_16(protocol));

	/* The IP length is summed unswapped, and the inverse takes its header's size out again. */
	const uint8_t *addresses = frame->ip + IPV4_FIELD(src_addr);
	const uint32_t halves = checksum_load(addresses) + checksum_load(addresses + 6) +
				checksum_load(frame->ip + IPV4_FIELD(total_length)) +
				rte_cpu_to_be_16(protocol) +
				(uint16_t)~RTE_BE16(sizeof(struct rte_ipv4_hdr));

	return checksum_fold32(checksum_add32(halves, load_word(addresses + 2)));
}

/*
 * Complete `frame`, whose IP header is known to be of this kind and to lie in the first mbuf. Fail
 * unless the IP packet has room for its TCP or UDP header. The caller checks where it ends.
 */
static __rte_always_inline bool
common_parse_l4(struct common_frame *frame, const struct rte_mbuf *m, struct common_kind kind)
{
	const uint8_t *l4 = frame->ip + common_ip_size(kind);
	const int32_t length = kind.ipv6 ? load_be16(frame->ip + IPV6_FIELD(payload_len)) :
					   load_be16(frame->ip + IPV4_FIELD(total_length)) -
						   (int)common_ip_size(kind);

	frame->kind = kind;
	frame->l4 = frame->l3 + common_ip_size(kind);
	frame->l4_length = length;
	frame->l4_header = sizeof(struct rte_udp_hdr);
	if (unlikely(m->data_len < frame->l4 + common_checksum_offset(kind) + sizeof(uint16_t)))
		return false;
	if (kind.tcp) {
		frame->l4_header = tcp_header_size(l4);
		if (unlikely(frame->l4_header < sizeof(struct rte_tcp_hdr)))
			return false;
	}
	return likely(length >= (int32_t)frame->l4_header);
}

/* Whether `size` cuts the payload into more than one segment, and not into too many. */
static __rte_always_inline bool
common_is_large(const struct common_frame *frame, uint32_t size)
{
	const uint32_t payload = frame->l4_length - frame->l4_header;

	return frame->kind.tcp && payload > size && payload <= size * SLUICE_MAX_SEGMENTS;
}

static __rte_always_inline uint8_t
common_gso_type(struct common_kind kind)
{
	return kind.ipv6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4;
}

static __rte_always_inline void
common_mark(struct rte_mbuf *m, const struct common_frame *frame, uint32_t accepted,
	    uint16_t segment_size, bool large)
{
	const struct common_kind kind = frame->kind;

	m->tx_offload = rte_mbuf_tx_offload(frame->l3, common_ip_size(kind), frame->l4_header,
					    segment_size, 0, 0, 0);
	m->packet_type = RTE_PTYPE_L2_ETHER | (kind.ipv6 ? RTE_PTYPE_L3_IPV6 : RTE_PTYPE_L3_IPV4) |
			 (kind.tcp ? RTE_PTYPE_L4_TCP : RTE_PTYPE_L4_UDP);
	m->ol_flags |= mbuf_unfinished_flags(accepted, kind.ipv6, kind.tcp, large);
}

static __rte_always_inline bool
common_from_guest(const struct common_frame *frame, struct rte_mbuf *m,
		  const struct virtio_net_hdr *header, uint64_t features, uint32_t accepted)
{
	const struct common_kind kind = frame->kind;

	if (unlikely(header->csum_start != frame->l4 ||
		     header->csum_offset != common_checksum_offset(kind) ||
		     frame->l4 + frame->l4_length != m->pkt_len ||
		     common_checksum(frame) != common_pseudo_sum(frame)))
		return false;
	if (likely(header->flags == VIRTIO_NET_HDR_F_NEEDS_CSUM &&
		   header->gso_type == VIRTIO_NET_HDR_GSO_NONE)) {
		common_mark(m, frame, accepted, 0, false);
		return true;
	}
	if (header->flags != VIRTIO_NET_HDR_F_NEEDS_CSUM ||
	    header->gso_type != common_gso_type(kind) || !(accepted & ACCEPTS_LARGE) ||
	    !(features & (kind.ipv6 ? NET_FEATURE(HOST_TSO6) : NET_FEATURE(HOST_TSO4))) ||
	    !common_is_large(frame, header->gso_size))
		return false;
	common_mark(m, frame, accepted, header->gso_size, true);
	return true;
}

/* A frame marked RX_L4_CKSUM_GOOD and nothing else. See frame_work_is_verified(). */
static __rte_always_inline bool
common_vouch(const struct common_frame *frame, const struct rte_mbuf *m,
	     struct offload_patch *patch)
{
	const uint8_t *l4 = frame->ip + common_ip_size(frame->kind);

	if (frame->l4 + frame->l4_length <= m->pkt_len && mbuf_marks_apply(m, frame->kind.tcp) &&
	    (frame->kind.tcp || udp_is_summed_whole(l4, frame->l4_length)))
		patch->header.flags = VIRTIO_NET_HDR_F_DATA_VALID;
	return true;
}

/* Add segmentation to the header, if the guest takes this frame whole. */
static __rte_always_inline bool
common_ask_to_segment(const struct common_frame *frame, const struct rte_mbuf *m, uint64_t features,
		      struct offload_patch *patch)
{
	const struct common_kind kind = frame->kind;

	if (!(features & (kind.ipv6 ? NET_FEATURE(GUEST_TSO6) : NET_FEATURE(GUEST_TSO4))) ||
	    !common_is_large(frame, m->tso_segsz) ||
	    frame->ip[common_ip_size(kind) + TCP_FIELD(tcp_flags)] & RTE_TCP_CWR_FLAG)
		return false;
	patch->header.gso_type = common_gso_type(kind);
	patch->header.gso_size = m->tso_segsz;
	patch->header.hdr_len = frame->l4 + frame->l4_header;
	return true;
}

/* Have the IPv4 header checksum put right. Fail if that takes the patch, and it is in use. */
static __rte_always_inline bool
common_patch_ip(const struct common_frame *frame, struct offload_patch *patch)
{
	const uint16_t present = checksum_load(frame->ip + IPV4_FIELD(hdr_checksum));
	const uint16_t right = checksum_finish(
		common_sum(frame->ip, sizeof(struct rte_ipv4_hdr)) + (uint16_t)~present, false);

	if (present == right)
		return true;
	if (patch->at != 0)
		return false;
	patch->at = frame->l3 + IPV4_FIELD(hdr_checksum);
	patch->checksum = right;
	return true;
}

/* Whether the flags are Tx requests for this very header, with the checksum among them. */
static __rte_always_inline bool
common_is_requested(const struct common_frame *frame, const struct rte_mbuf *m, uint64_t flags)
{
	const uint64_t l4 = flags & TX_L4_REQUESTS;

	if (m->l2_len > frame->l3)
		return false;
	if (!frame->kind.tcp)
		return l4 == RTE_MBUF_F_TX_UDP_CKSUM;
	return l4 != 0 && (l4 & ~(RTE_MBUF_F_TX_TCP_CKSUM | RTE_MBUF_F_TX_TCP_SEG)) == 0;
}

#define COMMON_DECLINED (RTE_MBUF_F_TX_VLAN | TX_OUTER_REQUESTS | TX_TUNNEL_FLAGS)

static __rte_always_inline bool
common_to_guest(const struct common_frame *frame, const struct rte_mbuf *m, uint64_t features,
		struct offload_patch *patch)
{
	const uint64_t flags = m->ol_flags & (RX_MARKS | TX_REQUESTS | COMMON_DECLINED);

	if (flags == RTE_MBUF_F_RX_L4_CKSUM_GOOD)
		return common_vouch(frame, m, patch);
	if (unlikely(frame->l4 + frame->l4_length != m->pkt_len))
		return false;

	const uint16_t sum = common_pseudo_sum(frame);
	const bool seeded = common_checksum(frame) == sum;

	patch->header.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM;
	patch->header.csum_start = frame->l4;
	patch->header.csum_offset = common_checksum_offset(frame->kind);
	if (likely(flags == RTE_MBUF_F_RX_L4_CKSUM_NONE))
		return seeded;
	if (flags != (RTE_MBUF_F_RX_L4_CKSUM_NONE | RTE_MBUF_F_RX_LRO) &&
	    ((flags & COMMON_DECLINED) != 0 || !common_is_requested(frame, m, flags)))
		return false;
	if (!seeded) {
		patch->at = frame->l4 + common_checksum_offset(frame->kind);
		patch->checksum = sum;
	}
	if (flags & (RTE_MBUF_F_RX_LRO | RTE_MBUF_F_TX_TCP_SEG)) {
		if ((flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_BAD ||
		    !common_ask_to_segment(frame, m, features, patch))
			return false;
	} else if (!(flags & RTE_MBUF_F_TX_IP_CKSUM)) {
		return true;
	}
	return frame->kind.ipv6 || common_patch_ip(frame, patch);
}

/* The arguments of either short cut, so that one parser can lead to both. */
struct common_call {
	bool to_guest;
	uint64_t features;
	struct rte_mbuf *received;
	const struct virtio_net_hdr *header;
	uint32_t accepted;
	struct offload_patch *patch;
};

static __rte_always_inline bool
common_finish(struct common_frame frame, const struct rte_mbuf *m, struct common_call call,
	      struct common_kind kind)
{
	if (!common_parse_l4(&frame, m, kind))
		return false;
	if (call.to_guest)
		return common_to_guest(&frame, m, call.features, call.patch);
	return common_from_guest(&frame, call.received, call.header, call.features, call.accepted);
}

/* The word that ends with the first two bytes of an IP header: EtherType, version and IHL. */
#define COMMON_IPV4_MASK RTE_BE32(0xffffff00)
#define COMMON_IPV4 RTE_BE32(RTE_ETHER_TYPE_IPV4 << 16 | RTE_IPV4_VHL_DEF << 8)
#define COMMON_IPV6_MASK RTE_BE32(0xfffff000)
#define COMMON_IPV6 RTE_BE32((uint32_t)RTE_ETHER_TYPE_IPV6 << 16 | 6 << 12)

/* IPv4's word of fragment offset, TTL and protocol. Masked, it is the protocol of a whole packet.
 */
#define COMMON_PROTOCOL_MASK \
	RTE_BE32((RTE_IPV4_HDR_MF_FLAG | RTE_IPV4_HDR_OFFSET_MASK) << 16 | 0xff)

/* Tell the frame's kind, and go on in the code for that kind. */
static __rte_always_inline bool
common_dispatch(const struct rte_mbuf *m, struct common_call call)
{
	struct common_frame frame = {
		.ip = rte_pktmbuf_mtod_offset(m, const uint8_t *, RTE_ETHER_HDR_LEN),
		.l3 = RTE_ETHER_HDR_LEN,
	};
	const uint32_t l4 = RTE_ETHER_HDR_LEN + sizeof(struct rte_ipv4_hdr);

	/* The commonest kind has code of its own, in which every offset is a constant. */
	if (likely(m->data_len >= l4 + sizeof(struct rte_tcp_hdr) &&
		   (load_word(frame.ip - RTE_ETHER_TYPE_LEN) & COMMON_IPV4_MASK) == COMMON_IPV4 &&
		   (load_word(frame.ip + IPV4_FIELD(fragment_offset)) & COMMON_PROTOCOL_MASK) ==
			   RTE_BE32(IPPROTO_TCP)))
		return common_finish(frame, m, call, (struct common_kind){.tcp = true});
	if (m->data_len < l4 + sizeof(struct rte_udp_hdr))
		return false;

	uint32_t type = load_word(frame.ip - RTE_ETHER_TYPE_LEN);

	if ((type & RTE_BE32(0xffff0000)) == RTE_BE32((uint32_t)RTE_ETHER_TYPE_VLAN << 16)) {
		frame.ip += RTE_VLAN_HLEN;
		frame.l3 += RTE_VLAN_HLEN;
		type = load_word(frame.ip - RTE_ETHER_TYPE_LEN);
	}
	if ((type & COMMON_IPV4_MASK) == COMMON_IPV4) {
		const uint32_t protocol =
			load_word(frame.ip + IPV4_FIELD(fragment_offset)) & COMMON_PROTOCOL_MASK;

		if (protocol == RTE_BE32(IPPROTO_UDP))
			return common_finish(frame, m, call, (struct common_kind){.tcp = false});
		return protocol == RTE_BE32(IPPROTO_TCP) &&
		       common_finish(frame, m, call, (struct common_kind){.tcp = true});
	}
	if ((type & COMMON_IPV6_MASK) != COMMON_IPV6)
		return false;
	if (frame.ip[IPV6_FIELD(proto)] == IPPROTO_TCP)
		return common_finish(frame, m, call,
				     (struct common_kind){.ipv6 = true, .tcp = true});
	return frame.ip[IPV6_FIELD(proto)] == IPPROTO_UDP &&
	       common_finish(frame, m, call, (struct common_kind){.ipv6 = true});
}

/*
 * Do what offload_from_guest() would and return true, if its verdict is OFFLOAD_READY and the frame
 * is a common one that stays unfinished. Otherwise change nothing and return false. `m` must have
 * its lengths set, but only its first OFFLOAD_FAST_HEAD bytes copied, and these are not written.
 */
static __rte_always_inline bool
offload_from_guest_fast(struct rte_mbuf *m, const struct virtio_net_hdr *header, uint64_t features,
			uint32_t accepted)
{
	if (unlikely(!NEGOTIATED(features, CSUM) || !(accepted & ACCEPTS_PARTIAL)))
		return false;
	return common_dispatch(m, (struct common_call){.features = features,
						       .received = m,
						       .header = header,
						       .accepted = accepted});
}

/*
 * Return true if `m`, with `patch` applied, is what offload_to_guest() would send. After false,
 * `patch` means nothing. The caller checks the frame's length, against runts too.
 */
static __rte_always_inline bool
offload_to_guest_fast(const struct rte_mbuf *m, uint64_t features, struct offload_patch *patch)
{
	*patch = (struct offload_patch){0};
	if (!NEGOTIATED(features, GUEST_CSUM))
		return !offload_required(m);
	return common_dispatch(
		m, (struct common_call){.to_guest = true, .features = features, .patch = patch});
}

#endif /* SLUICE_OFFLOAD_OFFLOAD_FAST_H */
