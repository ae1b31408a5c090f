/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Grace periods: how another thread learns that no forwarding core is still in an old burst. */

#ifndef SWITCH_GRACE_H
#define SWITCH_GRACE_H

#include <rte_rcu_qsbr.h>

/* Each forwarding core reports to this between bursts, under its index. */
extern struct rte_rcu_qsbr *grace;

/* After EAL's start, and before any port's. */
int grace_init(void);

/* From any other thread: return once every burst under way has ended. The cores do not wait. */
void grace_wait(void);

#endif /* SWITCH_GRACE_H */
