/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Deciding, each time that a port resumes, which of its rings may lend. */

#include <errno.h>

#include "control/placement.h"
#include "lender.h"
#include "zero_copy.h"

/* The whole port */

static void
map_more(struct loop_timer *timer)
{
	lender_review(container_of(timer, struct lender, map_more));
}

/* What keeps the application's devices from reaching guest memory. */
static enum copy_reason
dma_obstacle(struct lender *lender)
{
	lender->device_keeps_mbufs = false;
	for (uint32_t i = 0; lender->dma != NULL && i < lender->memory.count; i++) {
		struct mapping *mapping = lender->memory.mappings[i];
		const struct sluice_dma_range range = {mapping->start, mapping->length,
						       mapping->page_size};
		const char *why = "the application's devices cannot reach guest memory";

		mapping->before_unmap = lender->dma->unmap;

		const int error = lender->dma->map(&range, &why);

		lender->device_keeps_mbufs |= error == SLUICE_DMA_KEEPS_MBUFS;
		if (error >= 0)
			continue;
		if (error == -EAGAIN) {
			lender->map_more.expired = map_more;
			loop_timer_start(&lender->map_more, 1);
			return COPY_REASON_MAPPING;
		}
		if (why != lender->log.dma_text)
			copy_log_forget(&lender->log, RTE_BIT32(COPY_REASON_DMA));
		lender->log.dma_text = why;
		return COPY_REASON_DMA;
	}
	return COPY_REASON_NONE;
}

/* Whether the loans that are out are all that keeps the port from going back to normal. */
static bool
still_waits(const struct lender *lender)
{
	return lender->obstacle == COPY_REASON_OLD_MEMORY ? lender_has_loans(lender) :
							    lender_has_lent_to_nic(lender);
}

static void
watch_loans(struct loop_timer *timer)
{
	struct lender *lender = container_of(timer, struct lender, watch_loans);

	if (still_waits(lender))
		loop_timer_start(timer, WATCH_LOANS_MS);
	else
		lender_review(lender);
}

static void
review_when_loans_are_back(struct lender *lender)
{
	lender->watch_loans.expired = watch_loans;
	loop_timer_start(&lender->watch_loans, WATCH_LOANS_MS);
}

/* One table is held at a time, so a front end cannot pile up memory behind a slow consumer. */
static enum copy_reason
follow_memory(struct lender *lender)
{
	const struct guest_memory *memory = &lender->device->session.memory;

	if (memory_hold_equals(&lender->memory, memory))
		return COPY_REASON_NONE;
	if (lender_has_loans(lender) && !memory_hold_is_within(&lender->memory, memory)) {
		review_when_loans_are_back(lender);
		return COPY_REASON_OLD_MEMORY;
	}
	return memory_hold_replace(&lender->memory, memory) ? COPY_REASON_NONE :
							      COPY_REASON_NO_MEMORY;
}

static enum copy_reason
port_obstacle(struct lender *lender)
{
	const enum copy_reason memory_obstacle = follow_memory(lender);

	if (memory_obstacle != COPY_REASON_NONE)
		return memory_obstacle;
	if (lender->device->session.postcopy != POSTCOPY_OFF)
		return COPY_REASON_POSTCOPY;
	if (vhost_has(lender->device, VIRTIO_F_ACCESS_PLATFORM))
		return COPY_REASON_IOMMU;
	return dma_obstacle(lender);
}

/* A ring keeps the features that it started with, whatever the session's are now. */
static bool
may_lend_from(const struct lender *lender, const struct vhost_ring *ring)
{
	return lender->obstacle == COPY_REASON_NONE && !lender_is_reclaiming(lender, ring->index) &&
	       !vring_has(&ring->virtq, VIRTIO_F_ACCESS_PLATFORM);
}

/* From the guest */

/* This may be the last chance: the ring could be about to be disabled, or lose its queue. */
static void
complete_returned_buffers(struct lender *lender)
{
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, lender->device)
		if (ring->live && ring->virtq.inflight != NULL)
			lend_dequeue_complete(lender->from_guest[ring->index / DIRECTIONS],
					      &ring->virtq);
}

/* No probe can vouch for a NIC, which frees one port's mbufs only while others keep it busy. */
static enum copy_reason
dequeue_obstacle(const struct lender *lender, const struct sluice_queue *queue)
{
	if ((queue->config.flags & SLUICE_QUEUE_LINEAR) != 0)
		return COPY_REASON_LINEAR;
	return lender->device_keeps_mbufs && !lender->declared_prompt ? COPY_REASON_UNDECLARED :
									COPY_REASON_NONE;
}

