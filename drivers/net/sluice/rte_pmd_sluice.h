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

/**
 * Create the device that `devargs` describe, unopened and with no ethdev port, for a program that
 * serves more guests than ethdev has ports. The caller destroys it. `queues` gets that argument,
 * and `queue_flags` the SLUICE_QUEUE_ flags asked for. On failure, log the cause and return NULL.
 */
struct sluice_port *rte_pmd_sluice_device_create(const char *name, const char *devargs,
						 sluice_event_fn *on_event, void *event_arg,
						 uint16_t *queues, uint32_t *queue_flags);

/**
 * Change what the argument guest-offloads chose, from any thread and also under traffic; see
 * sluice_port_guest_offloads(). Return 0, or -ENODEV where rte_pmd_sluice_port() gives NULL.
 */
int rte_pmd_sluice_set_guest_offloads(uint16_t port_id, bool on);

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
