/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Writing the running configuration as a command file. */

#ifndef SWITCH_SAVE_H
#define SWITCH_SAVE_H

#include <stdio.h>

/* The commands that rebuild it, whether or not options have made some of its ports already. */
void save_write(FILE *file);

/* Whenever the switch or the host stops, the file is the old one or the new. Say why and return -1
 * on failure. */
int save_to_file(const char *path);

#endif /* SWITCH_SAVE_H */
