/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "copy_reason.h"

/* These pass by themselves, so the log does not mention them. */
#define PASSING \
	(RTE_BIT32(COPY_REASON_NONE) | RTE_BIT32(COPY_REASON_MAPPING) | \
	 RTE_BIT32(COPY_REASON_PROBING))

static const char *const texts[COPY_REASONS] = {
	[COPY_REASON_POSTCOPY] = "pages may be missing until post-copy migration ends",
	[COPY_REASON_IOMMU] =
		"VDUSE or a vIOMMU can take a buffer away at any moment; for a virtual "
		"machine, leave out iommu_platform=on",
	[COPY_REASON_OLD_MEMORY] = "the application still holds frames from memory that the front "
				   "end has withdrawn; have it free them",
	[COPY_REASON_NO_MEMORY] = "the process is out of memory; free some, or raise its limit",
	[COPY_REASON_MAPPING] = "guest memory is still being mapped for DMA",
	[COPY_REASON_LINEAR] = "a lent frame is a chain; leave out linear-buffer",
	[COPY_REASON_UNDECLARED] =
		"a NIC keeps the mbufs that it has sent; if the application calls "
		"rte_eth_tx_done_cleanup(), say so with zero-copy=prompt",
	[COPY_REASON_PROBING] = "the application has yet to show that it frees mbufs promptly",
	[COPY_REASON_KEEPS_MBUFS] =
		"the application keeps mbufs; have it free each burst before it "
		"asks for the next",
	[COPY_REASON_KEEPS_LOANS] =
		"the application has started to keep lent frames, and the guest "
		"waits for their buffers; have it free them",
	[COPY_REASON_PINNED_POOL] = "the mbuf pool has pinned external buffers, which cannot point "
				    "at guest memory; use an ordinary pool",
	[COPY_REASON_SMALL_MBUFS] = "an mbuf has no room for a frame's headers; use larger ones",
	[COPY_REASON_SHORTAGE] = "mbufs or loans have run out; enlarge the mbuf pool, and have the "
				 "application free frames sooner",
	[COPY_REASON_LONG_HEADERS] = "a frame's checksum lies too deep in it, or is not asked for "
				     "with its segmentation; check the guest's offloads",
	[COPY_REASON_SHORT_PIECES] =
		"a frame has pieces under 2 KiB in its middle, which NICs take "
		"badly; have the guest use larger buffers",
	[COPY_REASON_ONE_PAIR] = "a NIC needs a receive ring to itself; give the guest a second "
				 "queue pair, and enable it",
	[COPY_REASON_SMALL_RING] = "the guest's receive ring is no longer than the NIC's queue; "
				   "enlarge it",
	[COPY_REASON_SMALL_BUFFERS] = "the guest's receive buffers are too small for the NIC; in "
				      "Linux, turn mrg_rxbuf off and guest_tso4 on",
};

const char *
copy_reason_text(const struct copy_log *log, enum copy_reason reason)
{
	return reason == COPY_REASON_DMA ? log->dma_text : texts[reason];
}

void
copy_log_note(struct copy_log *log, enum copy_reason reason)
{
	const uint32_t bit = RTE_BIT32(reason);

	RTE_BUILD_BUG_ON(COPY_REASONS > 32);
	if (((log->noted | PASSING) & bit) != 0)
		return;
	log->noted |= bit;
	vhost_device_alert(log->device);
}

void
copy_log_flush(struct copy_log *log)
{
	const uint32_t fresh = log->noted & ~log->logged;

	for (int reason = 0; reason < COPY_REASONS; reason++) {
		const char *text = copy_reason_text(log, reason);

		if ((fresh & RTE_BIT32(reason)) != 0)
			report_error(&log->device->reporter, text,
				     "copying in place of zero copy: %s", text);
	}
	log->logged |= fresh;
	/* This one holds a guest up, so it is worth a line each time. */
	copy_log_forget(log, fresh & RTE_BIT32(COPY_REASON_KEEPS_LOANS));
}

void
copy_log_forget(struct copy_log *log, uint32_t reasons)
{
	log->noted &= ~reasons;
	log->logged &= ~reasons;
}
