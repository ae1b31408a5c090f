/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * From mbuf flags to a guest's virtio-net header (virtio 5.1.6.4, "Processing of Incoming
 * Packets"). The mbuf may be shared, so what has to change is changed in a copy of its headers.
 *
 * An unfinished checksum field holds the pseudo-header's sum. For a large frame virtio counts the
 * whole length in it and DPDK counts none, and applications leave either, or nothing. So the field
 * is computed afresh, in virtio's convention.
 */

#include "frame_work.h"
#include "offload_fast.h"

#define ETHER_ADDRESSES (2 * RTE_ETHER_ADDR_LEN)

/* Linux drops a USO frame of more datagrams. Later releases allow 128. */
#define MOST_GUEST_DATAGRAMS 64

/* A flag that belongs to the first segment alone, which the guest must know how to handle. */
static bool
signals_congestion(const struct headers *headers, const uint8_t *bytes)
{
	return headers->protocol == IPPROTO_TCP &&
	       bytes[headers->l4 + TCP_FIELD(tcp_flags)] & RTE_TCP_CWR_FLAG;
}

/* Virtio 5.1.6.4.1: each `gso_type`, and the ECN bit, may go only to a guest with its feature. */
static bool
guest_takes_whole(const struct frame_work *work, const uint8_t *bytes, uint64_t features)
{
	const struct headers *headers = &work->headers;
	uint64_t needed = NET_FEATURE(GUEST_CSUM);

	if (headers->protocol == IPPROTO_TCP)
		needed |= headers->ipv6 ? NET_FEATURE(GUEST_TSO6) : NET_FEATURE(GUEST_TSO4);
	else if (work->fragments)
		needed |= NET_FEATURE(GUEST_UFO);
	else if (work->segments <= MOST_GUEST_DATAGRAMS)
		needed |= headers->ipv6 ? NET_FEATURE(GUEST_USO6) : NET_FEATURE(GUEST_USO4);
	else
		return false;
	if (signals_congestion(headers, bytes))
		needed |= NET_FEATURE(GUEST_ECN);
	return (features & needed) == needed;
}

static enum offload_verdict
classify(struct frame_work *work, struct frame_start *start, const struct rte_mbuf *m,
	 uint64_t features)
{
	frame_start_read(start, m);
	if (m->pkt_len < RTE_ETHER_HDR_LEN || !frame_work_read(work, start))
		return OFFLOAD_INVALID;
	if (work->segments == 0 || (headers_fill_frame(&work->headers, m) &&
				    guest_takes_whole(work, start->bytes, features)))
		return OFFLOAD_READY;
	return OFFLOAD_SEGMENT;
}

enum offload_verdict
offload_classify(const struct rte_mbuf *m, uint64_t features)
{
	struct frame_start start;
	struct frame_work work;

	if (!sluice_offload_pending(m))
		return m->pkt_len >= RTE_ETHER_HDR_LEN ? OFFLOAD_READY : OFFLOAD_INVALID;
	return classify(&work, &start, m, features);
}

/* Copy the headers that may change, with a VLAN tag if the mbuf asks. Return the tag's size. */
static uint16_t
copy_head(struct offload_head *head, const struct frame_work *work, const struct frame_start *start)
{
	const struct rte_mbuf *m = start->frame;
	const uint16_t tag = m->ol_flags & RTE_MBUF_F_TX_VLAN ? RTE_VLAN_HLEN : 0;

	head->replaces = RTE_MAX(work->headers.payload, ETHER_ADDRESSES);
	if (work->omit_udp_checksum)
		head->replaces += sizeof(struct rte_udp_hdr);
	head->length = head->replaces + tag;
	memcpy(head->bytes + tag, start->bytes, head->replaces);
	if (tag != 0) {
		memcpy(head->bytes, start->bytes, ETHER_ADDRESSES);
		store_be16(head->bytes + ETHER_ADDRESSES, RTE_ETHER_TYPE_VLAN);
		store_be16(head->bytes + ETHER_ADDRESSES + RTE_ETHER_TYPE_LEN, m->vlan_tci);
	}
	return tag;
}

