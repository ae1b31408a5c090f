/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_vect.h>

#include "checksum.h"
#include "frames.h"
#include "unit.h"

static uint8_t bytes[FRAME_ROOM];

static void
check_sum(uint32_t from, uint32_t length, const int *sizes)
{
	struct rte_mbuf *m = heap_chain(bytes, from + length, sizes);
	uint16_t sum = checksum_chain((struct chain_cursor){m, from}, length);

	assert_int_equal(rte_be_to_cpu_16(sum), reference_sum(bytes + from, length, 0));
	heap_chain_free(m);
}

static void
every_length_and_alignment_at_each_width(void **state __rte_unused)
{
	random_seed(1);
	random_fill(bytes, sizeof(bytes));
	for (int width = RTE_VECT_SIMD_DISABLED; width <= RTE_VECT_SIMD_512; width *= 2) {
		assert_int_equal(rte_vect_set_max_simd_bitwidth(width), 0);
		for (uint32_t length = 0; length < 1100; length++)
			for (uint32_t from = 0; from < 4; from++)
				check_sum(from, length, NULL);
	}
}

static void
no_carry_is_lost(void **state __rte_unused)
{
	memset(bytes, 0xff, sizeof(bytes));
	check_sum(0, 65600, (const int[]){65535, -1});
	check_sum(1, 65599, NULL);
	bytes[7] = 0xfe;
	check_sum(0, 65535, (const int[]){65535, -1});
	memset(bytes, 0, sizeof(bytes));
	check_sum(0, 65535, NULL);
}

static void
odd_and_empty_pieces(void **state __rte_unused)
{
	FOR_SEEDS(2000) {
		int sizes[20];

		for (size_t i = 0; i < RTE_DIM(sizes); i++)
			sizes[i] = random_below(one_in(2) ? 4 : 300);
		sizes[RTE_DIM(sizes) - 1] = -1;
		random_fill(bytes, 3000);
		check_sum(random_below(500), random_below(2500), sizes);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_length_and_alignment_at_each_width),
		cmocka_unit_test(no_carry_is_lost),
		cmocka_unit_test(odd_and_empty_pieces),
	};

	env_init();
	return cmocka_run_group_tests(tests, NULL, NULL);
}
