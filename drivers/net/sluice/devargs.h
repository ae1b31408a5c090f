/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port's device arguments, parsed and checked. docs/driver.md explains each key. */

#ifndef PMD_DEVARGS_H
#define PMD_DEVARGS_H

#include <stdbool.h>
#include <stdint.h>

#include <sluice.h>

#define PMD_DEVARGS_USAGE \
	"iface=<path> fd=<int> queues=<int> client=<0|1> linear-buffer=<0|1> ext-buffer=<0|1> " \
	"tso=<0|1> legacy-ol-flags=<0|1> iommu-support=<0|1> postcopy-support=<0|1> " \
	"config-space=<0|1> socket-mode=<octal> socket-group=<name|gid> " \
	"zero-copy=<0|1|prompt> lro=<0|1> partial-csum=<0|1> " \
	"guest-offloads=<0|1> stock-offer=<0|1> feature-mask=<[~]hex> " \
	"protocol-feature-mask=<[~]hex> mem-slots=<int> whole-uso=<0|1> mac=<address> mtu=<int> " \
	"backoff=<0|1> non-temporal=<0|1|auto>"

#define PMD_OPTION_TSO (1u << 0)
#define PMD_OPTION_ZERO_COPY (1u << 1)
#define PMD_OPTION_GUEST_OFFLOADS (1u << 2)
#define PMD_OPTION_PROMPT (1u << 3)

struct pmd_devargs {
	char path[SLUICE_MAX_PATH + 1];
	int fd;
	mode_t socket_mode;
	gid_t socket_group;
	uint32_t port_flags;  /* SLUICE_PORT_ */
	uint32_t queue_flags; /* SLUICE_QUEUE_ */
	uint32_t options;     /* PMD_OPTION_ */
	uint32_t mem_slots;
	uint16_t queues;
	/* These two are for a VDUSE device's driver, and 0 if not given. */
	struct rte_ether_addr mac;
	uint16_t mtu;
	uint64_t feature_mask; /* The bits that may be offered. */
	uint64_t protocol_feature_mask;
};

/* Return 0, or a negative errno value after logging what is wrong with which key. */
int pmd_devargs_parse(const char *port_name, const char *text, struct pmd_devargs *args);

/* Give a VDUSE device the configuration space that its arguments describe. */
void pmd_devargs_publish(const struct pmd_devargs *args, struct sluice_port *device, bool link_up);

#endif /* PMD_DEVARGS_H */
