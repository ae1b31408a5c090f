/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The main thread's loop: the prompt, the control socket, statistics and the modes' housekeeping.
 */

#ifndef SWITCH_MAIN_LOOP_H
#define SWITCH_MAIN_LOOP_H

#include <stdbool.h>

/* Run until quit_requested(). A `stats_period` of 0 prints no statistics. */
int main_loop_run(bool interactive, unsigned int stats_period);

#endif /* SWITCH_MAIN_LOOP_H */
