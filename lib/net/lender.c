/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Deciding what a port may lend, saying why it may not, and clearing up after it. */

#include <errno.h>
#include <stdlib.h>

#include "control/placement.h"
#include "inbox.h"

#define SWEEP_MS 20
#define WAKE_MS 10
/* Withdrawn memory tables that mbufs may keep alive. */
#define MAX_RETIRED 4

#define lender_of(timer, member) container_of(timer, struct lender, member)

/* This passes by itself, so the log does not mention it. */
static const char mapping_under_way[] = "guest memory is still being mapped for DMA";
static const char too_many_retired[] =
	"the application still holds frames from the memory of earlier guests; have it free them";
static const char no_resources[] =
	"the process is out of fds or memory; raise its limits, or free some memory";

static const char *
dma_obstacle(struct lender *lender)
{
	for (uint32_t i = 0; lender->dma != NULL && i < lender->pin->count; i++) {
		struct mapping *mapping = lender->pin->mappings[i];
		const struct sluice_dma_range range = {mapping->start, mapping->length,
						       mapping->page_size};
		const char *why = mapping_under_way;

		mapping->before_unmap = lender->dma->unmap;

		const int error = lender->dma->map(&range, &why);

		if (error == -EAGAIN)
			loop_timer_start(&lender->dma_step, 1);
		if (error != 0)
			return why;
	}
	return NULL;
}

static const char *
port_obstacle(struct lender *lender, unsigned int retired)
{
	const struct vhost_device *device = &lender->port->device;

	if (device->session.postcopy != POSTCOPY_OFF)
		return "pages may be missing until post-copy migration ends";
	if (vhost_has(device, VIRTIO_F_ACCESS_PLATFORM))
		return "a vIOMMU can take a buffer away at any moment; leave out iommu_platform=on";
	if (retired >= MAX_RETIRED)
		return too_many_retired;
	if (lender->pin == NULL)
		return device->session.memory.count > 0 ? no_resources : NULL;
	return dma_obstacle(lender);
}

/* A ring keeps the features that it started with, whatever the session's are now. */
static const char *
binding_obstacle(const struct sluice_queue *queue, const struct virtq *ring)
{
	if ((queue->config.flags & SLUICE_QUEUE_LINEAR) != 0)
		return "a lent frame is a chain; leave out linear-buffer";
	if (vring_has(ring, VIRTIO_F_IN_ORDER) || vring_has(ring, VIRTIO_F_ACCESS_PLATFORM))
		return "the ring started with IN_ORDER or a vIOMMU; reload the guest's driver";
	if (ring->size > VRING_BACKLOG_MAX_RING)
		return "a ring has over " RTE_STR(
			VRING_BACKLOG_MAX_RING) " entries; make it smaller";
	return NULL;
}

static void
close_book(struct lender *lender, uint16_t index)
{
	struct book *book = lender->books[index];
	struct vhost_ring *ring = lender->port->device.session.rings[index];

	book->pin = NULL;
	book->inbox = NULL;
	if (index % DIRECTIONS != SLUICE_ENQUEUE)
		return;
	if (ring != NULL && ring->virtq.backlog != NULL)
		inbox_take_back(&ring->virtq, ring->wait == RING_WAITS_FOR_NOTHING);
	else if (book_awaits_loans(book))
		inbox_recall(lender); /* The front end left without a word. */
}

void
lender_begin_binding(struct lender *lender)
{
	const struct vhost_device *device = &lender->port->device;

	if (!vhost_is_connected(device)) {
		lender->recalled = VHOST_NO_RING;
		lender->reported = NULL;
		lender->found_reason = NULL;
	}
	for (uint16_t index = 0; index < VHOST_USER_MAX_RINGS; index++)
		if (lender->books[index] != NULL)
			close_book(lender, index);
	pin_follow(lender, &device->session.memory);

	const unsigned int retired = pin_sweep(lender);

	if (retired > 0)
		loop_timer_start(&lender->sweep, SWEEP_MS);
	lender->obstacle = port_obstacle(lender, retired);
	lender->reason = lender->obstacle;
}

static const char *
open_book(struct lender *lender, struct vhost_ring *ring)
{
	struct book **book = &lender->books[ring->index];

	if (*book == NULL)
		*book = placement_alloc(sizeof(**book));
	if (*book == NULL ||
	    (ring->virtq.backlog == NULL && !vring_backlog_attach(&ring->virtq, &(*book)->backlog)))
		return no_resources;
	(*book)->pin = lender->pin;
	(*book)->inbox = lender->inbox;
	return NULL;
}

