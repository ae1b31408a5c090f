/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Device arguments: one table of keys, and the rules between them. */

#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include <rte_kvargs.h>
#include <rte_string_fns.h>

#include "option_values.h"
#include "pmd.h"

struct key {
	const char *name;
	/* Return NULL, or what the value should have been. */
	const char *(*parse)(const struct key *key, const char *value, struct pmd_devargs *args);
	uint32_t flag;
};

static const char *
parse_port_flag(const struct key *key, const char *value, struct pmd_devargs *args)
{
	return option_flag(value, key->flag, &args->port_flags);
}

static const char *
parse_queue_flag(const struct key *key, const char *value, struct pmd_devargs *args)
{
	return option_flag(value, key->flag, &args->queue_flags);
}

static const char *
parse_option(const struct key *key, const char *value, struct pmd_devargs *args)
{
	return option_flag(value, key->flag, &args->options);
}

static const char *
parse_zero_copy(const struct key *key, const char *value, struct pmd_devargs *args)
{
	if (strcmp(value, "prompt") != 0)
		return parse_option(key, value, args) != NULL ? "0, 1 or prompt" : NULL;
	args->options |= key->flag | PMD_OPTION_PROMPT;
	return NULL;
}

static const char *
parse_non_temporal(const struct key *key __rte_unused, const char *value, struct pmd_devargs *args)
{
	return option_non_temporal(value, &args->queue_flags);
}

static const char *
parse_iface(const struct key *key __rte_unused, const char *value, struct pmd_devargs *args)
{
	if (rte_strscpy(args->path, value, sizeof(args->path)) <= 0)
		return "a socket path of 1 to " RTE_STR(SLUICE_MAX_PATH) " bytes";
	return NULL;
}

static bool
is_unix_socket(int fd)
{
	int domain;
	socklen_t size = sizeof(domain);

	return getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &size) == 0 && domain == AF_UNIX;
}

static const char *
parse_fd(const struct key *key, const char *value, struct pmd_devargs *args)
{
	uint64_t fd;

	if (!option_number(value, 10, INT_MAX, &fd) || !is_unix_socket((int)fd))
		return "the number of an open Unix socket";
	args->fd = (int)fd;
	args->port_flags |= key->flag;
	return NULL;
}

static const char *
parse_queues(const struct key *key __rte_unused, const char *value, struct pmd_devargs *args)
{
	uint64_t queues;

	if (!option_number(value, 0, SLUICE_MAX_QUEUES, &queues) || queues == 0)
		return "a number from 1 to " RTE_STR(SLUICE_MAX_QUEUES);
	args->queues = RTE_MIN(queues, (uint64_t)RTE_MAX_QUEUES_PER_PORT);
	return NULL;
}

static const char *
parse_mem_slots(const struct key *key __rte_unused, const char *value, struct pmd_devargs *args)
{
	return option_mem_slots(value, &args->mem_slots);
}

static const char *
parse_mac(const struct key *key __rte_unused, const char *value, struct pmd_devargs *args)
{
	if (rte_ether_unformat_addr(value, &args->mac) != 0 ||
	    !rte_is_valid_assigned_ether_addr(&args->mac))
		return "a unicast address, such as 02:00:00:00:00:01";
	return NULL;
}

static const char *
parse_mtu(const struct key *key __rte_unused, const char *value, struct pmd_devargs *args)
{
	uint64_t mtu;

	if (!option_number(value, 10, UINT16_MAX, &mtu) || mtu < RTE_ETHER_MIN_MTU)
		return "a number from 68 to 65535";
	args->mtu = mtu;
	return NULL;
}

static const char *
parse_feature_mask(const struct key *key __rte_unused, const char *value, struct pmd_devargs *args)
{
	return option_mask(value, &args->feature_mask);
}

static const char *
parse_protocol_mask(const struct key *key __rte_unused, const char *value, struct pmd_devargs *args)
{
	return option_mask(value, &args->protocol_feature_mask);
}

