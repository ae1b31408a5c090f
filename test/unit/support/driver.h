/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A guest's memory, and the driver's side of a virtqueue, written from the virtio specification. */

#ifndef SUPPORT_DRIVER_H
#define SUPPORT_DRIVER_H

#include <stdbool.h>
#include <stdint.h>

#define VIRTIO_RING_NO_LEGACY
#include <linux/virtio_config.h>
#include <linux/virtio_ring.h>

#define FEATURE(name) (UINT64_C(1) << VIRTIO_##name)
#define SPLIT FEATURE(F_VERSION_1)
#define PACKED (FEATURE(F_VERSION_1) | FEATURE(F_RING_PACKED))

#define PAGE 4096
/* Where memory starts for the guest, and for its front end. */
#define GUEST_BASE UINT64_C(0x100000)
#define USER_BASE UINT64_C(0x7e0000000000)

#define DRIVER_MAX_SIZE 4096

struct guest {
	int fd;
	uint8_t *ram;
	uint32_t size;
	uint32_t used;
};

void guest_create(struct guest *guest, uint32_t size);
void guest_destroy(struct guest *guest);

/* Return the guest address of `size` bytes that nothing else uses. */
uint64_t guest_alloc(struct guest *guest, uint32_t size, uint32_t alignment);

static inline void *
guest_at(const struct guest *guest, uint64_t address)
{
	return guest->ram + (address - GUEST_BASE);
}

/* A memfd of zeros. */
int memory_file(uint64_t size);

struct extent {
	uint64_t address;
	uint32_t length;
	uint16_t flip; /* Descriptor flags to get wrong. */
};

struct completion {
	uint16_t id;
	uint32_t written;
};

struct driver {
	struct guest *guest;
	uint64_t features;
	uint16_t size;
	bool packed, writable, big_endian;
	uint64_t descriptors, driver_area, device_area;
	/* These never wrap: counts of descriptors, and of buffers. */
	uint64_t slots_offered, slots_taken, offered, taken;
	uint64_t kicked_at;
	uint64_t run_end; /* With IN_ORDER: buffers up to here are known to be used. */
	/* By the count of slots (split) or buffers (packed): the descriptor or id to use for it. */
	uint16_t supply[DRIVER_MAX_SIZE];
	struct outstanding {
		uint16_t id, slots;
	} outstanding[DRIVER_MAX_SIZE];
};

void driver_init(struct driver *driver, struct guest *guest, uint16_t size, uint64_t features,
		 bool writable);

/* Descriptors that are free. */
uint32_t driver_room(const struct driver *driver);

/* The id that the next buffer will have. */
uint16_t driver_next_id(const struct driver *driver);

/* Offer a buffer as a chain or, if `table` is not 0, through an indirect table written there. */
uint16_t driver_offer(struct driver *driver, const struct extent *extents, uint32_t count,
		      uint64_t table);

/* DPDK's driver sets WRITE in the packed tables that it wants read, so there it must not count. */
static inline bool
driver_direction_counts(const struct driver *driver, uint64_t table)
{
	return driver->writable || !driver->packed || table == 0;
}

/* Take the next used buffer, if there is one. It must be the oldest. */
bool driver_take(struct driver *driver, struct completion *completion);

/* Whether the device wants a kick for what was offered since the last call. */
bool driver_should_kick(struct driver *driver);

/*
 * Ask for an interrupt once `skip` more entries and then one are used, or for none. Only EVENT_IDX
 * can skip.
 */
void driver_want_interrupt(struct driver *driver, uint16_t skip);
void driver_want_no_interrupt(struct driver *driver);

#endif /* SUPPORT_DRIVER_H */
