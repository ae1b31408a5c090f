/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "prompt.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include <cmdline_parse.h>
#include <cmdline_rdline.h>
#include <rte_common.h>

#include "common/report.h"
#include "common/wakeup.h"
#include "syntax.h"

#define PROMPT "sluice> "
/* The editor silently ignores what is typed beyond about this much. */
#define LONGEST_LINE 500

static struct rdline *editor;
static struct termios saved_terminal;
static bool is_terminal;

static int
write_char(struct rdline *rdline __rte_unused, char c)
{
	return putchar(c) == EOF ? -1 : 1;
}

static void
run_line(struct rdline *rdline, const char *text, unsigned int size __rte_unused)
{
	const size_t length = strcspn(text, "\n");
	char line[LONGEST_LINE + 1];

	if (length > LONGEST_LINE) {
		fail("the line is longer than %u characters; a command file has no such limit",
		     LONGEST_LINE);
		return;
	}
	snprintf(line, sizeof(line), "%.*s", (int)length, text);
	if (length != 0)
		rdline_add_history(rdline, line);
	syntax_execute(line);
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

/* `state` starts at 0 for Tab and at -1 for a question mark. A list takes one call an item. */
static int
complete(struct rdline *rdline __rte_unused, const char *line, char *text, unsigned int size,
	 int *state)
{
	struct suggestion suggestions[32];
	size_t typed;
	const size_t count = syntax_suggest(line, suggestions, RTE_DIM(suggestions), &typed);
	const struct suggestion *next;

	if (count != 0 && *state == 0 && extend(suggestions, count, typed, text, size))
		return CMDLINE_PARSE_COMPLETED_BUFFER;
	*state = RTE_MAX(*state, 0);
	if ((size_t)*state >= count)
		return CMDLINE_PARSE_COMPLETE_FINISHED;
	next = &suggestions[(*state)++];
	snprintf(text, size, "%-10s %s", next->word[0] != '\0' ? next->word : "[Enter]",
		 next->help != NULL ? next->help : "...");
	return CMDLINE_PARSE_COMPLETE_AGAIN;
}

int
prompt_open(void)
{
	editor = rdline_new(write_char, run_line, complete, NULL);
	if (editor == NULL)
		return fail("cannot create the prompt: out of memory");
	is_terminal = tcgetattr(STDIN_FILENO, &saved_terminal) == 0;
	if (is_terminal) {
		struct termios raw = saved_terminal;

		raw.c_lflag &= ~(ICANON | ECHO);
		raw.c_cc[VMIN] = 1;
		raw.c_cc[VTIME] = 0;
		tcsetattr(STDIN_FILENO, TCSANOW, &raw);
	}
	rdline_newline(editor, PROMPT);
	fflush(stdout);
	return 0;
}

static void
edit(char c)
{
	static char before;
	const bool ends_crlf = before == '\r' && c == '\n';
	int result;

	before = c;
	if (ends_crlf)
		return;
	if (c == '\t' && !is_terminal)
		c = ' ';
	result = rdline_char_in(editor, c);
	if (result == RDLINE_RES_EOF)
		request_quit();
	else if (result == RDLINE_RES_VALIDATED && !quit_requested())
		rdline_newline(editor, PROMPT);
}

void
prompt_read(void)
{
	char input[256];
	const ssize_t count = read(STDIN_FILENO, input, sizeof(input));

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
	rdline_free(editor);
}
