/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A guest that keeps a fixed number of frames in flight through a back end that returns them.
 * Like testpmd's mac mode it touches only the headers, once the first frames have been compared.
 */

#include <err.h>
#include <inttypes.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "guest.h"

enum {
	LINE = 64,
	BURST = 32,
	RING_SIZE = 1024,
	IN_FLIGHT = 512,
	VIRTIO_HEADER = sizeof(struct virtio_net_hdr_v1),
	IP_OFFSET = ETH_HLEN,
	TCP_OFFSET = IP_OFFSET + sizeof(struct iphdr),
	MBUF_ROOM = 2048,
	/* The least that Linux posts as a mergeable buffer, header included. */
	LINUX_BUFFER = 1536,
	/* Longer frames have their payload in a fragment of its own, as TCP data has in Linux. */
	LINUX_LINEAR_MAX = 128,
	/* Enough to go through every buffer. */
	FRAMES_COMPARED = 2 * RING_SIZE,
	FRAMES_PER_LOG_SWEEP = 1 << 20,
};

static void *
allocate(size_t count, size_t size)
{
	void *array = calloc(count, size);

	if (array == NULL)
		err(EXIT_FAILURE, "calloc");
	return array;
}

static uint8_t
payload_byte(uint32_t offset_in_frame)
{
	return offset_in_frame % 251;
}

static void
write_payload(uint8_t *payload, uint32_t frame_size)
{
	for (uint32_t at = FRAME_HEADERS; at < frame_size; at++)
		*payload++ = payload_byte(at);
}

/* Nothing on the way checks the IP and TCP checksums, so they are left at 0. */
static struct prefix
make_prefix(uint16_t size, uint8_t guest_number, bool checksum_offload)
{
	struct ethhdr ethernet = {
		.h_dest = {2, 0, 0, 0, 1, guest_number},
		.h_source = {2, 0, 0, 0, 2, guest_number},
		.h_proto = htons(ETH_P_IP),
	};
	struct iphdr ip = {
		.version = 4,
		.ihl = sizeof(ip) / 4,
		.tot_len = htons(size - ETH_HLEN),
		.ttl = 64,
		.protocol = IPPROTO_TCP,
		.saddr = htonl(0xc6120001), /* 198.18.0.0/15 is set aside for benchmarks. */
		.daddr = htonl(0xc6120002),
	};
	struct tcphdr tcp = {.source = htons(9), .dest = htons(9), .doff = sizeof(tcp) / 4};
	struct prefix prefix = {0};

	memcpy(prefix.frame, &ethernet, sizeof(ethernet));
	memcpy(prefix.frame + IP_OFFSET, &ip, sizeof(ip));
	memcpy(prefix.frame + TCP_OFFSET, &tcp, sizeof(tcp));
	if (checksum_offload) {
		prefix.virtio.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM;
		prefix.virtio.csum_start = TCP_OFFSET;
		prefix.virtio.csum_offset = offsetof(struct tcphdr, check);
	}
	return prefix;
}

/* Linux uses its descriptors in no lasting order; a DPDK driver goes round the table. */
static uint16_t *
make_ids(uint16_t count, bool shuffled)
{
	uint16_t *ids = allocate(count, sizeof(*ids));

	for (uint16_t i = 0; i < count; i++) {
		uint16_t other = shuffled ? random() % (i + 1) : i;

		ids[i] = ids[other];
		ids[other] = i;
	}
	return ids;
}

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

static struct transmit_buffer
make_transmit_buffer(struct guest *guest, uint32_t largest)
{
	struct memory *memory = &guest->memory;
	struct transmit_buffer buffer = {0};

	if (guest->options->like_linux) {
		buffer.head = memory_alloc(memory, VIRTIO_HEADER + LINUX_LINEAR_MAX);
		buffer.fragment = memory_alloc(memory, largest);
		buffer.table = memory_alloc(memory, 2 * sizeof(struct vring_desc));
		write_payload(buffer.head.data + sizeof(struct prefix), LINUX_LINEAR_MAX);
		write_payload(buffer.fragment.data, largest);
	} else {
		buffer.head = alloc_like_mbuf(memory, largest);
		write_payload(buffer.head.data + sizeof(struct prefix), largest);
	}
	return buffer;
}

