/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The state of the device's side of a virtqueue, split (virtio 1.2, 2.7) or packed (2.8).
 *
 * One thread at a time owns a ring and everything that it points to. Buffers complete in the order
 * in which they were offered, and only the device's parts of a ring are written, so guest memory
 * alone says where a ring stands. The guest may rewrite its memory at any moment: each field is
 * loaded once, and only the copy is checked and used.
 */

#ifndef SLUICE_VRING_VIRTQ_H
#define SLUICE_VRING_VIRTQ_H

#include <stdatomic.h>

#include <rte_byteorder.h>
#include <rte_common.h>
#include <rte_debug.h>

#define VIRTIO_RING_NO_LEGACY
#include <linux/virtio_config.h>
#include <linux/virtio_ring.h>

#include "address_map.h"
#include "dirty_log.h"
#include "notifier.h"

#if RTE_BYTE_ORDER != RTE_LITTLE_ENDIAN
#error "Sluice needs a little-endian host"
#endif

#define VRING_MAX_SIZE 32768
#define VRING_SPAN_HINTS 2048

/* Why a ring has stopped for good. Only starting it again clears this. */
enum vring_fault {
	VRING_SOUND,
	VRING_FAULT_OUTSIDE,
	VRING_FAULT_MISALIGNED,
	VRING_FAULT_AVAIL_INDEX,
	VRING_FAULT_DESCRIPTOR_INDEX,
	VRING_FAULT_ENDLESS_CHAIN,
	VRING_FAULT_BASE,
};

/* The three parts of a ring. A packed ring's driver and device areas hold its event structures. */
enum vring_area {
	VRING_DESCRIPTORS,
	VRING_DRIVER_AREA,
	VRING_DEVICE_AREA,
	VRING_AREAS,
};

struct vring_position {
	uint16_t index; /* Split: runs freely. Packed: a slot. */
	bool wrap;	/* Packed only. */
};

/* Where writes are logged during migration. */
struct vring_log {
	const struct mapping *bitmap; /* NULL while nothing is logged. */
	const struct notifier *notifier;
	bool device_area; /* Whether writes to the device area count. */
	uint64_t address[VRING_AREAS];
	struct dirty_pages dirty; /* Empty whenever the owner lets go. */
};

struct virtq;
struct vring_inflight;

/* How a ring reaches its front end. These run on the owner's thread and must not block. */
struct vring_ops {
	/* Ask for an IOTLB entry. Return whether a request went out. */
	bool (*miss)(struct virtq *ring, uint64_t iova, uint8_t access);
	/* Interrupt the guest in band. Return false to be asked again after the next completion. */
	bool (*call)(struct virtq *ring);
	/* `fault` or `log_overrun` has been set. */
	void (*alert)(struct virtq *ring);
};

struct virtq {
	union {
		void *area[VRING_AREAS];
		struct {
			const struct vring_desc *descriptors;
			const struct vring_avail *avail;
			struct vring_used *used;
		} split;
		struct {
			struct vring_packed_desc *descriptors;
			const struct vring_packed_desc_event *driver;
			struct vring_packed_desc_event *device;
		} packed;
	};
	struct vring_position position; /* Of the next buffer to fetch. */
	uint16_t avail_index;		/* Split: as last seen, to spare the guest's cache line. */
	uint16_t size;
	bool is_packed;
	bool big_endian;       /* A legacy split ring of a big-endian guest. */
	bool writable;	       /* Its buffers are for the device to write. */
	bool headers_are_read; /* Set by the owner, to guide prefetching. */
	bool kicks_on;
	bool call_owed; /* Interrupt after the next completion, whatever the event index says. */
	bool call_in_band;
	uint64_t features;
	const struct address_map *map; /* Translates the addresses in descriptors. */
	const struct span *window;     /* The span of the map that was used last. */
	uint32_t window_index;
	struct notifier call;
	_Atomic enum vring_fault fault;
	atomic_bool log_overrun;
	struct vring_log log;
	const struct vring_ops *ops;
	struct vring_inflight *inflight; /* NULL if the owner completes each batch at once. */
	/* Behind an IOMMU: the buffers still to go by before translations count as lasting. */
	uint32_t unsettled;
	uint16_t span_hints[VRING_SPAN_HINTS]; /* See translate.h. */
};

static inline bool
vring_has(const struct virtq *ring, unsigned int feature)
{
	return (ring->features >> feature & 1) != 0;
}

static inline bool
vring_is_broken(const struct virtq *ring)
{
	return atomic_load_explicit(&ring->fault, memory_order_relaxed) != VRING_SOUND;
}

/* Whether the ring needs no byte swapping, and so can take the fast routines. */
static inline bool
vring_is_plain(const struct virtq *ring)
{
	return !ring->big_endian;
}

/* Convert a field either way. `fast` is a constant promise that the ring is plain. */
static __rte_always_inline uint16_t
vring_order16(const struct virtq *ring, uint16_t value, bool fast)
{
	return !fast && ring->big_endian ? rte_bswap16(value) : value;
}

static __rte_always_inline uint32_t
vring_order32(const struct virtq *ring, uint32_t value, bool fast)
{
	return !fast && ring->big_endian ? rte_bswap32(value) : value;
}

/* Load or store a shared field exactly once. */
#define vring_load(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define vring_store(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELAXED)

/* The position may be read by any thread, for display. */
static __rte_always_inline struct vring_position
vring_position(const struct virtq *ring)
{
	return (struct vring_position){vring_load(ring->position.index),
				       vring_load(ring->position.wrap)};
}

static __rte_always_inline void
vring_move(struct virtq *ring, struct vring_position to)
{
	vring_store(ring->position.index, to.index);
	vring_store(ring->position.wrap, to.wrap);
}

/* Interrupt the guest, whether or not it wants that. Return whether there was a way to. */
bool vring_interrupt(struct virtq *ring);

/* Log a write to guest memory, once it is done. The ring must have a log. */
void vring_log(struct virtq *ring, uint64_t guest_address, uint64_t length);

/* Put the writes logged so far in the front end's log, and tell it so. */
void vring_flush_log(struct virtq *ring);

/* Log a write to a field of the ring itself, which need not have a log. */
static inline void
vring_log_field(struct virtq *ring, enum vring_area area, const void *field, size_t length)
{
	if (ring->log.bitmap != NULL && (area != VRING_DEVICE_AREA || ring->log.device_area))
		vring_log(ring, ring->log.address[area] + RTE_PTR_DIFF(field, ring->area[area]),
			  length);
}

/* Stop serving the ring, and alert the control thread. The first fault is the one that is kept. */
void vring_break(struct virtq *ring, enum vring_fault fault) __rte_cold;

/* The cause of a fault and its cure. */
const char *vring_fault_text(enum vring_fault fault);

#endif /* SLUICE_VRING_VIRTQ_H */
