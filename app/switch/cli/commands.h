/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The commands of the prompt, of command files and of the control socket. */

#ifndef SWITCH_COMMANDS_H
#define SWITCH_COMMANDS_H

#include "syntax.h"

extern const struct command commands[];

/* Run a line, which is cut up in the process. Return 0 or the result of fail(). */
int commands_run(char *line);

#endif /* SWITCH_COMMANDS_H */
