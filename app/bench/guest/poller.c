/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The guest that poller.h describes. */

#include "poller.h"

#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "frame.h"

enum {
	LINE = 64,
	BURST = 32,
	RING_SIZE = 1024,
	IN_FLIGHT = 512,
	MBUF_ROOM = 2048,
	/* Enough to go through every buffer. */
	FRAMES_COMPARED = 2 * RING_SIZE,
	FRAMES_PER_LOG_SWEEP = 1 << 20,
};

/* The frames of one direction. */
struct flow {
	struct block buffers[RING_SIZE]; /* By id. */
	uint64_t frames;
	unsigned int next_size;
};

struct poller {
	struct front_end front_end;
	struct poller_options options;
	struct flow rx, tx;
	uint32_t rx_buffer_size;
	uint16_t free_tx_ids[RING_SIZE]; /* A queue whose ends follow the ring's counters. */
	struct headers headers[POLLER_MAX_SIZES];
};

/* An odd number of lines, so that consecutive buffers spread over the cache's sets. */
static size_t
mbuf_stride(uint32_t frame_size)
{
	return (howmany(MAX(frame_size, MBUF_ROOM) + LINE, LINE) | 1) * LINE;
}

/* As in an mbuf, the frame starts on a cache line and the virtio header ends the line before. */
static struct block
alloc_like_mbuf(struct memory *memory, uint32_t frame_size)
{
	struct block block = memory_alloc(memory, mbuf_stride(frame_size));

	block.data += LINE - VIRTIO_HEADER;
	block.guest_address += LINE - VIRTIO_HEADER;
	return block;
}

static void
post_receive_buffer(struct poller *guest, uint16_t id)
{
	ring_post(&guest->front_end.rx, id, guest->rx.buffers[id].guest_address,
		  guest->rx_buffer_size, VRING_DESC_F_WRITE);
}

static void
create_flow(struct poller *guest, struct flow *flow, struct ring *ring, uint32_t largest)
{
	struct memory *memory = &guest->front_end.memory;

	ring_create(ring, memory, RING_SIZE, guest->options.packed);
	ring_disable_interrupts(ring);
	for (int id = 0; id < RING_SIZE; id++)
		flow->buffers[id] = alloc_like_mbuf(memory, largest);
}

struct poller *
poller_create(const struct poller_options *options)
{
	struct poller *guest = allocate(1, sizeof(*guest));
	struct front_end *front_end = &guest->front_end;
	uint32_t largest = 0;

	for (unsigned int i = 0; i < options->size_count; i++) {
		guest->headers[i] = frame_headers(options->sizes[i]);
		largest = MAX(largest, options->sizes[i]);
	}
	guest->options = *options;
	guest->rx_buffer_size = VIRTIO_HEADER + MAX(largest, MBUF_ROOM);
	front_end->features = options->dirty_log ? BIT(VHOST_F_LOG_ALL) : 0;
	front_end->iommu_page = options->iommu_page;
	memory_create(&front_end->memory, 2 * RING_SIZE * mbuf_stride(largest), options->regions,
		      options->scattered ? MEMORY_SCATTERED : MEMORY_DENSE);
	create_flow(guest, &guest->rx, &front_end->rx, largest);
	create_flow(guest, &guest->tx, &front_end->tx, largest);
	for (int id = 0; id < RING_SIZE; id++) {
		post_receive_buffer(guest, id);
		write_payload(guest->tx.buffers[id].data + sizeof(struct headers), largest);
		guest->free_tx_ids[id] = id;
	}
	ring_publish(&front_end->rx);
	return guest;
}

struct front_end *
poller_front_end(struct poller *guest)
{
	return &guest->front_end;
}

static void
count_frame(const struct poller *guest, struct flow *flow)
{
	flow->frames++;
	if (++flow->next_size == guest->options.size_count)
		flow->next_size = 0;
}

