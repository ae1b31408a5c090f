/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The cost of passing a cache line between two CPUs, for cases that take-turns does not run. */

#include <stdio.h>

#include "cpu.h"

enum {
	PROBES = 9
};

static struct line_probe probe;

static void *
answer(void *cpu)
{
	pin_thread(pthread_self(), cpu);
	for (int i = 0; i < PROBES; i++)
		line_probe_answer(&probe);
	return NULL;
}

int
main(int argc, char **argv)
{
	pthread_t other;
	double ns[PROBES];

	if (argc != 3)
		errx(EXIT_FAILURE, "usage: line-cost CPU CPU");
	if (pthread_create(&other, NULL, answer, argv[2]) != 0)
		errx(EXIT_FAILURE, "cannot start a thread");
	pin_thread(pthread_self(), argv[1]);
	for (int i = 0; i < PROBES; i++)
		ns[i] = line_probe_ns(&probe);
	for (int i = 0; i < PROBES; i++)
		printf("%.1f\n", ns[i]);
	return 0;
}
