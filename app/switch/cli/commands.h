/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The commands of the prompt and of command files. */

#ifndef SWITCH_COMMANDS_H
#define SWITCH_COMMANDS_H

/*
 * `syntax` is a list of words, each with alternatives between bars. Those in capitals stand for
 * any value. `run` gets the whole line in words, and returns 0 or the result of fail().
 */
struct command {
	const char *syntax;
	const char *help;
	int (*run)(char **words);
};

/* Ends with a NULL syntax. */
extern const struct command commands[];

#endif /* SWITCH_COMMANDS_H */
