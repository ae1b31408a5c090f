/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The commands that start and stop a capture. Each is a `run` of struct command. */

#ifndef SWITCH_CAPTURE_COMMANDS_H
#define SWITCH_CAPTURE_COMMANDS_H

int command_capture_start(char **words);
int command_capture_stop(char **words);

#endif /* SWITCH_CAPTURE_COMMANDS_H */
