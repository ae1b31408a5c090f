/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Keeping a memory table mapped for as long as mbufs point into it. These need the loop's lock. */

#ifndef SLUICE_NET_MEMORY_HOLD_H
#define SLUICE_NET_MEMORY_HOLD_H

#include "guest_memory.h"

/* References to the mappings of one table. All zeros holds nothing. */
struct memory_hold {
	uint32_t count;
	struct mapping **mappings;
};

/* Whether it holds exactly the table `memory`, or nothing that is not in that table. */
bool memory_hold_equals(const struct memory_hold *hold, const struct guest_memory *memory);
bool memory_hold_is_within(const struct memory_hold *hold, const struct guest_memory *memory);

/* Hold `memory` in place of what was held. Return false, having changed nothing, if malloc fails.
 */
bool memory_hold_replace(struct memory_hold *hold, const struct guest_memory *memory);

void memory_hold_release(struct memory_hold *hold);

#endif /* SLUICE_NET_MEMORY_HOLD_H */
