/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Which VLANs the switch lets into which pools of a NIC. */

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "modes/vmdq_filter.h"
#include "ports/port.h"

#define POOLS 8

struct settings settings;
struct port ports[MAX_PORTS];

static struct vmdq_filter
plan(const uint16_t *vlans, unsigned int guests, uint16_t pools)
{
	struct port_set set = {0};

	for (unsigned int id = 0; id < guests; id++) {
		ports[id] = (struct port){.id = id, .policy.vlan = vlans[id]};
		port_set_add(&set, id);
	}
	return vmdq_filter_plan(set, pools);
}

/* The plan for one guest on each of these VLANs. */
#define PLAN(...) plan((uint16_t[]){__VA_ARGS__}, RTE_DIM(((uint16_t[]){__VA_ARGS__})), POOLS)

static bool
suffices(struct vmdq_filter present, struct vmdq_filter wanted)
{
	return vmdq_filter_suffices(&present, &wanted);
}

static unsigned int
isolating_pools(struct vmdq_filter filter, uint16_t vlan, uint16_t pools)
{
	unsigned int count = 0;

	for (uint16_t pool = 0; pool < pools; pool++)
		count += vmdq_filter_isolates(&filter, pool, vlan);
	return count;
}

static void
with_copies_every_vlan_is_open_to_every_pool(void **state __rte_unused)
{
	struct vmdq_filter filter;

	settings.zero_copy = false;
	filter = PLAN(10, 20, 10);
	assert_int_equal(filter.count, 2);
	for (uint16_t pool = 0; pool < POOLS; pool++) {
		assert_true(vmdq_filter_admits(&filter, pool, 0));
		assert_true(vmdq_filter_admits(&filter, pool, 10));
		assert_true(vmdq_filter_admits(&filter, pool, 20));
		assert_false(vmdq_filter_admits(&filter, pool, 30));
	}
}

static void
with_copies_only_a_new_vlan_takes_a_restart(void **state __rte_unused)
{
	settings.zero_copy = false;
	assert_true(suffices(PLAN(10, 20), PLAN(20, 0, 10, 10)));
	assert_true(suffices(PLAN(10, 20), PLAN(10)));
	assert_false(suffices(PLAN(10, 20), PLAN(10, 30)));
}

static void
with_zero_copy_a_vlan_that_goes_takes_one_too(void **state __rte_unused)
{
	settings.zero_copy = true;
	assert_true(suffices(PLAN(10), PLAN(10, 10, 10)));
	assert_true(suffices(PLAN(0, 0), PLAN(0)));
	assert_false(suffices(PLAN(10, 20), PLAN(10, 10)));
	assert_false(suffices(PLAN(10, 0), PLAN(10, 10)));
	assert_false(suffices(PLAN(10, 20), PLAN(20, 10)));
}

static void
each_guest_has_a_pool_that_gets_only_its_vlan(void **state __rte_unused)
{
	uint16_t vlans[MAX_PORTS];

	settings.zero_copy = true;
	for (unsigned int id = 0; id < MAX_PORTS; id++)
		vlans[id] = 100 + id;
	for (unsigned int pools = 2; pools <= MAX_POOLS; pools++) {
		for (unsigned int guests = 1; guests < pools; guests++) {
			const struct vmdq_filter filter = plan(vlans, guests, pools);
			unsigned int total = 0;

			for (unsigned int id = 0; id < guests; id++) {
				assert_int_not_equal(isolating_pools(filter, vlans[id], pools), 0);
				assert_false(vmdq_filter_isolates(&filter, 0, vlans[id]));
				total += isolating_pools(filter, vlans[id], pools);
			}
			assert_int_equal(total, pools - 1);
			assert_int_equal(isolating_pools(filter, 0, pools), 0);
		}
	}
}

static void
untagged_frames_reach_every_pool(void **state __rte_unused)
{
	settings.zero_copy = true;
	assert_int_equal(isolating_pools(PLAN(0, 0), 0, POOLS), POOLS - 1);
	assert_int_equal(isolating_pools(PLAN(0, 10), 10, POOLS), 0);
	assert_int_equal(isolating_pools(PLAN(0, 10), 0, POOLS), POOLS / 2);
}

static void
without_a_spare_pool_vlans_share_them_all(void **state __rte_unused)
{
	struct vmdq_filter filter;

	settings.zero_copy = true;
	filter = PLAN(10, 10, 10, 10, 10, 10, 10, 20);
	for (uint16_t pool = 0; pool < POOLS; pool++) {
		assert_true(vmdq_filter_admits(&filter, pool, 20));
		assert_false(vmdq_filter_isolates(&filter, pool, 10));
	}
	filter = PLAN(10, 10, 10, 10, 10, 10, 10, 10);
	assert_int_equal(isolating_pools(filter, 10, POOLS), POOLS - 1);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(with_copies_every_vlan_is_open_to_every_pool),
		cmocka_unit_test(with_copies_only_a_new_vlan_takes_a_restart),
		cmocka_unit_test(with_zero_copy_a_vlan_that_goes_takes_one_too),
		cmocka_unit_test(each_guest_has_a_pool_that_gets_only_its_vlan),
		cmocka_unit_test(untagged_frames_reach_every_pool),
		cmocka_unit_test(without_a_spare_pool_vlans_share_them_all),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
