/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A queue: the application's handle on one or more rings.
 *
 * Its polling core owns it while inside the gate, and the control thread while the port is paused.
 */

#ifndef SLUICE_NET_QUEUE_H
#define SLUICE_NET_QUEUE_H

#include "copy.h"
#include "gate.h"
#include "port.h"
#include "sluice_offload.h"

struct burst;

/* Move one batch of frames, at most BURST_BATCH of them, and return how many. */
typedef uint16_t burst_routine(struct burst *burst, struct rte_mbuf **packets, uint16_t count);

struct binding {
	struct vhost_ring *ring;
	burst_routine *routine;
};

/* A large frame that leaves a dequeue queue as segments, perhaps over several bursts. */
struct held_frame {
	struct rte_mbuf *mbuf;
	atomic_uint segments_left;
	struct sluice_segmenter segmenter;
};

struct sluice_queue {
	struct gate gate;
	bool detour; /* Dequeue: a burst must do more than poll the first binding. */
	bool shared; /* Enqueue: other queues use the same ring, so take its lock. */
	uint16_t binding_count;
	uint16_t next_binding;
	struct sluice_queue_config config; /* Its max_frame is never 0. */
	uint32_t guest_max_frame;
	uint32_t short_cut_limit; /* Dequeue: longer frames are dealt with out of line. */
	struct copier copier;
	struct sluice_port *port;
	/* Each has one writer at a time, and readers that take no lock. */
	uint64_t counters[SLUICE_QUEUE_COUNTERS];
	struct binding bindings[SLUICE_MAX_PAIRS];

	burst_routine
		*copying_routine; /* Enqueue: the binding's, if an inbox has taken its place. */

	/* The polling core uses these outside the gate too. */
	atomic_bool armed;
	atomic_int wake_fd; /* -1 until it is asked for. */
	struct mapping *monitored;
	uint64_t patience_since; /* Enqueue: the TSC from which time to wait has built up. */

	struct held_frame held;

	/* For the control thread. */
	enum sluice_direction direction;
	bool started;
	enum vector_width width;
	int numa_node;
	uint64_t counters_at_reset[SLUICE_QUEUE_COUNTERS];
};

static __rte_always_inline void
queue_count(struct sluice_queue *queue, enum sluice_queue_counter counter, uint64_t amount)
{
	__atomic_store_n(&queue->counters[counter], queue->counters[counter] + amount,
			 __ATOMIC_RELAXED);
}

/* Count something that has gone wrong, and have the control thread explain it in the log. */
void queue_count_trouble(struct sluice_queue *queue, enum sluice_queue_counter counter,
			 uint64_t amount) __rte_cold;

/* Signal the wake-up fd, if the application has asked for that. Any thread may call it. */
void queue_wake(struct sluice_queue *queue);

/* Inside the gate: ask for kicks or suppress them, as the application last said. */
void queue_apply_arming(struct sluice_queue *queue);

/* Discard what is left of the held frame, if there is one, and count it under `reason`. */
void queue_drop_held(struct sluice_queue *queue, enum sluice_queue_counter reason);

/* The routines for a ring: the general one, or a fast one for its layout. */
burst_routine *dequeue_routine(bool fast, bool packed, enum vector_width width);
burst_routine *enqueue_routine(bool fast, bool packed, enum vector_width width);

/* Whether a queue serves this ring with a fast routine. */
static inline bool
queue_is_fast_for(const struct sluice_queue *queue, const struct vhost_ring *ring)
{
	return (queue->config.flags & SLUICE_QUEUE_GENERAL) == 0 && vring_is_plain(&ring->virtq);
}

#endif /* SLUICE_NET_QUEUE_H */
