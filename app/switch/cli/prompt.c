/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "prompt.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include <rte_common.h>

#include "commands.h"
#include "common/report.h"
#include "common/wakeup.h"
#include "line_editor.h"

#define PROMPT "sluice> "

static struct termios saved_terminal;
static bool is_terminal;

static void
run_line(void)
{
	char line[MAX_LINE + 1] = "";

	putchar('\n');
	if (editor_line() == NULL)
		fail("the line is longer than %u bytes; a command file has no such limit",
		     MAX_LINE);
	else
		snprintf(line, sizeof(line), "%s", editor_line());
	editor_next_line();
	blank_invisibles(line);
	commands_run(line);
	if (!quit_requested())
		editor_show(PROMPT);
}

/* What all suggestions have in common beyond what was typed, with a blank if that is a word. */
static bool
extend(const struct suggestion *suggestions, size_t count, size_t typed, char *text, size_t size)
{
	size_t common = strlen(suggestions[0].word);

	for (size_t i = 0; i < count; i++) {
		if (!suggestions[i].keyword)
			return false;
		while (strncmp(suggestions[i].word, suggestions[0].word, common) != 0)
			common--;
	}
	snprintf(text, size, "%.*s%s", (int)(common - typed), suggestions[0].word + typed,
		 count == 1 ? " " : "");
	return text[0] != '\0';
}

/* List what may follow, unless `complete` is set and there is something to add to the word. */
static void
suggest(bool complete)
{
	struct suggestion suggestions[32];
	char more[sizeof(suggestions[0].word) + 1];
	size_t typed, count = 0;

	if (editor_line() != NULL)
		count = syntax_suggest(commands, editor_line(), suggestions, RTE_DIM(suggestions),
				       &typed);
	if (count == 0)
		return;
	if (complete && extend(suggestions, count, typed, more, sizeof(more))) {
		editor_insert(more);
		return;
	}
	for (const struct suggestion *next = suggestions; next < suggestions + count; next++)
		printf("\n %-10s %s", next->word[0] != '\0' ? next->word : "[Enter]",
		       next->help != NULL ? next->help : "...");
	editor_show("\n" PROMPT);
}

void
prompt_open(void)
{
	is_terminal = tcgetattr(STDIN_FILENO, &saved_terminal) == 0;
	if (is_terminal) {
		struct termios raw = saved_terminal;

		raw.c_lflag &= ~(ICANON | ECHO);
		raw.c_cc[VMIN] = 1;
		raw.c_cc[VTIME] = 0;
		tcsetattr(STDIN_FILENO, TCSANOW, &raw);
	}
	editor_show(PROMPT);
	fflush(stdout);
}

static void
edit(char byte)
{
	const enum edit_result result = editor_take(byte, is_terminal);

	if (result == EDIT_ENTERED)
		run_line();
	else if (result == EDIT_END_OF_INPUT)
		request_quit();
	else if (result != EDIT_GOING_ON)
		suggest(result == EDIT_COMPLETE);
}

void
prompt_read(void)
{
	char input[256];
	const ssize_t count = read(STDIN_FILENO, input, sizeof(input));

	/*
	 * A pipe's last line may lack its end. What was being typed when a terminal went is not
	 * meant.
	 */
	if (count == 0 && !is_terminal && (editor_line() == NULL || editor_line()[0] != '\0'))
		run_line();
	if (count == 0 || (count < 0 && errno != EINTR && errno != EAGAIN))
		request_quit();
	for (ssize_t i = 0; i < count && !quit_requested(); i++)
		edit(input[i]);
	fflush(stdout);
}

void
prompt_close(void)
{
	printf("\n");
	if (is_terminal)
		tcsetattr(STDIN_FILENO, TCSANOW, &saved_terminal);
}
