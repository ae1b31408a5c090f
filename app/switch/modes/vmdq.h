/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The vmdq mode: each guest owns one pool of the uplink.
 *
 * vmdq.c hands out the pools, on the main thread, and vmdq_path.c moves the packets. Guests come
 * and go without a pause: a core asks for a pool through `claim`, and is answered in `verdict`.
 * Both name the connection that they are about, so neither can be mistaken for a later guest's.
 */

#ifndef SWITCH_VMDQ_H
#define SWITCH_VMDQ_H

#include <stdatomic.h>
#include <stdint.h>

#include "common/mac.h"
#include "datapath/stream.h"
#include "ports/port.h"
#include "vmdq_nic.h"

enum verdict {
	VERDICT_NONE,
	VERDICT_ADMITTED,
	VERDICT_REFUSED,
};

struct guest {
	_Atomic uint64_t claim;	  /* The source of its first frame; see claim_word(). */
	_Atomic uint64_t verdict; /* See verdict_word(). */
	/* Written before the verdict that admits the guest, and kept until no core can see that. */
	uint64_t mac;
	uint16_t pool;
	uint64_t configured_mac; /* 0: learn it. */
	const char *refusal;
	uint32_t quiet_until; /* No complaint is logged before this second. */
	/* Zero copy toward it. */
	const char *copy_reason;
	uint32_t copies_until;
	uint32_t penalty; /* In seconds. */
};

struct pool {
	_Atomic uint16_t owner; /* A port, or NO_PORT. */
	/* Frames that its hardware queue has had for the present owner. */
	_Atomic uint64_t received;
};

struct vmdq {
	struct port *uplink; /* May be NULL. */
	struct vmdq_nic nic;
	struct port_set guest_ports;
	uint16_t pool_count;
	struct pool pools[MAX_POOLS];
	struct guest guests[MAX_PORTS];
};

extern struct vmdq vmdq;

static inline uint64_t
claim_word(uint64_t session, uint64_t mac)
{
	return session << MAC_BITS | mac;
}

static inline bool
claim_is_of(uint64_t claim, uint64_t session)
{
	return claim != 0 && (claim & ~MAC_MASK) == claim_word(session, 0);
}

static inline uint64_t
verdict_word(uint64_t session, enum verdict verdict)
{
	return session << 2 | verdict;
}

/* Whether this is the verdict on the guest that is behind the port now. */
static inline bool
guest_is(const struct port *port, enum verdict verdict)
{
	return port_is_up(port) &&
	       vmdq.guests[port->id].verdict == verdict_word(port->session, verdict);
}

/* The routines for a guest's queue, for a pool's, and for an uplink that does not sort. */
stream_fn vmdq_poll_guest, vmdq_poll_pool, vmdq_poll_uplink;

/* The rest is for the main thread. */

/* Give a port's guests an address, or with 0 let each choose. Say why and return -1 if not. */
int vmdq_set_mac(struct port *port, uint64_t mac);

/*
 * Take a detached port's buffers out of the NIC, and wipe what is known of it. This must precede
 * port_close(), and forwarding must not be paused.
 */
void vmdq_forget(const struct port *port);

/*
 * Why the NIC does not write into this guest's buffers although --zero-copy asks for it, or NULL.
 */
const char *vmdq_copy_reason(const struct port *port);

void vmdq_show(void);

#endif /* SWITCH_VMDQ_H */
