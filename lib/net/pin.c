/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Keeping guest memory mapped for as long as mbufs point into it. */

#include <stdlib.h>

#include "lender.h"

static bool
pin_matches(const struct pin *pin, const struct guest_memory *memory)
{
	if (pin->count != memory->count)
		return false;
	for (uint32_t i = 0; i < pin->count; i++)
		if (pin->mappings[i] != memory->regions[i].mapping)
			return false;
	return true;
}

static struct pin *
pin_create(const struct guest_memory *memory)
{
	struct pin *pin = malloc(sizeof(*pin) + memory->count * sizeof(struct mapping *));

	if (pin == NULL)
		return NULL;
	*pin = (struct pin){.count = memory->count};
	for (uint32_t i = 0; i < pin->count; i++)
		pin->mappings[i] = mapping_hold(memory->regions[i].mapping);
	return pin;
}

static void
pin_free(struct pin *pin)
{
	for (uint32_t i = 0; i < pin->count; i++)
		mapping_release(pin->mappings[i]);
	free(pin);
}

void
pin_follow(struct lender *lender, const struct guest_memory *memory)
{
	if (lender->pin != NULL && pin_matches(lender->pin, memory))
		return;
	if (lender->pin != NULL) {
		lender->pin->older = lender->retired;
		lender->retired = lender->pin;
	}
	lender->pin = memory->count > 0 ? pin_create(memory) : NULL;
}

/* No loan is made from a retired pin, so polling cores may go on meanwhile. */
static bool
pin_is_needed(const struct lender *lender, const struct pin *pin)
{
	for (size_t ring = 0; ring < RTE_DIM(lender->books); ring++) {
		const struct book *book = lender->books[ring];

		/* The load pairs with vring_loan_return(): the last access precedes the unmapping.
		 */
		for (size_t i = 0; book != NULL && i < RTE_DIM(book->loans); i++)
			if (book->loans[i].state.holder == pin)
				return true;
	}
	return false;
}

unsigned int
pin_sweep(struct lender *lender)
{
	unsigned int left = 0;

	for (struct pin **link = &lender->retired; *link != NULL;) {
		struct pin *pin = *link;

		if (pin_is_needed(lender, pin)) {
			link = &pin->older;
			left++;
		} else {
			*link = pin->older;
			pin_free(pin);
		}
	}
	return left;
}
