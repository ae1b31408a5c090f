/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What the control thread does for queues that the application is not calling at the moment. */

#ifndef SLUICE_NET_FOLLOW_UP_H
#define SLUICE_NET_FOLLOW_UP_H

#include "queue.h"

/* With the loop's lock: start the timers for what queue_request_follow_up() has asked. */
void follow_up_schedule(struct queue_set *set);

#endif /* SLUICE_NET_FOLLOW_UP_H */
