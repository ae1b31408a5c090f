/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The switch's control socket, from a line's bytes to the values in it. Beyond memory safety: the
 * answer is framed, JSON is one line of UTF-8, and what `save` would write reads back the same.
 */

#include <stdlib.h>

#include <rte_debug.h>

#include "cli/parse.h"
#include "cli/port_settings.h"
#include "cli/request.h"
#include "common/report.h"
#include "input.h"

static void
check_word_reads_back(const char *word)
{
	struct words words;
	char *text = NULL;
	size_t size;
	FILE *file = open_memstream(&text, &size);

	words_write(file, word);
	fclose(file);
	blank_invisibles(text);
	RTE_VERIFY(words_split(text, &words) && words.count == 1 &&
		   strcmp(words.list[0], word) == 0);
	free(text);
}

static int
echo(char **words)
{
	char path[PATH_MAX];

	for (; *words != NULL; words++) {
		check_word_reads_back(*words);
		if (parse_path(*words, path) != 0)
			return -1;
		say("%s\n", path);
	}
	return 0;
}

static bool
same_policy(const struct port_policy *a, const struct port_policy *b)
{
	return a->vlan_mode == b->vlan_mode && a->vlan == b->vlan && a->down == b->down &&
	       a->guest_offloads == b->guest_offloads && a->flood_rate == b->flood_rate &&
	       a->rate == b->rate && a->locked_mac == b->locked_mac &&
	       memcmp(&a->allowed, &b->allowed, sizeof(a->allowed)) == 0;
}

static int
set_port(char **list)
{
	struct port_settings given = {.policy = DEFAULT_POLICY}, again = given;
	struct words words;
	char *text = NULL;
	size_t size;
	FILE *file;

	if (port_settings_parse(list + 1, &given) != 0)
		return -1;
	file = open_memstream(&text, &size);
	port_settings_write(file, &given.policy);
	fclose(file);
	RTE_VERIFY(words_split(text, &words) && port_settings_parse(words.list, &again) == 0);
	RTE_VERIFY(same_policy(&given.policy, &again.policy));
	free(text);
	return 0;
}

/* The switch's own commands would act. These have each form of syntax that those have. */
static const struct command table[] = {
	{"set", "", set_port, .takes_more = true},
	{"show port|fdb NAME|all", "", echo},
	{"show port", "", echo},
	{"save FILE", "", echo, .takes_more = true},
	{NULL, NULL, NULL},
};

/* Random bytes would seldom make a keyword, so most of them stand for one. */
static size_t
read_line(struct input *in, char *line, size_t room)
{
	static const char *const pieces[] = {
		"--json ",
		"--directory=/",
		"set ",
		"show ",
		"port ",
		"save ",
		" vlan ",
		" trunk ",
		" native ",
		" mac ",
		" rate ",
		" broadcast ",
		" name ",
		" mirror ",
		" number ",
		" down ",
		" guest-offloads off ",
		"none",
		"all",
		"10",
		"4094",
		"0",
		"-",
		",",
		"2.5G",
		"\"",
		"\\",
		" ",
		"52:54:00:0a:0b:0c",
		" trunk 5,7-9 ",
		" rate 1k ",
		"\u5ba2",
		"\u3000",
	};
	FILE *file = fmemopen(line, room, "w");
	size_t length;

	setbuf(file, NULL);
	while (in->left != 0) {
		if (take(in, 1) % 4 != 0)
			fputs(TAKE_ONE_OF(in, pieces), file);
		else
			fputc((int)take(in, 1), file);
	}
	length = ftell(file);
	fclose(file);
	return length;
}

static void
check_answer(const char *answer, size_t size, bool json)
{
	const char *body = strchr(answer, '\n') + 1, *end = answer + size;

	RTE_VERIFY(strncmp(answer, "ok ", 3) == 0 || strncmp(answer, "failed ", 7) == 0 ||
		   strncmp(answer, "invalid ", 8) == 0);
	RTE_VERIFY(strtol(strchr(answer, ' '), NULL, 10) == end - body);
	if (!json || strncmp(body, "{\"ok\": ", 7) != 0)
		return;
	for (const char *at = body; at < end - 1; at += utf8_length(at))
		RTE_VERIFY(utf8_length(at) != 0 && (unsigned char)*at >= ' ');
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input in = {data, size};
	char line[MAX_LINE + 16], *answer = NULL;
	const size_t length = read_line(&in, line, sizeof(line));
	size_t answer_size;
	FILE *file = open_memstream(&answer, &answer_size);

	request_serve(table, line, length, file);
	fclose(file);
	check_answer(answer, answer_size, length >= 7 && memcmp(line, "--json ", 7) == 0);
	free(answer);
	return 0;
}
