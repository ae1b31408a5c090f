/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "queues.h"

#include <rte_malloc.h>

#include "common/report.h"
#include "ports/nic.h"
#include "tx_queue.h"

static struct sluice_queue *
guest_queue(const struct port *port, enum sluice_direction direction, uint16_t index)
{
	return port->vhost != NULL ? sluice_port_queue(port->vhost, direction, index) : NULL;
}

int
queues_create(struct port *port)
{
	if (port->rx_queues == 0)
		return 0;
	port->streams = rte_calloc(NULL, port->rx_queues, sizeof(*port->streams), 0);
	port->tx = rte_calloc(NULL, port->tx_queues, sizeof(*port->tx), 0);
	if (port->streams == NULL || port->tx == NULL) {
		rte_free(port->streams);
		rte_free(port->tx);
		port->streams = NULL;
		port->tx = NULL;
		return fail("cannot start port %u: EAL is out of memory", port->id);
	}
	for (uint16_t queue = 0; queue < port->rx_queues; queue++) {
		port->streams[queue].port = port->id;
		port->streams[queue].queue = queue;
		port->streams[queue].guest_queue = guest_queue(port, SLUICE_DEQUEUE, queue);
	}
	for (uint16_t queue = 0; queue < port->tx_queues; queue++) {
		rte_spinlock_init(&port->tx[queue].lock);
		port->tx[queue].port = port;
		port->tx[queue].index = queue;
		port->tx[queue].guest_queue = guest_queue(port, SLUICE_ENQUEUE, queue);
	}
	return 0;
}

static void
destroy(struct port *port, uint16_t rx_queues, uint16_t tx_queues)
{
	if (port->streams == NULL)
		return;
	for (uint16_t queue = 0; queue < rx_queues; queue++)
		rte_pktmbuf_free(port->streams[queue].held);
	for (uint16_t queue = 0; queue < tx_queues; queue++) {
		tx_queue_unassign(&port->tx[queue]);
		tx_queue_clear(&port->tx[queue]);
	}
	rte_free(port->streams);
	rte_free(port->tx);
	port->streams = NULL;
	port->tx = NULL;
}

void
queues_destroy(struct port *port)
{
	destroy(port, port->rx_queues, port->tx_queues);
}

int
queues_reshape(struct port *port, const struct port_shape *shape)
{
	const uint16_t rx_queues = port->rx_queues, tx_queues = port->tx_queues;
	int rc = nic_reshape(port, shape);

	if (rc == 0 && port->rx_queues == rx_queues && port->tx_queues == tx_queues)
		return 0;
	destroy(port, rx_queues, tx_queues);
	if (rc == 0)
		rc = queues_create(port);
	if (rc != 0)
		nic_stop(port);
	return rc;
}
