/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* With --sleep: having a core's streams wake it. */

#ifndef SWITCH_INTERRUPTS_H
#define SWITCH_INTERRUPTS_H

#include "core.h"

/* With the core at rest: add its streams to its epoll set, or take them out. */
void interrupts_watch(struct core *core, bool watch);

/* On the core. Return whether every stream is sure to wake it, which of a NIC we cannot know. */
bool interrupts_arm(struct core *core, bool arm);

#endif /* SWITCH_INTERRUPTS_H */
