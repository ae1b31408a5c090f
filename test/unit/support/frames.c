/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <string.h>

#include <rte_mbuf_dyn.h>

#include "env.h"
#include "frames.h"
#include "sluice_offload.h"

#define GSO_UDP_L4 5

enum {
	TCP = 6,
	UDP = 17,
	HOP_BY_HOP = 0,
	ROUTING = 43,
	FRAGMENT = 44,
	DESTINATION = 60
};
enum {
	FIN = 0x01,
	PSH = 0x08,
	ACK = 0x10,
	CWR = 0x80
};

/* IPv4 uses the first 4 bytes of each. */
static const uint8_t source[16] = {192, 0, 2, 1, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 0xfe};
static const uint8_t target[16] = {198, 51, 100, 255, 0xff, 0xff, 3, 4, 5, 6, 7, 8, 9, 1, 2, 3};
static const uint8_t waypoint[16] = {203, 0, 113, 7, 1, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144};

/* Which part of a datagram an IP packet carries. */
struct fragment {
	uint32_t offset;
	bool more;
	const uint8_t *ipv6_id;
};

#define EMIT(frame, ...) \
	emit(frame, (const uint8_t[]){__VA_ARGS__}, sizeof((const uint8_t[]){__VA_ARGS__}))
#define BE16(value) (uint8_t)((value) >> 8), (uint8_t)(value)

static void
emit(struct frame *frame, const uint8_t *bytes, uint32_t length)
{
	REQUIRE(frame->length + length <= FRAME_ROOM);
	memcpy(frame->bytes + frame->length, bytes, length);
	frame->length += length;
}

uint16_t
get16(const uint8_t *at)
{
	return at[0] * 256 + at[1];
}

void
put16(uint8_t *at, uint16_t value)
{
	at[0] = value / 256;
	at[1] = value % 256;
}

uint16_t
reference_sum(const uint8_t *bytes, uint32_t length, uint32_t sum)
{
	for (uint32_t i = 0; i < length; i++)
		sum += i % 2 == 0 ? bytes[i] * 256 : bytes[i];
	while (sum > 0xffff)
		sum = sum % 0x10000 + sum / 0x10000;
	return sum;
}

void
reference_finish(uint8_t *bytes, uint32_t length, uint32_t start, uint32_t offset)
{
	uint16_t value = ~reference_sum(bytes + start, length - start, 0);

	put16(bytes + start + offset, value == 0 && offset != 16 ? 0xffff : value);
}

struct frame_spec
frame_random_spec(uint32_t payload_length)
{
	static uint8_t payload[FRAME_ROOM];
	struct frame_spec spec = {.payload = payload, .payload_length = payload_length};

	random_fill(payload, payload_length);
	spec.tags = random_below(3);
	spec.ipv6 = one_in(2);
	spec.udp = one_in(2);
	spec.extra = one_in(2) ? EXTRA_NONE : random_below(EXTRA_KINDS);
	spec.tcp_options = random_below(11);
	spec.tcp_flags = ACK | (random_below(256) & (FIN | PSH | CWR));
	spec.ip_id = one_in(2) ? 0xfffe : random_below(0x10000);
	spec.sequence = one_in(2) ? UINT32_MAX - 1000 : random_below(UINT32_MAX);
	return spec;
}

static bool
routed(const struct frame_spec *spec)
{
	return spec->extra == EXTRA_SOURCE_ROUTE || spec->extra == EXTRA_SEGMENT_ROUTE;
}

static void
emit_ethernet(struct frame *frame, const struct frame_spec *spec)
{
	frame->length = 0;
	EMIT(frame, 2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1);
	for (unsigned int tag = spec->tags; tag > 0; tag--)
		EMIT(frame, BE16(tag > 1 ? 0x88a8 : 0x8100), BE16(100 + tag));
	EMIT(frame, BE16(spec->ipv6 ? 0x86dd : 0x0800));
	frame->l3 = frame->length;
}

