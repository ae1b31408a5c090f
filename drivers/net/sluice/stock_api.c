/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The functions of rte_eth_vhost.h, for programs written against the stock driver.
 *
 * A program that is linked to that driver may have ports of both. Its calls are bound to the stock
 * functions before EAL loads any plugin, so they are redirected here, and passed back for the ports
 * that are not Sluice's. A static program gets here through the linker; see devtools/make-archive.
 */

#include <dlfcn.h>

#include "imports.h"
#include "pmd.h"

/* That header exists only where the stock driver was built. Its event has the layout of ours. */
typedef int get_queue_event_fn(uint16_t port_id, struct rte_pmd_sluice_queue_event *event);
typedef int get_vid_fn(uint16_t port_id);

/* NULL unless the stock driver was loaded first. They are set before any port exists. */
static get_queue_event_fn *stock_get_queue_event;
static get_vid_fn *stock_get_vid;

static int
get_queue_event(uint16_t port_id, struct rte_pmd_sluice_queue_event *event)
{
	if (stock_get_queue_event != NULL && rte_pmd_sluice_port(port_id) == NULL)
		return stock_get_queue_event(port_id, event);
	return rte_pmd_sluice_get_queue_event(port_id, event);
}

/* No device of librte_vhost stands behind a port of Sluice's, and -1 is how to say so. */
static int
get_vid(uint16_t port_id)
{
	if (stock_get_vid != NULL && rte_pmd_sluice_port(port_id) == NULL)
		return stock_get_vid(port_id);
	return -1;
}

/* Aliases, because here too the public names may be bound to the stock functions. */
get_queue_event_fn rte_eth_vhost_get_queue_event __attribute__((alias("get_queue_event")));
get_vid_fn rte_eth_vhost_get_vid_from_port_id __attribute__((alias("get_vid")));

RTE_INIT(redirect_stock_calls)
{
	static const struct import_redirection calls[] = {
		{"rte_eth_vhost_get_queue_event", (void (*)(void))get_queue_event},
		{"rte_eth_vhost_get_vid_from_port_id", (void (*)(void))get_vid},
	};
	void *stock = dlopen("librte_net_vhost.so." RTE_STR(DPDK_ABI), RTLD_LAZY | RTLD_NOLOAD);

	if (stock == NULL) {
		dlerror();
		return;
	}
	stock_get_queue_event = dlsym(stock, calls[0].name);
	stock_get_vid = dlsym(stock, calls[1].name);
	imports_redirect(calls, RTE_DIM(calls));
}
