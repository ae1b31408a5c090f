/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The guest that linux.h describes. */

#include "linux.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

#include "frame.h"

enum {
	MEMORY_SIZE = 16 << 20,
	RX_RING_SIZE = 1024,
	TX_RING_SIZE = 256,
	/* Linux's unit for socket data and for receive buffers. */
	PAGE = 32768,
	MAX_ARENA_PAGES = 256,
	/* Linux sizes its mergeable buffers by the frames that it has seen, within these limits. */
	SMALL_RX_BUFFER = 1536,
	LARGE_RX_BUFFER = 4096,
	/* Longer frames have their payload in fragments, and so need an indirect table. */
	LINEAR_MAX = 128,
	/* A socket buffer's own memory: headers that end half way, linear data, then the table. */
	HEAD_SIZE = 512,
	HEAD_PAYLOAD = HEAD_SIZE / 2,
	HEAD_TABLE = HEAD_PAYLOAD + LINEAR_MAX,
	/* Transmit memory is used again after this many batches. */
	BATCHES_PER_LAP = 3,
};

/* Pages at random places that are used in turn, each from its start to its end. */
struct arena {
	uint8_t *pages[MAX_ARENA_PAGES];
	unsigned int count, current, used;
};

/* What the driver remembers of a ring's buffers. */
struct queue {
	struct ring *ring;
	uint16_t free_count;
	uint16_t free_ids[RX_RING_SIZE]; /* A stack. */
	uint8_t *buffers[RX_RING_SIZE];	 /* By id. */
};

struct linux_guest {
	struct front_end front_end;
	struct queue rx, tx;
	struct arena rx_buffers, heads, fragments;
	uint32_t frame_size, batch, rx_buffer_size;
	uint32_t in_flight;
	struct headers headers;
};

/* An application's own buffers. One thread runs all the guests, so they share these. */
static uint8_t payload[MAX_FRAME], received[VIRTIO_HEADER + MAX_FRAME];

static void
fail(const struct linux_guest *guest, const char *fault)
{
	errx(EXIT_FAILURE, "%s: %s", guest->front_end.path, fault);
}

static void
create_arena(struct arena *arena, struct memory *memory, size_t bytes)
{
	for (; arena->count < bytes / PAGE + 2; arena->count++) {
		unsigned int other = random() % (arena->count + 1);

		if (arena->count == MAX_ARENA_PAGES)
			errx(EXIT_FAILURE, "the guest has no room for such a batch");
		arena->pages[arena->count] = arena->pages[other];
		arena->pages[other] = memory_alloc(memory, PAGE).data;
	}
}

static uint8_t *
carve(struct arena *arena, uint32_t size)
{
	if (arena->used + size > PAGE) {
		arena->current = (arena->current + 1) % arena->count;
		arena->used = 0;
	}
	arena->used += size;
	return arena->pages[arena->current] + arena->used - size;
}

static void
create_queue(struct queue *queue, struct ring *ring)
{
	queue->ring = ring;
	for (; queue->free_count < ring->size; queue->free_count++) {
		uint16_t other = random() % (queue->free_count + 1);

		queue->free_ids[queue->free_count] = queue->free_ids[other];
		queue->free_ids[other] = queue->free_count;
	}
}

/* The device's header is that of virtio 1.2, 5.1.6.2. */
static struct headers
offloaded_headers(uint32_t frame_size)
{
	struct headers headers = frame_headers(frame_size);

	headers.virtio.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM;
	headers.virtio.csum_start = FRAME_HEADERS - sizeof(headers.tcp);
	headers.virtio.csum_offset = offsetof(struct rte_tcp_hdr, cksum);
	if (frame_size > MTU_FRAME) {
		headers.virtio.gso_type = VIRTIO_NET_HDR_GSO_TCPV4;
		headers.virtio.gso_size = MTU_FRAME - FRAME_HEADERS;
		headers.virtio.hdr_len = FRAME_HEADERS;
	}
	return headers;
}

struct linux_guest *
linux_guest_create(bool packed, uint32_t frame_size, uint32_t batch)
{
	struct linux_guest *guest = allocate(1, sizeof(*guest));
	struct front_end *front_end = &guest->front_end;
	struct memory *memory = &front_end->memory;

	guest->frame_size = frame_size;
	guest->batch = batch;
	guest->rx_buffer_size = frame_size > MTU_FRAME ? LARGE_RX_BUFFER : SMALL_RX_BUFFER;
	guest->headers = offloaded_headers(frame_size);
	write_payload(payload, frame_size);
	front_end->features = BIT(VIRTIO_NET_F_CSUM) | BIT(VIRTIO_NET_F_GUEST_CSUM) |
			      BIT(VIRTIO_NET_F_HOST_TSO4) | BIT(VIRTIO_NET_F_GUEST_TSO4) |
			      BIT(VIRTIO_RING_F_INDIRECT_DESC) | BIT(VIRTIO_RING_F_EVENT_IDX);

	srandom(1);
	memory_create(memory, MEMORY_SIZE, 1, MEMORY_PAGE_ALIGNED);
	ring_create(&front_end->rx, memory, RX_RING_SIZE, packed);
	ring_create(&front_end->tx, memory, TX_RING_SIZE, packed);
	create_queue(&guest->rx, &front_end->rx);
	create_queue(&guest->tx, &front_end->tx);
	/* An eighth more makes up for what is left over at the end of each page. */
	create_arena(&guest->rx_buffers, memory, RX_RING_SIZE * guest->rx_buffer_size * 9 / 8);
	create_arena(&guest->heads, memory, BATCHES_PER_LAP * batch * HEAD_SIZE);
	create_arena(&guest->fragments, memory, BATCHES_PER_LAP * batch * frame_size);
	return guest;
}

