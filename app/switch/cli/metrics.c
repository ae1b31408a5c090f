/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "metrics.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>

#include <rte_cycles.h>
#include <rte_telemetry.h>
#include <rte_version.h>

#include <sluice.h>

#include "common/report.h"
#include "datapath/core.h"
#include "json.h"
#include "show.h"

#if RTE_VERSION < RTE_VERSION_NUM(23, 3, 0, 0)
#define rte_tel_data_add_dict_uint rte_tel_data_add_dict_u64
#endif

/* Prometheus */

static void
begin_family(const char *name, const char *type, const char *help)
{
	say("# HELP sluice_switch_%s %s\n# TYPE sluice_switch_%s %s\n", name, help, name, type);
}

/* A name has no control characters, and without those the escapes are JSON's. */
static void
begin_sample(const char *family, const struct port *port)
{
	say("sluice_switch_%s{port=\"%u\",name=", family, port->id);
	json_string(report_output(), port->name);
}

static void
show_device_counters(const struct port_totals *totals)
{
#define FIELD(name) offsetof(struct rte_eth_stats, name)
	static const struct {
		const char *name, *help;
		size_t offset;
	} families[] = {
		{"rx_packets_total", "Frames from the port.", FIELD(ipackets)},
		{"rx_bytes_total", "Bytes from the port.", FIELD(ibytes)},
		{"rx_missed_total", "Frames that the device had no room for.", FIELD(imissed)},
		{"rx_errors_total", "Bad frames that the device received.", FIELD(ierrors)},
		{"tx_packets_total", "Frames to the port.", FIELD(opackets)},
		{"tx_bytes_total", "Bytes to the port.", FIELD(obytes)},
		{"tx_errors_total", "Frames that the device could not send.", FIELD(oerrors)},
	};
#undef FIELD
	const struct port *port;

	for (size_t i = 0; i < RTE_DIM(families); i++) {
		begin_family(families[i].name, "counter", families[i].help);
		PORT_FOREACH(port, ports_attached) {
			begin_sample(families[i].name, port);
			say("} %" PRIu64 "\n",
			    *(const uint64_t *)((const char *)&totals[port->id].driver +
						families[i].offset));
		}
	}
}

static void
show_switch_counters(const struct port_totals *totals)
{
	const struct port *port;

	begin_family("dropped_total", "counter", "Frames that the switch dropped.");
	PORT_FOREACH(port, ports_attached) {
		for (enum counter counter = 0; counter < DROPS; counter++) {
			const char *reason = counter_name(counter) + strlen("switch_");

			begin_sample("dropped_total", port);
			say(",reason=\"%.*s\"} %" PRIu64 "\n",
			    (int)(strlen(reason) - strlen("_dropped")), reason,
			    totals[port->id].counters[counter]);
		}
	}
	begin_family("unlearned_total", "counter", "Frames whose source was not learned.");
	PORT_FOREACH(port, ports_attached) {
		begin_sample("unlearned_total", port);
		say("} %" PRIu64 "\n", totals[port->id].counters[COUNT_UNLEARNED]);
	}
}

int
metrics_show(char **words __rte_unused)
{
	struct port_totals *totals = calloc(MAX_PORTS, sizeof(*totals));
	struct port *port;

	if (totals == NULL)
		return fail("out of memory");
	begin_family("link_up", "gauge", "Whether the port's link is up.");
	PORT_FOREACH(port, ports_attached) {
		totals[port->id] = counters_read(port);
		begin_sample("link_up", port);
		say("} %d\n", show_link_is_up(port));
	}
	show_device_counters(totals);
	show_switch_counters(totals);
	begin_family("busy_seconds_total", "counter", "Time that a core spent on frames.");
	for (unsigned int i = 0; i < core_total; i++)
		say("sluice_switch_busy_seconds_total{lcore=\"%u\"} %.6f\n", cores[i]->lcore,
		    (double)cores[i]->busy_cycles / (double)rte_get_tsc_hz());
	free(totals);
	return 0;
}

/* Telemetry */

/* The main thread holds it whenever it might change the ports. */
static pthread_mutex_t ports_lock = PTHREAD_MUTEX_INITIALIZER;

void
metrics_allow_telemetry(bool allow)
{
	if (allow)
		pthread_mutex_unlock(&ports_lock);
	else
		pthread_mutex_lock(&ports_lock);
}

static int
tell_ports(const char *command __rte_unused, const char *parameters __rte_unused,
	   struct rte_tel_data *answer)
{
	const struct port *port;

	rte_tel_data_start_array(answer, RTE_TEL_INT_VAL);
	pthread_mutex_lock(&ports_lock);
	PORT_FOREACH(port, ports_attached)
		rte_tel_data_add_array_int(answer, port->id);
	pthread_mutex_unlock(&ports_lock);
	return 0;
}

static void
tell_counter(void *answer, const char *name, uint64_t value)
{
	rte_tel_data_add_dict_uint(answer, name, value);
}

/* The driver's own commands give libsluice's reason only for a guest with an ethdev port. */
static void
tell_copy_reasons(const struct port *port, struct rte_tel_data *answer)
{
	const char *own = show_copy_reason(port);
	struct sluice_port_status status;

	sluice_port_status(port->vhost, &status);
	if (status.copy_reason != NULL)
		rte_tel_data_add_dict_string(answer, "copy_reason", status.copy_reason);
	if (own != NULL)
		rte_tel_data_add_dict_string(answer, "switch_copy_reason", own);
}

/* Without the name, since DPDK 22.11 makes invalid JSON of text that is not ASCII. */
static void
tell_counters(struct port *port, struct rte_tel_data *answer)
{
	const struct port_totals totals = counters_read(port);

	rte_tel_data_start_dict(answer);
	rte_tel_data_add_dict_int(answer, "port", port->id);
	rte_tel_data_add_dict_string(answer, "state", show_state(port));
	if (port->vhost != NULL)
		tell_copy_reasons(port, answer);
	counters_list_basic(&totals.driver, tell_counter, answer);
	for (enum counter counter = 0; counter < COUNTERS; counter++)
		tell_counter(answer, counter_name(counter), totals.counters[counter]);
}

static int
tell_port(const char *command __rte_unused, const char *word, struct rte_tel_data *answer)
{
	struct port *port;
	unsigned long id;
	char *end;

	if (word == NULL)
		return -EINVAL;
	id = strtoul(word, &end, 10);
	pthread_mutex_lock(&ports_lock);
	port = port_by_name(word);
	if (end != word && *end == '\0' && id < MAX_PORTS && port_set_has(&ports_attached, id))
		port = &ports[id];
	if (port != NULL)
		tell_counters(port, answer);
	pthread_mutex_unlock(&ports_lock);
	return port != NULL ? 0 : -EINVAL;
}

void
metrics_init(void)
{
	metrics_allow_telemetry(false);
	rte_telemetry_register_cmd("/sluice_switch/list", tell_ports,
				   "Lists the ports. Takes no parameters");
	rte_telemetry_register_cmd("/sluice_switch/stats", tell_port,
				   "A port's counters. Parameters: name or number");
}