static void
create_sender(struct guest *guest, uint32_t largest, uint8_t number)
{
	const struct options *options = guest->options;
	struct sender *sender = &guest->sender;

	ring_create(&sender->ring, &guest->memory, RING_SIZE, options->packed);
	sender->free_ids = make_ids(RING_SIZE, options->like_linux);
	sender->buffers = allocate(RING_SIZE, sizeof(*sender->buffers));
	for (int id = 0; id < RING_SIZE; id++)
		sender->buffers[id] = make_transmit_buffer(guest, largest);
	for (unsigned int i = 0; i < options->size_count; i++)
		sender->prefixes[i] = make_prefix(options->sizes[i], number, options->like_linux);
}

static void
post_receive_buffer(struct receiver *receiver, uint16_t id)
{
	ring_post(&receiver->ring, id, receiver->buffers[id].guest_address, receiver->buffer_size,
		  VRING_DESC_F_WRITE);
}

/* Enough for every frame in flight, so that the back end never lacks a buffer. */
static uint16_t
receive_ring_size(const struct options *options, uint32_t largest)
{
	uint32_t per_frame =
		options->like_linux ? howmany(VIRTIO_HEADER + largest, LINUX_BUFFER) : 1;
	uint16_t size = RING_SIZE;

	while (size < IN_FLIGHT * per_frame)
		size *= 2;
	return size;
}

static void
create_receiver(struct guest *guest, uint32_t largest)
{
	const bool like_linux = guest->options->like_linux;
	const uint16_t size = receive_ring_size(guest->options, largest);
	struct receiver *receiver = &guest->receiver;
	uint16_t *ids = make_ids(size, like_linux);

	ring_create(&receiver->ring, &guest->memory, size, guest->options->packed);
	receiver->buffer_size = like_linux ? LINUX_BUFFER : VIRTIO_HEADER + MAX(largest, MBUF_ROOM);
	receiver->buffers = allocate(size, sizeof(*receiver->buffers));
	for (uint16_t i = 0; i < size; i++) {
		receiver->buffers[ids[i]] = like_linux ?
						    memory_alloc(&guest->memory, LINUX_BUFFER) :
						    alloc_like_mbuf(&guest->memory, largest);
		post_receive_buffer(receiver, ids[i]);
	}
	ring_publish(&receiver->ring);
	free(ids);
}

void
guest_create(struct guest *guest, const struct options *options, uint8_t number)
{
	uint32_t largest = 0;

	for (unsigned int i = 0; i < options->size_count; i++)
		largest = MAX(largest, options->sizes[i]);

	size_t buffers = RING_SIZE + receive_ring_size(options, largest);

	*guest = (struct guest){.options = options};
	memory_create(&guest->memory, buffers * mbuf_stride(largest), options->regions,
		      options->scattered);
	create_receiver(guest, largest);
	create_sender(guest, largest, number);
}

static void
advance_size(const struct options *options, unsigned int *index)
{
	if (++*index == options->size_count)
		*index = 0;
}

static void
send_frame(struct guest *guest)
{
	const struct options *options = guest->options;
	struct sender *sender = &guest->sender;
	const uint16_t id = sender->free_ids[sender->ring.posted % RING_SIZE];
	const struct transmit_buffer *buffer = &sender->buffers[id];
	const struct prefix *prefix = &sender->prefixes[sender->next_size];
	const uint32_t size = options->sizes[sender->next_size];

	/* DPDK's driver leaves alone a virtio header that would not change. Linux does not. */
	if (options->like_linux)
		memcpy(buffer->head.data, prefix, sizeof(*prefix));
	else
		memcpy(buffer->head.data + VIRTIO_HEADER, prefix->frame, FRAME_HEADERS);

	if (options->like_linux && size > LINUX_LINEAR_MAX) {
		uint64_t address[] = {buffer->head.guest_address, buffer->fragment.guest_address};
		uint32_t length[] = {sizeof(*prefix), size - FRAME_HEADERS};

		ring_fill_table(&sender->ring, buffer->table.data, address, length);
		ring_post(&sender->ring, id, buffer->table.guest_address,
			  2 * sizeof(struct vring_desc), VRING_DESC_F_INDIRECT);
	} else {
		ring_post(&sender->ring, id, buffer->head.guest_address, VIRTIO_HEADER + size, 0);
	}
	advance_size(options, &sender->next_size);
	sender->frames++;
}

