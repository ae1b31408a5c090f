/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The `show` commands for programs. Each is a `run_json` of struct command. */

#ifndef SWITCH_SHOW_JSON_H
#define SWITCH_SHOW_JSON_H

int json_ports(char **words);
int json_port_counters(char **words);
int json_forwarding(char **words);
int json_fdb(char **words);
int json_vhost(char **words);
int json_capture(char **words);

#endif /* SWITCH_SHOW_JSON_H */
