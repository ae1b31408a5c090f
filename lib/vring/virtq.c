/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "virtq.h"

bool
vring_interrupt(struct virtq *ring)
{
	ring->call_owed = ring->call_in_band && !ring->ops->call(ring);
	notifier_signal(&ring->call);
	return ring->call_in_band ? !ring->call_owed : notifier_has_fd(&ring->call);
}

void
vring_log(struct virtq *ring, uint64_t guest_address, uint64_t length)
{
	if (dirty_log_mark(ring->log.bitmap, &ring->log.dirty, guest_address, length) ||
	    ring->log_overrun)
		return;
	ring->log_overrun = true;
	ring->ops->alert(ring);
}

void
vring_flush_log(struct virtq *ring)
{
	dirty_log_flush(ring->log.bitmap, &ring->log.dirty);
	notifier_signal(ring->log.notifier);
}

void
vring_break(struct virtq *ring, enum vring_fault fault)
{
	if (vring_is_broken(ring))
		return;
	ring->fault = fault;
	ring->ops->alert(ring);
}

const char *
vring_fault_text(enum vring_fault fault)
{
	static const char *const text[] = {
		[VRING_SOUND] = "no fault",
		[VRING_FAULT_OUTSIDE] = "it does not lie within one shared region; "
					"share all of the guest's memory (QEMU: share=on)",
		[VRING_FAULT_MISALIGNED] = "it is misaligned; check the guest's driver, "
					   "and the region's offset in its file",
		[VRING_FAULT_AVAIL_INDEX] = "the avail index went back or past the ring's size; "
					    "reload the guest's driver",
		[VRING_FAULT_DESCRIPTOR_INDEX] =
			"a descriptor index is beyond the table; reload the guest's driver",
		[VRING_FAULT_ENDLESS_CHAIN] =
			"a descriptor chain does not end; reload the guest's driver",
		[VRING_FAULT_BASE] = "its base is beyond its size; reset the device",
	};

	return text[fault];
}
