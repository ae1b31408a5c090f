/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef RTE_PMD_SLUICE_H
#define RTE_PMD_SLUICE_H

/**
 * @file
 * What net_sluice offers beyond the ethdev API.
 */

#include <stdbool.h>
#include <stdint.h>

#include <sluice.h>
#include <sluice_offload.h>
#include <sluice_zero_copy.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * Return the device behind an ethdev port, for the inspection functions of sluice.h. It is valid
 * until the port is closed. NULL if the port is another driver's, or in a secondary process.
 */
struct sluice_port *rte_pmd_sluice_port(uint16_t port_id);

struct rte_pmd_sluice_queue_event {
	uint16_t queue_id;
	bool rx;
	bool enable;
};

/**
 * Fetch one change behind RTE_ETH_EVENT_QUEUE_STATE that has not been fetched yet.
 * Return 0, or -1 when none is left.
 */
int rte_pmd_sluice_get_queue_event(uint16_t port_id, struct rte_pmd_sluice_queue_event *event);

#ifdef __cplusplus
}
#endif

#endif /* RTE_PMD_SLUICE_H */