static void
send_frames(struct guest *guest)
{
	struct sender *sender = &guest->sender;
	struct ring *ring = &sender->ring;
	uint64_t wanted = guest->receiver.frames + IN_FLIGHT - sender->frames;
	struct vring_used_elem used;

	for (uint64_t i = 0; i < MIN(wanted, BURST); i++) {
		/* Reaping late keeps the guest off the lines that the back end is writing. */
		if ((uint16_t)(ring->posted - ring->reaped) == RING_SIZE) {
			if (!ring_reap(ring, &used))
				break;
			sender->free_ids[ring->posted % RING_SIZE] = used.id;
		}
		send_frame(guest);
	}
	ring_publish(ring);
}

static void
reject_frame(const struct guest *guest, const char *fault)
{
	errx(EXIT_FAILURE, "%s: frame %" PRIu64 " came back with the wrong %s", guest->path,
	     guest->receiver.frames, fault);
}

/* Clear the log, as a migration does after each pass over memory. */
static void
sweep_log(const struct guest *guest)
{
	uint64_t dirty = 0;

	for (size_t i = 0; i < guest->log_size / sizeof(uint64_t); i++)
		dirty |= __atomic_exchange_n(&guest->log[i], 0, __ATOMIC_RELAXED);
	if (dirty == 0)
		errx(EXIT_FAILURE, "%s: the back end marks no pages in the log", guest->path);
}

static void
finish_frame(struct guest *guest)
{
	struct receiver *receiver = &guest->receiver;

	if (receiver->length != guest->options->sizes[receiver->next_size])
		reject_frame(guest, "length");
	advance_size(guest->options, &receiver->next_size);
	receiver->length = 0;
	if (++receiver->frames % FRAMES_PER_LOG_SWEEP == FRAMES_COMPARED && guest->log != NULL)
		sweep_log(guest);
}

static void
receive_buffer(struct guest *guest, const uint8_t *data, uint32_t length)
{
	struct receiver *receiver = &guest->receiver;

	if (receiver->buffers_left == 0) {
		const struct prefix *prefix = (const struct prefix *)data;
		const struct prefix *sent = &guest->sender.prefixes[receiver->next_size];

		if (prefix->virtio.num_buffers == 0 || length < sizeof(*prefix) ||
		    memcmp(prefix->frame + IP_OFFSET, sent->frame + IP_OFFSET, 8) != 0)
			reject_frame(guest, "headers");
		receiver->buffers_left = prefix->virtio.num_buffers;
		receiver->length = FRAME_HEADERS;
		data += sizeof(*prefix);
		length -= sizeof(*prefix);
	}
	for (uint32_t i = 0; receiver->frames < FRAMES_COMPARED && i < length; i++)
		if (data[i] != payload_byte(receiver->length + i))
			reject_frame(guest, "payload");
	receiver->length += length;
	if (--receiver->buffers_left == 0)
		finish_frame(guest);
}

static void
receive_frames(struct guest *guest)
{
	struct receiver *receiver = &guest->receiver;
	struct vring_used_elem used[BURST];
	int count = 0;

	for (; count < BURST && ring_reap(&receiver->ring, &used[count]); count++) {
		__builtin_prefetch(receiver->buffers[used[count].id].data);
		__builtin_prefetch(receiver->buffers[used[count].id].data + VIRTIO_HEADER);
	}
	for (int i = 0; i < count; i++) {
		receive_buffer(guest, receiver->buffers[used[i].id].data, used[i].len);
		post_receive_buffer(receiver, used[i].id);
	}
	ring_publish(&receiver->ring);
}

void
guest_poll(struct guest *guest)
{
	receive_frames(guest);
	send_frames(guest);
}