static void
emit_ipv4(struct frame *frame, const struct frame_spec *spec, const struct fragment *fragment,
	  uint32_t carried)
{
	uint16_t place = fragment != NULL ? fragment->more * 0x2000 + fragment->offset / 8 : 0x4000;
	uint8_t *ip = frame->bytes + frame->l3;

	EMIT(frame, 0, 2, 0, 0, BE16(spec->ip_id), BE16(place), 64, spec->udp ? UDP : TCP, 0, 0);
	emit(frame, source, 4);
	emit(frame, routed(spec) ? waypoint : target, 4);
	if (spec->extra == EXTRA_OPTIONS) {
		/* Record route is for the first fragment only; router alert is for all. */
		if (fragment != NULL && fragment->offset != 0)
			EMIT(frame, 1, 1, 1, 1, 1, 1, 1);
		else
			EMIT(frame, 7, 7, 4, 9, 9, 9, 9);
		EMIT(frame, 148, 4, 0, 0, 0);
	} else if (spec->extra != EXTRA_NONE) {
		EMIT(frame, 1, spec->extra == EXTRA_SEGMENT_ROUTE ? 137 : 131, 11,
		     routed(spec) ? 4 : 12, 10, 0, 0, 1);
		emit(frame, routed(spec) ? target : waypoint, 4);
	}

	uint32_t size = frame->length - frame->l3;

	ip[0] = 0x40 + size / 4;
	put16(ip + 2, size + carried);
	put16(ip + 10, ~reference_sum(ip, size, 0));
}

