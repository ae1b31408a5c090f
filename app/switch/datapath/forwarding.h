/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Starting, stopping and rearranging the forwarding. For the main thread. */

#ifndef SWITCH_FORWARDING_H
#define SWITCH_FORWARDING_H

#include <stdbool.h>
#include <stdint.h>

#include "mode.h"
#include "ports/port.h"

/* Send `first_bursts` bursts of made-up frames through each stream's port, then forward. */
void forwarding_start(unsigned int first_bursts);
void forwarding_stop(void);
bool forwarding_running(void);

/*
 * Bracket a change to ports, streams or settings. In between the cores rest and packets wait in
 * their rings. Resuming lays the streams out again, moving as few as it can.
 */
void forwarding_pause(void);
void forwarding_resume(void);

/* While they are held the cores rest, even if forwarding is started or resumed. */
void forwarding_hold(bool hold);

void forwarding_set_mode(const struct mode *mode);

/* Housekeeping. `seconds` is a monotonic clock. */
void forwarding_update(uint32_t seconds);

#endif /* SWITCH_FORWARDING_H */
