/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The counters for monitoring: in Prometheus's text format, and through DPDK's telemetry. */

#ifndef SWITCH_METRICS_H
#define SWITCH_METRICS_H

#include <stdbool.h>

/* A `run` of struct command. */
int metrics_show(char **words);

/*
 * Register the telemetry commands. They are answered on other threads, and only between
 * metrics_allow_telemetry(true), which the main thread calls before it waits, and the reverse.
 */
void metrics_init(void);
void metrics_allow_telemetry(bool allow);

#endif /* SWITCH_METRICS_H */
