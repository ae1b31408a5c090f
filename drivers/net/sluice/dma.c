/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Zero copy: whether the process's other ports can reach guest memory, and making it so for NICs.
 *
 * Any mbuf may end up at any port, so all of them must qualify. A port does if its driver reads
 * frames with the CPU, or if it is a NIC behind VFIO with an IOMMU. That pins the pages, so a front
 * end that shrinks its file cannot leave the NIC with ones that have gone to somebody else.
 */

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <unistd.h>

#include <dev_driver.h>
#include <rte_interrupts.h>
#include <rte_memory.h>
#include <rte_vfio.h>

#include <sluice_zero_copy.h>

#include "pmd.h"

/* Pinning may fault pages in, and every port's messages wait meanwhile. */
#define BYTES_PER_STEP (32u << 20)

enum reach {
	REACH_NO_PORT,
	REACH_BY_CPU,
	REACH_BY_VFIO,
	REACH_UNKNOWN,
};

/* Registered memory. VFIO devices share one container, so mapping it for one serves them all. */
struct area {
	struct sluice_dma_range range;
	size_t mapped;
	bool registered;
	bool failed;
	LIST_ENTRY(area) link;
};

/* Taken with a port's lock held, so nothing here may call into a port. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static enum reach reaches[RTE_MAX_ETHPORTS];
static LIST_HEAD(, area) areas;

/* By the device's name, since its driver's is not set until the probe has ended. */
static bool
reads_by_cpu(const struct rte_eth_dev *dev)
{
	static const char *const names[] = {
		"net_sluice", "net_vhost", "eth_vhost", "net_af_packet", "eth_af_packet",
		"net_pcap",   "eth_pcap",  "net_null",	"eth_null",	 "net_tap",
	};

	for (size_t i = 0; i < RTE_DIM(names); i++)
		if (strncmp(dev->data->name, names[i], strlen(names[i])) == 0)
			return true;
	return false;
}

static enum reach
classify(const struct rte_eth_dev *dev)
{
	if (reads_by_cpu(dev))
		return REACH_BY_CPU;
	switch (dev->intr_handle != NULL ? rte_intr_type_get(dev->intr_handle) :
					   RTE_INTR_HANDLE_UNKNOWN) {
	case RTE_INTR_HANDLE_VFIO_LEGACY:
	case RTE_INTR_HANDLE_VFIO_MSI:
	case RTE_INTR_HANDLE_VFIO_MSIX:
		return rte_eal_iova_mode() == RTE_IOVA_VA ? REACH_BY_VFIO : REACH_UNKNOWN;
	default:
		return REACH_UNKNOWN;
	}
}

/* With fast free a driver puts an mbuf straight into its pool, and the loan never ends. */
static bool
takes_lent_frames(const struct rte_eth_dev_data *data)
{
	const uint64_t offloads = data->dev_conf.txmode.offloads;

	return data->nb_tx_queues == 0 || ((offloads & RTE_ETH_TX_OFFLOAD_MULTI_SEGS) != 0 &&
					   (offloads & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE) == 0);
}

/* Return why nothing may be lent, or NULL. `*nic` is set if there is a NIC to map memory for. */
static const char *
survey(struct rte_device **nic)
{
	for (uint16_t id = 0; id < RTE_MAX_ETHPORTS; id++) {
		if (reaches[id] == REACH_UNKNOWN)
			return "guest memory cannot be mapped for DMA by one of the other ports; bind "
			       "NICs to vfio-pci, with an IOMMU and --iova-mode=va";
		if (reaches[id] != REACH_BY_VFIO)
			continue;
		if (!takes_lent_frames(rte_eth_devices[id].data))
			return "a NIC cannot send lent frames; give it the Tx offload MULTI_SEGS and "
			       "not MBUF_FAST_FREE (testpmd: --tx-offloads=0x8000)";
		if (rte_eth_devices[id].dev_ops->tx_done_cleanup == NULL)
			return "a NIC's driver lacks rte_eth_tx_done_cleanup(), and so cannot be made "
			       "to give sent mbufs back; leave out zero-copy, or use another NIC";
		*nic = rte_eth_devices[id].device;
	}
	return NULL;
}

static struct area *
find_area(const void *start)
{
	struct area *area;

	LIST_FOREACH(area, &areas, link)
		if (area->range.start == start)
			break;
	return area;
}

