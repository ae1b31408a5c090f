/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The reference for offloads. It shares nothing with lib/offload and parses nothing: a frame, and
 * each segment that it should become, is built from a description, byte by byte.
 */

#ifndef SUPPORT_FRAMES_H
#define SUPPORT_FRAMES_H

#include <stdbool.h>
#include <stdint.h>

#include <linux/virtio_net.h>

#define FRAME_ROOM 70000

enum frame_extra {
	EXTRA_NONE,
	EXTRA_OPTIONS,	     /* IPv4 options, or IPv6 hop-by-hop and destination options. */
	EXTRA_SOURCE_ROUTE,  /* The IP header names the first hop. */
	EXTRA_SEGMENT_ROUTE, /* Likewise, strict for IPv4 and by segment routing for IPv6. */
	EXTRA_SPENT_ROUTE,   /* A route with no hops left. */
	EXTRA_KINDS,
};

struct frame_spec {
	unsigned int tags;
	bool ipv6;
	bool udp;
	bool uso; /* Large UDP is cut into datagrams, not IP fragments. */
	enum frame_extra extra;
	unsigned int tcp_options; /* In words. */
	uint8_t tcp_flags;
	uint16_t ip_id;
	uint32_t sequence;
	const uint8_t *payload;
	uint32_t payload_length;
	unsigned int padding;
};

struct frame {
	uint32_t length;
	uint16_t l3, l4, payload; /* Offsets. */
	uint16_t field;		  /* Of the TCP or UDP checksum. */
	uint16_t seed;		  /* The pseudo-header's sum, */
	uint16_t seed_unsized;	  /* and the same without the length. */
	uint8_t bytes[FRAME_ROOM];
};

uint16_t get16(const uint8_t *at);
void put16(uint8_t *at, uint16_t value);

/* RFC 1071's sum, in host order, added to `sum`. */
uint16_t reference_sum(const uint8_t *bytes, uint32_t length, uint32_t sum);

/* Do what a virtio header's NEEDS_CSUM asks. */
void reference_finish(uint8_t *bytes, uint32_t length, uint32_t start, uint32_t offset);

/* Choose headers at random, for a payload of random bytes. */
struct frame_spec frame_random_spec(uint32_t payload_length);

/* Build a frame with every checksum right. */
void frame_build(struct frame *frame, const struct frame_spec *spec);

/* Take the checksum out again as a Linux guest leaves it, and return the header it would send. */
struct virtio_net_hdr frame_unfinish(struct frame *frame, const struct frame_spec *spec,
				     uint16_t gso_size);

/* Whether it is cut into IP fragments, and the mbuf flag for UDP that is not. */
bool frame_is_fragmented(const struct frame_spec *spec);
uint64_t uso_flag(void);

/* The pieces that a frame is cut into. `ipv6_id` is the fragments' identification. */
unsigned int frame_piece_count(const struct frame_spec *spec, uint16_t gso_size);
void frame_build_piece(struct frame *piece, const struct frame_spec *spec, uint16_t gso_size,
		       unsigned int index, const uint8_t ipv6_id[4]);

#endif /* SUPPORT_FRAMES_H */
