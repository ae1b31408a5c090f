/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Editing a line of UTF-8 on standard output. librte_cmdline's editor drops all but ASCII. */

#ifndef SWITCH_LINE_EDITOR_H
#define SWITCH_LINE_EDITOR_H

#include "words.h"

enum edit_result {
	EDIT_GOING_ON,
	EDIT_ENTERED,
	EDIT_END_OF_INPUT,
	EDIT_COMPLETE, /* Tab */
	EDIT_EXPLAIN,  /* A question mark */
};

/* Print the prompt and the line so far. */
void editor_show(const char *prompt);

/* Take a byte that was typed. Without a terminal every byte but a line's end is text. */
enum edit_result editor_take(char byte, bool terminal);

void editor_insert(const char *text);

/* The line so far, or NULL if it has outgrown MAX_LINE. */
const char *editor_line(void);

/* Put the line into the history, and start an empty one. */
void editor_next_line(void);

#endif /* SWITCH_LINE_EDITOR_H */
