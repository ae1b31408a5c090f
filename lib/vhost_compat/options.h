/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The operator's settings for a socket. The application knows nothing of Sluice and has nowhere to
 * put them, so they come from the environment:
 *
 *   SLUICE_VHOST_OPTIONS='[PATTERN:]KEY=VALUE[,KEY=VALUE...][;...]'
 *
 * An entry applies to the sockets whose paths match its shell pattern, or without one to all, and
 * overrides the entries before it. The keys are those of the driver's device arguments.
 */

#ifndef SLUICE_COMPAT_OPTIONS_H
#define SLUICE_COMPAT_OPTIONS_H

#include <stdbool.h>
#include <stdint.h>

struct compat_options {
	uint64_t feature_mask; /* The bits that may be offered. */
	uint64_t protocol_feature_mask;
	uint32_t mem_slots;
	uint32_t port_flags;  /* SLUICE_PORT_ */
	uint32_t queue_flags; /* SLUICE_QUEUE_ */
};

/* Read the settings for a socket. Return false, having logged why, if one of them is wrong. */
bool compat_options_read(const char *path, struct compat_options *options);

#endif /* SLUICE_COMPAT_OPTIONS_H */
