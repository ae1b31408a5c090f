/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "command_file.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include <rte_common.h>

#include "commands.h"
#include "common/report.h"
#include "common/wakeup.h"
#include "parse.h"

enum {
	FORMAT_VERSION = 1,
	MAX_FILE_SIZE = 1 << 20,
	MAX_NESTING = 8,
	/* UTF-8 takes at most 3 bytes where UTF-16 takes 2. */
	TEXT_SIZE = MAX_FILE_SIZE / 2 * 3 + 1,
};

/* Reading */

static int
read_file(const char *path, char *bytes, size_t *size)
{
	FILE *file = fopen(path, "rbe");
	int error;

	if (file == NULL)
		return fail("cannot open %s: %s", path, strerror(errno));
	*size = fread(bytes, 1, MAX_FILE_SIZE + 1, file);
	error = ferror(file) ? errno : 0;
	fclose(file);
	if (error != 0)
		return fail("cannot read %s: %s", path, strerror(error));
	if (*size > MAX_FILE_SIZE)
		return fail("%s is over 1 MiB, too long for a command file", path);
	return 0;
}

/* The wide encoding that a byte-order mark announces, or NULL. */
static const char *
wide_encoding(const char *bytes, size_t size)
{
	if (size >= 4 &&
	    (memcmp(bytes, "\xff\xfe\0\0", 4) == 0 || memcmp(bytes, "\0\0\xfe\xff", 4) == 0))
		return "UTF-32";
	if (size >= 2 && (memcmp(bytes, "\xff\xfe", 2) == 0 || memcmp(bytes, "\xfe\xff", 2) == 0))
		return "UTF-16";
	return NULL;
}

/* Turn the bytes into a string in `text`, which is zeroed. Return false if they are not text. */
static bool
decode(char *bytes, size_t size, char *text)
{
	const char *encoding = wide_encoding(bytes, size);
	size_t room = TEXT_SIZE - 1;
	char *end = text;
	iconv_t converter;

	if (encoding == NULL) {
		memcpy(text, bytes, size);
		return strlen(text) == size;
	}
	converter = iconv_open("UTF-8", encoding);
	if ((intptr_t)converter == -1)
		return false;
	iconv(converter, &bytes, &size, &end, &room);
	iconv_close(converter);
	return size == 0 && text + strlen(text) == end;
}

/* Return the file's text, to be freed, or NULL after a complaint. */
static char *
load_text(const char *path)
{
	char *bytes = malloc(MAX_FILE_SIZE + 1), *text = calloc(1, TEXT_SIZE);
	size_t size = 0;
	int rc = -1;

	if (bytes == NULL || text == NULL)
		fail("cannot read %s: out of memory", path);
	else if (read_file(path, bytes, &size) == 0)
		rc = decode(bytes, size, text) ? 0 : fail("%s is not text; save it as UTF-8", path);
	free(bytes);
	if (rc != 0) {
		free(text);
		return NULL;
	}
	return text;
}

/* Running */

/* Cut off the first line, which ends at LF, CR LF or CR. */
static char *
take_line(char **text)
{
	char *line = *text, *end = line + strcspn(line, "\r\n");

	*text = end + (end[0] != '\0') + (end[0] == '\r' && end[1] == '\n');
	*end = '\0';
	blank_invisibles(line);
	return line + strspn(line, " \t");
}

static bool
is_version_marker(const char *line)
{
	return strcspn(line, " \t") == strlen("version") &&
	       strncasecmp(line, "version", strlen("version")) == 0;
}

static int
check_version(char *line)
{
	char *rest, *number = strtok_r(line + strlen("version"), " \t", &rest);
	unsigned int version;

	if (parse_number("the version", number != NULL ? number : "", 1, UINT16_MAX, &version) != 0)
		return -1;
	if (version > FORMAT_VERSION)
		return fail("the file is of version %u, and this switch reads up to %u; upgrade it",
			    version, FORMAT_VERSION);
	return 0;
}

static int
run_lines(const char *path, char *text)
{
	struct source_line source = {.file = path};
	const struct source_line *outer = report_from(&source);
	bool first = true;
	int rc = 0;

	while (rc == 0 && *text != '\0' && !quit_requested()) {
		char *line = take_line(&text);

		source.number++;
		if (line[0] == '\0' || line[0] == '#')
			continue;
		if (!is_version_marker(line))
			rc = commands_run(line);
		else
			rc = first ? check_version(line) : fail("the version must come first");
		first = false;
	}
	report_from(outer);
	return rc;
}

int
command_file_run(const char *path)
{
	static unsigned int depth;
	char *text;
	int rc;

	if (depth == MAX_NESTING)
		return fail("files are nested over %u deep; does %s load itself?", MAX_NESTING,
			    path);
	text = load_text(path);
	if (text == NULL)
		return -1;
	depth++;
	rc = run_lines(path, text);
	depth--;
	free(text);
	return rc;
}