static void
emit_ipv6(struct frame *frame, const struct frame_spec *spec, const struct fragment *fragment,
	  uint32_t carried)
{
	uint8_t last = fragment != NULL ? FRAGMENT : spec->udp ? UDP : TCP;
	uint8_t first = spec->extra == EXTRA_OPTIONS ? HOP_BY_HOP : ROUTING;

	EMIT(frame, 0x60, 0x21, 0x23, 0x45, 0, 0, spec->extra == EXTRA_NONE ? last : first, 64);
	emit(frame, source, 16);
	emit(frame, routed(spec) ? waypoint : target, 16);
	if (spec->extra == EXTRA_OPTIONS) {
		EMIT(frame, DESTINATION, 0, 5, 2, 0, 0, 1, 0);
		EMIT(frame, last, 1, 1, 12, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
	} else if (spec->extra != EXTRA_NONE) {
		EMIT(frame, last, 4, spec->extra == EXTRA_SEGMENT_ROUTE ? 4 : 0, routed(spec), 0, 0,
		     0, 0);
		emit(frame, spec->extra == EXTRA_SEGMENT_ROUTE ? target : source, 16);
		emit(frame, spec->extra == EXTRA_SOURCE_ROUTE ? target : waypoint, 16);
	}
	if (fragment != NULL) {
		EMIT(frame, UDP, 0, BE16(fragment->offset + fragment->more));
		emit(frame, fragment->ipv6_id, 4);
	}
	put16(frame->bytes + frame->l3 + 4, frame->length - frame->l3 - 40 + carried);
}

static void
emit_up_to_ip(struct frame *frame, const struct frame_spec *spec, const struct fragment *fragment,
	      uint32_t carried)
{
	emit_ethernet(frame, spec);
	(spec->ipv6 ? emit_ipv6 : emit_ipv4)(frame, spec, fragment, carried);
	frame->l4 = frame->length;
}

void
frame_build(struct frame *frame, const struct frame_spec *spec)
{
	uint32_t carried = (spec->udp ? 8 : 20 + 4 * spec->tcp_options) + spec->payload_length;
	uint32_t address = spec->ipv6 ? 16 : 4;

	emit_up_to_ip(frame, spec, NULL, carried);
	EMIT(frame, BE16(40000), BE16(5001));
	if (spec->udp) {
		EMIT(frame, BE16(carried), 0, 0);
	} else {
		EMIT(frame, BE16(spec->sequence >> 16), BE16(spec->sequence), 1, 2, 3, 4,
		     (5 + spec->tcp_options) * 16, spec->tcp_flags, BE16(512), 0, 0, 0, 0);
		for (unsigned int i = 0; i < spec->tcp_options; i++)
			EMIT(frame, 254, 4, i, 0xa5);
	}
	frame->payload = frame->length;
	emit(frame, spec->payload, spec->payload_length);

	frame->field = frame->l4 + (spec->udp ? 6 : 16);
	frame->seed_unsized = reference_sum(source, address,
					    reference_sum(target, address, spec->udp ? UDP : TCP));
	frame->seed = reference_sum(NULL, 0, frame->seed_unsized + carried);
	put16(frame->bytes + frame->field, frame->seed);
	reference_finish(frame->bytes, frame->length, frame->l4, frame->field - frame->l4);
	for (unsigned int i = 0; i < spec->padding; i++)
		EMIT(frame, 0xc0 + i);
}

struct virtio_net_hdr
frame_unfinish(struct frame *frame, const struct frame_spec *spec, uint16_t gso_size)
{
	struct virtio_net_hdr header = {
		.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
		.csum_start = frame->l4,
		.csum_offset = frame->field - frame->l4,
	};

	put16(frame->bytes + frame->field, frame->seed);
	if (gso_size == 0)
		return header;
	header.gso_size = gso_size;
	header.hdr_len = frame->payload;
	if (spec->udp)
		header.gso_type = spec->uso ? GSO_UDP_L4 : VIRTIO_NET_HDR_GSO_UDP;
	else
		header.gso_type =
			(spec->ipv6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4) |
			(spec->tcp_flags & CWR ? VIRTIO_NET_HDR_GSO_ECN : 0);
	return header;
}

bool
frame_is_fragmented(const struct frame_spec *spec)
{
	return spec->udp && !spec->uso;
}

uint64_t
uso_flag(void)
{
	const int bit = rte_mbuf_dynflag_lookup(SLUICE_DYNFLAG_USO, NULL);

	REQUIRE(bit >= 0);
	return RTE_BIT64(bit);
}

unsigned int
frame_piece_count(const struct frame_spec *spec, uint16_t gso_size)
{
	uint32_t left = spec->payload_length + (frame_is_fragmented(spec) ? 8 : 0);
	uint32_t step = frame_is_fragmented(spec) ? gso_size / 8 * 8 : gso_size;

	return left <= gso_size ? 1 : (left + step - 1) / step;
}

void
frame_build_piece(struct frame *piece, const struct frame_spec *spec, uint16_t gso_size,
		  unsigned int index, const uint8_t ipv6_id[4])
{
	static struct frame whole;
	bool more = index + 1 < frame_piece_count(spec, gso_size);
	uint32_t step = frame_is_fragmented(spec) ? gso_size / 8 * 8 : gso_size;
	uint32_t offset = index * step;
	struct frame_spec part = *spec;

	part.padding = 0;
	if (frame_is_fragmented(spec) && (index > 0 || more)) {
		/* Pieces are asked for in order, and the datagram is the same for all. */
		if (index == 0)
			frame_build(&whole, &part);

		uint32_t size = more ? step : whole.length - whole.l4 - offset;

		emit_up_to_ip(piece, spec, &(struct fragment){offset, more, ipv6_id}, size);
		emit(piece, whole.bytes + whole.l4 + offset, size);
		return;
	}
	part.payload += offset;
	part.payload_length = more ? step : spec->payload_length - offset;
	part.sequence += offset;
	part.ip_id += index;
	part.tcp_flags &= ~((index > 0 ? CWR : 0) | (more ? FIN | PSH : 0));
	frame_build(piece, &part);
}
