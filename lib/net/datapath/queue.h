/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A queue, which is the application's handle on one or more rings, and the set of a port's queues.
 *
 * A queue's polling core owns it while inside the gate, and the control thread while the port is
 * paused. Members that are shared more widely are atomic.
 */

#ifndef SLUICE_NET_QUEUE_H
#define SLUICE_NET_QUEUE_H

#include "backoff.h"
#include "copy.h"
#include "device/ring.h"
#include "gate.h"
#include "segments.h"
#include "sluice.h"

#define DIRECTIONS 2

struct burst;
struct leftover;

/* Move one batch of frames, at most BURST_BATCH of them, and return how many. */
typedef uint16_t burst_routine(struct burst *burst, struct rte_mbuf **packets, uint16_t count);

/* A ring that a queue serves, and how. */
struct binding {
	struct vhost_ring *ring;
	burst_routine *routine;
	void *context;	 /* The routine's own. */
	bool unfinished; /* Dequeue: the routine wants to be called even if the ring is empty. */
};

struct queue_table {
	struct sluice_queue **queues; /* An entry is NULL until it is asked for. */
	uint16_t count;
	uint16_t spread;
};

/* What a polling core can ask the control thread to come back for. */
enum follow_up {
	FOLLOW_UP_WAKE = 1 << 0,     /* A queue has gone to sleep with work unfinished. */
	FOLLOW_UP_LEFTOVER = 1 << 1, /* Segments wait for the guest to offer buffers. */
};

/* The loop's lock covers everything but the atomic members. */
struct queue_set {
	struct vhost_device *device;
	struct queue_table directions[DIRECTIONS];
	/* Bit n: queue counter n has moved. It stays set for a while after being logged. */
	atomic_uint troubles;
	/* The MAC address to announce, with a bit above it so that it is never 0. */
	_Atomic uint64_t announcement;
	atomic_uint follow_ups;
	atomic_bool sending_leftovers; /* The control thread may hold an enqueue ring's lock. */
	struct loop_timer wake_timer, leftover_timer;
};

struct sluice_queue {
	struct gate gate;
	bool extra_work; /* Dequeue: a burst must do more than poll the first binding. */
	bool shared;	 /* Enqueue: other queues use the same ring, so take its lock. */
	uint16_t binding_count;
	uint16_t next_binding;
	struct backoff backoff; /* Dequeue. */
	struct trial stores;	/* Enqueue: the alternative is non-temporal ones. */
	enum vector_width width;
	struct sluice_queue_config config; /* Its max_frame is never 0. */
	uint32_t guest_max_frame;
	uint64_t feature_mask; /* The negotiated features that bursts may use. */
	/* Enqueue: while this is set, whoever holds the ring's lock owns the queue. */
	_Atomic(struct leftover *) leftover;
	struct queue_set *set;
	/* Each has one writer at a time, and readers that take no lock. */
	uint64_t counters[SLUICE_QUEUE_COUNTERS];
	struct binding bindings[SLUICE_MAX_PAIRS];

	/* The polling core uses these outside the gate too. */
	atomic_bool armed;
	atomic_int wake_fd; /* -1 until it is asked for. */
	struct mapping *monitored;
	uint64_t patience_since; /* Enqueue: the TSC from which time to wait has built up. */

	/* Dequeue: a large frame that leaves as segments, perhaps over several bursts. */
	struct rte_mbuf *large_frame;
	struct segments segments;

	/* For the control thread. */
	enum sluice_direction direction;
	bool started;
	int numa_node;
	uint64_t counters_at_reset[SLUICE_QUEUE_COUNTERS];
};

/* Only the queue's owner may count. */
static __rte_always_inline void
queue_count(struct sluice_queue *queue, enum sluice_queue_counter counter, uint64_t amount)
{
	__atomic_store_n(&queue->counters[counter], queue->counters[counter] + amount,
			 __ATOMIC_RELAXED);
}

/* Count something that has gone wrong, and have the control thread explain it in the log. */
void queue_count_trouble(struct sluice_queue *queue, enum sluice_queue_counter counter,
			 uint64_t amount) __rte_cold;

/* Have the control thread do something shortly. Any thread may ask, and none blocks. */
void queue_request_follow_up(struct sluice_queue *queue, enum follow_up what);

/* Signal the wake-up fd, if the application has asked for that. Any thread may call it. */
void queue_wake(struct sluice_queue *queue);

/* Whether a queue serves this ring with the fast routines. */
static inline bool
queue_is_fast_for(const struct sluice_queue *queue, const struct virtq *ring)
{
	return (queue->config.flags & SLUICE_QUEUE_GENERAL) == 0 && vring_is_plain(ring);
}

/* The rest needs the loop's lock. */

/* The queue with this index, or NULL. */
static inline struct sluice_queue *
queue_set_find(const struct queue_set *set, enum sluice_direction direction, unsigned int index)
{
	const struct queue_table *table = &set->directions[direction];

	return index < table->count ? table->queues[index] : NULL;
}

/* Make a stopped queue with an index that is not in use. Return NULL if memory is short. */
struct sluice_queue *queue_set_add(struct queue_set *set, enum sluice_direction direction,
				   uint16_t index);

/* Call `visit` for each queue of both directions. Return whether any call returned true. */
bool queue_set_for_each(struct queue_set *set, bool (*visit)(struct sluice_queue *queue));

/* Free the queues, which have no rings and no users, and stop the set's timers. */
void queue_set_clear(struct queue_set *set);

#endif /* SLUICE_NET_QUEUE_H */
