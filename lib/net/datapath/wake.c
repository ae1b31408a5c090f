/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <errno.h>
#include <sys/eventfd.h>

#include "fetch.h"
#include "vring.h"
#include "wake.h"

int
sluice_queue_wake_fd(struct sluice_queue *queue)
{
	loop_lock();
	if (queue->wake_fd < 0)
		queue->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	int result = queue->wake_fd < 0 ? -errno : queue->wake_fd;

	loop_unlock();
	return result;
}

static bool
holds_frames_back(const struct sluice_queue *queue)
{
	return queue->large_frame != NULL || queue->set->announcement != 0;
}

void
wake_apply_arming(struct sluice_queue *queue)
{
	const bool armed = queue->armed;
	const bool holding = holds_frames_back(queue);
	bool must_poll = holding;
	bool unfinished = false;

	for (uint16_t i = 0; i < queue->binding_count; i++) {
		struct vhost_ring *ring = queue->bindings[i].ring;

		unfinished |= queue->bindings[i].unfinished;
		if (armed)
			must_poll |= vring_await_kick(&ring->virtq) || ring->must_poll;
		else
			vring_set_kicks(&ring->virtq, false);
	}
	if (must_poll)
		queue_wake(queue);
	else if (armed && unfinished)
		queue_request_follow_up(queue, FOLLOW_UP_WAKE);
	/* An event index asks for one kick only, so an armed queue asks again after each burst. */
	queue->extra_work = armed || holding || queue->binding_count > 1;
}

void
sluice_queue_arm(struct sluice_queue *queue, bool on)
{
	queue->armed = on;
	/*
	 * Pairs with gate_open() and queue_wake() in resume_queue(). If the gate is shut, the
	 * control thread sees the flag when it opens it, and wakes us to come this way again.
	 */
	atomic_thread_fence(memory_order_seq_cst);
	if (!gate_enter(&queue->gate))
		return;
	if (queue->direction == SLUICE_DEQUEUE)
		wake_apply_arming(queue);
	gate_leave(&queue->gate);
}

static void
describe_next_entry(struct sluice_queue *queue, struct sluice_monitor *monitor)
{
	const struct vhost_ring *ring = queue->bindings[0].ring;
	const struct virtq *virtq = &ring->virtq;
	const struct vring_position at = virtq->position;

	if (virtq->is_packed)
		*monitor = (struct sluice_monitor){
			.address = &virtq->packed.descriptors[at.index].flags,
			.mask = PACKED_OWNER_FLAGS,
			.value = packed_offered_flags(at.wrap),
			.wake_on_match = true,
		};
	else
		*monitor = (struct sluice_monitor){
			.address = RTE_PTR_ADD(virtq->area[VRING_DRIVER_AREA],
					       offsetof(struct vring_avail, idx)),
			.mask = UINT16_MAX,
			.value = vring_order16(virtq, at.index, false),
		};
	/* The caller reads the word outside the gate, so it must not be unmapped meanwhile. */
	queue->monitored = mapping_hold(
		ring->mapping[virtq->is_packed ? VRING_DESCRIPTORS : VRING_DRIVER_AREA]);
}

int
sluice_queue_monitor(struct sluice_queue *queue, struct sluice_monitor *monitor)
{
	struct mapping *earlier = queue->monitored;

	queue->monitored = NULL;
	if (gate_enter(&queue->gate)) {
		if (queue->direction == SLUICE_DEQUEUE && queue->binding_count == 1 &&
		    !holds_frames_back(queue) && !queue->bindings[0].unfinished)
			describe_next_entry(queue, monitor);
		gate_leave(&queue->gate);
	}
	mapping_release(earlier);
	return queue->monitored != NULL ? 0 : -ENOTSUP;
}

uint32_t
sluice_queue_pending(struct sluice_queue *queue, uint32_t limit)
{
	if (!gate_begin_looking(&queue->gate))
		return 0;

	uint32_t pending = RTE_MIN((uint32_t)queue->segments.left, limit);

	for (uint16_t i = 0; i < queue->binding_count; i++)
		pending += vring_pending(&queue->bindings[i].ring->virtq, limit - pending);
	gate_end_looking(&queue->gate);
	return pending;
}
