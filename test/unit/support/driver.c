/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <sys/mman.h>
#include <unistd.h>

#include <rte_byteorder.h>

#include "driver.h"
#include "env.h"

#define AVAIL (1 << VRING_PACKED_DESC_F_AVAIL)
#define USED (1 << VRING_PACKED_DESC_F_USED)

int
memory_file(uint64_t size)
{
	int fd = memfd_create("guest", MFD_CLOEXEC);

	REQUIRE(fd >= 0 && ftruncate(fd, size) == 0);
	return fd;
}

void
guest_create(struct guest *guest, uint32_t size)
{
	*guest = (struct guest){.fd = memory_file(size), .size = size};
	guest->ram = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, guest->fd, 0);
	REQUIRE(guest->ram != MAP_FAILED);
}

void
guest_destroy(struct guest *guest)
{
	munmap(guest->ram, guest->size);
	close(guest->fd);
}

uint64_t
guest_alloc(struct guest *guest, uint32_t size, uint32_t alignment)
{
	uint32_t offset = RTE_ALIGN_CEIL(guest->used, alignment);

	guest->used = offset + size;
	REQUIRE(guest->used <= guest->size);
	return GUEST_BASE + offset;
}

static uint64_t
alloc_zeros(struct guest *guest, uint32_t size)
{
	uint64_t address = guest_alloc(guest, size, 64);

	memset(guest_at(guest, address), 0, size);
	return address;
}

void
driver_init(struct driver *driver, struct guest *guest, uint16_t size, uint64_t features,
	    bool writable)
{
	REQUIRE(size <= DRIVER_MAX_SIZE);
	memset(driver, 0, offsetof(struct driver, supply));
	driver->guest = guest;
	driver->features = features;
	driver->size = size;
	driver->packed = features & FEATURE(F_RING_PACKED);
	driver->writable = writable;
	/* Unless IN_ORDER forbids it, a split ring's descriptors are used in a scattered order. */
	for (uint32_t i = 0; i < size; i++)
		driver->supply[i] = driver->packed		   ? size - 1 - i :
				    features & FEATURE(F_IN_ORDER) ? i :
								     (i * 5 + 3) % size;
	driver->descriptors = alloc_zeros(guest, 16 * size);
	driver->driver_area = alloc_zeros(guest, 6 + 2 * size);
	driver->device_area = alloc_zeros(guest, 6 + 8 * size);
}

static uint16_t
load16(const struct driver *driver, uint64_t address)
{
	uint16_t value =
		__atomic_load_n((uint16_t *)guest_at(driver->guest, address), __ATOMIC_ACQUIRE);

	return driver->big_endian ? rte_bswap16(value) : value;
}

static uint32_t
load32(const struct driver *driver, uint64_t address)
{
	uint32_t first = load16(driver, address), second = load16(driver, address + 2);

	return driver->big_endian ? first << 16 | second : second << 16 | first;
}

static void
store16(const struct driver *driver, uint64_t address, uint16_t value)
{
	__atomic_store_n((uint16_t *)guest_at(driver->guest, address),
			 driver->big_endian ? rte_bswap16(value) : value, __ATOMIC_RELEASE);
}

/* Byte by byte, since an indirect table need not be aligned. */
static void
store_bytes(const struct driver *driver, uint64_t address, uint64_t value, unsigned int size)
{
	uint8_t *bytes = guest_at(driver->guest, address);

	for (unsigned int i = 0; i < size; i++)
		bytes[driver->big_endian ? size - 1 - i : i] = value >> 8 * i;
}

/* All but the last 2 bytes, which are a split ring's link and a packed ring's flags. */
static void
store_descriptor(const struct driver *driver, uint64_t at, const struct extent *extent,
		 uint16_t third)
{
	store_bytes(driver, at, extent->address, 8);
	store_bytes(driver, at + 8, extent->length, 4);
	store_bytes(driver, at + 12, third, 2);
}

static uint16_t
flags_of(const struct driver *driver, const struct extent *extent, bool more)
{
	return ((driver->writable ? VRING_DESC_F_WRITE : 0) | (more ? VRING_DESC_F_NEXT : 0)) ^
	       extent->flip;
}

static struct extent
store_table(const struct driver *driver, const struct extent *extents, uint32_t count,
	    uint64_t table)
{
	for (uint32_t i = 0; i < count; i++) {
		/* A split table is linked backward after its first entry. */
		uint64_t at = table + 16 * (driver->packed || i == 0 ? i : count - i);
		uint16_t flags = flags_of(driver, &extents[i], !driver->packed && i + 1 < count);

		store_descriptor(driver, at, &extents[i], driver->packed ? 0 : flags);
		store_bytes(driver, at + 14, driver->packed ? flags : count - i - 1, 2);
	}
	return (struct extent){table, 16 * count,
			       VRING_DESC_F_INDIRECT | (driver->writable ? VRING_DESC_F_WRITE : 0)};
}

static uint16_t
split_index(const struct driver *driver, uint64_t slot)
{
	return driver->supply[slot % driver->size];
}

uint16_t
driver_next_id(const struct driver *driver)
{
	return driver
		->supply[(driver->packed ? driver->offered : driver->slots_offered) % driver->size];
}

static uint16_t
offer_split(struct driver *driver, const struct extent *extents, uint32_t count)
{
	uint16_t head = driver_next_id(driver);

	for (uint32_t i = 0; i < count; i++) {
		uint64_t slot = driver->slots_offered + i;
		uint64_t at = driver->descriptors + 16 * split_index(driver, slot);

		store_descriptor(driver, at, &extents[i],
				 flags_of(driver, &extents[i], i + 1 < count));
		store16(driver, at + 14, split_index(driver, slot + 1));
	}
	store16(driver, driver->driver_area + 4 + 2 * (driver->offered % driver->size), head);
	store16(driver, driver->driver_area + 2, driver->offered + 1);
	return head;
}

