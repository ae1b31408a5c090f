/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* From a word of a command to the ports that it means. Each function says why when it fails. */

#ifndef SWITCH_FIND_PORT_H
#define SWITCH_FIND_PORT_H

#include "ports/port.h"

/* By name or number. These return NULL on failure. */
struct port *find_port(const char *word);
struct port *find_guest(const char *word);

/* `all`, or names and numbers between commas. Return 0 or -1. */
int find_ports(const char *word, struct port_set *set);
/* Names and numbers between commas, in order. */
int find_port_list(const char *word, struct port_list *list);

#endif /* SWITCH_FIND_PORT_H */
