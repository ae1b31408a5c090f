/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "port.h"

#include <stdlib.h>
#include <string.h>

#include "common/report.h"

struct port ports[MAX_PORTS];
struct port_set ports_open, ports_attached;
_Atomic uint32_t route_generation __rte_cache_aligned = 1;

void
invalidate_routes(void)
{
	/* Odd numbers only: a route that was never filled in has generation 0. */
	route_generation += 2;
}

bool
port_set_link(struct port *port, bool up)
{
	const bool was_up = atomic_exchange(&port->up, up);

	if (up != was_up)
		invalidate_routes();
	return was_up && !up;
}

struct port_set
ports_take_fallen(void)
{
	struct port_set fallen = {0};
	struct port *port;

	PORT_FOREACH(port, ports_attached) {
		if (port->fell && atomic_exchange(&port->fell, false))
			port_set_add(&fallen, port->id);
	}
	return fallen;
}

struct port *
port_claim(unsigned int wanted, enum origin origin, const char *text)
{
	unsigned int id = wanted;
	char *copy;

	if (id >= MAX_PORTS || port_set_has(&ports_open, id)) {
		for (id = 0; port_set_has(&ports_open, id);)
			id++;
	}
	/* `save` could not write it. */
	if (strpbrk(text, "\r\n") != NULL) {
		fail("a port's path and arguments must have no line break");
		return NULL;
	}
	copy = id < MAX_PORTS ? strdup(text) : NULL;
	if (copy == NULL) {
		fail("there is room for %u ports, and '%s' is one more", MAX_PORTS, text);
		return NULL;
	}
	ports[id] = (struct port){
		.id = id,
		.policy = DEFAULT_POLICY,
		.ethdev = NO_ETHDEV,
		.promiscuous = true,
		.node = SOCKET_ID_ANY,
		.driver_name = "",
		.origin = origin,
		.origin_text = copy,
	};
	port_set_add(&ports_open, id);
	return &ports[id];
}

void
port_release(struct port *port)
{
	free(port->origin_text);
	port->origin_text = NULL;
	port->ops = NULL;
	port_set_remove(&ports_open, port->id);
}

unsigned int
ports_reserved_mbufs(void)
{
	unsigned int total = 0;
	const struct port *port;

	PORT_FOREACH(port, ports_open)
		total += port->reserved_mbufs;
	return total;
}

struct port *
port_by_name(const char *name)
{
	struct port *port;

	PORT_FOREACH(port, ports_open) {
		if (name[0] != '\0' && strcmp(port->name, name) == 0)
			break;
	}
	return port;
}

struct port *
port_by_device_name(const char *name)
{
	struct port *port;

	PORT_FOREACH(port, ports_open) {
		if (strcmp(port->device_name, name) == 0)
			break;
	}
	return port;
}

struct port *
port_by_origin(enum origin origin, const char *text)
{
	const size_t length = strcspn(text, ",");
	struct port *port;

	PORT_FOREACH(port, ports_open) {
		if (port->origin == origin && strcspn(port->origin_text, ",") == length &&
		    strncmp(port->origin_text, text, length) == 0)
			break;
	}
	return port;
}

bool
port_is_listed(const struct port *port)
{
	for (uint16_t i = 0; i < settings.port_list.count; i++) {
		if (settings.port_list.ids[i] == port->id)
			return true;
	}
	return settings.port_list.count == 0;
}

const char *
find_argument(const char *text, const char *key)
{
	for (const char *at = strchr(text, ','); at != NULL; at = strchr(at + 1, ',')) {
		if (strncmp(at + 1, key, strlen(key)) == 0)
			return at + 1 + strlen(key);
	}
	return NULL;
}

const char *
origin_name(enum origin origin)
{
	static const char *const names[] = {"socket", "fd", "uplink", "device"};

	return names[origin];
}
