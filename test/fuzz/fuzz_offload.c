/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The offload parser, fed by a guest or by an application. Beyond memory safety: the way a frame
 * is split into mbufs changes nothing, and a checksum comes out as the guest asked for it.
 */

#include <rte_random.h>

#include "env.h"
#include "frames.h"
#include "input.h"
#include "offload.h"

struct trial {
	bool from_guest;
	struct virtio_net_hdr header;
	uint64_t sender, receiver; /* Features. */
	uint32_t accepted;
	uint64_t ol_flags, tx_offload;
	struct frame frame;
};

/* A digest of everything that a trial gave. */
struct outcome {
	enum offload_verdict dequeued, enqueued;
	uint64_t ol_flags;
	int pieces, finished;
	uint32_t digest;
};

static struct rte_mempool *pool;
static uint8_t scratch[FRAME_ROOM];

int
LLVMFuzzerInitialize(int *argc __rte_unused, char ***argv __rte_unused)
{
	env_init();
	REQUIRE(offload_init() == 0);
	pool = env_pool(256, 512);
	return 0;
}

/* Start from a sound frame, which random bytes would seldom be, and let the input spoil it. */
static void
read_trial(struct input *in, struct trial *t)
{
	uint8_t mode = take(in, 1);
	uint32_t length = take(in, 2);

	random_seed(take(in, 1));

	struct frame_spec spec = frame_random_spec(mode >= 0xf8 ? length : length % 600);

	spec.uso = mode & 4;
	spec.padding = mode & 2 ? 3 : 0;
	frame_build(&t->frame, &spec);
	t->header = frame_unfinish(&t->frame, &spec, take(in, 2));
	t->from_guest = mode & 1;
	t->sender = ~take(in, 2);
	t->receiver = ~take(in, 2);
	t->accepted = take(in, 1) | (mode & 8 ? SLUICE_QUEUE_USO : 0);
	t->ol_flags = take(in, 3) << 40 | (take(in, 3) & RX_MARKS) | (spec.uso ? uso_flag() : 0);
	t->tx_offload = take(in, 8);
	t->frame.length -= RTE_MIN(take(in, 1), t->frame.length);
	for (size_t i = 0; i < sizeof(t->header); i++)
		((uint8_t *)&t->header)[i] ^= take(in, 1);
	for (uint32_t i = 0; in->left > 0 && i < t->frame.length; i++)
		t->frame.bytes[i] ^= take(in, 1);
}

static void
digest(struct outcome *outcome, const void *bytes, uint32_t length)
{
	outcome->digest = outcome->digest * 31 + length + reference_sum(bytes, length, 0);
}

static void
cut(const struct rte_mbuf *m, struct outcome *outcome)
{
	struct sluice_segmenter segmenter;
	struct rte_mbuf *piece;
	int count = 0;

	rte_srand(1); /* IPv6 fragments get a random identification. */
	outcome->pieces = sluice_segmenter_start(&segmenter, m);
	REQUIRE(outcome->pieces >= 1 && outcome->pieces <= SLUICE_MAX_SEGMENTS);
	for (; (piece = sluice_segmenter_next(&segmenter, pool)) != NULL; count++) {
		REQUIRE(piece->pkt_len <= m->pkt_len + 8 && !sluice_offload_pending(piece));
		digest(outcome, scratch, chain_bytes(piece, scratch));
		rte_pktmbuf_free(piece);
	}
	REQUIRE(count == outcome->pieces && rte_mempool_full(pool));
}

static void
enqueue(const struct trial *t, const struct rte_mbuf *m, struct outcome *outcome)
{
	struct offload_head head;

	outcome->enqueued = offload_classify(m, t->receiver);
	/* Rx marks alone never cost a frame its delivery. */
	REQUIRE(outcome->enqueued != OFFLOAD_INVALID || m->ol_flags & TX_REQUESTS ||
		m->pkt_len < RTE_ETHER_HDR_LEN);
	if (outcome->enqueued != OFFLOAD_INVALID && sluice_offload_is_large(m))
		cut(m, outcome);
	if (outcome->enqueued != OFFLOAD_READY)
		return;
	REQUIRE(offload_to_guest(m, t->receiver, &head) == OFFLOAD_READY);
	REQUIRE(head.replaces <= m->pkt_len && head.length <= OFFLOAD_HEAD_MAX);
	REQUIRE(head.header.flags != VIRTIO_NET_HDR_F_NEEDS_CSUM ||
		head.header.csum_start + head.header.csum_offset + 2 <= head.length);
	digest(outcome, &head.header, sizeof(head.header));
	/* How much of the frame the head replaces may depend on the mbufs. */
	chain_bytes(m, scratch + head.length - head.replaces);
	memcpy(scratch, head.bytes, head.length);
	digest(outcome, scratch, m->pkt_len + head.length - head.replaces);
}

/* However the work was shared out, the guest must get the checksum that it asked for. */
static void
check_checksum(const struct trial *t, const struct rte_mbuf *m)
{
	static uint8_t expected[FRAME_ROOM];
	const uint64_t csum = 1 << VIRTIO_NET_F_CSUM;

	if (t->header.gso_type != VIRTIO_NET_HDR_GSO_NONE)
		return;
	memcpy(expected, t->frame.bytes, t->frame.length);
	if (t->sender & csum && t->header.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM)
		reference_finish(expected, t->frame.length, t->header.csum_start,
				 t->header.csum_offset);
	REQUIRE(memcmp(scratch, expected, chain_bytes(m, scratch)) == 0);
}

static struct outcome
run(const struct trial *t, const int *sizes)
{
	struct rte_mbuf *m = heap_chain(t->frame.bytes, t->frame.length, sizes);
	struct outcome outcome = {0};

	if (t->from_guest) {
		outcome.dequeued = offload_from_guest(m, &t->header, t->sender, t->accepted);
	} else {
		m->ol_flags = t->ol_flags & ~(RTE_MBUF_F_INDIRECT | RTE_MBUF_F_EXTERNAL);
		m->tx_offload = t->tx_offload;
	}
	if (outcome.dequeued == OFFLOAD_SEGMENT)
		cut(m, &outcome);
	if (outcome.dequeued == OFFLOAD_READY) {
		if (offload_wanted(m))
			enqueue(t, m, &outcome);
		REQUIRE(!t->from_guest || outcome.enqueued != OFFLOAD_INVALID);
		outcome.finished = t->accepted & 0x80 ? sluice_offload_request(m) : 0;
		outcome.finished += sluice_offload_checksum(m);
		if (t->from_guest)
			check_checksum(t, m);
	}
	outcome.ol_flags = m->ol_flags;
	digest(&outcome, scratch, chain_bytes(m, scratch));
	heap_chain_free(m);
	return outcome;
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct trial trial;
	struct input in = {data, size};
	int sizes[4] = {[3] = -1};

	for (size_t i = 0; i < 3; i++)
		sizes[i] = take(&in, 1);
	read_trial(&in, &trial);

	struct outcome whole = run(&trial, NULL), split = run(&trial, sizes);

	REQUIRE(whole.dequeued == split.dequeued && whole.enqueued == split.enqueued);
	REQUIRE(whole.ol_flags == split.ol_flags && whole.pieces == split.pieces);
	REQUIRE(whole.finished == split.finished && whole.digest == split.digest);
	return 0;
}
