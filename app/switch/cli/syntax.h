/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Matching words against a table of commands. Keywords may be in either case. */

#ifndef SWITCH_SYNTAX_H
#define SWITCH_SYNTAX_H

#include <stddef.h>

#include "words.h"

/*
 * `syntax` is a list of words, each with alternatives between bars. Those in capitals stand for any
 * value. The functions get all the words, and return 0 or the result of fail(). A table ends with a
 * NULL syntax.
 */
struct command {
	const char *syntax;
	const char *help;
	int (*run)(char **words);
	int (*run_json)(char **words); /* Prints one JSON value instead. May be NULL. */
	bool takes_more;	       /* Further words may follow, for the function to judge. */
};

/* There must be a word. If no command fits, name those that come closest and return NULL. */
const struct command *syntax_find(const struct command *table, const struct words *words);

/* Something that may be typed in place of a line's last, unfinished, word. */
struct suggestion {
	char word[32]; /* Empty if the line is a whole command as it is. */
	bool keyword;
	const char *help; /* NULL if several commands go on with this word. */
};

/* Return how many suggestions there are, at most `room`. `typed` gets the last word's length. */
size_t syntax_suggest(const struct command *table, const char *text, struct suggestion *suggestions,
		      size_t room, size_t *typed);

#endif /* SWITCH_SYNTAX_H */
