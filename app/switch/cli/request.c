/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "request.h"

#include <stdlib.h>
#include <string.h>

#include "common/report.h"
#include "json.h"
#include "parse.h"

enum outcome {
	OUTCOME_OK,
	OUTCOME_FAILED,
	OUTCOME_INVALID,
};

struct request {
	char text[MAX_LINE + 1];
	struct words words;
	const char *directory; /* Of the client, for relative paths. */
	bool json;
	bool answered_in_json;
};

/* Text that is collected in memory. */
struct text {
	FILE *file;
	char *bytes;
	size_t size;
};

static int
take_options(struct request *request)
{
	struct words *words = &request->words;

	while (words->count != 0 && strncmp(words->list[0], "--", 2) == 0) {
		if (strcmp(words->list[0], "--json") == 0)
			request->json = true;
		else if (strncmp(words->list[0], "--directory=/", strlen("--directory=/")) == 0)
			request->directory = strchr(words->list[0], '/');
		else
			return fail("unknown option '%s'", words->list[0]);
		memmove(words->list, words->list + 1, words->count-- * sizeof(*words->list));
	}
	return 0;
}

static int
parse(struct request *request, const char *line, size_t length)
{
	/* Even a line that cannot be split gets its answer in the form that it asks for. */
	request->json =
		length > strlen("--json") && memcmp(line, "--json ", strlen("--json ")) == 0;
	if (length > MAX_LINE)
		return fail("the line is longer than %u bytes", MAX_LINE);
	if (memchr(line, '\0', length) != NULL)
		return fail("the line is not text");
	memcpy(request->text, line, length);
	if (!words_split(request->text, &request->words))
		return fail("the line has more than %u words", MAX_WORDS);
	return take_options(request);
}

static enum outcome
run(const struct command *table, struct request *request)
{
	const struct command *command;
	int rc;

	if (request->words.count == 0)
		return OUTCOME_OK;
	command = syntax_find(table, &request->words);
	if (command == NULL)
		return OUTCOME_INVALID;
	request->answered_in_json = request->json && command->run_json != NULL;
	parse_paths_from(request->directory);
	rc = (request->answered_in_json ? command->run_json : command->run)(request->words.list);
	parse_paths_from(NULL);
	return rc == 0 ? OUTCOME_OK : OUTCOME_FAILED;
}

static void
write_body(FILE *file, const struct request *request, enum outcome outcome, char *text)
{
	if (!request->json) {
		fputs(text, file);
	} else if (outcome == OUTCOME_OK && request->answered_in_json) {
		fprintf(file, "{\"ok\": true, \"result\": %s}\n", text);
	} else {
		fputs(outcome == OUTCOME_OK ? "{\"ok\": true, \"output\": " :
					      "{\"ok\": false, \"error\": ",
		      file);
		json_string(file, text);
		fputs("}\n", file);
	}
}

static bool
text_open(struct text *text)
{
	text->file = open_memstream(&text->bytes, &text->size);
	return text->file != NULL;
}

static void
text_free(struct text *text)
{
	if (text->file != NULL)
		fclose(text->file);
	free(text->bytes);
}

void
request_serve(const struct command *table, const char *line, size_t length, FILE *answer)
{
	static const char *const outcomes[] = {"ok", "failed", "invalid"};
	struct text output = {0}, complaints = {0}, body = {0};
	struct request request = {0};
	enum outcome outcome = OUTCOME_FAILED;

	if (text_open(&output) && text_open(&complaints) && text_open(&body)) {
		report_redirect(output.file, complaints.file);
		outcome =
			parse(&request, line, length) == 0 ? run(table, &request) : OUTCOME_INVALID;
		report_redirect(NULL, NULL);
		fflush(output.file);
		fflush(complaints.file);
		write_body(body.file, &request, outcome,
			   outcome == OUTCOME_OK ? output.bytes : complaints.bytes);
		fflush(body.file);
	}
	fprintf(answer, "%s %zu\n%s", outcomes[outcome], body.size,
		body.size != 0 ? body.bytes : "");
	text_free(&output);
	text_free(&complaints);
	text_free(&body);
}
