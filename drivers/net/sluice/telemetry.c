/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Telemetry: what sluice_port_dump() prints, as JSON. */

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <rte_bitops.h>

#include "pmd.h"

typedef int describe_fn(struct sluice_port *device, uint16_t index, struct rte_tel_data *reply);

static int
add_features(struct rte_tel_data *reply, const char *key, uint64_t features,
	     const char *(*name_of)(unsigned int bit))
{
	struct rte_tel_data *names = rte_tel_data_alloc();

	if (names == NULL)
		return -ENOMEM;
	rte_tel_data_start_array(names, RTE_TEL_STRING_VAL);
	for (unsigned int bit = 0; bit < 64; bit++)
		if ((features & RTE_BIT64(bit)) && name_of(bit) != NULL)
			rte_tel_data_add_array_string(names, name_of(bit));
	return rte_tel_data_add_dict_container(reply, key, names, 0);
}

/* As a string, since a JSON number may not hold 64 bits. */
static void
add_address(struct rte_tel_data *reply, const char *key, uint64_t address)
{
	char text[sizeof("0x") + 16];

	snprintf(text, sizeof(text), "0x%" PRIx64, address);
	rte_tel_data_add_dict_string(reply, key, text);
}

static int
describe_port(struct sluice_port *device, uint16_t index __rte_unused, struct rte_tel_data *reply)
{
	struct sluice_port_status status;

	sluice_port_status(device, &status);
	rte_tel_data_add_dict_string(reply, "state", sluice_state_name(status.state));
	rte_tel_data_add_dict_string(reply, "advice", sluice_state_advice(status.state));
	rte_tel_data_add_dict_string(reply, "last_error", status.last_error);
	rte_tel_data_add_dict_uint(reply, "zero_copy", status.zero_copy);
	rte_tel_data_add_dict_string(reply, "copy_reason",
				     status.copy_reason != NULL ? status.copy_reason : "");
	rte_tel_data_add_dict_string(reply, "path", status.path);
	rte_tel_data_add_dict_uint(reply, "client", status.client);
	rte_tel_data_add_dict_uint(reply, "connected", status.connected);
	rte_tel_data_add_dict_uint(reply, "link_up", status.link_up);
	rte_tel_data_add_dict_uint(reply, "device_status", status.device_status);
	rte_tel_data_add_dict_uint(reply, "mtu", status.mtu);
	rte_tel_data_add_dict_uint(reply, "rings", status.rings);
	rte_tel_data_add_dict_uint(reply, "regions", status.regions);
	rte_tel_data_add_dict_uint(reply, "iotlb_entries", status.iotlb_entries);
	rte_tel_data_add_dict_int(reply, "numa_node", status.numa_node);
	/* Telemetry frees the containers only of a reply that succeeds, so one may be missing. */
	add_features(reply, "offered_features", status.offered_features, sluice_feature_name);
	add_features(reply, "features", status.features, sluice_feature_name);
	add_features(reply, "protocol_features", status.protocol_features,
		     sluice_protocol_feature_name);
	return 0;
}

static int
describe_ring(struct sluice_port *device, uint16_t index, struct rte_tel_data *reply)
{
	const bool dequeue = index % PMD_DIRECTIONS == SLUICE_DEQUEUE;
	struct sluice_ring_status ring;
	int ret = sluice_port_ring(device, index, &ring);

	if (ret != 0)
		return ret;
	rte_tel_data_add_dict_string(reply, "direction", dequeue ? "dequeue" : "enqueue");
	rte_tel_data_add_dict_string(reply, "layout", ring.packed ? "packed" : "split");
	rte_tel_data_add_dict_uint(reply, "size", ring.size);
	rte_tel_data_add_dict_uint(reply, "started", ring.started);
	rte_tel_data_add_dict_uint(reply, "enabled", ring.enabled);
	rte_tel_data_add_dict_uint(reply, "broken", ring.broken);
	rte_tel_data_add_dict_uint(reply, "kick_fd", ring.has_kick_fd);
	rte_tel_data_add_dict_uint(reply, "call_fd", ring.has_call_fd);
	rte_tel_data_add_dict_uint(reply, "position", ring.position);
	rte_tel_data_add_dict_uint(reply, "wrap", ring.wrap);
	rte_tel_data_add_dict_uint(reply, "pending", ring.pending);
	rte_tel_data_add_dict_uint(reply, "lent", ring.lent);
	return 0;
}

static int
describe_region(struct sluice_port *device, uint16_t index, struct rte_tel_data *reply)
{
	struct sluice_region_status region;
	int ret = sluice_port_region(device, index, &region);

	if (ret != 0)
		return ret;
	add_address(reply, "guest_address", region.guest_address);
	add_address(reply, "user_address", region.user_address);
	rte_tel_data_add_dict_uint(reply, "size", region.size);
	rte_tel_data_add_dict_uint(reply, "page_size", region.page_size);
	return 0;
}

/* Read exactly `count` numbers that commas separate. */
static bool
parse_numbers(const char *text, uint16_t *numbers, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		unsigned long number;
		char *end;

		if (text == NULL || !isdigit((unsigned char)*text))
			return false;
		number = strtoul(text, &end, 10);
		if (number > UINT16_MAX || *end != (i + 1 < count ? ',' : '\0'))
			return false;
		numbers[i] = number;
		text = end + 1;
	}
	return true;
}

/*
 * Describe the port, ring or region that `count` parameters name. It runs on a thread of
 * telemetry's, so the registry's lock has to keep the port open.
 */
static int
answer(const char *parameters, unsigned int count, describe_fn *describe,
       struct rte_tel_data *reply)
{
	uint16_t numbers[2] = {0};
	const struct pmd_port *port;
	int ret;

	if (!parse_numbers(parameters, numbers, count))
		return -EINVAL;
	port = pmd_port_lock(numbers[0]);
	if (port == NULL)
		return -ENODEV;
	rte_tel_data_start_dict(reply);
	ret = describe(port->device, numbers[1], reply);
	pmd_port_unlock();
	return ret;
}

static int
handle_list(const char *command __rte_unused, const char *parameters __rte_unused,
	    struct rte_tel_data *reply)
{
	rte_tel_data_start_array(reply, RTE_TEL_INT_VAL);
	for (uint16_t port_id = 0; port_id < RTE_MAX_ETHPORTS; port_id++)
		if (rte_pmd_sluice_port(port_id) != NULL)
			rte_tel_data_add_array_int(reply, port_id);
	return 0;
}

static int
handle_info(const char *command __rte_unused, const char *parameters, struct rte_tel_data *reply)
{
	return answer(parameters, 1, describe_port, reply);
}

static int
handle_ring(const char *command __rte_unused, const char *parameters, struct rte_tel_data *reply)
{
	return answer(parameters, 2, describe_ring, reply);
}

static int
handle_region(const char *command __rte_unused, const char *parameters, struct rte_tel_data *reply)
{
	return answer(parameters, 2, describe_region, reply);
}

RTE_INIT(register_telemetry)
{
	rte_telemetry_register_cmd("/sluice/list", handle_list,
				   "Returns the ids of Sluice ports. Takes no parameters");
	rte_telemetry_register_cmd("/sluice/info", handle_info,
				   "Returns a port's state and features. Parameters: int port_id");
	rte_telemetry_register_cmd("/sluice/ring", handle_ring,
				   "Returns a ring's state. Parameters: int port_id, int ring");
	rte_telemetry_register_cmd("/sluice/region", handle_region,
				   "Returns a memory region. Parameters: int port_id, int region");
}
