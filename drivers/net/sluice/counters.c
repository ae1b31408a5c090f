/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The device's counters. They live in the primary process, so a secondary one asks for them. */

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include <rte_eal.h>
#include <rte_errno.h>

#include "pmd.h"

#define ACTION "net_sluice_counters"
#define REPLY_TIMEOUT_S 5

enum operation {
	READ_QUEUE,
	READ_PORT,
	RESET,
};

/* The reply is the request, completed. */
struct request {
	uint16_t port_id;
	uint16_t operation;
	uint16_t direction;
	uint16_t index;
	int32_t result;
	uint64_t values[SLUICE_QUEUE_COUNTERS];
};

static_assert(sizeof(struct request) <= RTE_MP_MAX_PARAM_LEN, "a request must fit a message");
static_assert((int)SLUICE_PORT_COUNTERS <= (int)SLUICE_QUEUE_COUNTERS, "values[] holds either");

static void
add_queue(const struct pmd_port *port, struct request *request, uint16_t index)
{
	uint64_t values[SLUICE_QUEUE_COUNTERS];

	sluice_queue_counters(sluice_port_queue(port->device, request->direction, index), values);
	for (size_t i = 0; i < RTE_DIM(values); i++)
		request->values[i] += values[i];
}

static int
read_queues(const struct pmd_port *port, struct request *request)
{
	uint16_t used;

	if (request->direction >= PMD_DIRECTIONS)
		return -EINVAL;
	used = __atomic_load_n(&port->queues_used[request->direction], __ATOMIC_RELAXED);
	if (request->index < used)
		add_queue(port, request, request->index);
	else if (request->index == PMD_ALL_QUEUES)
		for (uint16_t i = 0; i < used; i++)
			add_queue(port, request, i);
	return 0;
}

/* In the primary process, on any thread. The registry's lock keeps the port from being closed. */
static int
execute(struct request *request)
{
	struct pmd_port *port = pmd_port_lock(request->port_id);
	int ret = 0;

	if (port == NULL)
		return -ENODEV;
	switch (request->operation) {
	case READ_QUEUE:
		ret = read_queues(port, request);
		break;
	case READ_PORT:
		sluice_port_counters(port->device, request->values);
		break;
	case RESET:
		sluice_port_reset_counters(port->device);
		__atomic_store_n(&port->filtered, 0, __ATOMIC_RELAXED);
		break;
	default:
		ret = -EINVAL;
	}
	pmd_port_unlock();
	return ret;
}

static struct rte_mp_msg
to_message(const struct request *request)
{
	struct rte_mp_msg message = {.name = ACTION, .len_param = sizeof(*request)};

	memcpy(message.param, request, sizeof(*request));
	return message;
}

/* Fails if the other process runs a version of the driver with other counters. */
static bool
from_message(const struct rte_mp_msg *message, struct request *request)
{
	if (message->len_param != (int)sizeof(*request))
		return false;
	memcpy(request, message->param, sizeof(*request));
	return true;
}

/* EAL calls this on its thread for multi-process messages. */
static int
answer_secondary(const struct rte_mp_msg *message, const void *peer)
{
	struct request request = {.result = -EPROTO};
	struct rte_mp_msg reply;

	if (from_message(message, &request))
		request.result = execute(&request);
	reply = to_message(&request);
	return rte_mp_reply(&reply, peer);
}

/* In a secondary process. It waits for the reply, up to the time-out. */
static int
ask_primary(struct request *request)
{
	const struct timespec timeout = {.tv_sec = REPLY_TIMEOUT_S};
	struct rte_mp_msg message = to_message(request);
	struct rte_mp_reply replies;
	int ret = -EPROTO;

	if (rte_mp_request_sync(&message, &replies, &timeout) != 0)
		return -EIO;
	if (replies.nb_received == 1 && from_message(&replies.msgs[0], request))
		ret = request->result;
	free(replies.msgs);
	return ret;
}

static void
register_action(void)
{
	/* ENOTSUP: this process was started so that it can have no secondaries. */
	if (rte_mp_action_register(ACTION, answer_secondary) != 0 && rte_errno != ENOTSUP)
		PMD_LOG(WARNING, "net_sluice", "secondary processes will get no statistics: %s",
			rte_strerror(rte_errno));
}

void
pmd_counters_serve(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, register_action);
}

static int
submit(const struct rte_eth_dev *dev, struct request *request)
{
	request->port_id = dev->data->port_id;
	return pmd_is_primary() ? execute(request) : ask_primary(request);
}

int
pmd_queue_counters(struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index,
		   uint64_t values[SLUICE_QUEUE_COUNTERS])
{
	struct request request = {.operation = READ_QUEUE, .direction = direction, .index = index};
	int ret = submit(dev, &request);

	memcpy(values, request.values, SLUICE_QUEUE_COUNTERS * sizeof(*values));
	return ret;
}

int
pmd_port_counters(struct rte_eth_dev *dev, uint64_t values[SLUICE_PORT_COUNTERS])
{
	struct request request = {.operation = READ_PORT};
	int ret = submit(dev, &request);

	memcpy(values, request.values, SLUICE_PORT_COUNTERS * sizeof(*values));
	return ret;
}

int
pmd_counters_reset(struct rte_eth_dev *dev)
{
	struct request request = {.operation = RESET};

	return submit(dev, &request);
}
