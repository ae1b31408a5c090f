/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "follow_up.h"
#include "enqueue.h"

#define WAKE_MS 5
#define LEFTOVER_MS 1

static bool
wake_queue(struct sluice_queue *queue)
{
	queue_wake(queue);
	return false;
}

static void
wake_queues(struct loop_timer *timer)
{
	struct queue_set *set = container_of(timer, struct queue_set, wake_timer);

	set->follow_ups &= ~FOLLOW_UP_WAKE;
	queue_set_for_each(set, wake_queue);
}

static void
retry_leftovers(struct loop_timer *timer)
{
	struct queue_set *set = container_of(timer, struct queue_set, leftover_timer);

	/* Cleared first, so that a request made while we look is not lost. */
	set->follow_ups &= ~FOLLOW_UP_LEFTOVER;
	if (queue_set_for_each(set, enqueue_retry_leftover))
		loop_timer_start(timer, LEFTOVER_MS);
}

void
follow_up_schedule(struct queue_set *set)
{
	const unsigned int wanted = set->follow_ups;

	set->wake_timer.expired = wake_queues;
	set->leftover_timer.expired = retry_leftovers;
	if ((wanted & FOLLOW_UP_WAKE) != 0)
		loop_timer_start(&set->wake_timer, WAKE_MS);
	if ((wanted & FOLLOW_UP_LEFTOVER) != 0)
		loop_timer_start(&set->leftover_timer, LEFTOVER_MS);
}
