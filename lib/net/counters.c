/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Counters, their names, and the log lines that explain them. */

#include "counters.h"

static const struct {
	const char *name;
	const char *trouble; /* The cause and its cure. */
} queue_counters[SLUICE_QUEUE_COUNTERS] = {
	[SLUICE_PACKETS] = {"good_packets"},
	[SLUICE_BYTES] = {"good_bytes"},
	[SLUICE_MULTICAST] = {"multicast_packets"},
	[SLUICE_BROADCAST] = {"broadcast_packets"},
	[SLUICE_SIZE_UNDER_64] = {"undersize_packets"},
	[SLUICE_SIZE_64] = {"size_64_packets"},
	[SLUICE_SIZE_65_127] = {"size_65_127_packets"},
	[SLUICE_SIZE_128_255] = {"size_128_255_packets"},
	[SLUICE_SIZE_256_511] = {"size_256_511_packets"},
	[SLUICE_SIZE_512_1023] = {"size_512_1023_packets"},
	[SLUICE_SIZE_1024_1518] = {"size_1024_1518_packets"},
	[SLUICE_SIZE_1519_MAX] = {"size_1519_max_packets"},
	[SLUICE_NOTIFICATIONS] = {"guest_notifications"},
	[SLUICE_IOTLB_HITS] = {"iotlb_hits"},
	[SLUICE_IOTLB_MISSES] = {"iotlb_misses"},
	[SLUICE_ALLOC_FAILED] =
		{"mbuf_alloc_failed",
		 "frames wait in the ring because the mbuf pool is empty; enlarge it"},
	[SLUICE_RING_FULL] = {"ring_full_packets"},
	[SLUICE_NO_RING] = {"no_ring_packets"},
	[SLUICE_BURST_LIMITED] =
		{"limited_bursts",
		 "a burst was cut short at its limit on descriptors; have the guest "
		 "use fewer, larger buffers"},
	[SLUICE_COPIED_BYTES] = {"copied_bytes"},
	[SLUICE_ZERO_COPY_BYTES] = {"zero_copy_bytes"},
	[SLUICE_DROP_BAD_ADDRESS] =
		{"bad_address_dropped",
		 "a buffer lies outside shared memory; share all of the guest's "
		 "memory, or check its driver"},
	[SLUICE_DROP_BAD_DESCRIPTOR] = {"bad_descriptor_dropped",
					"a descriptor has the wrong direction, or a bad indirect "
					"table or length; check the guest's driver"},
	[SLUICE_DROP_FRAGMENTED] = {"fragmented_dropped",
				    "a frame needs over 1024 descriptors or pieces; have the guest "
				    "use larger buffers"},
	[SLUICE_DROP_RUNT] = {"runt_dropped", "a frame or a buffer is too short for its headers; "
					      "check the sender and the guest's driver"},
	[SLUICE_DROP_OVERSIZE] = {"oversize_dropped",
				  "a frame is too long for the MTU or the receiver's buffers; make "
				  "the MTUs agree, or enlarge the buffers"},
	[SLUICE_DROP_BAD_OFFLOAD] = {"bad_offload_dropped",
				     "an offload request does not match its frame or was not "
				     "negotiated; check the sender's offloads"},
	[SLUICE_DROP_NO_MBUF] = {"no_mbuf_dropped",
				 "packet memory ran out in mid-frame; enlarge the mbuf pool"},
	[SLUICE_DROP_NO_ROOM] =
		{"no_room_dropped",
		 "the guest offered no buffer for a second in the middle of a segmented "
		 "frame; check its driver"},
	[SLUICE_DROP_STOPPED] =
		{"stopped_dropped",
		 "the queue stopped in the middle of a segmented frame; to avoid that, "
		 "let traffic end first"},
};