struct front_end *
linux_guest_front_end(struct linux_guest *guest)
{
	return &guest->front_end;
}

/* The guest has one region, which starts at address 0. */
static uint64_t
address_of(const struct linux_guest *guest, const uint8_t *data)
{
	return data - guest->front_end.memory.base;
}

static void
post(struct linux_guest *guest, struct queue *queue, uint8_t *data, uint32_t length, uint16_t flags)
{
	if (queue->free_count == 0)
		fail(guest, "the back end keeps the guest's buffers");

	const uint16_t id = queue->free_ids[--queue->free_count];

	queue->buffers[id] = data;
	ring_post(queue->ring, id, address_of(guest, data), length, flags);
	ring_publish(queue->ring);
}

/* Return the next used buffer, or NULL. */
static uint8_t *
take_used(struct queue *queue, uint32_t *length)
{
	struct vring_used_elem used;

	if (!ring_take_used(queue->ring, &used))
		return NULL;
	queue->free_ids[queue->free_count++] = used.id;
	*length = used.len;
	return queue->buffers[used.id];
}

/* Copy the payload into pages, and list the pieces from entry 1 on. Return the table's entries. */
static uint16_t
add_fragments(struct linux_guest *guest, void *table)
{
	const uint32_t total = guest->frame_size - FRAME_HEADERS;
	uint16_t entries = 1;

	for (uint32_t done = 0; done < total; entries++) {
		const uint32_t room = PAGE - guest->fragments.used % PAGE;
		const uint32_t length = RTE_MIN(total - done, room);
		uint8_t *fragment = carve(&guest->fragments, length);

		memcpy(fragment, payload + done, length);
		done += length;
		ring_describe(guest->tx.ring, table, entries, address_of(guest, fragment), length,
			      done == total);
	}
	return entries;
}

static void
send_frame(struct linux_guest *guest)
{
	uint8_t *head = carve(&guest->heads, HEAD_SIZE);
	uint8_t *start = head + HEAD_PAYLOAD - sizeof(guest->headers), *table = head + HEAD_TABLE;

	memcpy(start, &guest->headers, sizeof(guest->headers));
	if (guest->frame_size <= LINEAR_MAX) {
		memcpy(head + HEAD_PAYLOAD, payload, guest->frame_size - FRAME_HEADERS);
		post(guest, &guest->tx, start, VIRTIO_HEADER + guest->frame_size, 0);
		return;
	}
	ring_describe(guest->tx.ring, table, 0, address_of(guest, start), sizeof(guest->headers),
		      false);
	post(guest, &guest->tx, table, add_fragments(guest, table) * sizeof(struct vring_desc),
	     VRING_DESC_F_INDIRECT);
}

/* Copy one frame out of its buffers (virtio 1.2, 5.1.6.4) and compare it. False if none waits. */
static bool
receive_frame(struct linux_guest *guest)
{
	uint32_t length, total = 0;
	const uint8_t *data = take_used(&guest->rx, &length);

	if (data == NULL)
		return false;
	for (int left = ((const struct headers *)data)->virtio.num_buffers;;) {
		if (data == NULL || total + length > sizeof(received))
			fail(guest, "a frame came back torn");
		memcpy(received + total, data, length);
		total += length;
		if (--left == 0)
			break;
		data = take_used(&guest->rx, &length);
	}
	if (total != VIRTIO_HEADER + guest->frame_size ||
	    memcmp(received + sizeof(struct headers), payload, total - sizeof(struct headers)) != 0)
		fail(guest, "a frame came back changed or cut");
	return true;
}

static void
receive_batch(struct linux_guest *guest)
{
	uint32_t frames = 0;
	eventfd_t calls;

	while (receive_frame(guest))
		frames++;
	if (frames != guest->in_flight)
		fail(guest, "frames were lost or doubled");
	if (frames > 0 && eventfd_read(guest->rx.ring->call, &calls) != 0)
		fail(guest, "no interrupt came");
	while (guest->rx.free_count > 0)
		post(guest, &guest->rx, carve(&guest->rx_buffers, guest->rx_buffer_size),
		     guest->rx_buffer_size, VRING_DESC_F_WRITE);
}

void
linux_guest_run(struct linux_guest *guest)
{
	struct ring *rx = guest->rx.ring, *tx = guest->tx.ring;
	uint32_t length;

	receive_batch(guest);
	while (take_used(&guest->tx, &length) != NULL)
		continue;
	for (guest->in_flight = 0; guest->in_flight < guest->batch; guest->in_flight++)
		send_frame(guest);
	/* An interrupt for the next frame received, and none for those sent. */
	ring_interrupt_at(rx, rx->used);
	ring_interrupt_at(tx, tx->used - 1);
}
