/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The `show` commands that print state. Counters are in stats.h. */

#ifndef SWITCH_SHOW_H
#define SWITCH_SHOW_H

#include "modes/fdb.h"
#include "ports/port.h"

/* In a few words, whether the port carries traffic, or else why not. */
const char *show_state(const struct port *port);

/* Why the switch itself has a guest's frames copied, or NULL. libsluice has its own reasons. */
const char *show_copy_reason(const struct port *port);

/* Only l2 mode notes when an address last sent. In others this is 0. */
uint32_t show_age(const struct fdb_row *row);

bool show_link_is_up(const struct port *port);

void show_port_summary(const struct port_set *set);
void show_capture(void);
void show_port_info(const struct port *port);
void show_config(void);
int show_fdb(void);

#endif /* SWITCH_SHOW_H */