static const char *
parse_mode(const struct key *key, const char *value, struct pmd_devargs *args)
{
	uint64_t mode;

	if (!option_number(value, 8, 0777, &mode))
		return "octal permissions, such as 0660";
	args->socket_mode = mode;
	args->port_flags |= key->flag;
	return NULL;
}

static bool
find_group(const char *name, uint64_t *gid)
{
	/* The buffer has to hold the names of all the group's members. */
	const size_t size = 1 << 20;
	char *buffer = malloc(size);
	struct group group, *match;
	const bool found = buffer != NULL && getgrnam_r(name, &group, buffer, size, &match) == 0 &&
			   match != NULL;

	if (found)
		*gid = group.gr_gid;
	free(buffer);
	return found;
}

static const char *
parse_group(const struct key *key, const char *value, struct pmd_devargs *args)
{
	/* To chown(), the highest id means "leave it". */
	const gid_t max = (gid_t)-2;
	uint64_t gid;

	if (!option_number(value, 10, max, &gid) && !find_group(value, &gid))
		return "the name or number of a group";
	args->socket_group = gid;
	args->port_flags |= key->flag;
	return NULL;
}

static const struct key keys[] = {
	{"iface", parse_iface, 0},
	{"fd", parse_fd, SLUICE_PORT_FD},
	{"queues", parse_queues, 0},
	{"client", parse_port_flag, SLUICE_PORT_CLIENT},
	{"linear-buffer", parse_queue_flag, SLUICE_QUEUE_LINEAR},
	{"ext-buffer", parse_queue_flag, SLUICE_QUEUE_EXTBUF},
	{"tso", parse_option, PMD_OPTION_TSO},
	{"legacy-ol-flags", parse_queue_flag, SLUICE_QUEUE_LEGACY_FLAGS},
	{"iommu-support", parse_port_flag, SLUICE_PORT_IOMMU},
	{"postcopy-support", parse_port_flag, SLUICE_PORT_POSTCOPY},
	{"config-space", parse_port_flag, SLUICE_PORT_CONFIG},
	{"socket-mode", parse_mode, SLUICE_PORT_MODE},
	{"socket-group", parse_group, SLUICE_PORT_GROUP},
	{"zero-copy", parse_zero_copy, PMD_OPTION_ZERO_COPY},
	{"lro", parse_queue_flag, SLUICE_QUEUE_LRO},
	{"partial-csum", parse_queue_flag, SLUICE_QUEUE_PARTIAL_CSUM},
	{"whole-uso", parse_queue_flag, SLUICE_QUEUE_USO},
	{"backoff", parse_queue_flag, SLUICE_QUEUE_BACKOFF},
	{"non-temporal", parse_non_temporal, 0},
	{"guest-offloads", parse_option, PMD_OPTION_GUEST_OFFLOADS},
	{"stock-offer", parse_port_flag, SLUICE_PORT_STOCK_OFFER},
	{"feature-mask", parse_feature_mask, 0},
	{"protocol-feature-mask", parse_protocol_mask, 0},
	{"mem-slots", parse_mem_slots, 0},
	{"mac", parse_mac, 0},
	{"mtu", parse_mtu, 0},
};

static const struct key *
find_key(const char *name)
{
	for (size_t i = 0; i < RTE_DIM(keys); i++)
		if (strcmp(keys[i].name, name) == 0)
			return &keys[i];
	return NULL;
}

static int
parse_pair(const char *port_name, const struct rte_kvargs *list, const struct rte_kvargs_pair *pair,
	   struct pmd_devargs *args)
{
	const struct key *key = find_key(pair->key);
	const char *value = pair->value != NULL ? pair->value : "";
	const char *expected;

	if (key == NULL) {
		PMD_LOG(ERR, port_name, "unknown key '%s'; the keys are %s", pair->key,
			PMD_DEVARGS_USAGE);
		return -EINVAL;
	}
	if (rte_kvargs_count(list, key->name) > 1) {
		PMD_LOG(ERR, port_name, "'%s' is given more than once", key->name);
		return -EINVAL;
	}
	expected = key->parse(key, value, args);
	if (expected != NULL) {
		PMD_LOG(ERR, port_name, "'%s' must be %s, not '%s'", key->name, expected, value);
		return -EINVAL;
	}
	return 0;
}

