/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Messages for the operator, on standard error. */

#ifndef SWITCH_REPORT_H
#define SWITCH_REPORT_H

/* A line of a command file. */
struct source_line {
	const char *file;
	unsigned int number;
};

/* Say why something cannot be done, naming the current source line if there is one. Return -1. */
int fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

void notice(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Make `line`, which may be NULL, the current source line. Return the one before. */
const struct source_line *report_from(const struct source_line *line);

#endif /* SWITCH_REPORT_H */
