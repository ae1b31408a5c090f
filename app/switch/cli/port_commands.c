/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "port_commands.h"

#include <ctype.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "common/report.h"
#include "datapath/forwarding.h"
#include "datapath/placement.h"
#include "find_port.h"
#include "hotplug.h"
#include "parse.h"
#include "ports/lifecycle.h"
#include "words.h"

/* Adding and removing */

static int
attach(const struct port_request *request, const struct port_settings *initial)
{
	struct port_set made = {0};
	const struct port *port;

	if (ports_create(request, &made) != 0 || hotplug_attach(made, initial) != 0)
		return -1;
	PORT_FOREACH(port, made)
		say("Port %u is attached.\n", port->id);
	return 0;
}

int
command_port_attach(char **words)
{
	return attach(&(struct port_request){.origin = ORIGIN_DEVICE,
					     .text = words[2],
					     .number = NO_PORT},
		      NULL);
}

/* Whether the text asks for no driver argument that the port was made without. */
static bool
port_has_arguments(const struct port *port, const char *text)
{
	const char *own = port->origin_text;

	for (const char *at = strchr(text, ','); at != NULL; at = strchr(at + 1, ',')) {
		const size_t length = 1 + strcspn(at + 1, ",");
		const char *found = strchr(own, ',');

		while (found != NULL &&
		       (1 + strcspn(found + 1, ",") != length || strncmp(found, at, length) != 0))
			found = strchr(found + 1, ',');
		if (found == NULL)
			return false;
	}
	return true;
}

/* A saved file names the ports that options make, too. It thus finds them by what they are. */
static int
take_over(struct port *port, const struct port_request *request, const struct port_settings *wanted)
{
	if (request->name == NULL && port->id != request->number)
		return fail("'%s' is port %u, and not %u", request->text, port->id,
			    request->number);
	if (port->name[0] != '\0' &&
	    (request->name == NULL || strcmp(port->name, request->name) != 0))
		return fail("'%s' belongs to port '%s'", request->text, port->name);
	/* At a start the options' arguments hold, since the operator may have edited them. */
	if (!settings.restoring && !port_has_arguments(port, request->text))
		return fail("port %u has '%s', whose arguments cannot change; detach it first",
			    port->id, port->origin_text);
	return hotplug_configure(port, wanted);
}

/* Read `socket|uplink|device|fd WHAT`. The request may point into `path`. */
static int
parse_origin(char **words, struct port_request *request, char path[PATH_MAX])
{
	*request = (struct port_request){.origin = ORIGIN_SOCKET, .text = words[1]};
	while (request->origin < ORIGIN_DEVICE && !word_is(words[0], origin_name(request->origin)))
		request->origin++;
	if (request->origin != ORIGIN_SOCKET)
		return 0;
	request->text = path;
	return parse_path(words[1], path);
}

/*
 * Every descriptor that the switch opens for itself is closed on exec, and none that it inherits.
 */
static int
check_inherited(const char *text)
{
	const int flags = fcntl((int)strtol(text, NULL, 10), F_GETFD);

	if (settings.dry_run || (flags >= 0 && (flags & FD_CLOEXEC) == 0))
		return 0;
	return fail("the switch did not inherit a descriptor '%s'", text);
}

int
command_port_add(char **words)
{
	struct port_settings wanted = {.policy = DEFAULT_POLICY, .number = NO_PORT};
	const bool numbered = words[2][strspn(words[2], "0123456789")] == '\0';
	struct port_request request;
	char path[PATH_MAX];
	struct port *port;

	if (parse_origin(words + 3, &request, path) != 0 ||
	    port_settings_parse(words + 5, &wanted) != 0 ||
	    (numbered ? parse_number("a port", words[2], 0, MAX_PORTS - 1, &wanted.number) :
			check_port_name(words[2])) != 0)
		return -1;
	if (!numbered)
		wanted.name = request.name = words[2];
	request.number = wanted.number;
	port = port_by_origin(request.origin, request.text);
	if (port != NULL)
		return take_over(port, &request, &wanted);
	if (numbered ? port_set_has(&ports_open, request.number) : port_by_name(words[2]) != NULL)
		return fail("there is a port '%s' already", words[2]);
	if (request.origin == ORIGIN_FD && check_inherited(request.text) != 0)
		return -1;
	return attach(&request, &wanted);
}

