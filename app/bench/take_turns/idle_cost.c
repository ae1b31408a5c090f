/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What it costs to poll a running queue that has nothing in it. */

#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include "clock.h"
#include "method.h"

enum {
	POLLS = 16384
};

/* One burst shows that the ring is live. */
static void
connect_guest(struct rival *rival)
{
	rival_connect_virtio_user(rival, 0);

	const uint64_t deadline = tsc_after(PATIENCE_SECONDS);
	uint16_t waiting = generate(&rival->front[0], rival->options->size);

	if (waiting == 0)
		errx(EXIT_FAILURE, "virtio-user took no frames");
	for (; waiting > 0; waiting -= consume(&rival->back[0]))
		if (rte_rdtsc() > deadline)
			errx(EXIT_FAILURE, "%s received too few frames", rival->driver);
}

static void
take_turn(struct rival *rival)
{
	const uint16_t port = rival->back[0].port;
	const uint64_t start = rte_rdtsc_precise();
	struct rte_mbuf *packets[BURST];

	for (int i = 0; i < POLLS; i++)
		if (rte_eth_rx_burst(port, 0, packets, BURST) != 0)
			errx(EXIT_FAILURE, "the idle queue of %s gave frames", rival->driver);
	printf("turn ns=%.3f\n", ns_each(rte_rdtsc_precise() - start, POLLS));
}

const struct method idle_method = {"idle", connect_guest, take_turn};
