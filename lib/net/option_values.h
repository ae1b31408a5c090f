/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The values of the options that the driver's arguments and SLUICE_VHOST_OPTIONS have in common.
 * This header is not installed, and is inline so that libsluice need export none of it.
 */

#ifndef SLUICE_OPTION_VALUES_H
#define SLUICE_OPTION_VALUES_H

#include <ctype.h>
#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "sluice.h"

#define OPTION_DEFAULT_QUEUE_FLAGS SLUICE_QUEUE_BACKOFF

/* Whether the whole text is a number no greater than `max`. `base` is that of strtoull(). */
static inline bool
option_number(const char *text, int base, uint64_t max, uint64_t *number)
{
	char *end;

	/* strtoull() would let blanks and signs through. */
	if (!isdigit((unsigned char)text[0]))
		return false;
	errno = 0;
	*number = strtoull(text, &end, base);
	return errno == 0 && *end == '\0' && *number <= max;
}

/* The rest return NULL or, having changed nothing, what the value should have been. */

static inline const char *
option_flag(const char *text, uint32_t flag, uint32_t *flags)
{
	uint64_t on;

	if (!option_number(text, 0, 1, &on))
		return "0 or 1";
	*flags = on ? *flags | flag : *flags & ~flag;
	return NULL;
}

static inline const char *
option_non_temporal(const char *text, uint32_t *queue_flags)
{
	uint32_t chosen = 0;
	uint64_t on;

	if (option_number(text, 0, 1, &on))
		chosen = on ? SLUICE_QUEUE_NON_TEMPORAL : SLUICE_QUEUE_TEMPORAL;
	else if (strcmp(text, "auto") != 0)
		return "0, 1 or auto";
	*queue_flags &= ~(SLUICE_QUEUE_NON_TEMPORAL | SLUICE_QUEUE_TEMPORAL);
	*queue_flags |= chosen;
	return NULL;
}

/* The prefix is required, since a mask written in decimal would otherwise pass for another. */
static inline const char *
option_mask(const char *text, uint64_t *mask)
{
	const bool inverted = text[0] == '~';
	const char *digits = text + inverted;
	uint64_t bits;

	if (strncmp(digits, "0x", 2) != 0 || !option_number(digits, 16, UINT64_MAX, &bits))
		return "the bits to allow, such as 0x140008000, or ~ and those to withdraw";
	*mask = inverted ? ~bits : bits;
	return NULL;
}

static inline const char *
option_mem_slots(const char *text, uint32_t *slots)
{
	uint64_t number;

	if (!option_number(text, 0, SLUICE_MAX_MEM_SLOTS, &number) || number == 0)
		return "a number from 1 to " RTE_STR(SLUICE_MAX_MEM_SLOTS);
	*slots = number;
	return NULL;
}

#endif /* SLUICE_OPTION_VALUES_H */
