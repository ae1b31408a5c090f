/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port's lines in the log, at a rate that its peer cannot raise. Hold the loop's lock. */

#ifndef SLUICE_VHOST_CONTROL_REPORT_H
#define SLUICE_VHOST_CONTROL_REPORT_H

#include <stdint.h>

#include <rte_common.h>
#include <rte_log.h>

/* One line per topic in this time, and no more than REPORT_TOPICS lines. */
#define REPORT_INTERVAL_MS 5000
#define REPORT_TOPICS 32

struct reporter {
	char name[128];
	char last_error[256];
	struct {
		const void *topic;
		uint64_t until_ms;
	} recent[REPORT_TOPICS];
};

/* Something has gone wrong. `topic` is any pointer that stands for this kind of trouble. */
void report_error(struct reporter *reporter, const void *topic, const char *format, ...)
	__rte_format_printf(3, 4);

/*
 * The port is waiting for something, which may be no fault. The caller bounds the rate, and the
 * line is always written.
 */
void report_waiting(struct reporter *reporter, uint32_t level, const char *format, ...)
	__rte_format_printf(3, 4);

/* Something has happened. The format is the topic. */
void report_news(struct reporter *reporter, const char *format, ...) __rte_format_printf(2, 3);

#endif /* SLUICE_VHOST_CONTROL_REPORT_H */
