/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The functions of sluice_zero_copy.h that act on a port. */

#include <errno.h>

#include "port.h"
#include "zero_copy/zero_copy.h"

int
sluice_port_zero_copy(struct sluice_port *port, const struct sluice_dma_ops *dma)
{
	int error = -EBUSY;

	loop_lock();
	if (port->lender == NULL && !port->device.is_open) {
		port->lender = zero_copy_create(&port->device, dma);
		error = port->lender != NULL ? 0 : -ENOMEM;
	}
	loop_unlock();
	return error;
}

int
sluice_port_declare_prompt(struct sluice_port *port)
{
	loop_lock();

	struct lender *lender = port->lender;

	if (lender != NULL)
		zero_copy_declare_prompt(lender);
	loop_unlock();
	return lender != NULL ? 0 : -ENOTSUP;
}

void
sluice_port_review_dma(struct sluice_port *port)
{
	loop_lock();
	if (port == NULL)
		zero_copy_review_all();
	else if (port->lender != NULL)
		zero_copy_review(port->lender);
	loop_unlock();
}

int
sluice_inbox_open(struct rte_mempool *pool, struct sluice_port *port, sluice_inbox_fn *on_close,
		  void *arg)
{
	loop_lock();

	const int error = port->lender != NULL ?
				  zero_copy_open_pool(port->lender, pool, on_close, arg) :
				  -ENOTSUP;

	loop_unlock();
	return error;
}
