/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A command is one buffer with a readable part and then a writable one, which no ring of the data
 * path has. So its descriptors are read here, and lib/vring does the rest.
 */

#include <string.h>

#include "complete.h"
#include "control_queue.h"
#include "device/lifecycle.h"
#include "device/ring_lifecycle.h"
#include "fetch.h"

/* One turn's work, so that other ports get theirs. */
#define COMMANDS_PER_TURN 8
#define MAX_TABLE_ENTRIES 64

/* A private copy of a command, and where its answer goes. */
struct command {
	const struct virtq *ring;
	struct {
		struct virtio_net_ctrl_hdr header;
		struct virtio_net_ctrl_mq mq;
	} text;
	uint64_t length; /* Of the readable part, which may be longer than `text`. */
	uint8_t *ack;	 /* The first writable byte, or NULL. */
	bool is_malformed;
};

static uint8_t *
find_byte(const struct virtq *ring, uint64_t iova, uint8_t access)
{
	const struct span *span = address_map_find(ring->map, iova);

	if (span == NULL || (span->access & access) == 0)
		return NULL;
	return (uint8_t *)span->host + (iova - span->start);
}

static bool
copy_in(const struct virtq *ring, void *to, uint64_t iova, size_t length)
{
	for (size_t i = 0; i < length; i++) {
		const uint8_t *byte = find_byte(ring, iova + i, ACCESS_READ);

		if (byte == NULL)
			return false;
		((uint8_t *)to)[i] = vring_load(*byte);
	}
	return true;
}

/* In the split layout, with a packed descriptor's id in `next`. Blank if it cannot be read. */
static struct vring_desc
read_descriptor(struct command *command, uint64_t table, uint32_t index)
{
	struct vring_desc copy;

	if (!copy_in(command->ring, &copy, table + index * sizeof(copy), sizeof(copy))) {
		command->is_malformed = true;
		return (struct vring_desc){0};
	}
	if (command->ring->is_packed)
		RTE_SWAP(copy.flags, copy.next);
	return copy;
}

static void
add_data(struct command *command, struct vring_desc data)
{
	const uint64_t have = RTE_MIN(command->length, sizeof(command->text));

	if (data.len == 0 || command->ack != NULL)
		return;
	if ((data.flags & VRING_DESC_F_WRITE) != 0) {
		command->ack = find_byte(command->ring, data.addr, ACCESS_WRITE);
		command->is_malformed |= command->ack == NULL;
		return;
	}
	command->is_malformed |=
		!copy_in(command->ring, (char *)&command->text + have, data.addr,
			 RTE_MIN((uint64_t)data.len, sizeof(command->text) - have));
	command->length += data.len;
}

/* A split ring's table is a chain (virtio 2.7.5.3), and a packed ring's is used whole (2.8.7). */
static void
add_table(struct command *command, struct vring_desc table)
{
	const bool packed = command->ring->is_packed;
	const uint32_t entries = table.len / sizeof(struct vring_desc);
	uint32_t index = 0;

	for (uint32_t taken = 0; taken < MAX_TABLE_ENTRIES && index < entries; taken++) {
		const struct vring_desc entry = read_descriptor(command, table.addr, index);

		add_data(command, entry);
		if (packed ? index + 1 == entries : (entry.flags & VRING_DESC_F_NEXT) == 0)
			return;
		index = packed ? index + 1 : entry.next;
	}
	command->is_malformed = true;
}

/* Read the next buffer. Return false if none is offered, or if the ring broke. */
static bool
fetch_command(struct vhost_ring *control, struct command *command, struct vring_buffer *buffer)
{
	struct virtq *ring = &control->virtq;
	const struct vring_position at = ring->position;
	uint32_t index = at.index;

	if (ring->is_packed ? vring_is_empty(ring) : split_offered(ring, at.index, 1, false) == 0)
		return false;
	if (!ring->is_packed)
		index = vring_load(ring->split.avail->ring[at.index & (ring->size - 1)]);
	*command = (struct command){.ring = ring};
	*buffer = (struct vring_buffer){.id = index, .slots = 1};
	for (uint32_t taken = 1; taken <= ring->size && index < ring->size; taken++) {
		const struct vring_desc descriptor =
			read_descriptor(command, control->setup.address[VRING_DESCRIPTORS], index);

		if ((descriptor.flags & VRING_DESC_F_INDIRECT) != 0)
			add_table(command, descriptor);
		else
			add_data(command, descriptor);
		if (ring->is_packed)
			*buffer = (struct vring_buffer){.id = descriptor.next, .slots = taken};
		if ((descriptor.flags & VRING_DESC_F_NEXT) == 0)
			return true;
		index = ring->is_packed ? (index + 1) % ring->size : descriptor.next;
	}
	vring_break(ring,
		    index < ring->size ? VRING_FAULT_ENDLESS_CHAIN : VRING_FAULT_DESCRIPTOR_INDEX);
	return false;
}

/* virtio 5.1.6.5.6. Return NULL, or why the command is refused. */
static const char *
execute(struct vduse *vduse, const struct command *command)
{
	struct vhost_device *device = vduse->device;
	const uint16_t pairs = command->text.mq.virtqueue_pairs;
	struct vhost_ring *ring;

	if (command->is_malformed || command->ack == NULL)
		return "its buffer is malformed, or outside the driver's memory";
	if (command->length != sizeof(command->text) || !vhost_has(device, VIRTIO_NET_F_MQ) ||
	    command->text.header.class != VIRTIO_NET_CTRL_MQ ||
	    command->text.header.cmd != VIRTIO_NET_CTRL_MQ_VQ_PAIRS_SET)
		return "it belongs to no feature that the driver has accepted";
	if (pairs == 0 || pairs > vduse->pairs)
		return "the device does not have that many queue pairs";
	vhost_device_pause(device);
	VHOST_FOREACH_RING(ring, device)
		ring->setup.enable = ring->index / 2 < pairs ? RING_ENABLED : RING_DISABLED;
	vhost_device_resume(device);
	return NULL;
}

static void
answer(struct vduse *vduse, const struct command *command, struct vring_buffer *buffer)
{
	struct vhost_device *device = vduse->device;
	struct virtq *ring = &vduse->control->virtq;
	const struct vring_position before = ring->position;
	struct vring_position after = before;
	const char *refusal = execute(vduse, command);

	if (refusal != NULL) {
		device->counters[VHOST_REFUSED_MESSAGES]++;
		report_error(&device->reporter, refusal,
			     "refused a control command: %s; check the driver", refusal);
	}
	if (command->ack != NULL) {
		*command->ack = refusal == NULL ? VIRTIO_NET_OK : VIRTIO_NET_ERR;
		buffer->length = sizeof(*command->ack);
	}
	vring_mark_used(ring, &after, buffer, 1);
	vring_move(ring, after);
	vring_notify(ring, before, after);
}

bool
vduse_control_queue_serve(struct vduse *vduse)
{
	struct vhost_ring *control = vduse->control;
	struct vring_buffer buffer;
	struct command command;

	if (control == NULL)
		return false;
	/* The device does not keep this ring up to date, and its memory may have changed. */
	vhost_ring_update(control);
	if (control->wait != RING_WAITS_FOR_NOTHING || vring_is_broken(&control->virtq))
		return false;
	if (!control->virtq.map->is_complete)
		return vring_await_kick(&control->virtq);
	for (int i = 0; i < COMMANDS_PER_TURN && fetch_command(control, &command, &buffer); i++)
		answer(vduse, &command, &buffer);
	return vring_await_kick(&control->virtq) || vring_is_broken(&control->virtq);
}
