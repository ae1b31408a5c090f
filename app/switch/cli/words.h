/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Lines and their words, as the prompt, command files and the control socket all have them. */

#ifndef SWITCH_WORDS_H
#define SWITCH_WORDS_H

#include <stdbool.h>
#include <stdio.h>

#define MAX_WORDS 64
/* The longest line at the prompt or on the control socket, in bytes. */
#define MAX_LINE 4096

struct words {
	char *list[MAX_WORDS + 1]; /* Ends with NULL. */
	unsigned int count;
};

/*
 * Cut a line up in place, at blanks. A word that starts with # starts a comment. One that is wholly
 * within double quotes may hold anything, with \" and \\ for those two. Return false if there are
 * too many.
 */
bool words_split(char *text, struct words *words);

/* Write a word so that words_split() reads it back, unless it has a line break. */
void words_write(FILE *file, const char *word);

/* Whether the word is that keyword, in either case. */
bool word_is(const char *word, const char *keyword);

/* The length of the UTF-8 character that `text` starts with, or 0 if it starts with none. */
unsigned int utf8_length(const char *text);

/*
 * Blank the marks and spaces that editors and web pages leave behind, and that nobody can see.
 * Those in a quoted word stay.
 */
void blank_invisibles(char *line);

/* Whether it has a blank, or one of those marks. */
bool word_has_blank(const char *word);

#endif /* SWITCH_WORDS_H */
