/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Parsing SLUICE_VHOST_OPTIONS. */

#include <ctype.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#include <sluice.h>

#include "log.h"
#include "options.h"

#define VARIABLE "SLUICE_VHOST_OPTIONS"

/* Decimal, or hexadecimal after 0x. */
static bool
parse_number(const char *text, uint64_t least, uint64_t most, uint64_t *number)
{
	char *end;

	errno = 0;
	*number = strtoull(text, &end, strncmp(text, "0x", 2) == 0 ? 16 : 10);
	return isdigit(text[0]) && *end == '\0' && errno == 0 && *number >= least &&
	       *number <= most;
}

/* This and the next three return NULL, or what would have been right. */
static const char *
parse_mask(const char *text, uint64_t *mask)
{
	const bool withdraws = text[0] == '~';

	text += withdraws;
	if (strncmp(text, "0x", 2) != 0 || !parse_number(text, 0, UINT64_MAX, mask))
		return "the bits to allow, after 0x, or those to withdraw, after ~0x";
	if (withdraws)
		*mask = ~*mask;
	return NULL;
}

static const char *
parse_flag(const char *text, uint32_t flag, uint32_t *flags)
{
	uint64_t on;

	if (!parse_number(text, 0, 1, &on))
		return "0 or 1";
	*flags = on ? *flags | flag : *flags & ~flag;
	return NULL;
}

static const char *
parse_non_temporal(const char *text, uint32_t *flags)
{
	*flags &= ~(SLUICE_QUEUE_NON_TEMPORAL | SLUICE_QUEUE_TEMPORAL);
	if (strcmp(text, "0") == 0)
		*flags |= SLUICE_QUEUE_TEMPORAL;
	else if (strcmp(text, "1") == 0)
		*flags |= SLUICE_QUEUE_NON_TEMPORAL;
	else if (strcmp(text, "auto") != 0)
		return "0, 1 or auto";
	return NULL;
}

static const char *
parse_setting(const char *key, const char *value, struct compat_options *options)
{
	uint64_t number;

	if (strcmp(key, "feature-mask") == 0)
		return parse_mask(value, &options->feature_mask);
	if (strcmp(key, "protocol-feature-mask") == 0)
		return parse_mask(value, &options->protocol_feature_mask);
	if (strcmp(key, "backoff") == 0)
		return parse_flag(value, SLUICE_QUEUE_BACKOFF, &options->queue_flags);
	if (strcmp(key, "non-temporal") == 0)
		return parse_non_temporal(value, &options->queue_flags);
	if (strcmp(key, "stock-offer") == 0) {
		if (!parse_number(value, 0, 1, &number))
			return "0 or 1";
		options->stock_offer = number;
		return NULL;
	}
	if (strcmp(key, "mem-slots") == 0) {
		if (!parse_number(value, 1, SLUICE_MAX_MEM_SLOTS, &number))
			return "a number from 1 to " RTE_STR(SLUICE_MAX_MEM_SLOTS);
		options->mem_slots = number;
		return NULL;
	}
	return "stock-offer, feature-mask, protocol-feature-mask, mem-slots, backoff or non-temporal";
}

/* Apply an entry if it is for this socket. Its text is cut into pieces. */
static bool
apply_entry(char *entry, const char *path, struct compat_options *options)
{
	/* A path may contain a colon, and a setting cannot. */
	char *colon = strrchr(entry, ':');

	if (colon != NULL) {
		*colon = '\0';
		if (fnmatch(entry, path, 0) != 0)
			return true;
		entry = colon + 1;
	}
	while (entry != NULL) {
		char *value = strsep(&entry, ",");
		const char *key = strsep(&value, "=");
		const char *cure = parse_setting(key, value != NULL ? value : "", options);

		if (cure != NULL) {
			COMPAT_LOG(ERR, "%s: '%s' in " VARIABLE " is wrong; give %s", path, key,
				   cure);
			return false;
		}
	}
	return true;
}

bool
compat_options_read(const char *path, struct compat_options *options)
{
	const char *text = getenv(VARIABLE);
	char *entries = strdup(text != NULL ? text : "");
	bool ok = entries != NULL;

	*options = (struct compat_options){
		.feature_mask = UINT64_MAX,
		.protocol_feature_mask = UINT64_MAX,
		.mem_slots = SLUICE_MAX_MEM_SLOTS,
		.queue_flags = SLUICE_QUEUE_BACKOFF,
	};
	if (!ok)
		COMPAT_LOG(ERR, "%s: no memory to read " VARIABLE, path);
	for (char *rest = entries; ok && rest != NULL;) {
		char *entry = strsep(&rest, ";");

		entry += strspn(entry, " ");
		ok = entry[0] == '\0' || apply_entry(entry, path, options);
	}
	free(entries);
	return ok;
}
