/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* From options to an initialised EAL with its devices probed. */

#ifndef SWITCH_LAUNCH_H
#define SWITCH_LAUNCH_H

#include "options.h"

/* Put the process's descriptors in order. This comes before anything is opened. */
int launch_process(const struct options *options);

/* With no EAL options, choose some that need neither hugepages nor privileges. */
int launch_eal(const struct options *options);

/* Probe the ports of --socket-path, --fd and --uplink. */
int launch_devices(const struct options *options);

#endif /* SWITCH_LAUNCH_H */
