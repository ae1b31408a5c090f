/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "find_port.h"

#include <string.h>

#include "common/report.h"
#include "parse.h"
#include "words.h"

struct port *
find_port(const char *word)
{
	struct port *port = port_by_name(word);
	unsigned int id;

	if (port != NULL)
		return port;
	if (word[strspn(word, "-0123456789")] != '\0') {
		fail("no port is named '%s'; see 'show port summary all'", word);
		return NULL;
	}
	if (parse_number("a port", word, 0, UINT16_MAX, &id) != 0)
		return NULL;
	if (port_set_has(&ports_attached, id))
		return &ports[id];
	fail("there is no port %u; see 'show port summary all'", id);
	return NULL;
}

struct port *
find_guest(const char *word)
{
	struct port *port = find_port(word);

	if (port == NULL || port->vhost != NULL)
		return port;
	fail("port %u is not a vhost port", port->id);
	return NULL;
}

int
find_port_list(const char *word, struct port_list *list)
{
	struct port_set seen = {0};

	list->count = 0;
	do {
		const size_t length = strcspn(word, ",");
		char one[2 * PORT_NAME_SIZE];
		const struct port *port;

		snprintf(one, sizeof(one), "%.*s", (int)length, word);
		port = find_port(one);
		if (port == NULL)
			return -1;
		if (port_set_has(&seen, port->id))
			return fail("port %u is in the list twice", port->id);
		port_set_add(&seen, port->id);
		list->ids[list->count++] = port->id;
		word += length;
	} while (*word++ == ',');
	return 0;
}

int
find_ports(const char *word, struct port_set *set)
{
	struct port_list list;

	*set = ports_attached;
	if (word_is(word, "all"))
		return 0;
	if (find_port_list(word, &list) != 0)
		return -1;
	*set = (struct port_set){0};
	for (uint16_t i = 0; i < list.count; i++)
		port_set_add(set, list.ids[i]);
	return 0;
}
