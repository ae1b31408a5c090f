/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "vmdq_direct_rx.h"

#include <stdio.h>

#include <rte_errno.h>

#include <rte_pmd_sluice.h>

#include "common/report.h"
#include "common/wakeup.h"
#include "datapath/forwarding.h"
#include "vmdq.h"

enum {
	/* For the NIC's ring, a guest's buffers in stock, and the longest burst. */
	INBOX_MBUFS = 1024,
	/* Seconds that a guest goes without zero copy for having put the NIC to rest. */
	FIRST_PENALTY = 2,
	LONGEST_PENALTY = 3600,
};

struct inbox {
	struct rte_mempool *mbufs;
	uint16_t lender; /* The port that it was last opened to. */
};

static struct inbox inboxes[MAX_POOLS];

struct rte_mempool *
direct_rx_pool(uint16_t pool, int node)
{
	struct inbox *inbox = &inboxes[pool];
	char name[RTE_MEMPOOL_NAMESIZE];

	if (inbox->mbufs != NULL)
		return inbox->mbufs;
	snprintf(name, sizeof(name), "switch_inbox_%u", pool);
	inbox->mbufs = sluice_inbox_create(name, INBOX_MBUFS, RTE_MBUF_DEFAULT_DATAROOM, node);
	if (inbox->mbufs == NULL)
		notice("vmdq: pool %u will copy, for want of mbufs: %s; give EAL more memory", pool,
		       rte_strerror(rte_errno));
	return inbox->mbufs;
}

static enum sluice_inbox_state
state_of(uint16_t pool)
{
	struct rte_mempool *mbufs = inboxes[pool].mbufs;

	return mbufs != NULL ? sluice_inbox_state(mbufs) : SLUICE_INBOX_CLOSED;
}

bool
direct_rx_is_clear(uint16_t pool)
{
	return state_of(pool) == SLUICE_INBOX_CLOSED;
}

void
direct_rx_close(uint16_t pool)
{
	if (inboxes[pool].mbufs != NULL)
		sluice_inbox_close(inboxes[pool].mbufs);
	wake_main_thread();
}

/* Reclaiming */

static void
set_resting(struct port *uplink, bool resting)
{
	forwarding_pause();
	uplink->resting = resting;
	forwarding_resume();
}

/* All guests lose the uplink while it rests, so none may cause that often. */
static void
penalise(uint16_t port_id, uint32_t seconds, bool restarted)
{
	struct guest *guest = &vmdq.guests[port_id];

	if (!restarted) {
		guest->copies_until = seconds + FIRST_PENALTY;
		return;
	}
	if (!port_set_has(&ports_attached, port_id)) {
		notice("vmdq: restarted port %u to take back the buffers of port %u",
		       vmdq.nic.port->id, port_id);
		return;
	}
	if (seconds > guest->copies_until + LONGEST_PENALTY)
		guest->penalty = 0;
	guest->penalty = RTE_MIN(RTE_MAX(2 * guest->penalty, (uint32_t)FIRST_PENALTY),
				 (uint32_t)LONGEST_PENALTY);
	guest->copies_until = seconds + guest->penalty;
	notice("vmdq: restarted port %u to take back the buffers of port %u, which copies for %u s",
	       vmdq.nic.port->id, port_id, guest->penalty);
}

void
direct_rx_take_back(uint32_t seconds)
{
	struct port *uplink = vmdq.nic.port;
	uint64_t owed = 0;
	int rc;

	for (uint16_t pool = 0; uplink != NULL && pool < vmdq.pool_count; pool++)
		owed |= state_of(pool) == SLUICE_INBOX_RECALLED ? RTE_BIT64(pool) : 0;
	if (owed == 0 || uplink->resting)
		return;
	set_resting(uplink, true);
	rc = vmdq_nic_empty_pools(&vmdq.nic, owed);
	if (rc < 0) {
		notice("vmdq: cannot restart port %u: %s; detach it and attach it again",
		       uplink->id, rte_strerror(-rc));
		return;
	}
	for (uint16_t pool = 0; pool < vmdq.pool_count; pool++) {
		if ((owed & RTE_BIT64(pool)) != 0)
			penalise(inboxes[pool].lender, seconds, rc == 1);
	}
	set_resting(uplink, false);
}

/* Opening */

static void
inbox_closed(void *arg __rte_unused)
{
	wake_main_thread();
}

/* Return why the guest's inbox must stay closed until the operator changes something, or NULL. */
static const char *
find_obstacle(const struct port *port)
{
	const uint16_t pool = vmdq.guests[port->id].pool;
	struct sluice_port_status status;

	sluice_port_status(port->vhost, &status);
	if (!status.zero_copy)
		return "its port was created without zero-copy=1";
	if (vmdq.nic.port == NULL)
		return "the uplink does not sort in hardware";
	/* Stopped within such a frame, the 82576's driver never frees its first pieces. */
	if (vmdq.nic.port->scatters)
		return "a frame may not fit one receive buffer; lower --max-pkt-len to 2040";
	if (!vmdq_filter_isolates(&vmdq.nic.filter, pool, port->policy.vlan))
		return "the NIC would put other VLANs' frames in its memory; have fewer guests than "
		       "pools, and all or none of them on VLANs";
	return inboxes[pool].mbufs == NULL ? "its pool has no mbufs of its own" : NULL;
}

static void
open_inbox(const struct port *port, uint32_t seconds)
{
	struct guest *guest = &vmdq.guests[port->id];
	struct inbox *inbox = &inboxes[guest->pool];
	const char *obstacle = find_obstacle(port);

	if (obstacle != NULL && obstacle != guest->copy_reason)
		notice("vmdq: copying toward port %u: %s", port->id, obstacle);
	guest->copy_reason = obstacle;
	if (obstacle == NULL && seconds >= guest->copies_until &&
	    sluice_inbox_open(inbox->mbufs, port->vhost, inbox_closed, NULL) == 0)
		inbox->lender = port->id;
}

void
direct_rx_open(uint32_t seconds)
{
	const struct port *port;

	PORT_FOREACH(port, vmdq.guest_ports) {
		if (guest_is(port, VERDICT_ADMITTED) &&
		    direct_rx_is_clear(vmdq.guests[port->id].pool))
			open_inbox(port, seconds);
	}
}

const char *
direct_rx_copy_reason(const struct port *port)
{
	const struct guest *guest = &vmdq.guests[port->id];
	struct sluice_port_status status;

	if (guest->copy_reason != NULL)
		return guest->copy_reason;
	if (state_of(guest->pool) != SLUICE_INBOX_OPEN)
		return "for a while, because the NIC had to give its buffers back";
	sluice_port_status(port->vhost, &status);
	return status.copy_reason;
}
