/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "forwarding.h"

#include "common/report.h"
#include "generator.h"
#include "placement.h"
#include "poll_loop.h"
#include "ports/guest.h"
#include "tx_queue.h"

static bool running, held;

bool
forwarding_running(void)
{
	return running;
}

void
forwarding_pause(void)
{
	if (running)
		cores_halt();
}

void
forwarding_resume(void)
{
	if (settings.mode->prepare != NULL)
		settings.mode->prepare();
	place_streams();
	invalidate_routes();
	if (running && !held)
		cores_launch();
}

void
forwarding_hold(bool hold)
{
	forwarding_pause();
	held = hold;
	forwarding_resume();
}

void
forwarding_start(unsigned int first_bursts)
{
	unsigned int streams = 0, busy_cores = 0;

	unplace_streams(&ports_attached);
	forwarding_resume();
	for (unsigned int i = 0; i < core_total; i++) {
		struct core *core = cores[i];

		/* The core is at rest, so the main thread may act in its name. */
		core->now = rte_rdtsc();
		for (unsigned int n = 0; !settings.dry_run && n < first_bursts * core->stream_count;
		     n++)
			generate_burst(core, core->streams[n % core->stream_count]);
		streams += core->stream_count;
		busy_cores += core->stream_count != 0;
	}
	running = true;
	if (!held)
		cores_launch();
	say("Forwarding in %s mode: %u ports, %u streams, %u cores.\n", settings.mode->name,
	    port_set_count(&ports_attached), streams, busy_cores);
}

void
forwarding_stop(void)
{
	forwarding_pause();
	running = false;
}

void
forwarding_set_mode(const struct mode *mode)
{
	if (mode == settings.mode)
		return;
	forwarding_pause();
	if (settings.mode->leave != NULL)
		settings.mode->leave();
	settings.mode = mode;
	unplace_streams(&ports_attached);
	forwarding_resume();
}

/* Follow guests to their NUMA nodes. Once a second is as often as they may pause the cores. */
static void
follow_nodes(uint32_t seconds)
{
	static uint32_t last;
	struct port_set moved;

	if (rte_socket_count() == 1 || seconds == last)
		return;
	last = seconds;
	moved = guests_update_nodes();
	if (port_set_count(&moved) == 0)
		return;
	forwarding_pause();
	unplace_streams(&moved);
	forwarding_resume();
}

void
forwarding_update(uint32_t seconds)
{
	struct port *port;

	PORT_FOREACH(port, ports_attached) {
		if (port->ops->update != NULL)
			port->ops->update(port);
	}
	/* A guest needs its buffers back from a NIC even if forwarding has been stopped. */
	for (unsigned int i = 0; !running && i < core_total; i++) {
		cores[i]->now = rte_rdtsc();
		tx_queues_tend(cores[i]);
	}
	if (settings.mode->update != NULL)
		settings.mode->update(seconds);
	follow_nodes(seconds);
}
