/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "parse.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/mac.h"
#include "common/report.h"

int
parse_number(const char *what, const char *text, unsigned int min, unsigned int max,
	     unsigned int *value)
{
	/* On overflow this is the largest value, which is out of range too. */
	unsigned long long number = strtoull(text, NULL, 10);
	size_t digits = strspn(text, "0123456789");

	if (digits == 0 || text[digits] != '\0' || number < min || number > max)
		return fail("%s must be a number from %u to %u, not '%s'", what, min, max, text);
	*value = number;
	return 0;
}

/* Read the address as equal groups of hex digits. Only single octets may omit a leading zero. */
static bool
read_groups(const char *text, unsigned int groups, uint64_t *mac)
{
	static const char hex[] = "0123456789abcdefABCDEF";
	const size_t width = 2 * RTE_ETHER_ADDR_LEN / groups;
	const char separator = text[strspn(text, hex)];
	uint64_t value = 0;

	if (groups > 1 && (separator == '\0' || strchr(":-.", separator) == NULL))
		return false;
	while (groups-- > 0) {
		size_t digits = strspn(text, hex);

		if (digits != width && !(digits == 1 && width == 2))
			return false;
		if (text[digits] != (groups > 0 ? separator : '\0'))
			return false;
		value = value << (4 * width) | strtoull(text, NULL, 16);
		text += digits + 1;
	}
	*mac = rte_bswap64(value) >> (64 - MAC_BITS);
	return true;
}

int
parse_mac(const char *text, uint64_t *mac)
{
	if (read_groups(text, 6, mac) || read_groups(text, 3, mac) || read_groups(text, 2, mac) ||
	    read_groups(text, 1, mac))
		return 0;
	return fail("'%s' is not a MAC address; write it like 52:54:00:12:34:56", text);
}

int
parse_station(const char *text, uint64_t *mac)
{
	if (parse_mac(text, mac) != 0)
		return -1;
	return mac_is_station(*mac) ?
		       0 :
		       fail("%s is a multicast or zero address, which no guest can have", text);
}

/* Return a value above MAX_VLAN if there is no number. */
static unsigned long
read_vlan(const char **at)
{
	const char *start = *at;

	*at += strspn(start, "0123456789");
	return *at != start ? strtoul(start, NULL, 10) : ULONG_MAX;
}

int
parse_vlans(const char *text, struct vlan_set *set)
{
	const char *at = text;

	*set = (struct vlan_set){0};
	do {
		unsigned long first = read_vlan(&at), last = first;

		if (*at == '-') {
			at++;
			last = read_vlan(&at);
		}
		if (first > last || last > MAX_VLAN || (*at != ',' && *at != '\0'))
			return fail(
				"the VLANs must be a list such as 10,20-29, of ids up to %u, not '%s'",
				MAX_VLAN, text);
		while (first <= last)
			vlan_set_add(set, first++);
	} while (*at++ == ',');
	return 0;
}

int
parse_rate(const char *text, uint64_t *rate)
{
	static const char units[] = "kmg";
	const char *unit = text + strspn(text, "0123456789.");
	const char *found = *unit != '\0' ? strchr(units, tolower((unsigned char)*unit)) : NULL;
	char *end;
	double kilobits = strtod(text, &end);

	for (const char *smaller = units; found != NULL && smaller < found; smaller++)
		kilobits *= 1000;
	if (found == NULL || end != unit || (unit[1] != '\0' && strcasecmp(unit + 1, "bit") != 0) ||
	    kilobits < 1 || kilobits > 1e9)
		return fail(
			"the rate must be in bits a second, from 1k to 1000G, such as 100M or 2.5G; not '%s'",
			text);
	*rate = (uint64_t)(kilobits * 1000 + 500) / 1000 * 1000;
	return 0;
}

static const char *base_directory;

void
parse_paths_from(const char *directory)
{
	base_directory = directory;
}

int
parse_path(const char *text, char path[PATH_MAX])
{
	const bool relative = text[0] != '/' && base_directory != NULL;
	const int length = snprintf(path, PATH_MAX, "%s%s%s", relative ? base_directory : "",
				    relative ? "/" : "", text);

	return text[0] != '\0' && length < PATH_MAX ?
		       0 :
		       fail("a path must have 1 to %d bytes", PATH_MAX - 1);
}
