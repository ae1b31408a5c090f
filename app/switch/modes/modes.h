/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The forwarding modes that there are. */

#ifndef SWITCH_MODES_H
#define SWITCH_MODES_H

#include "datapath/mode.h"

extern const struct mode io_mode, mac_mode, macswap_mode, rxonly_mode, txonly_mode;
extern const struct mode icmpecho_mode, l2_mode, vmdq_mode;

/* Say what the choices are and return NULL if there is no such mode. */
const struct mode *mode_find(const char *name);

#endif /* SWITCH_MODES_H */