static bool
wrap_counter(const struct driver *driver, uint64_t slot)
{
	return slot / driver->size % 2 == 0;
}

static uint16_t
offer_packed(struct driver *driver, const struct extent *extents, uint32_t count)
{
	uint16_t id = driver_next_id(driver);

	/* Backward, so that the head comes last. Only the final descriptor need bear the id. */
	for (uint32_t i = count; i-- > 0;) {
		uint64_t slot = driver->slots_offered + i;
		uint64_t at = driver->descriptors + 16 * (slot % driver->size);

		store_descriptor(driver, at, &extents[i], i + 1 == count ? id : 0xdead);
		store16(driver, at + 14,
			flags_of(driver, &extents[i], i + 1 < count) |
				(wrap_counter(driver, slot) ? AVAIL : USED));
	}
	return id;
}

uint32_t
driver_room(const struct driver *driver)
{
	return driver->size - (driver->slots_offered - driver->slots_taken);
}

uint16_t
driver_offer(struct driver *driver, const struct extent *extents, uint32_t count, uint64_t table)
{
	struct extent pointer;

	if (table != 0) {
		pointer = store_table(driver, extents, count, table);
		extents = &pointer;
		count = 1;
	}
	REQUIRE(count > 0 && count <= driver_room(driver));

	uint16_t id = (driver->packed ? offer_packed : offer_split)(driver, extents, count);

	driver->outstanding[driver->offered % driver->size].id = id;
	driver->outstanding[driver->offered % driver->size].slots = count;
	driver->offered++;
	driver->slots_offered += count;
	return id;
}

static bool
peek_packed(const struct driver *driver, struct completion *completion)
{
	uint64_t at = driver->descriptors + 16 * (driver->slots_taken % driver->size);
	uint16_t flags = load16(driver, at + 14);

	if ((flags & (AVAIL | USED)) !=
	    (wrap_counter(driver, driver->slots_taken) ? AVAIL | USED : 0))
		return false;
	completion->id = load16(driver, at + 12);
	completion->written = flags & VRING_DESC_F_WRITE ? load32(driver, at + 8) : 0;
	return true;
}

static bool
peek_split(const struct driver *driver, struct completion *completion)
{
	uint64_t at = driver->device_area + 4 + 8 * (driver->taken % driver->size);

	if (load16(driver, driver->device_area + 2) == (uint16_t)driver->taken)
		return false;
	REQUIRE(load32(driver, at) < driver->size);
	*completion = (struct completion){load32(driver, at), load32(driver, at + 4)};
	return true;
}

bool
driver_take(struct driver *driver, struct completion *completion)
{
	const uint16_t oldest = driver->taken % driver->size;

	if (driver->taken < driver->run_end) {
		completion->written = 0;
	} else {
		if (!(driver->packed ? peek_packed : peek_split)(driver, completion))
			return false;
		for (driver->run_end = driver->taken;;) {
			REQUIRE(driver->run_end < driver->offered);
			if (driver->outstanding[driver->run_end++ % driver->size].id ==
			    completion->id)
				break;
			REQUIRE(driver->features & FEATURE(F_IN_ORDER) && !driver->writable);
		}
	}
	completion->id = driver->outstanding[oldest].id;
	driver->slots_taken += driver->outstanding[oldest].slots;
	driver->taken++;
	return true;
}

bool
driver_should_kick(struct driver *driver)
{
	uint16_t old = driver->kicked_at, new = driver->offered;

	driver->kicked_at = driver->offered;
	rte_atomic_thread_fence(__ATOMIC_SEQ_CST);
	if (driver->packed) {
		uint16_t flags = load16(driver, driver->device_area + 2);

		REQUIRE(flags != VRING_PACKED_EVENT_FLAG_DESC);
		return flags == VRING_PACKED_EVENT_FLAG_ENABLE;
	}
	if (!(driver->features & FEATURE(RING_F_EVENT_IDX)))
		return !(load16(driver, driver->device_area) & VRING_USED_F_NO_NOTIFY);
	return vring_need_event(load16(driver, driver->device_area + 4 + 8 * driver->size), new,
				old);
}

void
driver_want_interrupt(struct driver *driver, uint16_t skip)
{
	bool by_index = driver->features & FEATURE(RING_F_EVENT_IDX);
	uint64_t slot = driver->slots_taken + skip;

	if (driver->packed) {
		store16(driver, driver->driver_area,
			slot % driver->size | wrap_counter(driver, slot) << 15);
		store16(driver, driver->driver_area + 2,
			by_index ? VRING_PACKED_EVENT_FLAG_DESC : VRING_PACKED_EVENT_FLAG_ENABLE);
	} else if (by_index) {
		store16(driver, driver->driver_area + 4 + 2 * driver->size, driver->taken + skip);
	} else {
		store16(driver, driver->driver_area, 0);
	}
	rte_atomic_thread_fence(__ATOMIC_SEQ_CST);
}

void
driver_want_no_interrupt(struct driver *driver)
{
	if (driver->packed)
		store16(driver, driver->driver_area + 2, VRING_PACKED_EVENT_FLAG_DISABLE);
	else if (driver->features & FEATURE(RING_F_EVENT_IDX))
		driver_want_interrupt(driver, -1);
	else
		store16(driver, driver->driver_area, VRING_AVAIL_F_NO_INTERRUPT);
}
