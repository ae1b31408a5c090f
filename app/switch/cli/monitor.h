/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The table of --stats-period: rates and drops per port, and load per core. */

#ifndef SWITCH_MONITOR_H
#define SWITCH_MONITOR_H

#include <stdbool.h>

void monitor_start(void);

/* Print the figures since the last call. `live` paints over the terminal's screen. */
void monitor_print(bool live);

#endif /* SWITCH_MONITOR_H */
