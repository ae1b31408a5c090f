/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The commands that add, change and remove ports. Each is a `run` of struct command. */

#ifndef SWITCH_PORT_COMMANDS_H
#define SWITCH_PORT_COMMANDS_H

int command_port_add(char **words);
int command_port_attach(char **words);
int command_port_detach(char **words);
int command_port_detach_origin(char **words);
int command_port_start_or_stop(char **words);
int command_set_port(char **words);
int command_set_promiscuous(char **words);
int command_set_port_list(char **words);
int command_set_port_mask(char **words);

/* Forward only on the ports of a list such as 0,2,1,3, or of a mask in hexadecimal. */
int choose_port_list(const char *text);
int choose_port_mask(const char *text);

#endif /* SWITCH_PORT_COMMANDS_H */
