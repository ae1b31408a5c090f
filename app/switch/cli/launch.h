/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * From options to a switch that is ready for its first command. Each function says why if it
 * returns -1.
 */

#ifndef SWITCH_LAUNCH_H
#define SWITCH_LAUNCH_H

#include "options.h"

/* Put the process's descriptors in order. This comes before anything is opened. */
int launch_process(const struct options *options);

/* With no EAL options, choose some that need neither hugepages nor privileges. */
int launch_eal(const struct options *options);

/* Make and start the ports of EAL's options and of the switch's, the mbuf pools and the cores. */
int launch_ports(const struct options *options);

/* Run the command files, and check that the result makes sense. */
int launch_commands(const struct options *options);

#endif /* SWITCH_LAUNCH_H */
