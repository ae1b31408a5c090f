/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The program's arguments. */

#ifndef SWITCH_OPTIONS_H
#define SWITCH_OPTIONS_H

#include <stdbool.h>

#include "ports/port.h"

/* A port that an option asks for. */
struct device_option {
	enum origin kind;
	const char *value;
};

/* What matters only at launch. The rest goes into `settings`. */
struct options {
	/* With the program's name first, and a count of 1 if there are none. */
	int eal_count;
	char **eal_arguments;
	struct device_option devices[MAX_PORTS];
	unsigned int device_count;
	const char *command_file;
	const char *control;
	const char *control_group;
	const char *port_mask;
	const char *port_list;
	unsigned int control_mode;
	unsigned int stats_period;
	bool telemetry;
	bool client;
	bool interactive;
	bool auto_start;
	bool tx_first;
};

enum options_result {
	OPTIONS_RUN,
	OPTIONS_ANSWERED, /* Such as --help: there is nothing left to do. */
	OPTIONS_INVALID,
};

enum options_result options_parse(int argc, char **argv, struct options *options);

#endif /* SWITCH_OPTIONS_H */