/* Hand the rest of the work to the guest, which sees `tag` more bytes ahead of the IP header. */
static void
delegate(struct virtio_net_hdr *header, const struct frame_work *work, const uint8_t *bytes,
	 uint16_t tag)
{
	const struct headers *headers = &work->headers;

	header->flags = VIRTIO_NET_HDR_F_NEEDS_CSUM;
	header->csum_start = headers->l4 + tag;
	header->csum_offset = headers_checksum_offset(headers);
	if (work->segments == 0)
		return;
	header->gso_type = frame_work_gso_type(work);
	if (signals_congestion(headers, bytes))
		header->gso_type |= VIRTIO_NET_HDR_GSO_ECN;
	header->gso_size = work->segment_size;
	header->hdr_len = headers->payload + tag;
}

static enum offload_verdict
build_head(const struct rte_mbuf *m, uint64_t features, struct offload_head *head)
{
	struct frame_start start;
	struct frame_work work;
	const struct headers *headers = &work.headers;
	const enum offload_verdict verdict = classify(&work, &start, m, features);

	if (verdict != OFFLOAD_READY)
		return verdict;

	const uint16_t tag = copy_head(head, &work, &start);
	uint8_t *shifted = head->bytes + tag;

	head->header = (struct virtio_net_hdr){0};
	if (work.ip_checksum)
		checksum_store(shifted + headers->l3 + IPV4_FIELD(hdr_checksum),
			       headers_ip_checksum(headers, start.bytes));
	if (work.l4_checksum) {
		/* The guest would sum to the end of the frame, padding included. */
		const bool by_guest =
			NEGOTIATED(features, GUEST_CSUM) && headers_fill_frame(headers, m);

		checksum_store(shifted + headers_checksum_at(headers),
			       by_guest ? headers_seed(headers, start.bytes) :
					  headers_whole_l4_checksum(headers, &start));
		if (by_guest)
			delegate(&head->header, &work, start.bytes, tag);
	} else if (work.sctp_checksum) {
		uint16_t words[2];

		headers_sctp_checksum(headers, m, words);
		memcpy(shifted + headers->l4 + SCTP_FIELD(cksum), words, sizeof(words));
	} else if (work.omit_udp_checksum) {
		checksum_store(shifted + headers->l4 + UDP_FIELD(dgram_cksum), 0);
	} else if (NEGOTIATED(features, GUEST_CSUM) && frame_work_is_verified(&work, &start)) {
		head->header.flags = VIRTIO_NET_HDR_F_DATA_VALID;
	}
	return OFFLOAD_READY;
}

/* For a guest without GUEST_CSUM, do what the short cut would have asked of one that has it. */
static bool
finish_common(const struct rte_mbuf *m, struct offload_head *head)
{
	struct offload_patch patch;

	if (!offload_to_guest_fast(m, NET_FEATURE(GUEST_CSUM), &patch) || patch.at != 0 ||
	    patch.header.flags != VIRTIO_NET_HDR_F_NEEDS_CSUM)
		return false;

	const uint16_t start = patch.header.csum_start;
	const uint16_t offset = patch.header.csum_offset;
	const uint16_t sum = checksum_chain((struct chain_cursor){m, start}, m->pkt_len - start);

	head->header = (struct virtio_net_hdr){0};
	head->length = head->replaces = start + offset + sizeof(sum);
	memcpy(head->bytes, rte_pktmbuf_mtod(m, const void *), start + offset);
	checksum_store(head->bytes + start + offset,
		       checksum_finish(sum, offset != TCP_FIELD(cksum)));
	return true;
}

enum offload_verdict
offload_to_guest(const struct rte_mbuf *m, uint64_t features, struct offload_head *head)
{
	if (!NEGOTIATED(features, GUEST_CSUM) && finish_common(m, head))
		return OFFLOAD_READY;
	return build_head(m, features, head);
}
