/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "report.h"

#include <stdarg.h>

#include <rte_common.h>
#include <rte_log.h>

static const struct source_line *current;
static _Thread_local FILE *output_to, *complaints_to;

static ssize_t
write_log(void *cookie __rte_unused, const char *text, size_t size)
{
	if (complaints_to != NULL)
		fwrite(text, 1, size, complaints_to);
	fwrite(text, 1, size, stderr);
	return (ssize_t)size;
}

void
report_init(void)
{
	FILE *log = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log});

	setlinebuf(stdout);
	/* Unbuffered, so that each message is written by the thread that it is from. */
	if (log != NULL)
		setbuf(log, NULL);
	rte_openlog_stream(log != NULL ? log : stderr);
}

FILE *
report_output(void)
{
	return output_to != NULL ? output_to : stdout;
}

void
say(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vfprintf(report_output(), format, arguments);
	va_end(arguments);
}

static void __attribute__((format(printf, 3, 0)))
report(FILE *client, const struct source_line *line, const char *format, va_list arguments)
{
	const char *prefix = client != NULL ? "" : "sluice-switch: ";
	FILE *to = client != NULL ? client : stderr;
	char text[2048];

	vsnprintf(text, sizeof(text), format, arguments);
	if (line != NULL)
		fprintf(to, "%s%s, line %u: %s\n", prefix, line->file, line->number, text);
	else
		fprintf(to, "%s%s\n", prefix, text);
}

int
fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	report(complaints_to, current, format, arguments);
	va_end(arguments);
	return -1;
}

void
notice(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	report(NULL, NULL, format, arguments);
	va_end(arguments);
}

const struct source_line *
report_from(const struct source_line *line)
{
	const struct source_line *before = current;

	current = line;
	return before;
}

void
report_redirect(FILE *output, FILE *complaints)
{
	output_to = output;
	complaints_to = complaints;
}
