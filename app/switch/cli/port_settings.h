/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The settings of a port as words, such as `vlan 10 rate 100M`: for `set port`, `port add` and
 * `save`.
 */

#ifndef SWITCH_PORT_SETTINGS_H
#define SWITCH_PORT_SETTINGS_H

#include <stdio.h>

#include "ports/port.h"

struct port_settings {
	struct port_policy policy;
	const char *name;    /* NULL to leave it, and empty for none. */
	const char *mirror;  /* The word for the mirror's port, or NULL to leave `policy.mirror`. */
	unsigned int number; /* The number that a new port would like, or NO_PORT. */
};

/* Change `to` as the words say. Its strings point into them. Say why and return -1 on a mistake. */
int port_settings_parse(char **words, struct port_settings *to);

/*
 * Write the words that make this policy of the default one, each after a blank, but for the mirror.
 */
void port_settings_write(FILE *file, const struct port_policy *policy);

/* Whether a port may be called this. If not, say why and return -1. */
int check_port_name(const char *name);

#endif /* SWITCH_PORT_SETTINGS_H */
