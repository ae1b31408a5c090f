/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "report.h"

#include <stdarg.h>
#include <stdio.h>

static const struct source_line *current;

static void __attribute__((format(printf, 2, 0)))
report(const struct source_line *line, const char *format, va_list arguments)
{
	char text[1024];

	vsnprintf(text, sizeof(text), format, arguments);
	if (line != NULL)
		fprintf(stderr, "sluice-switch: %s, line %u: %s\n", line->file, line->number, text);
	else
		fprintf(stderr, "sluice-switch: %s\n", text);
}

int
fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	report(current, format, arguments);
	va_end(arguments);
	return -1;
}

void
notice(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	report(NULL, format, arguments);
	va_end(arguments);
}

const struct source_line *
report_from(const struct source_line *line)
{
	const struct source_line *before = current;

	current = line;
	return before;
}
