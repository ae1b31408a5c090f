/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Writing the blocks of a pcapng file. librte_pcapng can describe only ethdev ports as interfaces,
 * and a guest or a kernel interface need not be one. Errors stay in the stream's error indicator.
 */

#ifndef SWITCH_PCAPNG_H
#define SWITCH_PCAPNG_H

#include <stdbool.h>
#include <stdio.h>

#include <rte_mbuf.h>

void pcapng_write_section(FILE *file);

/* Interfaces are numbered from 0, in the order in which they are written. */
void pcapng_write_interface(FILE *file, const char *name);

void pcapng_write_packet(FILE *file, uint32_t interface, bool inbound, uint64_t nanoseconds,
			 const struct rte_mbuf *m);

#endif /* SWITCH_PCAPNG_H */
