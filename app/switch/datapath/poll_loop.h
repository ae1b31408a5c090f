/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The loop that each forwarding core runs. These two are for the main thread. */

#ifndef SWITCH_POLL_LOOP_H
#define SWITCH_POLL_LOOP_H

/* Set the cores that have work to do it. */
void cores_launch(void);

/* Bring them to rest between two bursts. */
void cores_halt(void);

#endif /* SWITCH_POLL_LOOP_H */
