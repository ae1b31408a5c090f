/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A filter in tcpdump's language, compiled by libpcap and run by librte_bpf. */

#ifndef SWITCH_CAPTURE_FILTER_H
#define SWITCH_CAPTURE_FILTER_H

#include <stdbool.h>

#include <rte_mbuf.h>

struct rte_bpf;

/* Say why and return NULL if it cannot be compiled, or the switch was built without those two. */
struct rte_bpf *capture_filter_compile(const char *expression);

/* NULL is accepted. */
void capture_filter_free(struct rte_bpf *filter);

/* From any thread. Every frame matches NULL. */
bool capture_filter_matches(const struct rte_bpf *filter, struct rte_mbuf *m);

#endif /* SWITCH_CAPTURE_FILTER_H */
