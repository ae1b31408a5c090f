/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "control/placement.h"
#include "queue.h"

/* A polling core never writes to the log, which may block. */
void
queue_count_trouble(struct sluice_queue *queue, enum sluice_queue_counter counter, uint64_t amount)
{
	struct queue_set *set = queue->set;
	const uint32_t bit = RTE_BIT32(counter);

	RTE_BUILD_BUG_ON(SLUICE_QUEUE_COUNTERS > 32);
	queue_count(queue, counter, amount);
	if ((set->troubles & bit) != 0)
		return;
	set->troubles |= bit;
	vhost_device_alert(set->device);
}

void
queue_request_follow_up(struct sluice_queue *queue, enum follow_up what)
{
	if ((atomic_fetch_or(&queue->set->follow_ups, what) & what) == 0)
		vhost_device_alert(queue->set->device);
}

void
queue_wake(struct sluice_queue *queue)
{
	if (queue->armed && queue->wake_fd >= 0)
		eventfd_write(queue->wake_fd, 1);
}

struct sluice_queue *
queue_set_add(struct queue_set *set, enum sluice_direction direction, uint16_t index)
{
	struct queue_table *table = &set->directions[direction];

	RTE_ASSERT(queue_set_find(set, direction, index) == NULL);
	if (index >= table->count) {
		struct sluice_queue **queues =
			reallocarray(table->queues, index + 1, sizeof(struct sluice_queue *));

		if (queues == NULL)
			return NULL;
		table->queues = queues;
		while (table->count <= index)
			queues[table->count++] = NULL;
	}

	struct sluice_queue *queue = placement_alloc(sizeof(*queue));

	if (queue == NULL)
		return NULL;
	queue->set = set;
	queue->direction = direction;
	queue->wake_fd = -1;
	queue->numa_node = -1;
	table->queues[index] = queue;
	return queue;
}

bool
queue_set_for_each(struct queue_set *set, bool (*visit)(struct sluice_queue *queue))
{
	bool any = false;

	for (int direction = 0; direction < DIRECTIONS; direction++) {
		const struct queue_table *table = &set->directions[direction];

		for (uint16_t i = 0; i < table->count; i++)
			if (table->queues[i] != NULL)
				any |= visit(table->queues[i]);
	}
	return any;
}

static bool
free_queue(struct sluice_queue *queue)
{
	RTE_ASSERT(queue->binding_count == 0 && queue->large_frame == NULL);
	mapping_release(queue->monitored);
	if (queue->wake_fd >= 0)
		close(queue->wake_fd);
	placement_free(queue, sizeof(*queue));
	return false;
}

void
queue_set_clear(struct queue_set *set)
{
	loop_timer_stop(&set->wake_timer);
	loop_timer_stop(&set->leftover_timer);
	queue_set_for_each(set, free_queue);
	for (int direction = 0; direction < DIRECTIONS; direction++) {
		free(set->directions[direction].queues);
		set->directions[direction] = (struct queue_table){0};
	}
}
