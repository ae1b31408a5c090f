/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef TAKE_TURNS_GUEST_CORE_H
#define TAKE_TURNS_GUEST_CORE_H

/*
 * The second lcore, which plays the guests. While awake it spins, so that a job starts within the
 * time of a cache miss, and a hypervisor has no occasion to move its CPU between two turns.
 * All of these but guest_core_stopping() are for the main lcore.
 */

#include <stdbool.h>

typedef void guest_job(void *arg);

void guest_core_wake(void);

/* There must be no job under way. */
void guest_core_sleep(void);

/* The job sees what the caller has written. There must be no other job under way. */
void guest_core_start(guest_job *job, void *arg);

/* Once this is true, the caller sees what the job has written. */
bool guest_core_done(void);

void guest_core_wait(void);

/* Make guest_core_stopping() true, and wait for the job to return. */
void guest_core_stop(void);

/* For a job that runs until it is told to stop. */
bool guest_core_stopping(void);

/* Measure the cost of passing a cache line between the two lcores. */
double guest_core_line_ns(void);

#endif /* TAKE_TURNS_GUEST_CORE_H */
