/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "save.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/report.h"
#include "datapath/core.h"
#include "modes/modes.h"
#include "modes/vmdq.h"
#include "port_settings.h"
#include "words.h"

/* What the options gave, and will give again before a saved file runs. */
static struct settings given;
static struct port_set given_ports;

/* Those of the given ports that have been detached, in that order. */
static struct departure {
	enum origin origin;
	char *text;
} departures[MAX_PORTS];
static unsigned int departure_count;

void
save_note_settings(void)
{
	given = settings;
}

void
save_note_ports(void)
{
	given_ports = ports_attached;
}

int
save_note_departure(const struct port *port)
{
	char *text;

	if (!port_set_has(&given_ports, port->id))
		return 0;
	text = strndup(port->origin_text, strcspn(port->origin_text, ","));
	if (text == NULL)
		return fail("out of memory");
	departures[departure_count++] = (struct departure){port->origin, text};
	port_set_remove(&given_ports, port->id);
	return 0;
}

/* Otherwise they would be back after a restart, and carry every VLAN. */
static void
write_departures(FILE *file)
{
	for (unsigned int i = 0; i < departure_count; i++) {
		fprintf(file, "port detach %s ", origin_name(departures[i].origin));
		words_write(file, departures[i].text);
		fputc('\n', file);
	}
}

/* A value that no command has changed is left to the options, which the operator may edit. */
static void
write_number(FILE *file, const char *name, unsigned int value, unsigned int from_options)
{
	if (value != from_options)
		fprintf(file, "set %s %u\n", name, value);
}

static void
write_reference(FILE *file, const char *before, const struct port *port)
{
	fputs(before, file);
	if (port->name[0] != '\0')
		words_write(file, port->name);
	else
		fprintf(file, "%u", port->id);
}

static void
write_port(FILE *file, const struct port *port)
{
	write_reference(file, "port add ", port);
	fprintf(file, " %s ", origin_name(port->origin));
	words_write(file, port->origin_text);
	if (port->name[0] != '\0')
		fprintf(file, " number %u", port->id);
	port_settings_write(file, &port->policy);
	fputc('\n', file);
}

/* What has commands of its own, or refers to other ports. */
static void
write_details(FILE *file, const struct port *port)
{
	if (port->policy.mirror != NO_PORT) {
		write_reference(file, "set port ", port);
		write_reference(file, " mirror ", &ports[port->policy.mirror]);
		fputc('\n', file);
	}
	if (!port->promiscuous) {
		write_reference(file, "set promisc ", port);
		fputs(" off\n", file);
	}
	if (settings.peer_macs[port->id] != mac_default_peer(port->id)) {
		write_reference(file, "set eth-peer ", port);
		fprintf(file, " %s\n", mac_format(settings.peer_macs[port->id]).text);
	}
	if (vmdq.guests[port->id].configured_mac != 0) {
		write_reference(file, "set vmdq ", port);
		fprintf(file, " mac %s\n", mac_format(vmdq.guests[port->id].configured_mac).text);
	}
	for (uint16_t queue = 0; queue < port->rx_queues && !port->has_pools; queue++) {
		if (port->streams[queue].pinned == NULL)
			continue;
		write_reference(file, "set stream ", port);
		fprintf(file, " %u lcore %u\n", queue, port->streams[queue].pinned->lcore);
	}
}

static void
write_port_list(FILE *file)
{
	unsigned int written = 0;

	if (settings.port_list.count == 0 && given.port_list.count != 0)
		fputs("set portlist all\n", file);
	for (uint16_t i = 0; i < settings.port_list.count; i++) {
		const struct port *port = &ports[settings.port_list.ids[i]];
		/* Quotes cannot stand within a word, so such a name goes by its number here. */
		const bool plain = port->name[0] != '\0' && strchr("#\"", port->name[0]) == NULL;

		if (!port_set_has(&ports_attached, port->id))
			continue;
		fputs(written++ == 0 ? "set portlist " : ",", file);
		if (plain)
			fputs(port->name, file);
		else
			fprintf(file, "%u", port->id);
	}
	if (written != 0)
		fputc('\n', file);
}

void
save_write(FILE *file)
{
	const struct port *port;

	fputs("version 1\n", file);
	write_number(file, "nbcore", settings.cores, given.cores);
	write_number(file, "burst", settings.burst, given.burst);
	write_number(file, "txpkts", settings.txpkts, given.txpkts);
	write_number(file, "fdb age", settings.fdb_age, given.fdb_age);
	/*
	 * vmdq mode opens its uplink to every VLAN, and may restart it for each new one. So it is
	 * left before the ports get their settings, and entered after.
	 */
	if (settings.mode != &vmdq_mode)
		fprintf(file, "set fwd %s\n", settings.mode->name);
	write_departures(file);
	/* A bond needs its members. */
	for (int bonds = 0; bonds <= 1; bonds++) {
		PORT_FOREACH(port, ports_attached) {
			if (port->is_bond == bonds)
				write_port(file, port);
		}
	}
	PORT_FOREACH(port, ports_attached)
		write_details(file, port);
	write_port_list(file);
	if (settings.mode == &vmdq_mode)
		fprintf(file, "set fwd %s\n", settings.mode->name);
}

/* Return 0, or -1 with errno set. The descriptor is closed either way. */
static int
fill(int fd, mode_t mode)
{
	FILE *file = fdopen(fd, "w");
	bool written;

	if (file == NULL) {
		close(fd);
		return -1;
	}
	save_write(file);
	written = fchmod(fd, mode) == 0 && fflush(file) == 0 && !ferror(file) && fsync(fd) == 0;
	return fclose(file) == 0 && written ? 0 : -1;
}

/* Make a rename last. This cuts the path short. */
static void
sync_directory(char *path)
{
	const int fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd >= 0) {
		fsync(fd);
		close(fd);
	}
}

int
save_to_file(const char *path)
{
	char target[PATH_MAX], temporary[PATH_MAX + sizeof(".XXXXXX")];
	struct stat status = {.st_mode = S_IRUSR | S_IWUSR};
	int fd, error;

	/* A link stays, and the file behind it is replaced. */
	if (realpath(path, target) == NULL)
		snprintf(target, sizeof(target), "%s", path);
	else if (stat(target, &status) != 0 || !S_ISREG(status.st_mode))
		return fail("cannot save to %s, which is not a regular file", path);
	snprintf(temporary, sizeof(temporary), "%s.XXXXXX", target);
	fd = mkostemp(temporary, O_CLOEXEC);
	if (fd >= 0 && fill(fd, status.st_mode & ACCESSPERMS) == 0 &&
	    rename(temporary, target) == 0) {
		sync_directory(target);
		return 0;
	}
	error = errno;
	if (fd >= 0)
		unlink(temporary);
	return fail("cannot save to %s: %s", path, strerror(error));
}
