/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The frame that a test of offloads is looking at, and what should become of it. */

#ifndef UNIT_SPECIMEN_H
#define UNIT_SPECIMEN_H

#include <rte_mbuf.h>

#include "frames.h"
#include "virtio_offloads.h"

#define F(name) NET_FEATURE(name)
#define SENDS_ALL (F(CSUM) | F(HOST_TSO4) | F(HOST_TSO6) | F(HOST_ECN) | F(HOST_UFO) | F(HOST_USO))
#define TAKES_ALL \
	(F(GUEST_CSUM) | F(GUEST_TSO4) | F(GUEST_TSO6) | F(GUEST_ECN) | F(GUEST_UFO) | \
	 F(GUEST_USO4) | F(GUEST_USO6))

/* Its description, its finished form, and what the sender hands over. */
extern struct frame_spec spec;
extern struct frame finished, sent;
extern struct virtio_net_hdr header;

void specimen_init(void);

/* Build it: from `spec`, with the simplest headers, or with any. */
void prepare(uint16_t gso_size);
void prepare_plain(bool ipv6, bool udp, uint32_t payload_length, uint16_t gso_size);
void prepare_random(bool large);

/* Whether it needs more than one piece, and if so their size. */
bool is_large(void);
uint16_t stated_size(void);

/* What was sent, in one mbuf or with its headers split anywhere. */
struct rte_mbuf *sent_chain(void);

/* The flags that mark it unfinished. */
uint64_t tx_flags(bool large);
uint64_t rx_flags(bool large);

void expect_bytes(const struct rte_mbuf *m, const struct frame *frame);
void expect_lengths(const struct rte_mbuf *m);

/* Cut `m`, and compare each piece with the reference. */
void expect_pieces(const struct rte_mbuf *m);

/* Require that a guest finds `frame`, with the mbuf's VLAN tag, behind `expected`. */
void expect_delivery(const struct rte_mbuf *m, uint64_t features, const struct frame *frame,
		     struct virtio_net_hdr expected);

/* Put a frame behind the Ethernet, IPv4, UDP and VXLAN headers of a tunnel, 50 bytes in all. */
void encapsulate(struct frame *frame);

#endif /* UNIT_SPECIMEN_H */
