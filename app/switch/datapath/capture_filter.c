/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "capture_filter.h"

#include "common/report.h"

#if defined(SWITCH_HAS_PCAP) && defined(RTE_HAS_LIBPCAP) && defined(RTE_LIB_BPF)

#include <pcap/pcap.h>

#include <rte_bpf.h>
#include <rte_malloc.h>

#include <sluice_offload.h>

static struct rte_bpf *
load(const struct bpf_program *program)
{
	struct rte_bpf_prm *converted = rte_bpf_convert(program);
	struct rte_bpf *filter = converted != NULL ? rte_bpf_load(converted) : NULL;

	rte_free(converted);
	if (filter == NULL)
		fail("DPDK cannot run this filter; write a simpler one");
	return filter;
}

struct rte_bpf *
capture_filter_compile(const char *expression)
{
	pcap_t *pcap = pcap_open_dead(DLT_EN10MB, SLUICE_MAX_FRAME);
	struct rte_bpf *filter = NULL;
	struct bpf_program program;

	if (pcap == NULL) {
		fail("cannot compile the filter: out of memory");
		return NULL;
	}
	if (pcap_compile(pcap, &program, expression, 1, PCAP_NETMASK_UNKNOWN) == 0) {
		filter = load(&program);
		pcap_freecode(&program);
	} else {
		fail("'%s' is not a filter: %s; see pcap-filter(7)", expression, pcap_geterr(pcap));
	}
	pcap_close(pcap);
	return filter;
}

void
capture_filter_free(struct rte_bpf *filter)
{
	rte_bpf_destroy(filter);
}

bool
capture_filter_matches(const struct rte_bpf *filter, struct rte_mbuf *m)
{
	return filter == NULL || rte_bpf_exec(filter, m) != 0;
}

#else

struct rte_bpf *
capture_filter_compile(const char *expression __rte_unused)
{
	fail("filters need libpcap and librte_bpf, which this build lacks; capture without one");
	return NULL;
}

void
capture_filter_free(struct rte_bpf *filter __rte_unused)
{
}

bool
capture_filter_matches(const struct rte_bpf *filter __rte_unused, struct rte_mbuf *m __rte_unused)
{
	return true;
}

#endif
