/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Writing the running configuration as a command file. */

#ifndef SWITCH_SAVE_H
#define SWITCH_SAVE_H

#include <stdio.h>

#include "ports/port.h"

/* The present settings, or ports, are those that the next start will have before a saved file. */
void save_note_settings(void);
void save_note_ports(void);

/* The port is about to be detached. Say why and return -1 on failure. */
int save_note_departure(const struct port *port);

/* The commands that rebuild it, whether or not options have made some of its ports already. */
void save_write(FILE *file);

/*
 * Whenever the switch or the host stops, the file is the old one or the new. Say why and return -1
 * on failure.
 */
int save_to_file(const char *path);

#endif /* SWITCH_SAVE_H */
