/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The library's own log type. A port's complaints about its front end come from libsluice. */

#ifndef SLUICE_COMPAT_LOG_H
#define SLUICE_COMPAT_LOG_H

#include <rte_log.h>

extern int compat_logtype;

#define COMPAT_LOG(level, format, ...) \
	rte_log(RTE_LOG_##level, compat_logtype, "sluice: " format "\n", ##__VA_ARGS__)

#endif /* SLUICE_COMPAT_LOG_H */
