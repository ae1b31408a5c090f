/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* This process's Sluice ports by ethdev id. Telemetry and secondary processes ask at any time. */

#include <pthread.h>

#include "pmd.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct pmd_port *ports[RTE_MAX_ETHPORTS];

/* Publishing NULL withdraws the port, and so waits for whoever is looking at it. */
void
pmd_port_publish(uint16_t port_id, struct pmd_port *port)
{
	pthread_mutex_lock(&lock);
	ports[port_id] = port;
	pthread_mutex_unlock(&lock);
}

struct pmd_port *
pmd_port_lock(unsigned long port_id)
{
	pthread_mutex_lock(&lock);
	if (port_id < RTE_DIM(ports) && ports[port_id] != NULL)
		return ports[port_id];
	pthread_mutex_unlock(&lock);
	return NULL;
}

void
pmd_port_unlock(void)
{
	pthread_mutex_unlock(&lock);
}

struct sluice_port *
rte_pmd_sluice_port(uint16_t port_id)
{
	const struct pmd_port *port = pmd_port_lock(port_id);
	struct sluice_port *device;

	if (port == NULL)
		return NULL;
	device = port->device;
	pmd_port_unlock();
	return device;
}
