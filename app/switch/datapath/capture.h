/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Capturing frames to a file. Cores copy those that match into a ring, and a thread of its own
 * writes them, so a slow disk costs the capture frames and the traffic nothing. There is one
 * capture at a time.
 */

#ifndef SWITCH_CAPTURE_H
#define SWITCH_CAPTURE_H

#include "ports/port.h"

enum capture_direction {
	CAPTURE_RECEIVED,
	CAPTURE_SENT,
};

struct capture_status {
	const char *path; /* NULL if there is no capture. */
	const char *filter;
	uint64_t written;
	uint64_t missed; /* Frames that matched, and for which there was no room. */
	int error;	 /* Of a write, or 0. Nothing is written after one. */
};

/* On a core, for a port that is `captured`. The frames stay the caller's. */
void capture_frames(const struct port *port, enum capture_direction direction,
		    struct rte_mbuf **packets, unsigned int count);

/*
 * The rest is for the main thread, which sets and clears the ports' `captured` between these two.
 */

/* Prepare to capture on a set of ports. `filter` may be empty. Say why and return -1 on failure. */
int capture_open(const struct port_set *set, const char *path, const char *filter);

/* Write what is left and close the file. Return the last status, without its strings. */
struct capture_status capture_close(void);

struct capture_status capture_status(void);

#endif /* SWITCH_CAPTURE_H */
