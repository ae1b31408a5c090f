/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Matching typed lines against the table of commands. Keywords may be in either case. */

#ifndef SWITCH_SYNTAX_H
#define SWITCH_SYNTAX_H

#include <stdbool.h>
#include <stddef.h>

/* Run a line, which is cut up in the process. A word that starts with # starts a comment. */
int syntax_execute(char *text);

/* Something that may be typed in place of a line's last, unfinished, word. */
struct suggestion {
	char word[32]; /* Empty if the line is a whole command as it is. */
	bool keyword;
	const char *help; /* NULL if several commands go on with this word. */
};

/* Return how many suggestions there are, at most `room`. `typed` gets the last word's length. */
size_t syntax_suggest(const char *text, struct suggestion *suggestions, size_t room, size_t *typed);

#endif /* SWITCH_SYNTAX_H */
