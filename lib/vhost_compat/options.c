/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Parsing SLUICE_VHOST_OPTIONS. */

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#include <sluice.h>

#include "log.h"
#include "option_values.h"
#include "options.h"

#define VARIABLE "SLUICE_VHOST_OPTIONS"

/* Return NULL, or what would have been right. */
static const char *
parse_setting(const char *key, const char *value, struct compat_options *options)
{
	if (strcmp(key, "feature-mask") == 0)
		return option_mask(value, &options->feature_mask);
	if (strcmp(key, "protocol-feature-mask") == 0)
		return option_mask(value, &options->protocol_feature_mask);
	if (strcmp(key, "backoff") == 0)
		return option_flag(value, SLUICE_QUEUE_BACKOFF, &options->queue_flags);
	if (strcmp(key, "non-temporal") == 0)
		return option_non_temporal(value, &options->queue_flags);
	if (strcmp(key, "stock-offer") == 0)
		return option_flag(value, SLUICE_PORT_STOCK_OFFER, &options->port_flags);
	if (strcmp(key, "mem-slots") == 0)
		return option_mem_slots(value, &options->mem_slots);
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
		.queue_flags = OPTION_DEFAULT_QUEUE_FLAGS,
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