void
lender_bind(struct lender *lender, struct sluice_queue *queue, struct binding *binding)
{
	struct vhost_ring *ring = binding->ring;
	const bool enqueue = queue->direction == SLUICE_ENQUEUE;

	if (lender->obstacle == NULL && !lender_is_recalling(lender, ring->index) &&
	    (!enqueue || lender->inbox != NULL)) {
		const char *reason = binding_obstacle(queue, &ring->virtq);

		if (reason == NULL)
			reason = open_book(lender, ring);
		if (reason != NULL)
			lender->reason = reason;
		else
			queue->short_cut_limit =
				RTE_MIN(queue->short_cut_limit, SLUICE_ZERO_COPY_THRESHOLD - 1u);
	}
	if (enqueue && ring->virtq.backlog != NULL) {
		queue->copying_routine = binding->routine;
		binding->routine = inbox_routine;
	}
}

const char *
port_copy_reason(const struct sluice_port *port)
{
	const struct lender *lender = port->lender;

	if (lender == NULL)
		return NULL;
	return lender->reason != NULL ? lender->reason : lender->found_reason;
}

void
lender_report(struct lender *lender)
{
	const char *reason = port_copy_reason(lender->port);

	if (reason == NULL || reason == lender->reported || reason == mapping_under_way)
		return;
	lender->reported = reason;
	report_error(&lender->port->device.reporter, reason, "copying in place of zero copy: %s",
		     reason);
}

void
lender_note_reason(struct lender *lender, const char *reason)
{
	if (lender->found_reason != NULL)
		return;
	lender->found_reason = reason;
	vhost_device_alert(&lender->port->device);
}

void
lender_wake_later(struct lender *lender)
{
	if (!atomic_exchange(&lender->wake_wanted, true))
		vhost_device_alert(&lender->port->device);
}

void
lender_alerted(struct lender *lender)
{
	lender_report(lender);
	if (lender->wake_wanted)
		loop_timer_start(&lender->wake, WAKE_MS);
}

static bool
wake_queue(struct sluice_queue *queue)
{
	queue_wake(queue);
	return false;
}

static void
wake_queues(struct loop_timer *timer)
{
	struct lender *lender = lender_of(timer, wake);

	lender->wake_wanted = false;
	port_for_each_queue(lender->port, wake_queue);
}

static void
review(struct sluice_port *port)
{
	vhost_device_pause(&port->device);
	vhost_device_resume(&port->device);
}

static void
map_more(struct loop_timer *timer)
{
	review(lender_of(timer, dma_step)->port);
}

static void
sweep(struct loop_timer *timer)
{
	struct lender *lender = lender_of(timer, sweep);
	const unsigned int retired = pin_sweep(lender);

	if (retired > 0)
		loop_timer_start(timer, SWEEP_MS);
	if (lender->port != NULL) {
		if (lender->obstacle == too_many_retired && retired < MAX_RETIRED)
			review(lender->port);
	} else if (retired == 0) {
		for (size_t i = 0; i < RTE_DIM(lender->books); i++)
			if (lender->books[i] != NULL)
				placement_free(lender->books[i], sizeof(struct book));
		free(lender);
	}
}

void
lender_abandon(struct lender *lender)
{
	for (const struct pin *pin = lender->retired; pin != NULL; pin = pin->older)
		for (uint32_t i = 0; i < pin->count; i++)
			mapping_disarm(pin->mappings[i]);
	inbox_recall(lender);
	loop_timer_stop(&lender->wake);
	loop_timer_stop(&lender->dma_step);
	loop_timer_stop(&lender->sweep);
	lender->port = NULL;
	sweep(&lender->sweep);
}

static int
create_lender(struct sluice_port *port, const struct sluice_dma_ops *dma)
{
	if (port->lender != NULL || port->device.is_open)
		return -EBUSY;
	port->lender = malloc(sizeof(*port->lender));
	if (port->lender == NULL)
		return -ENOMEM;
	*port->lender = (struct lender){
		.port = port,
		.dma = dma,
		.recalled = VHOST_NO_RING,
		.sweep.expired = sweep,
		.wake.expired = wake_queues,
		.dma_step.expired = map_more,
	};
	port->device.offered_features &= ~RTE_BIT64(VIRTIO_F_IN_ORDER);
	return 0;
}

int
sluice_port_zero_copy(struct sluice_port *port, const struct sluice_dma_ops *dma)
{
	loop_lock();

	const int error = create_lender(port, dma);

	loop_unlock();
	return error;
}

void
sluice_port_review_dma(struct sluice_port *port)
{
	loop_lock();
	if (port->lender != NULL)
		review(port);
	loop_unlock();
}
