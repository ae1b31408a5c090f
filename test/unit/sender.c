/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_memory.h>

#include "env.h"
#include "sender.h"

struct rte_mempool *pool;
struct rig *rig;
struct driver *out;
struct sent_frame sent[SENDER_MAX_RING];

void
sender_boot(uint32_t port_flags, uint64_t features, uint16_t ring_size)
{
	rig = rig_create(port_flags | RIG_ZERO_COPY, RAM);
	out = &rig->driver[SLUICE_DEQUEUE];
	memset(sent, 0, sizeof(sent));
	REQUIRE(rig_boot(rig, features | FEATURE(RING_F_INDIRECT_DESC), ring_size));
}

void
shut_down(void)
{
	rig_destroy(rig);
	REQUIRE(rte_mempool_full(pool));
}

/* Some of these cross the seam between the two regions. */
uint64_t
buffer_address(uint16_t id)
{
	return rig_seam(rig) - 700 + (id - out->size / 2) * (int64_t)BUFFER;
}

uint8_t *
frame_in_guest(uint16_t id)
{
	return guest_at(&rig->guest, buffer_address(id) + HEADER);
}

static void
fill_frame(uint8_t *bytes, uint32_t number, uint32_t length)
{
	for (uint32_t i = 0; i < length; i++)
		bytes[i] = number * 7 + i % 251;
	memcpy(bytes, &number, sizeof(number));
}

uint16_t
send_frame(uint32_t number, uint32_t length, uint32_t pieces, bool indirect)
{
	const uint16_t id = driver_next_id(out);
	const uint32_t each = (HEADER + length) / pieces;
	struct extent extents[SENDER_MAX_RING];

	for (uint32_t i = 0; i < pieces; i++)
		extents[i] = (struct extent){buffer_address(id) + i * each,
					     i + 1 < pieces ? each : HEADER + length - i * each};
	memset(frame_in_guest(id) - HEADER, 0, HEADER);
	fill_frame(frame_in_guest(id), number, length);
	driver_offer(out, extents, pieces, indirect ? buffer_address(id) + BUFFER - 1024 : 0);
	sent[id].number = number;
	sent[id].length = length;
	sent[id].outstanding = true;
	return id;
}

uint32_t
take_used(void)
{
	struct completion completion;
	uint32_t count = 0;

	for (; driver_take(out, &completion); count++) {
		memset(frame_in_guest(completion.id), 0xee, sent[completion.id].length);
		sent[completion.id].outstanding = false;
	}
	return count;
}

uint32_t
number_of(const struct rte_mbuf *m)
{
	uint32_t number;

	memcpy(&number, rte_pktmbuf_mtod(m, const void *), sizeof(number));
	return number;
}

bool
is_intact(const struct rte_mbuf *m)
{
	uint8_t found[BUFFER], expected[BUFFER];

	rte_mbuf_sanity_check(m, 1);
	fill_frame(expected, number_of(m), m->pkt_len);
	return memcmp(found, expected, chain_bytes(m, found)) == 0;
}

bool
is_lent(const struct rte_mbuf *m)
{
	return m->next != NULL && RTE_MBUF_HAS_EXTBUF(m->next) &&
	       rte_mem_virt2memseg_list(m->next->buf_addr) == NULL;
}

struct rte_mbuf *
take_frame(void)
{
	struct rte_mbuf *m;

	return sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, &m, 1) == 1 ? m : NULL;
}

struct rte_mbuf *
pass_frame(uint32_t number, uint32_t length, uint32_t pieces)
{
	struct rte_mbuf *m;

	send_frame(number, length, pieces, false);
	AWAIT((m = take_frame()) != NULL);
	REQUIRE(number_of(m) == number && m->pkt_len == length && is_intact(m));
	return m;
}

bool
would_lend(uint32_t length, uint32_t pieces)
{
	struct rte_mbuf *m = pass_frame(1, length, pieces);
	const bool lent = is_lent(m);

	rte_pktmbuf_free(m);
	AWAIT(take_frame() == NULL && take_used() == 1);
	return lent;
}

const char *
copy_reason(void)
{
	struct sluice_port_status status;

	sluice_port_status(rig->port, &status);
	REQUIRE(status.zero_copy);
	return status.copy_reason != NULL ? status.copy_reason : "";
}

bool
is_logged(const char *text)
{
	struct sluice_port_status status;

	sluice_port_status(rig->port, &status);
	return strstr(status.last_error, text) != NULL;
}
