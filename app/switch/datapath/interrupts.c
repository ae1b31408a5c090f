/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "interrupts.h"

#include <sys/epoll.h>

#include <sluice.h>

#include "ports/packet_socket.h"

/* Under UIO all of a NIC's queues share one interrupt, which only one of them can watch. */
static bool
nic_has_interrupt(const struct port *port, uint16_t queue)
{
	if (!port->interrupts || rte_eth_dev_rx_intr_disable(port->ethdev, queue) != 0)
		return false;
	return queue == 0 || rte_eth_dev_rx_intr_ctl_q_get_fd(port->ethdev, queue) !=
				     rte_eth_dev_rx_intr_ctl_q_get_fd(port->ethdev, 0);
}

/* Return whether it worked. */
static bool
watch_stream(struct core *core, struct stream *stream, bool watch)
{
	const struct port *port = &ports[stream->port];
	int fd;

	if (port->vhost == NULL && port->packet_socket == NULL)
		return (!watch || nic_has_interrupt(port, stream->queue)) &&
		       rte_eth_dev_rx_intr_ctl_q(port->ethdev, stream->queue, core->epoll_fd,
						 watch ? RTE_INTR_EVENT_ADD : RTE_INTR_EVENT_DEL,
						 NULL) == 0;
	/* Each signal of a guest's eventfd is an edge, so it need not be read. */
	fd = port->vhost != NULL ? sluice_queue_wake_fd(stream->guest_queue) :
				   packet_socket_fd(port);
	stream->wake_event.epdata.event = port->vhost != NULL ? EPOLLIN | EPOLLET : EPOLLIN;
	return fd >= 0 && rte_epoll_ctl(core->epoll_fd, watch ? EPOLL_CTL_ADD : EPOLL_CTL_DEL, fd,
					&stream->wake_event) == 0;
}

void
interrupts_watch(struct core *core, bool watch)
{
	for (unsigned int i = 0; i < core->stream_count; i++) {
		struct stream *stream = core->streams[i];

		if (watch ? settings.sleep : stream->interrupts)
			stream->interrupts = watch_stream(core, stream, watch) && watch;
	}
}

bool
interrupts_arm(struct core *core, bool arm)
{
	bool sure = true;

	for (unsigned int i = 0; i < core->stream_count; i++) {
		const struct stream *stream = core->streams[i];
		const struct port *port = &ports[stream->port];

		sure &= stream->interrupts && (port->vhost != NULL || port->packet_socket != NULL);
		if (!stream->interrupts || port->packet_socket != NULL)
			continue;
		if (port->vhost != NULL)
			sluice_queue_arm(stream->guest_queue, arm);
		else if (arm)
			rte_eth_dev_rx_intr_enable(port->ethdev, stream->queue);
		else
			rte_eth_dev_rx_intr_disable(port->ethdev, stream->queue);
	}
	return sure;
}
