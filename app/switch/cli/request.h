/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The control socket's protocol. A request is one line: `--json` and `--directory=DIR` if wanted,
 * then a command. Its answer is a line with "ok", "failed" or "invalid" and a length, and then so
 * many bytes.
 */

#ifndef SWITCH_REQUEST_H
#define SWITCH_REQUEST_H

#include <stdio.h>

#include "syntax.h"

/* Run the line of `length` bytes, from a peer that is not trusted, and write the whole answer. */
void request_serve(const struct command *table, const char *line, size_t length, FILE *answer);

#endif /* SWITCH_REQUEST_H */
