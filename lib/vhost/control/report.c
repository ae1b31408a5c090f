/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The library's log type, and the limit on how often a port may write to it. */

#include <stdarg.h>
#include <stdio.h>

#include "loop.h"
#include "report.h"

static int log_type;

RTE_INIT(register_log_type)
{
	log_type = rte_log_register_type_and_pick_level("lib.sluice", RTE_LOG_INFO);
	if (log_type < 0)
		log_type = RTE_LOGTYPE_EAL;
}

/* Whether a line on this topic may be written now. If so, the topic is muted for a while. */
static bool
admit(struct reporter *reporter, const void *topic)
{
	const uint64_t now = loop_now_ms();
	int vacant = -1;

	for (int i = 0; i < REPORT_TOPICS; i++) {
		if (reporter->recent[i].until_ms <= now)
			vacant = i;
		else if (reporter->recent[i].topic == topic)
			return false;
	}
	if (vacant < 0)
		return false;
	reporter->recent[vacant].topic = topic;
	reporter->recent[vacant].until_ms = now + REPORT_INTERVAL_MS;
	return true;
}

static void
write_line(const struct reporter *reporter, uint32_t level, const char *text)
{
	rte_log(level, log_type, "SLUICE: %s: %s\n", reporter->name, text);
}

void
report_error(struct reporter *reporter, const void *topic, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(reporter->last_error, sizeof(reporter->last_error), format, arguments);
	va_end(arguments);
	if (admit(reporter, topic))
		write_line(reporter, RTE_LOG_ERR, reporter->last_error);
}

void
report_waiting(struct reporter *reporter, uint32_t level, const char *format, ...)
{
	char text[2 * sizeof(reporter->last_error)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	write_line(reporter, level, text);
}

void
report_news(struct reporter *reporter, const char *format, ...)
{
	char text[sizeof(reporter->last_error)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (admit(reporter, format))
		write_line(reporter, RTE_LOG_INFO, text);
}
