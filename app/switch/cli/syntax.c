/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "syntax.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "common/report.h"

/* Walking a syntax: `at` points at a word, or at one of a word's alternatives. */

static size_t
choice_length(const char *at)
{
	return strcspn(at, "| ");
}

static const char *
next_choice(const char *at)
{
	at += choice_length(at);
	return *at == '|' ? at + 1 : NULL;
}

static const char *
next_word(const char *at)
{
	at += strcspn(at, " ");
	return *at == ' ' ? at + 1 : at;
}

static bool
is_value(const char *at)
{
	return isupper((unsigned char)*at);
}

static bool
accepts(const char *at, const char *word)
{
	for (; at != NULL; at = next_choice(at)) {
		if (is_value(at) || (strlen(word) == choice_length(at) &&
				     strncasecmp(at, word, choice_length(at)) == 0))
			return true;
	}
	return false;
}

/* Return how many of the line's words fit the command. `rest` gets the syntax after them. */
static unsigned int
match(const struct command *command, const struct words *line, const char **rest)
{
	unsigned int matched = 0;

	*rest = command->syntax;
	while (matched < line->count && **rest != '\0' && accepts(*rest, line->list[matched])) {
		*rest = next_word(*rest);
		matched++;
	}
	return matched;
}

/* Name the word that does not fit, and the commands that came closest. */
static int
complain(const struct command *table, const struct words *line, unsigned int best)
{
	char closest[768] = "";
	const char *rest;
	size_t length = 0;

	if (best == 0)
		return fail("unknown command '%s'; try 'help'", line->list[0]);
	for (const struct command *command = table; command->syntax != NULL; command++) {
		if (match(command, line, &rest) == best && length < sizeof(closest))
			length += snprintf(closest + length, sizeof(closest) - length, "\n  %s",
					   command->syntax);
	}
	if (best == line->count)
		return fail("more must follow '%s':%s", line->list[best - 1], closest);
	return fail("'%s' cannot follow '%s':%s", line->list[best], line->list[best - 1], closest);
}

/* Whether the line starts a command of testpmd's that the switch does not have. */
static bool
is_testpmd_only(const struct words *line)
{
	static const char *const starts[] = {
		"csum|tso|tunnel_tso|gso|vlan|rx_vlan|tx_vlan|flow|mac_addr|mcast_addr|create|add|del|read|dump",
		"port config|close|reset|cleanup",
		"set verbose|allmulti|corelist|coremask|nbport|txsplit|link-up|link-down|bonding|flow_ctrl",
		"set burst tx",
		"show rxq|txq|bonding|device",
		"show config rxtx|cores|txpkts",
	};
	const char *rest;

	for (size_t i = 0; i < sizeof(starts) / sizeof(*starts); i++) {
		match(&(struct command){.syntax = starts[i]}, line, &rest);
		if (*rest == '\0')
			return true;
	}
	return false;
}

const struct command *
syntax_find(const struct command *table, const struct words *words)
{
	unsigned int best = 0;

	for (const struct command *command = table; command->syntax != NULL; command++) {
		const char *rest;
		const unsigned int matched = match(command, words, &rest);

		if (*rest == '\0' && (matched == words->count || command->takes_more))
			return command;
		if (matched > best)
			best = matched;
	}
	if (is_testpmd_only(words))
		fail("this is a command of testpmd that is not supported here; try 'help'");
	else
		complain(table, words, best);
	return NULL;
}

/* Add a suggestion unless it is there already. Return the new count. */
static size_t
suggest(struct suggestion *suggestions, size_t count, const char *at, const char *help)
{
	struct suggestion *added = &suggestions[count];

	snprintf(added->word, sizeof(added->word), "%.*s", (int)choice_length(at), at);
	added->keyword = *at != '\0' && !is_value(at);
	added->help = help;
	for (size_t i = 0; i < count; i++) {
		if (strcmp(suggestions[i].word, added->word) == 0) {
			suggestions[i].help = NULL;
			return count;
		}
	}
	return count + 1;
}

size_t
syntax_suggest(const struct command *table, const char *text, struct suggestion *suggestions,
	       size_t room, size_t *typed)
{
	const char *last = text + strlen(text), *at;
	char finished[MAX_LINE];
	struct words line;
	size_t count = 0;

	while (last > text && !isspace((unsigned char)last[-1]))
		last--;
	*typed = strlen(last);
	snprintf(finished, sizeof(finished), "%.*s", (int)(last - text), text);
	if (!words_split(finished, &line))
		return 0;
	for (const struct command *command = table; command->syntax != NULL; command++) {
		if (match(command, &line, &at) != line.count)
			continue;
		for (; at != NULL && count < room; at = next_choice(at)) {
			if (is_value(at) ||
			    (*typed <= choice_length(at) && strncasecmp(at, last, *typed) == 0))
				count = suggest(suggestions, count, at, command->help);
		}
	}
	return count;
}
