/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Values that people type. Each function returns 0, or says what is wrong and returns -1. */

#ifndef SWITCH_PARSE_H
#define SWITCH_PARSE_H

#include <stdint.h>

/* A decimal number from `min` to `max`. `what` names it in the complaint. */
int parse_number(const char *what, const char *text, unsigned int min, unsigned int max,
		 unsigned int *value);

/* 52:54:00:0a:0b:0c, 52:54:0:a:b:c, 52-54-00-0A-0B-0C, 5254.000a.0b0c or 5254000a0b0c. */
int parse_mac(const char *text, uint64_t *mac);

#endif /* SWITCH_PARSE_H */
