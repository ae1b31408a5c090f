/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "show_json.h"

#include <inttypes.h>

#include <sluice.h>

#include "common/report.h"
#include "datapath/capture.h"
#include "datapath/core.h"
#include "datapath/forwarding.h"
#include "find_port.h"
#include "json.h"
#include "modes/fdb.h"
#include "show.h"

/* These add a member to an object that has one already. */

static void
add_string(const char *key, const char *value)
{
	say(", \"%s\": ", key);
	json_string(report_output(), value);
}

static void
add_number(void *arg __rte_unused, const char *key, uint64_t value)
{
	say(", ");
	json_string(report_output(), key);
	say(": %" PRIu64, value);
}

static void
add_bool(const char *key, bool value)
{
	say(", \"%s\": %s", key, value ? "true" : "false");
}

static void
add_optional(const char *key, uint64_t value, uint64_t absent)
{
	if (value != absent)
		add_number(NULL, key, value);
	else
		add_string(key, NULL);
}

static void
begin_port(const struct port *port)
{
	say("{\"port\": %u", port->id);
	add_string("name", port->name[0] != '\0' ? port->name : NULL);
}

static int
list_ports(const char *word, void (*describe)(struct port *port))
{
	const char *separator = "";
	struct port_set set;
	struct port *port;

	if (find_ports(word, &set) != 0)
		return -1;
	say("[");
	PORT_FOREACH(port, set) {
		say("%s", separator);
		begin_port(port);
		describe(port);
		say("}");
		separator = ", ";
	}
	say("]");
	return 0;
}

static void
add_trunk(const struct port_policy *policy)
{
	const char *separator = "";

	if (policy->vlan_mode != VLANS_TRUNK) {
		add_string("trunk", NULL);
		return;
	}
	say(", \"trunk\": [");
	for (uint16_t vlan = 0; vlan <= MAX_VLAN; vlan++) {
		if (vlan_set_has(&policy->allowed, vlan)) {
			say("%s%u", separator, vlan);
			separator = ", ";
		}
	}
	say("]");
}

static void
describe_port(struct port *port)
{
	const struct port_policy *policy = &port->policy;

	add_string("kind", port->ops->kind);
	add_string(origin_name(port->origin), port->origin_text);
	add_string("driver", port->driver_name);
	add_string("address", mac_format(port->mac).text);
	add_string("state", show_state(port));
	add_bool("link", show_link_is_up(port));
	add_bool("down", policy->down);
	add_optional("vlan", policy->vlan, 0);
	add_trunk(policy);
	add_string("mac", policy->locked_mac != 0 ? mac_format(policy->locked_mac).text : NULL);
	add_optional("rate", policy->rate, 0);
	add_optional("broadcast", policy->flood_rate, 0);
	add_optional("mirror", policy->mirror, NO_PORT);
	add_optional("mtu", port->max_frame - RTE_ETHER_HDR_LEN, (uint32_t)-RTE_ETHER_HDR_LEN);
}

int
json_ports(char **words)
{
	return list_ports(words[3], describe_port);
}

static void
describe_counters(struct port *port)
{
	counters_list(port, add_number, NULL);
}

int
json_port_counters(char **words)
{
	return list_ports(words[3], describe_counters);
}

int
json_forwarding(char **words __rte_unused)
{
	say("{\"mode\": \"%s\", \"burst\": %u", settings.mode->name, settings.burst);
	add_bool("forwarding", forwarding_running());
	say(", \"cores\": [");
	for (unsigned int i = 0; i < core_total; i++) {
		say("%s{\"lcore\": %u", i != 0 ? ", " : "", cores[i]->lcore);
		add_number(NULL, "streams", cores[i]->stream_count);
		add_number(NULL, "busy_cycles", cores[i]->busy_cycles);
		add_number(NULL, "received", cores[i]->received);
		add_number(NULL, "sent", cores[i]->sent);
		say("}");
	}
	say("]}");
	return 0;
}

int
json_fdb(char **words __rte_unused)
{
	const char *separator = "";
	struct fdb_row row;

	say("[");
	for (uint32_t cursor = 0; fdb_next(&cursor, &row); separator = ", ") {
		say("%s", separator);
		begin_port(&ports[row.port]);
		say(", \"vlan\": %u, \"mac\": \"%s\", \"age\": %u}", row.vlan,
		    mac_format(row.mac).text, show_age(&row));
	}
	say("]");
	return 0;
}

int
json_vhost(char **words)
{
	const struct port *port = find_guest(words[2]);
	struct sluice_port_status status;
	const char *separator = "";

	if (port == NULL)
		return -1;
	sluice_port_status(port->vhost, &status);
	begin_port(port);
	add_string("state", sluice_state_name(status.state));
	add_string("advice", sluice_state_advice(status.state));
	add_bool("zero_copy", status.zero_copy);
	add_string("copy_reason", status.copy_reason);
	add_string("switch_copy_reason", show_copy_reason(port));
	add_string("last_error", status.last_error[0] != '\0' ? status.last_error : NULL);
	say(", \"features\": [");
	for (unsigned int bit = 0; bit < 64; bit++) {
		if ((status.features & RTE_BIT64(bit)) != 0 && sluice_feature_name(bit) != NULL) {
			say("%s\"%s\"", separator, sluice_feature_name(bit));
			separator = ", ";
		}
	}
	say("]}");
	return 0;
}

int
json_capture(char **words __rte_unused)
{
	const struct capture_status status = capture_status();

	say("{\"written\": %" PRIu64 ", \"missed\": %" PRIu64, status.written, status.missed);
	add_string("file", status.path);
	add_string("filter", status.filter);
	say("}");
	return 0;
}
