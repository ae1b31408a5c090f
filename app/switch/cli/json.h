/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Writing JSON. */

#ifndef SWITCH_JSON_H
#define SWITCH_JSON_H

#include <stdio.h>

/*
 * Write a string with its quotes. A byte that is not UTF-8 becomes U+FFFD, and NULL becomes null.
 */
void json_string(FILE *file, const char *text);

#endif /* SWITCH_JSON_H */
