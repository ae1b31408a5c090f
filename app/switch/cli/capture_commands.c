/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "capture_commands.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>

#include <rte_errno.h>

#include "common/report.h"
#include "common/settings.h"
#include "datapath/capture.h"
#include "datapath/forwarding.h"
#include "find_port.h"
#include "parse.h"
#include "words.h"

static void
set_captured(const struct port_set *set)
{
	struct port *port;

	forwarding_pause();
	PORT_FOREACH(port, ports_attached)
		port->captured = port_set_has(set, port->id);
	forwarding_resume();
}

int
command_capture_start(char **words)
{
	char path[PATH_MAX], filter[MAX_LINE] = "";
	struct port_set set;
	size_t length = 0;

	for (char **word = words + 4; *word != NULL && length < sizeof(filter); word++)
		length += snprintf(filter + length, sizeof(filter) - length,
				   length != 0 ? " %s" : "%s", *word);
	if (length >= sizeof(filter))
		return fail("the filter is longer than %zu bytes", sizeof(filter) - 1);
	if (find_ports(words[2], &set) != 0 || parse_path(words[3], path) != 0 ||
	    capture_open(&set, path, filter) != 0)
		return -1;
	set_captured(&set);
	return 0;
}

int
command_capture_stop(char **words __rte_unused)
{
	struct capture_status last;

	if (capture_status().path == NULL && !settings.dry_run)
		return fail("no capture is running");
	set_captured(&(struct port_set){0});
	last = capture_close();
	say("%" PRIu64 " frames captured, %" PRIu64 " missed.\n", last.written, last.missed);
	return last.error == 0 ? 0 :
				 fail("the capture is incomplete: %s", rte_strerror(last.error));
}
