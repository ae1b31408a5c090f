/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What can be done to a device without pausing it or touching its rings. */

#include <string.h>
#include <sys/eventfd.h>

#include "device.h"

void
vhost_device_alert(struct vhost_device *device)
{
	eventfd_write(device->alert.fd, 1);
}

void
vhost_device_set_config(struct vhost_device *device, const struct virtio_net_config *config)
{
	if (memcmp(&device->config, config, sizeof(*config)) == 0)
		return;
	device->config = *config;
	device->session.config_written = false;
	device->transport->config_changed(device);
}