static int
detach(struct port *port)
{
	if (hotplug_detach(port) != 0)
		return -1;
	say("Port %u is detached.\n", port->id);
	return 0;
}

int
command_port_detach(char **words)
{
	struct port *port = find_port(words[2]);

	return port != NULL ? detach(port) : -1;
}

/* A saved file has this for a port of the options, which may since have been taken out of them. */
int
command_port_detach_origin(char **words)
{
	struct port_request request;
	char path[PATH_MAX];
	struct port *port;

	if (parse_origin(words + 2, &request, path) != 0)
		return -1;
	port = port_by_origin(request.origin, request.text);
	if (port == NULL)
		say("No port has '%s'.\n", request.text);
	return port != NULL ? detach(port) : 0;
}

/* Settings */

static int
configure(struct port *port, char **words)
{
	struct port_settings wanted = {.policy = port->policy, .number = port->id};

	if (port_settings_parse(words, &wanted) != 0)
		return -1;
	if (wanted.number != port->id)
		return fail("a port keeps its number; only 'port add' can choose one");
	return hotplug_configure(port, &wanted);
}

int
command_set_port(char **words)
{
	struct port *port = find_port(words[2]);

	return port != NULL ? configure(port, words + 3) : -1;
}

int
command_port_start_or_stop(char **words)
{
	struct port_set set;
	struct port *port;

	if (find_ports(words[2], &set) != 0)
		return -1;
	PORT_FOREACH(port, set) {
		struct port_settings wanted = {.policy = port->policy};

		wanted.policy.down = word_is(words[1], "stop");
		if (hotplug_configure(port, &wanted) != 0)
			return -1;
	}
	return 0;
}

int
command_set_promiscuous(char **words)
{
	const bool on = word_is(words[3], "on");
	struct port_set set;
	struct port *port;

	if (find_ports(words[2], &set) != 0)
		return -1;
	forwarding_pause();
	PORT_FOREACH(port, set) {
		/* The cores filter in any case, so a device that cannot does no harm. */
		if (on != port->promiscuous && port->ops->set_promiscuous != NULL &&
		    port->bond == NULL && !settings.dry_run)
			port->ops->set_promiscuous(port, on);
		port->promiscuous = on;
	}
	forwarding_resume();
	return 0;
}

/* Which ports forward */

static int
use_port_list(const struct port_list *list)
{
	forwarding_pause();
	settings.port_list = *list;
	unplace_streams(&ports_attached);
	forwarding_resume();
	return 0;
}

int
choose_port_list(const char *text)
{
	struct port_list list = {0};

	return word_is(text, "all") || find_port_list(text, &list) == 0 ? use_port_list(&list) : -1;
}

/* As in testpmd, bits for ports that do not exist are passed over. */
int
choose_port_mask(const char *text)
{
	static const char hex[] = "0123456789abcdef";
	const char *digits = text + (strncasecmp(text, "0x", 2) == 0 ? 2 : 0);
	const size_t length = strspn(digits, "0123456789abcdefABCDEF");
	struct port_list list = {0};
	const struct port *port;

	PORT_FOREACH(port, ports_attached) {
		const size_t place = port->id / 4;

		if (place < length &&
		    ((strchr(hex, tolower(digits[length - 1 - place])) - hex) >> port->id % 4 &
		     1) != 0)
			list.ids[list.count++] = port->id;
	}
	if (digits[length] != '\0' || list.count == 0)
		return fail(
			"the port mask must be hexadecimal and name some port, which '%s' does not",
			text);
	return use_port_list(&list);
}

int
command_set_port_list(char **words)
{
	return choose_port_list(words[2]);
}

int
command_set_port_mask(char **words)
{
	return choose_port_mask(words[2]);
}