static struct area *
add_area(const struct sluice_dma_range *range)
{
	struct area *area = calloc(1, sizeof(*area));

	if (area == NULL)
		return NULL;
	area->range = *range;
	area->registered =
		rte_extmem_register(range->start, range->length, NULL, 0, range->page_size) == 0;
	area->failed = !area->registered;
	LIST_INSERT_HEAD(&areas, area, link);
	return area;
}

static size_t
step_length(const struct area *area, size_t offset)
{
	return RTE_MIN(RTE_MAX((size_t)BYTES_PER_STEP, area->range.page_size),
		       area->range.length - offset);
}

static void
map_step(struct area *area, struct rte_device *nic)
{
	char *start = (char *)area->range.start + area->mapped;
	const size_t length = step_length(area, area->mapped);

	area->failed = rte_dev_dma_map(nic, start, (uintptr_t)start, length) != 0;
	area->mapped += area->failed ? 0 : length;
}

static int
map_for_nic(const struct sluice_dma_range *range, struct rte_device *nic, const char **why)
{
	/* Nothing would bound the ordinary pages that a sparse file could have us pin. */
	if (range->page_size <= (size_t)getpagesize()) {
		*why = "guest memory is mapped for DMA only if it is in huge pages; use those";
		return -ENOTSUP;
	}

	struct area *area = find_area(range->start);

	if (area != NULL && area->mapped == range->length)
		return SLUICE_DMA_KEEPS_MBUFS;
	if (area == NULL)
		area = add_area(range);
	if (area != NULL && !area->failed)
		map_step(area, nic);
	if (area != NULL && !area->failed)
		return -EAGAIN;
	*why = "guest memory could not be mapped for DMA; raise RLIMIT_MEMLOCK, keep huge pages "
	       "free, and give guests few regions";
	return -EIO;
}

static int
map(const struct sluice_dma_range *range, const char **why)
{
	struct rte_device *nic = NULL;
	int ret = 0;

	pthread_mutex_lock(&lock);

	const char *obstacle = survey(&nic);

	if (obstacle != NULL) {
		*why = obstacle;
		ret = -ENOTSUP;
	} else if (nic != NULL) {
		ret = map_for_nic(range, nic, why);
	}
	pthread_mutex_unlock(&lock);
	return ret;
}

/* This goes to the container, since the NIC that it was mapped through may have been unplugged. */
static void
remove_area(struct area *area)
{
	const uintptr_t start = (uintptr_t)area->range.start;

	for (size_t at = 0; at < area->mapped; at += step_length(area, at))
		rte_vfio_container_dma_unmap(RTE_VFIO_DEFAULT_CONTAINER_FD, start + at, start + at,
					     step_length(area, at));
	if (area->registered)
		rte_extmem_unregister(area->range.start, area->range.length);
	LIST_REMOVE(area, link);
	free(area);
}

static void
unmap(void *start)
{
	pthread_mutex_lock(&lock);

	struct area *area = find_area(start);

	if (area != NULL)
		remove_area(area);
	pthread_mutex_unlock(&lock);
}

static void
note_port(uint16_t id, bool present)
{
	pthread_mutex_lock(&lock);
	reaches[id] = present ? classify(&rte_eth_devices[id]) : REACH_NO_PORT;
	pthread_mutex_unlock(&lock);
}

static int
ports_changed(uint16_t changed, enum rte_eth_event_type type, void *arg __rte_unused,
	      void *result __rte_unused)
{
	note_port(changed, type == RTE_ETH_EVENT_NEW);
	sluice_port_review_dma(NULL);
	return 0;
}

int
pmd_zero_copy(struct sluice_port *device, bool prompt)
{
	static const struct sluice_dma_ops ops = {.map = map, .unmap = unmap};
	/* Registering the same callback again does nothing. */
	int ret =
		rte_eth_dev_callback_register(RTE_ETH_ALL, RTE_ETH_EVENT_NEW, ports_changed, NULL);

	if (ret == 0)
		ret = rte_eth_dev_callback_register(RTE_ETH_ALL, RTE_ETH_EVENT_DESTROY,
						    ports_changed, NULL);
	for (uint16_t id = 0; id < RTE_MAX_ETHPORTS; id++)
		note_port(id, rte_eth_devices[id].state != RTE_ETH_DEV_UNUSED);
	if (ret == 0)
		ret = sluice_port_zero_copy(device, &ops);
	return ret == 0 && prompt ? sluice_port_declare_prompt(device) : ret;
}
