/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "vduse_rig.h"

#include <string.h>

struct rte_mempool *pool;
struct sluice_port *port;
struct guest guest;
struct driver drivers[CONTROL + 1];
atomic_bool callback_blocks, callback_is_blocked;

static void
on_event(void *arg __rte_unused, const struct sluice_event *event __rte_unused)
{
	callback_is_blocked = callback_blocks;
	AWAIT(!callback_blocks);
}

struct sluice_queue *
queue_of(uint16_t ring)
{
	return sluice_port_queue(port, ring % 2, ring / 2);
}

int
open_port(uint16_t pairs)
{
	port = sluice_port_create(
		&(struct sluice_port_config){.path = KERNEL_PATH, .on_event = on_event});
	sluice_port_set_net_config(port,
				   &(struct sluice_net_config){.pairs = pairs, .link_up = true});
	for (uint16_t ring = 0; ring < 2 * pairs; ring++)
		sluice_queue_start(queue_of(ring), &(struct sluice_queue_config){0});
	return sluice_port_open(port);
}

struct sluice_port_status
status(void)
{
	struct sluice_port_status now;

	sluice_port_status(port, &now);
	return now;
}

uint64_t
port_counter(enum sluice_port_counter counter)
{
	uint64_t values[SLUICE_PORT_COUNTERS];

	sluice_port_counters(port, values);
	return values[counter];
}

uint64_t
bad_addresses(uint16_t ring)
{
	uint64_t values[SLUICE_QUEUE_COUNTERS];

	sluice_queue_counters(queue_of(ring), values);
	return values[SLUICE_DROP_BAD_ADDRESS];
}

bool
complained(const char *words)
{
	return strstr(status().last_error, words) != NULL;
}

void
prepare_driver(uint64_t features)
{
	assert_true(kernel_set_status(0));
	kernel.is_attached = true;
	kernel.takes_interrupts = false;
	kernel.features = features | FEATURE(F_ACCESS_PLATFORM);
	kernel.range_count = 0;
	kernel_map(GUEST_BASE, RAM, VDUSE_ACCESS_RW, guest.fd, 0);
	assert_true(kernel_set_status(FEATURES_OK));
	guest.used = 0;
	for (uint32_t i = 0; i < kernel.ring_count; i++) {
		struct driver *driver = &drivers[i];

		driver_init(driver, &guest, RING_SIZE, features, i % 2 == 0);
		kernel.rings[i] = (struct vduse_vq_info){
			.num = RING_SIZE,
			.desc_addr = driver->descriptors,
			.driver_addr = driver->driver_area,
			.device_addr = driver->device_area,
			.packed.last_avail_counter = driver->packed,
			.ready = true,
		};
	}
}

void
start_driver(void)
{
	assert_true(kernel_set_status(DRIVER_OK));
	kernel.takes_interrupts = true;
}

void
offer(uint16_t ring, uint64_t address)
{
	driver_offer(&drivers[ring], &(struct extent){address, HEADER + FRAME, 0}, 1, 0);
	if (driver_should_kick(&drivers[ring]))
		kernel_kick(ring);
}

struct completion
take(uint16_t ring)
{
	struct completion completion;

	AWAIT(driver_take(&drivers[ring], &completion));
	return completion;
}

uint64_t
new_frame(void)
{
	const uint64_t address = guest_alloc(&guest, HEADER + FRAME, 1);

	memset(guest_at(&guest, address), 0, HEADER);
	random_fill(guest_at(&guest, address + HEADER), FRAME);
	return address;
}

struct rte_mbuf *
expect_frame(uint16_t ring, uint64_t address)
{
	struct rte_mbuf *m;

	AWAIT(sluice_dequeue(queue_of(ring), pool, &m, 1) == 1);
	assert_int_equal(m->pkt_len, FRAME);
	assert_memory_equal(rte_pktmbuf_mtod(m, void *), guest_at(&guest, address + HEADER), FRAME);
	return m;
}

void
echo(uint16_t pair)
{
	const uint64_t from = new_frame(), to = new_frame();

	offer(2 * pair, to);
	offer(2 * pair + 1, from);

	struct rte_mbuf *m = expect_frame(2 * pair + 1, from);

	assert_int_equal(sluice_enqueue(queue_of(2 * pair), &m, 1), 1);
	rte_pktmbuf_free(m);
	take(2 * pair + 1);
	assert_int_equal(take(2 * pair).written, HEADER + FRAME);
	assert_memory_equal(guest_at(&guest, to + HEADER), guest_at(&guest, from + HEADER), FRAME);
}

int
set_up(void **state __rte_unused)
{
	kernel_reboot();
	guest_create(&guest, RAM);
	return 0;
}

int
tear_down(void **state __rte_unused)
{
	sluice_port_destroy(port);
	guest_destroy(&guest);
	return 0;
}

void
run_driver(uint64_t features)
{
	assert_int_equal(open_port(1), 0);
	prepare_driver(features);
	start_driver();
	echo(0);
}
