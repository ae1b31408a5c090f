/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Starting, stopping and rearranging the forwarding. For the main thread. */

#ifndef SWITCH_FORWARD_H
#define SWITCH_FORWARD_H

#include <stdbool.h>
#include <stdint.h>

#include "mode.h"
#include "port.h"

/* Send `first_bursts` bursts of made-up frames through each stream's port, then forward. */
void forward_start(unsigned int first_bursts);
void forward_stop(void);
bool forward_running(void);

/*
 * Bracket a change to ports, streams or settings. In between the cores rest and packets wait in
 * their rings. Resuming lays the streams out again, moving as few as it can.
 */
void forward_pause(void);
void forward_resume(void);

void forward_set_mode(const struct mode *mode);
int forward_attach(const char *devargs);
void forward_detach(struct port *port);

/* Housekeeping. `seconds` is a monotonic clock. */
void forward_update(uint32_t seconds);

#endif /* SWITCH_FORWARD_H */
