/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Saying in the log why a port carries no frames. Users of a program such as OVS cannot ask for a
 * port's state.
 *
 * A guest that starts passes through most states in a moment, so a state is logged only if two
 * looks in a row find it, and then once.
 */

#include "state_log.h"
#include "status.h"

#define LOOK_INTERVAL_MS 1000

/* Without a guest or with the port stopped, nothing need be wrong. */
static uint32_t
log_level(enum sluice_state state)
{
	switch (state) {
	case SLUICE_STATE_NO_CONNECTION:
	case SLUICE_STATE_NO_DRIVER:
	case SLUICE_STATE_PORT_STOPPED:
	case SLUICE_STATE_RUNNING:
	case SLUICE_STATE_NOT_ATTACHED:
	case SLUICE_STATE_NOT_STARTED:
	case SLUICE_STATE_INTERFACE_DOWN:
		return RTE_LOG_INFO;
	default:
		return RTE_LOG_WARNING;
	}
}

static void
log_state(struct sluice_port *port, enum sluice_state state)
{
	struct state_log *log = &port->state_log;

	/*
	 * "Running" is news only after something else was said. A closed port is the application's
	 * doing.
	 */
	if (!port->device.is_open || state == log->logged ||
	    (state == SLUICE_STATE_RUNNING && log->logged == SLUICE_STATE_NO_SOCKET))
		return;
	log->logged = state;
	report_waiting(&port->device.reporter, log_level(state), "state: %s. %s",
		       sluice_state_name(state), sluice_state_advice(state));
}

static void
look(struct loop_timer *timer)
{
	struct sluice_port *port = container_of(timer, struct sluice_port, state_log.timer);
	const enum sluice_state state = port_state(port);
	const bool lasted = state == port->state_log.seen;

	port->state_log.seen = state;
	if (lasted)
		log_state(port, state);
	/* A ring that only looked blank ceases to without a word from the front end. */
	if (!lasted || state == SLUICE_STATE_MEMORY_NOT_SHARED ||
	    state == SLUICE_STATE_INTERFACE_DOWN)
		loop_timer_start(timer, LOOK_INTERVAL_MS);
}

void
port_watch_state(struct sluice_port *port)
{
	struct state_log *log = &port->state_log;

	if (log->timer.armed)
		return;
	log->seen = port_state(port);
	log->timer.expired = look;
	loop_timer_start(&log->timer, LOOK_INTERVAL_MS);
}
