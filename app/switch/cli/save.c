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
#include "datapath/mode.h"
#include "modes/vmdq.h"
#include "port_settings.h"
#include "words.h"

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

	fprintf(file, "version 1\nset nbcore %u\nset burst %u\nset txpkts %u\nset fdb age %u\n",
		settings.cores, settings.burst, settings.txpkts, settings.fdb_age);
	/* A bond needs its members, and the mode may restart a NIC for each new VLAN. */
	for (int bonds = 0; bonds <= 1; bonds++) {
		PORT_FOREACH(port, ports_attached) {
			if (port->is_bond == bonds)
				write_port(file, port);
		}
	}
	PORT_FOREACH(port, ports_attached)
		write_details(file, port);
	write_port_list(file);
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
