/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The driver on the vdev bus: its names, probe and removal. */

#include <errno.h>
#include <string.h>

#include <linux/virtio_net.h>

#include <bus_vdev_driver.h>
#include <ethdev_vdev.h>
#include <rte_bitops.h>
#include <rte_malloc.h>

#include "pmd.h"

RTE_LOG_REGISTER(pmd_logtype, pmd.net.sluice, INFO);

static uint64_t
features_to_offer(const struct pmd_devargs *args)
{
	const uint64_t tso = RTE_BIT64(VIRTIO_NET_F_HOST_TSO4) | RTE_BIT64(VIRTIO_NET_F_HOST_TSO6);
	const uint32_t buffers = args->queue_flags & (SLUICE_QUEUE_LINEAR | SLUICE_QUEUE_EXTBUF);
	uint64_t features = sluice_supported_features(args->port_flags) & args->feature_mask;

	if (!(args->options & PMD_OPTION_TSO))
		features &= ~tso;
	/* With neither chains nor external buffers, nothing could hold an unsegmented frame. */
	if (buffers == SLUICE_QUEUE_LINEAR)
		features &= ~(tso | RTE_BIT64(VIRTIO_NET_F_HOST_UFO));
	return features;
}

static int
apply_arguments(struct sluice_port *device, const struct pmd_devargs *args)
{
	const uint64_t protocol_features =
		sluice_supported_protocol_features(args->port_flags) & args->protocol_feature_mask;
	int ret = sluice_port_offer(device, features_to_offer(args));

	if (ret == 0)
		ret = sluice_port_offer_protocol(device, protocol_features);
	if (ret == 0)
		ret = sluice_port_offer_mem_slots(device, args->mem_slots);
	if (ret == 0 && sluice_path_is_vduse(args->path))
		pmd_devargs_publish(args, device, true);
	if (ret == 0 && !(args->options & PMD_OPTION_GUEST_OFFLOADS))
		sluice_port_guest_offloads(device, false);
	if (ret == 0 && (args->options & PMD_OPTION_ZERO_COPY))
		ret = pmd_zero_copy(device, args->options & PMD_OPTION_PROMPT);
	return ret;
}

/* Create the library's port, without a socket yet. On failure nothing is left. */
static int
create_device(const char *name, const struct pmd_devargs *args, sluice_event_fn *on_event,
	      void *event_arg, struct sluice_port **device)
{
	const struct sluice_port_config config = {
		.name = name,
		.path = (args->port_flags & SLUICE_PORT_FD) ? NULL : args->path,
		.fd = args->fd,
		.flags = args->port_flags,
		.socket_mode = args->socket_mode,
		.socket_group = args->socket_group,
		.on_event = on_event,
		.event_arg = event_arg,
	};
	int ret;

	*device = sluice_port_create(&config);
	if (*device == NULL)
		return -errno;
	ret = apply_arguments(*device, args);
	if (ret != 0)
		sluice_port_destroy(*device);
	return ret;
}

/* Fill in a new ethdev port. Releasing that port frees what is allocated here. */
static int
init_port(struct rte_eth_dev *dev, const struct pmd_devargs *args)
{
	struct rte_eth_dev_data *data = dev->data;
	struct pmd_port *port = pmd_port_of(dev);

	data->mac_addrs = rte_zmalloc_socket(data->name, RTE_ETHER_ADDR_LEN, 0, data->numa_node);
	if (data->mac_addrs == NULL)
		return -ENOMEM;
	/* The stock driver's address, so that nothing that names it needs to change. */
	*data->mac_addrs = (struct rte_ether_addr){{'V', 'H', 'O', 'S', 'T', data->port_id}};
	data->dev_flags = RTE_ETH_DEV_INTR_LSC | RTE_ETH_DEV_AUTOFILL_QUEUE_XSTATS;
	data->promiscuous = 1;
	data->all_multicast = 1;
	pmd_set_link(dev, false);

	port->data = data;
	port->args = *args;
	pmd_rss_init(port);
	dev->dev_ops = &pmd_primary_ops;
	pmd_set_data_path(dev);
	return create_device(data->name, &port->args, pmd_on_event, dev, &port->device);
}

