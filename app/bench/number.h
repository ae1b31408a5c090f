/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef BENCH_NUMBER_H
#define BENCH_NUMBER_H

/* Numbers on the command line. */

#include <err.h>
#include <stdlib.h>

/* Return the value of a command-line argument, or exit. */
static inline double
parse_number(const char *name, const char *text, double min, double max)
{
	char *end;
	double value = strtod(text, &end);

	if (end == text || *end != '\0' || !(value >= min && value <= max))
		errx(EXIT_FAILURE, "%s must be %g to %g, not '%s'", name, min, max, text);
	return value;
}

static inline double
parse_seconds(const char *text)
{
	return parse_number("SECONDS", text, 0, 3600);
}

#endif /* BENCH_NUMBER_H */
