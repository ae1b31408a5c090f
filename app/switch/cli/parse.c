/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "parse.h"

#include <stdbool.h>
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