/* This and the next return NULL, or which keys do not go together and what to do. */
static const char *
find_vduse_conflict(const struct pmd_devargs *args)
{
	if (args->port_flags & (SLUICE_PORT_MODE | SLUICE_PORT_GROUP))
		return "a VDUSE device has no socket for 'socket-mode' or 'socket-group'; leave them out";
	if (args->port_flags & SLUICE_PORT_STOCK_OFFER)
		return "'stock-offer' is for a socket; narrow a VDUSE device's offer with 'feature-mask'";
	if (args->port_flags & SLUICE_PORT_CONFIG)
		return "'config-space' is for a socket; give a VDUSE device 'mac' and 'mtu'";
	return NULL;
}

static const char *
find_conflict(const struct pmd_devargs *args)
{
	const bool has_path = args->path[0] != '\0';
	const bool has_fd = args->port_flags & SLUICE_PORT_FD;
	const bool client = args->port_flags & SLUICE_PORT_CLIENT;

	if (!has_path && !has_fd)
		return "'iface' is missing; name the socket with iface=PATH";
	if (has_path && has_fd)
		return "'iface' and 'fd' both name the socket; give one";
	if (sluice_path_is_vduse(args->path))
		return find_vduse_conflict(args);
	if (!rte_is_zero_ether_addr(&args->mac) || args->mtu != 0)
		return "'mac' and 'mtu' are for a VDUSE device; behind a socket the front end sets them";
	if (has_fd && client)
		return "'client' needs a path to connect to; give 'iface' in place of 'fd'";
	if ((has_fd || client) && (args->port_flags & SLUICE_PORT_MODE))
		return "'socket-mode' is for a socket that the port creates, without 'client' or 'fd'";
	if ((has_fd || client) && (args->port_flags & SLUICE_PORT_GROUP))
		return "'socket-group' is for a socket that the port creates, without 'client' or 'fd'";
	if ((args->queue_flags & SLUICE_QUEUE_LRO) &&
	    (args->queue_flags & SLUICE_QUEUE_LEGACY_FLAGS))
		return "'lro' and 'legacy-ol-flags' mark large frames in different ways; give one";
	if ((args->port_flags & SLUICE_PORT_STOCK_OFFER) && (args->port_flags & SLUICE_PORT_CONFIG))
		return "'config-space' adds to the offer, which 'stock-offer' forbids; give one";
	return NULL;
}

void
pmd_devargs_publish(const struct pmd_devargs *args, struct sluice_port *device, bool link_up)
{
	const struct sluice_net_config config = {
		.mac = args->mac,
		.mtu = args->mtu,
		.pairs = RTE_MIN(args->queues, SLUICE_MAX_PAIRS),
		.link_up = link_up,
	};

	sluice_port_set_net_config(device, &config);
}

int
pmd_devargs_parse(const char *port_name, const char *text, struct pmd_devargs *args)
{
	struct rte_kvargs *list = rte_kvargs_parse(text != NULL ? text : "", NULL);
	const char *conflict;
	int ret = 0;

	if (list == NULL) {
		PMD_LOG(ERR, port_name, "cannot read '%s' as key=value pairs", text);
		return -EINVAL;
	}
	*args = (struct pmd_devargs){
		.fd = -1,
		.queue_flags = OPTION_DEFAULT_QUEUE_FLAGS,
		.options = PMD_OPTION_GUEST_OFFLOADS,
		.queues = 1,
		.mem_slots = SLUICE_MAX_MEM_SLOTS,
		.feature_mask = UINT64_MAX,
		.protocol_feature_mask = UINT64_MAX,
	};
	for (unsigned int i = 0; i < list->count && ret == 0; i++)
		ret = parse_pair(port_name, list, &list->pairs[i], args);
	rte_kvargs_free(list);
	if (ret != 0)
		return ret;

	conflict = find_conflict(args);
	if (conflict != NULL) {
		PMD_LOG(ERR, port_name, "%s", conflict);
		return -EINVAL;
	}
	return 0;
}
