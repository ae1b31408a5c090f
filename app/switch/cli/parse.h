/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Values that people type. Each function returns 0, or says what is wrong and returns -1. */

#ifndef SWITCH_PARSE_H
#define SWITCH_PARSE_H

#include <limits.h>
#include <stdint.h>

#include "common/vlan.h"

/* A decimal number from `min` to `max`. `what` names it in the complaint. */
int parse_number(const char *what, const char *text, unsigned int min, unsigned int max,
		 unsigned int *value);

/* 52:54:00:0a:0b:0c, 52:54:0:a:b:c, 52-54-00-0A-0B-0C, 5254.000a.0b0c or 5254000a0b0c. */
int parse_mac(const char *text, uint64_t *mac);

/* The same, if it can be a frame's source. */
int parse_station(const char *text, uint64_t *mac);

/* Ids and ranges between commas, such as 10,20-29. */
int parse_vlans(const char *text, struct vlan_set *set);

/* Bits a second with a unit, such as 500k, 100M or 2.5G. The result is a multiple of 1000. */
int parse_rate(const char *text, uint64_t *rate);

/* A relative path starts from the directory given here, or with NULL from the switch's own. */
int parse_path(const char *text, char path[PATH_MAX]);
void parse_paths_from(const char *directory);

#endif /* SWITCH_PARSE_H */
