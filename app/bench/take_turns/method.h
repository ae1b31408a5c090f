/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef TAKE_TURNS_METHOD_H
#define TAKE_TURNS_METHOD_H

/* The ways to take a figure from a rival. */

#include "rival.h"

#define MAX_RIVALS 4

struct method {
	const char *name;
	/* Runs once for each rival, with the guests' lcore asleep. */
	void (*connect)(struct rival *rival);
	/*
	 * Measures the rival for some milliseconds, and prints "turn NAME=VALUE...". The guests'
	 * lcore is awake and has no job, before and after.
	 */
	void (*take_turn)(struct rival *rival);
};

extern const struct method linux_method;
extern const struct method loop_method, dequeue_method, enqueue_method;
extern const struct method core_method;
extern const struct method idle_method;
extern const struct method latency_method;
extern const struct method relay_method;

#endif /* TAKE_TURNS_METHOD_H */
