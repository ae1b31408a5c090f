/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A guest that sends numbered frames through a port with zero copy, and checks what it gets back.
 */

#ifndef SENDER_H
#define SENDER_H

#include "rig.h"

#define SENDER_MAX_RING 256
#define BUFFER 12288
#define RAM (4u << 20)
#define HEADER 12
#define LARGE 1514
#define HEAD SLUICE_ZERO_COPY_HEAD

#define FOR_LAYOUTS(features) \
	for (uint64_t features = SPLIT; (features) != 0; \
	     (features) = (features) == SPLIT ? PACKED : 0)

extern struct rte_mempool *pool;
extern struct rig *rig;
extern struct driver *out;

/* What the guest has sent and not got back, by id. */
extern struct sent_frame {
	uint32_t number, length;
	bool outstanding;
} sent[SENDER_MAX_RING];

void sender_boot(uint32_t port_flags, uint64_t features, uint16_t ring_size);
void shut_down(void);

uint64_t buffer_address(uint16_t id);
uint8_t *frame_in_guest(uint16_t id);

/* Offer a frame in `pieces` equal parts, and return its buffer's id. */
uint16_t send_frame(uint32_t number, uint32_t length, uint32_t pieces, bool indirect);

/* Take the buffers that have completed, put each to another use at once, and count them. */
uint32_t take_used(void);

uint32_t number_of(const struct rte_mbuf *m);
bool is_intact(const struct rte_mbuf *m);

/* Whether the frame's payload lies in guest memory. That of a probe lies in DPDK's. */
bool is_lent(const struct rte_mbuf *m);

/* Poll for one frame. */
struct rte_mbuf *take_frame(void);

/* Send a frame and dequeue it. */
struct rte_mbuf *pass_frame(uint32_t number, uint32_t length, uint32_t pieces);

/* Pass a frame, let go of it, and return whether it was lent. */
bool would_lend(uint32_t length, uint32_t pieces);

/* What the port's status gives, or "". */
const char *copy_reason(void);

/* Whether the last error in the port's log has this text. */
bool is_logged(const char *text);

#endif /* SENDER_H */
