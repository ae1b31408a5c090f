/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Command files. */

#ifndef SWITCH_COMMAND_FILE_H
#define SWITCH_COMMAND_FILE_H

/* Run the file's commands up to the first that fails, whose complaint names its line. */
int command_file_run(const char *path);

#endif /* SWITCH_COMMAND_FILE_H */
