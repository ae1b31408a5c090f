/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "hotplug.h"

#include <stdio.h>

#include "datapath/forwarding.h"
#include "datapath/tx_cleanup.h"
#include "modes/fdb.h"
#include "modes/vmdq.h"
#include "stats.h"

int
hotplug_attach(const char *devargs)
{
	const uint64_t found = ports_probe(devargs);
	struct port *port;

	if (found == 0)
		return -1;
	forwarding_pause();
	ports_attached |= found;
	PORT_FOREACH(port, found)
		stats_clear_port(port);
	forwarding_resume();
	PORT_FOREACH(port, found)
		printf("Port %u is attached.\n", port->id);
	return 0;
}

void
hotplug_detach(struct port *port)
{
	forwarding_pause();
	ports_attached &= ~port_bit(port->id);
	forwarding_resume();
	fdb_flush(port_bit(port->id));
	vmdq_forget(port);
	port_close(port);
	tx_cleanup_ports &= ~port_bit(port->id);
	printf("Port %u is detached.\n", port->id);
}
