/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The main thread's loop: signals, the prompt, statistics and the modes' housekeeping. */

#ifndef SWITCH_CONTROL_H
#define SWITCH_CONTROL_H

#include <stdbool.h>

/* Take over the signals that end the switch. */
int control_init(void);

/* Run until such a signal or control_quit(). A `stats_period` of 0 prints no statistics. */
int control_run(bool interactive, unsigned int stats_period);

void control_quit(void);
bool control_quitting(void);

/* From any thread, without blocking: have forward_update() called soon. */
void control_wake(void);

#endif /* SWITCH_CONTROL_H */
