/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What the switch tells the operator. A command's output and complaints go to whoever gave the
 * command: standard output and error, or a client of the control socket. Notices go to the log.
 */

#ifndef SWITCH_REPORT_H
#define SWITCH_REPORT_H

#include <stdio.h>

/* A line of a command file. */
struct source_line {
	const char *file;
	unsigned int number;
};

/* Send DPDK's log to standard error, and what a command causes in it to that command's client. */
void report_init(void);

/* Print a command's output. */
void say(const char *format, ...) __attribute__((format(printf, 1, 2)));
FILE *report_output(void);

/* Say why something cannot be done, naming the current source line if there is one. Return -1. */
int fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

void notice(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Make `line`, which may be NULL, the current source line. Return the one before. */
const struct source_line *report_from(const struct source_line *line);

/* Choose where this thread's output and complaints go. NULL restores the standard stream. */
void report_redirect(FILE *output, FILE *complaints);

#endif /* SWITCH_REPORT_H */