static void
log_socket(const char *name, const struct pmd_devargs *args, int error)
{
	const bool has_fd = args->port_flags & SLUICE_PORT_FD;
	char fd[sizeof("fd=-2147483648")];

	snprintf(fd, sizeof(fd), "fd=%d", args->fd);
	if (error != 0)
		PMD_LOG(ERR, name, "cannot create a port on %s: %s", has_fd ? fd : args->path,
			strerror(-error));
	else
		PMD_LOG(NOTICE, name, "Sluice takes this port, on %s", has_fd ? fd : args->path);
}

struct sluice_port *
rte_pmd_sluice_device_create(const char *name, const char *devargs, sluice_event_fn *on_event,
			     void *event_arg, uint16_t *queues, uint32_t *queue_flags)
{
	struct sluice_port *device;
	struct pmd_devargs args;
	int ret;

	if (pmd_devargs_parse(name, devargs, &args) != 0)
		return NULL;
	ret = create_device(name, &args, on_event, event_arg, &device);
	log_socket(name, &args, ret);
	if (ret != 0)
		return NULL;
	*queues = args.queues;
	*queue_flags = args.queue_flags;
	return device;
}

static int
probe_primary(struct rte_vdev_device *vdev)
{
	const char *name = rte_vdev_device_name(vdev);
	struct pmd_devargs args;
	struct rte_eth_dev *dev;
	int ret;

	ret = pmd_devargs_parse(name, rte_vdev_device_args(vdev), &args);
	if (ret != 0)
		return ret;
	if (vdev->device.numa_node == SOCKET_ID_ANY)
		vdev->device.numa_node = (int)rte_socket_id();
	dev = rte_eth_vdev_allocate(vdev, sizeof(struct pmd_port));
	ret = dev != NULL ? init_port(dev, &args) : -ENOMEM;
	log_socket(name, &args, ret);
	if (ret != 0) {
		rte_eth_dev_release_port(dev);
		return ret;
	}

	pmd_port_publish(dev->data->port_id, pmd_port_of(dev));
	pmd_counters_serve();
	rte_eth_dev_probing_finish(dev);
	return 0;
}

/* Guest memory is mapped in the primary process alone, so no packets move here. */
static int
probe_secondary(struct rte_vdev_device *vdev)
{
	const char *name = rte_vdev_device_name(vdev);
	struct rte_eth_dev *dev = rte_eth_dev_attach_secondary(name);

	if (dev == NULL) {
		PMD_LOG(ERR, name, "the primary process has no such port");
		return -ENODEV;
	}
	dev->device = &vdev->device;
	dev->dev_ops = &pmd_secondary_ops;
	dev->rx_pkt_burst = rte_eth_pkt_burst_dummy;
	dev->tx_pkt_burst = rte_eth_pkt_burst_dummy;
	rte_eth_dev_probing_finish(dev);
	return 0;
}

static int
pmd_probe(struct rte_vdev_device *vdev)
{
	return pmd_is_primary() ? probe_primary(vdev) : probe_secondary(vdev);
}

static int
pmd_remove(struct rte_vdev_device *vdev)
{
	struct rte_eth_dev *dev = rte_eth_dev_allocated(rte_vdev_device_name(vdev));

	/* Closing the port has released it, though a secondary process still finds its name. */
	if (dev == NULL || dev->state == RTE_ETH_DEV_UNUSED)
		return 0;
	dev->dev_ops->dev_close(dev);
	return rte_eth_dev_release_port(dev);
}

/* The bus allows a driver one alias, so each of the stock driver's two names takes an entry. */
static struct rte_vdev_driver drivers[] = {
	{.driver = {.name = "net_sluice", .alias = "eth_vhost"}},
	{.driver = {.name = "net_sluice", .alias = "net_vhost"}},
};

/*
 * The bus gives a name to the first driver that claims it. In a static program, this priority
 * puts Sluice before the stock driver whatever the order of the archives.
 */
RTE_INIT_PRIO(register_drivers, CLASS)
{
	for (size_t i = 0; i < RTE_DIM(drivers); i++) {
		drivers[i].probe = pmd_probe;
		drivers[i].remove = pmd_remove;
		rte_vdev_register(&drivers[i]);
	}
}

/* What dpdk-pmdinfo.py looks for. The generator that DPDK's own build uses is not installed. */
static const char pmd_info[] __rte_used =
	"PMD_INFO_STRING= {\"name\": \"net_sluice\", \"params\": \"" PMD_DEVARGS_USAGE "\", "
	"\"pci_ids\": []}";
