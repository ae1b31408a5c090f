/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Rx interrupts: each queue's wake-up fd as a vector of the port's interrupt handle. */

#include <errno.h>
#include <string.h>

#include <rte_errno.h>
#include <rte_interrupts.h>

#include "pmd.h"

/* Make vector n of the handle the wake-up fd of Rx queue n. */
static int
fill_handle(struct rte_intr_handle *handle, struct sluice_port *device, uint16_t count)
{
	/*
	 * EAL waits for edges, and each signal is one, so the fd need not be read. A counter size
	 * of 0 saves that system call, on which EAL would spin if the fd were already drained.
	 */
	if (rte_intr_type_set(handle, RTE_INTR_HANDLE_VDEV) != 0 ||
	    rte_intr_fd_set(handle, -1) != 0 || rte_intr_efd_counter_size_set(handle, 0) != 0 ||
	    rte_intr_vec_list_alloc(handle, NULL, count) != 0 ||
	    rte_intr_nb_efd_set(handle, count) != 0 || rte_intr_max_intr_set(handle, count) != 0)
		return -rte_errno;

	for (uint16_t i = 0; i < count; i++) {
		int fd = sluice_queue_wake_fd(sluice_port_queue(device, SLUICE_DEQUEUE, i));

		if (fd < 0)
			return fd;
		if (rte_intr_efds_index_set(handle, i, fd) != 0 ||
		    rte_intr_vec_list_index_set(handle, i, RTE_INTR_VEC_RXTX_OFFSET + i) != 0)
			return -rte_errno;
	}
	return 0;
}

int
pmd_interrupts_configure(struct rte_eth_dev *dev)
{
	const uint16_t count = dev->data->nb_rx_queues;
	int ret;

	pmd_interrupts_release(dev);
	if (!dev->data->dev_conf.intr_conf.rxq || count == 0)
		return 0;
	if (count > RTE_MAX_RXTX_INTR_VEC_ID) {
		PMD_LOG(ERR, dev->data->name, "EAL allows Rx interrupts on %d queues, not %u",
			RTE_MAX_RXTX_INTR_VEC_ID, count);
		return -EINVAL;
	}

	dev->intr_handle = rte_intr_instance_alloc(RTE_INTR_INSTANCE_F_PRIVATE);
	if (dev->intr_handle == NULL)
		return -ENOMEM;
	ret = fill_handle(dev->intr_handle, pmd_port_of(dev)->device, count);
	if (ret != 0) {
		PMD_LOG(ERR, dev->data->name, "cannot set up Rx interrupts: %s", strerror(-ret));
		pmd_interrupts_release(dev);
	}
	return ret;
}

/* The fds leave the application's epoll sets, but stay open: they belong to the queues. */
void
pmd_interrupts_release(struct rte_eth_dev *dev)
{
	if (dev->intr_handle == NULL)
		return;
	rte_intr_free_epoll_fd(dev->intr_handle);
	rte_intr_vec_list_free(dev->intr_handle);
	rte_intr_instance_free(dev->intr_handle);
	dev->intr_handle = NULL;
}

/* On the queue's polling core. */
static int
arm(struct rte_eth_dev *dev, uint16_t index, bool on)
{
	const struct pmd_queue *q = dev->data->rx_queues[index];

	if (dev->intr_handle == NULL)
		return -ENOTSUP;
	sluice_queue_arm(q->queue, on);
	return 0;
}

int
pmd_interrupt_enable(struct rte_eth_dev *dev, uint16_t index)
{
	return arm(dev, index, true);
}

int
pmd_interrupt_disable(struct rte_eth_dev *dev, uint16_t index)
{
	return arm(dev, index, false);
}
