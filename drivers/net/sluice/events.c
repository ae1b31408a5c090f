/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The device's events as ethdev's: link state and queue state. */

#include "pmd.h"

void
pmd_set_link(struct rte_eth_dev *dev, bool up)
{
	const struct rte_eth_link link = {
		.link_speed = RTE_ETH_SPEED_NUM_10G,
		.link_duplex = RTE_ETH_LINK_FULL_DUPLEX,
		.link_autoneg = RTE_ETH_LINK_FIXED,
		.link_status = up ? RTE_ETH_LINK_UP : RTE_ETH_LINK_DOWN,
	};

	rte_eth_linkstatus_set(dev, &link);
}

static void
adopt_guest_settings(struct rte_eth_dev *dev)
{
	const struct pmd_port *port = pmd_port_of(dev);
	struct sluice_port_status status;

	sluice_port_status(port->device, &status);
	if (status.numa_node >= 0)
		dev->data->numa_node = status.numa_node;
	if (!port->mtu_chosen)
		dev->data->mtu = status.mtu != 0 ? status.mtu : RTE_ETHER_MTU;
}

static void
link_changed(struct rte_eth_dev *dev, bool up)
{
	if (up)
		adopt_guest_settings(dev);
	pmd_set_link(dev, up);
	rte_eth_dev_callback_process(dev, RTE_ETH_EVENT_INTR_LSC, NULL);
}

static void
ring_changed(struct rte_eth_dev *dev, uint16_t ring, bool enabled)
{
	struct pmd_port *port = pmd_port_lock(dev->data->port_id);

	/* The port is being closed. */
	if (port == NULL)
		return;
	port->ring_enabled[ring] = enabled;
	pmd_port_unlock();
	rte_eth_dev_callback_process(dev, RTE_ETH_EVENT_QUEUE_STATE, NULL);
}

void
pmd_on_event(void *arg, const struct sluice_event *event)
{
	struct rte_eth_dev *dev = arg;

	switch (event->type) {
	case SLUICE_EVENT_LINK_UP:
	case SLUICE_EVENT_LINK_DOWN:
		link_changed(dev, event->type == SLUICE_EVENT_LINK_UP);
		break;
	case SLUICE_EVENT_RING_ENABLED:
	case SLUICE_EVENT_RING_DISABLED:
		ring_changed(dev, event->ring, event->type == SLUICE_EVENT_RING_ENABLED);
		break;
	default:
		break;
	}
}

int
rte_pmd_sluice_get_queue_event(uint16_t port_id, struct rte_pmd_sluice_queue_event *event)
{
	struct pmd_port *port = pmd_port_lock(port_id);
	uint16_t ring = 0;

	if (port == NULL)
		return -1;
	while (ring < PMD_RINGS && port->ring_reported[ring] == port->ring_enabled[ring])
		ring++;
	if (ring < PMD_RINGS) {
		port->ring_reported[ring] = port->ring_enabled[ring];
		*event = (struct rte_pmd_sluice_queue_event){
			.queue_id = ring / PMD_DIRECTIONS,
			.rx = ring % PMD_DIRECTIONS == SLUICE_DEQUEUE,
			.enable = port->ring_enabled[ring],
		};
	}
	pmd_port_unlock();
	return ring < PMD_RINGS ? 0 : -1;
}