static const struct {
	const char *name;
	enum vhost_counter source;
} port_counters[SLUICE_PORT_COUNTERS] = {
	[SLUICE_CONNECTIONS] = {"connections", VHOST_CONNECTIONS},
	[SLUICE_REFUSED_CONNECTIONS] = {"refused_connection_errors", VHOST_REFUSED_CONNECTIONS},
	[SLUICE_REFUSED_MESSAGES] = {"refused_message_errors", VHOST_REFUSED_MESSAGES},
	[SLUICE_THROTTLED] = {"throttled_periods", VHOST_THROTTLED},
	[SLUICE_RESOURCE_FAILURES] = {"resource_errors", VHOST_RESOURCE_FAILURES},
	[SLUICE_MEMORY_FAULTS] = {"memory_fault_errors", VHOST_MEMORY_FAULTS},
	[SLUICE_BROKEN_RINGS] = {"broken_ring_errors", VHOST_BROKEN_RINGS},
	[SLUICE_LOG_OVERRUNS] = {"dirty_log_errors", VHOST_LOG_OVERRUNS},
	[SLUICE_DISABLED_DROPS] = {"disabled_ring_dropped", VHOST_DISABLED_DROPS},
};

const char *
sluice_queue_counter_name(enum sluice_queue_counter counter)
{
	return (unsigned int)counter < SLUICE_QUEUE_COUNTERS ? queue_counters[counter].name : NULL;
}

const char *
sluice_port_counter_name(enum sluice_port_counter counter)
{
	return (unsigned int)counter < SLUICE_PORT_COUNTERS ? port_counters[counter].name : NULL;
}

static void
forget_troubles(struct loop_timer *timer)
{
	struct sluice_port *port = container_of(timer, struct sluice_port, trouble_timer);

	port->queues.troubles &= ~port->troubles_logged;
	port->troubles_logged = 0;
}

void
port_log_troubles(struct sluice_port *port)
{
	const uint32_t fresh = port->queues.troubles & ~port->troubles_logged;

	if (fresh == 0)
		return;
	for (unsigned int i = 0; i < SLUICE_QUEUE_COUNTERS; i++)
		if ((fresh & RTE_BIT32(i)) != 0)
			report_error(&port->device.reporter, &queue_counters[i], "%s: %s",
				     queue_counters[i].name, queue_counters[i].trouble);
	port->troubles_logged |= fresh;
	port->trouble_timer.expired = forget_troubles;
	loop_timer_start(&port->trouble_timer, REPORT_INTERVAL_MS);
}

void
sluice_queue_counters(struct sluice_queue *queue, uint64_t values[SLUICE_QUEUE_COUNTERS])
{
	for (int i = 0; i < SLUICE_QUEUE_COUNTERS; i++) {
		/* Pairs with the store in reset_queue(), so the difference is never negative. */
		uint64_t zero = __atomic_load_n(&queue->counters_at_reset[i], __ATOMIC_ACQUIRE);

		values[i] = __atomic_load_n(&queue->counters[i], __ATOMIC_RELAXED) - zero;
	}
	/* Bursts do not count this one. In the middle of a burst the other two can disagree. */
	values[SLUICE_COPIED_BYTES] = values[SLUICE_BYTES] -
				      RTE_MIN(values[SLUICE_ZERO_COPY_BYTES], values[SLUICE_BYTES]);
}

void
sluice_port_counters(struct sluice_port *port, uint64_t values[SLUICE_PORT_COUNTERS])
{
	loop_lock();
	for (int i = 0; i < SLUICE_PORT_COUNTERS; i++)
		values[i] = port->device.counters[port_counters[i].source];
	loop_unlock();
}

/* Writing zeros would race with the polling core, so note where each counter stands. */
static bool
reset_queue(struct sluice_queue *queue)
{
	for (int i = 0; i < SLUICE_QUEUE_COUNTERS; i++)
		__atomic_store_n(&queue->counters_at_reset[i],
				 __atomic_load_n(&queue->counters[i], __ATOMIC_RELAXED),
				 __ATOMIC_RELEASE);
	return false;
}

void
sluice_port_reset_counters(struct sluice_port *port)
{
	loop_lock();
	queue_set_for_each(&port->queues, reset_queue);
	memset(port->device.counters, 0, sizeof(port->device.counters));
	loop_unlock();
}