static void
bind_dequeue(struct lender *lender, const struct sluice_queue *queue, struct binding *binding)
{
	struct dequeue_lender **slot = &lender->from_guest[binding->ring->index / DIRECTIONS];

	if (*slot == NULL && (*slot = placement_alloc(sizeof(**slot))) == NULL) {
		lender->obstacle = COPY_REASON_NO_MEMORY;
		copy_log_note(&lender->log, lender->obstacle);
		return;
	}

	struct dequeue_lender *from_guest = *slot;

	from_guest->log = &lender->log;
	from_guest->consumer.declared_prompt = lender->declared_prompt;
	from_guest->obstacle = dequeue_obstacle(lender, queue);
	from_guest->may_lend =
		from_guest->obstacle == COPY_REASON_NONE && may_lend_from(lender, binding->ring);
	copy_log_note(&lender->log, from_guest->obstacle);
	binding->ring->virtq.inflight = &from_guest->inflight;
	binding->routine = lend_dequeue;
	binding->context = from_guest;
	binding->unfinished = true;
}

/* To the guest */

/* The last live enqueue ring, and the number of them. */
static struct vhost_ring *
last_enqueue_ring(const struct vhost_device *device, uint16_t *count)
{
	struct vhost_ring *ring, *last = NULL;

	*count = 0;
	VHOST_FOREACH_RING(ring, device) {
		if (ring->live && ring->virtq.writable) {
			last = ring;
			++*count;
		}
	}
	return last;
}

/* A NIC has some of a ring's buffers, so that ring stays its own whatever has changed. */
static struct vhost_ring *
keep_nic_ring(struct lender *lender, uint16_t live_rings)
{
	struct enqueue_lender *to_guest = lender->to_guest;
	struct vhost_ring *ring = lender->device->session.rings[to_guest->ring_index];

	if (ring == NULL || !ring->positioned || (ring->live && live_rings < 2))
		lender_close_pool(lender, true);
	if (to_guest->pool == NULL)
		review_when_loans_are_back(lender);
	return ring;
}

static struct vhost_ring *
choose_nic_ring(struct lender *lender)
{
	struct enqueue_lender *to_guest = lender->to_guest;
	struct vhost_ring *earlier = lender->device->session.rings[to_guest->ring_index];
	uint16_t live_rings;
	struct vhost_ring *last = last_enqueue_ring(lender->device, &live_rings);

	if (earlier == NULL || !earlier->positioned)
		lend_enqueue_collect(to_guest, NULL);
	else if (earlier->wait == RING_WAITS_FOR_NOTHING)
		lend_enqueue_collect(to_guest, &earlier->virtq);
	if (lender_has_lent_to_nic(lender))
		return keep_nic_ring(lender, live_rings);
	if (to_guest->pool == NULL)
		return NULL;
	copy_reason_set(&to_guest->reason, &lender->log,
			live_rings == 1 ? COPY_REASON_ONE_PAIR : COPY_REASON_NONE);
	if (live_rings < 2 || lender->obstacle != COPY_REASON_NONE)
		return NULL;
	lend_enqueue_collect(to_guest, NULL);
	to_guest->ring_index = last->index;
	return last;
}

static const struct vhost_ring *
set_nic_ring_aside(struct lender *lender)
{
	struct enqueue_lender *to_guest = lender->to_guest;
	struct vhost_ring *ring = choose_nic_ring(lender);

	to_guest->ring = ring != NULL && ring->live && to_guest->pool != NULL ? ring : NULL;
	to_guest->may_lend = to_guest->ring != NULL && may_lend_from(lender, ring);
	return ring;
}

/* Both directions */

/* Each reason for copying is logged again for the next guest. */
static void
forget_connection(struct lender *lender)
{
	lender->reclaiming = VHOST_NO_RING;
	copy_log_flush(&lender->log);
	copy_log_forget(&lender->log, UINT32_MAX);
	if (lender->to_guest != NULL)
		lender->to_guest->reason = COPY_REASON_NONE;
	for (size_t pair = 0; pair < RTE_DIM(lender->from_guest); pair++)
		if (lender->from_guest[pair] != NULL)
			lender->from_guest[pair]->reason = COPY_REASON_NONE;
}

const struct vhost_ring *
zero_copy_begin_binding(struct lender *lender)
{
	const bool connected = vhost_is_connected(lender->device);

	if (!connected)
		forget_connection(lender);
	complete_returned_buffers(lender);
	lender->obstacle = port_obstacle(lender);
	if (connected)
		copy_log_note(&lender->log, lender->obstacle);
	return lender->to_guest != NULL ? set_nic_ring_aside(lender) : NULL;
}

void
zero_copy_bind(struct lender *lender, const struct sluice_queue *queue, struct binding *binding)
{
	if (queue->direction == SLUICE_DEQUEUE) {
		bind_dequeue(lender, queue, binding);
	} else if (lender->to_guest != NULL && lender->to_guest->ring != NULL) {
		binding->routine = lend_enqueue;
		binding->context = lender->to_guest;
	}
}