static void
send_frame(struct poller *guest)
{
	struct ring *ring = &guest->front_end.tx;
	const uint16_t id = guest->free_tx_ids[ring->posted % RING_SIZE];
	const struct block *buffer = &guest->tx.buffers[id];
	const uint8_t *headers = (const uint8_t *)&guest->headers[guest->tx.next_size];

	/* DPDK's driver leaves alone a virtio header that would not change. */
	memcpy(buffer->data + VIRTIO_HEADER, headers + VIRTIO_HEADER, FRAME_HEADERS);
	ring_post(ring, id, buffer->guest_address,
		  VIRTIO_HEADER + guest->options.sizes[guest->tx.next_size], 0);
	count_frame(guest, &guest->tx);
}

static void
send_frames(struct poller *guest)
{
	struct ring *ring = &guest->front_end.tx;
	uint64_t wanted = guest->rx.frames + IN_FLIGHT - guest->tx.frames;
	struct vring_used_elem used;

	for (uint64_t i = 0; i < MIN(wanted, BURST); i++) {
		/* Looking late keeps the guest off the lines that the back end is writing. */
		if ((uint16_t)(ring->posted - ring->used) == RING_SIZE) {
			if (!ring_take_used(ring, &used))
				break;
			guest->free_tx_ids[ring->posted % RING_SIZE] = used.id;
		}
		send_frame(guest);
	}
	ring_publish(ring);
}

static void
reject_frame(const struct poller *guest, const char *fault)
{
	errx(EXIT_FAILURE, "%s: frame %" PRIu64 " came back with the wrong %s",
	     guest->front_end.path, guest->rx.frames, fault);
}

/* Clear the log, as a migration does after each pass over memory. */
static void
sweep_log(const struct front_end *front_end)
{
	uint64_t dirty = 0;

	for (size_t i = 0; i < front_end->log_size / sizeof(uint64_t); i++)
		dirty |= __atomic_exchange_n(&front_end->log[i], 0, __ATOMIC_RELAXED);
	if (dirty == 0)
		errx(EXIT_FAILURE, "%s: the back end marks no pages in the log", front_end->path);
}

/* Every buffer has room for the longest frame. */
static void
receive_frame(struct poller *guest, const uint8_t *data, uint32_t length)
{
	const struct headers *headers = (const struct headers *)data;
	const struct headers *sent = &guest->headers[guest->rx.next_size];

	if (length != (uint32_t)VIRTIO_HEADER + guest->options.sizes[guest->rx.next_size])
		reject_frame(guest, "length");
	if (headers->virtio.num_buffers != 1 || headers->ip.total_length != sent->ip.total_length)
		reject_frame(guest, "headers");
	if (guest->rx.frames < FRAMES_COMPARED)
		for (uint32_t at = sizeof(*headers); at < length; at++)
			if (data[at] != payload_byte(at - sizeof(*headers)))
				reject_frame(guest, "payload");
	count_frame(guest, &guest->rx);
	if (guest->rx.frames % FRAMES_PER_LOG_SWEEP == FRAMES_COMPARED && guest->options.dirty_log)
		sweep_log(&guest->front_end);
}

static unsigned int
receive_frames(struct poller *guest)
{
	struct ring *ring = &guest->front_end.rx;
	const struct block *buffers = guest->rx.buffers;
	struct vring_used_elem used[BURST];
	unsigned int count = 0;

	for (; count < BURST && ring_take_used(ring, &used[count]); count++) {
		__builtin_prefetch(buffers[used[count].id].data);
		__builtin_prefetch(buffers[used[count].id].data + VIRTIO_HEADER);
	}
	for (unsigned int i = 0; i < count; i++) {
		receive_frame(guest, buffers[used[i].id].data, used[i].len);
		post_receive_buffer(guest, used[i].id);
	}
	ring_publish(ring);
	return count;
}

unsigned int
poller_run(struct poller *guest)
{
	unsigned int received = receive_frames(guest);

	send_frames(guest);
	return received;
}
