/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Creating, configuring and destroying ports and their queues. */

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include <rte_lcore.h>
#include <rte_string_fns.h>

#include "binding.h"
#include "counters.h"
#include "datapath/extbuf.h"
#include "datapath/follow_up.h"
#include "offer.h"
#include "state_log.h"
#include "zero_copy/zero_copy.h"

/* The CPUs that the process was given, noted before EAL pins the main thread to one. */
static cpu_set_t process_cpus;

RTE_INIT(note_process_cpus)
{
	sched_getaffinity(0, sizeof(process_cpus), &process_cpus);
}

/* Those that run no lcore, or failing that the main lcore's, which seldom polls. */
static cpu_set_t
control_cpus(void)
{
	cpu_set_t cpus = process_cpus;
	unsigned int lcore;

	RTE_LCORE_FOREACH(lcore) {
		cpu_set_t taken = rte_lcore_cpuset(lcore);

		CPU_AND(&taken, &taken, &cpus);
		CPU_XOR(&cpus, &cpus, &taken);
	}
	return CPU_COUNT(&cpus) > 0 ? cpus : rte_lcore_cpuset(rte_get_main_lcore());
}

static void
send_rarp(struct vhost_device *device, const uint8_t mac[RTE_ETHER_ADDR_LEN])
{
	uint64_t announcement = RTE_BIT64(63);

	memcpy(&announcement, mac, RTE_ETHER_ADDR_LEN);
	port_of(device)->queues.announcement = announcement;
}

static void
alerted(struct vhost_device *device)
{
	struct sluice_port *port = port_of(device);

	port_log_troubles(port);
	port_watch_state(port);
	follow_up_schedule(&port->queues);
	if (port->lender != NULL)
		zero_copy_alerted(port->lender);
}

static bool
reclaim_buffers(struct vhost_device *device, int rings)
{
	struct lender *lender = port_of(device)->lender;

	return lender == NULL || zero_copy_reclaim(lender, rings);
}

static const struct vhost_device_ops device_ops = {
	.pause = port_pause,
	.resume = port_resume,
	.reclaim_buffers = reclaim_buffers,
	.kicked = port_kicked,
	.send_rarp = send_rarp,
	.alerted = alerted,
};

static int
apply_config(struct sluice_port *port, const struct sluice_port_config *config)
{
	struct vhost_device *device = &port->device;
	struct socket_file *file = &port->endpoint.file;
	const uint32_t flags = config->flags;
	const char *path = (flags & SLUICE_PORT_FD) != 0 ? "" : config->path;

	if (path == NULL || (path[0] == '\0' && (flags & SLUICE_PORT_FD) == 0))
		return -EINVAL;
	if (rte_strscpy(file->address.sun_path, path, sizeof(file->address.sun_path)) < 0)
		return -ENAMETOOLONG;
	file->address.sun_family = AF_UNIX;
	file->mode = (flags & SLUICE_PORT_MODE) != 0 ? config->socket_mode : SOCKET_DEFAULT_MODE;
	file->group =
		(flags & SLUICE_PORT_GROUP) != 0 ? config->socket_group : SOCKET_DEFAULT_GROUP;
	if (vduse_is_path(path)) {
		vduse_init(&port->vduse, device, path);
	} else {
		endpoint_init(&port->endpoint, device);
		port->endpoint.is_client = (flags & SLUICE_PORT_CLIENT) != 0;
	}
	rte_strlcpy(device->reporter.name, config->name != NULL ? config->name : path,
		    sizeof(device->reporter.name));
	port->queues.device = device;
	port->flags = flags;
	port_init_offer(port);
	port->given_fd = config->fd;
	port->on_event = config->on_event;
	port->event_arg = config->event_arg;
	return 0;
}

static int
join_loop(struct sluice_port *port)
{
	loop_lock();

	int error = loop_acquire();

	if (error == 0) {
		error = vhost_device_init(&port->device, &device_ops);
		if (error != 0)
			loop_release();
	}
	loop_unlock();
	return error;
}

struct sluice_port *
sluice_port_create(const struct sluice_port_config *config)
{
	struct sluice_port *port = calloc(1, sizeof(*port));

	if (port == NULL)
		return NULL;

	int error = apply_config(port, config);

	if (error == 0)
		error = join_loop(port);
	if (error == 0)
		return port;
	free(port);
	errno = -error;
	return NULL;
}

bool
sluice_path_is_vduse(const char *path)
{
	return vduse_is_path(path);
}

static int
open_transport(struct sluice_port *port, const cpu_set_t *cpus)
{
	if (port_is_vduse(port))
		return vduse_open(&port->vduse, cpus);
	if ((port->flags & SLUICE_PORT_FD) != 0)
		return endpoint_adopt(&port->endpoint, port->given_fd);
	return endpoint_open(&port->endpoint);
}

int
sluice_port_open(struct sluice_port *port)
{
	const cpu_set_t cpus = control_cpus();

	loop_lock();

	int error = loop_start(&cpus);

	if (error == 0 && !port->device.is_open)
		error = open_transport(port, &cpus);
	if (error == 0)
		port_watch_state(port);
	loop_unlock();
	return error;
}

void
sluice_port_destroy(struct sluice_port *port)
{
	if (port == NULL)
		return;
	loop_lock();
	/* A callback under way may still use the port, so that ends first. */
	port->on_event = NULL;
	loop_cancel(&port->event_task);
	if (port_is_vduse(port))
		vduse_close(&port->vduse);
	else
		endpoint_close(&port->endpoint);
	if (port->lender != NULL)
		zero_copy_destroy(port->lender);
	port->lender = NULL;
	vhost_device_destroy(&port->device);
	loop_cancel(&port->event_task);
	loop_timer_stop(&port->trouble_timer);
	loop_timer_stop(&port->state_log.timer);
	queue_set_clear(&port->queues);
	loop_release();
	loop_unlock();
	extbuf_drain();
	free(port);
}

void
sluice_port_set_net_config(struct sluice_port *port, const struct sluice_net_config *config)
{
	struct virtio_net_config space = {
		.status = config->link_up ? VIRTIO_NET_S_LINK_UP : 0,
		.max_virtqueue_pairs = config->pairs,
		.mtu = config->mtu,
	};

	memcpy(space.mac, config->mac.addr_bytes, sizeof(space.mac));
	loop_lock();
	vhost_device_set_config(&port->device, &space);
	loop_unlock();
}

static void
begin_change(struct sluice_port *port)
{
	loop_lock();
	vhost_device_pause(&port->device);
}

static void
end_change(struct sluice_port *port)
{
	vhost_device_resume(&port->device);
	loop_unlock();
}

int
sluice_port_spread(struct sluice_port *port, enum sluice_direction direction, uint16_t count)
{
	if ((unsigned int)direction >= DIRECTIONS || count > SLUICE_MAX_QUEUES)
		return -EINVAL;
	begin_change(port);
	port->queues.directions[direction].spread = count;
	end_change(port);
	return 0;
}

struct sluice_queue *
sluice_port_queue(struct sluice_port *port, enum sluice_direction direction, uint16_t index)
{
	if ((unsigned int)direction >= DIRECTIONS || index >= SLUICE_MAX_QUEUES) {
		errno = EINVAL;
		return NULL;
	}
	loop_lock();

	struct sluice_queue *queue = queue_set_find(&port->queues, direction, index);

	if (queue == NULL)
		queue = queue_set_add(&port->queues, direction, index);
	loop_unlock();
	return queue;
}

void
sluice_queue_start(struct sluice_queue *queue, const struct sluice_queue_config *config)
{
	begin_change(port_of(queue->set->device));
	queue->config = *config;
	if (config->max_frame == 0 || config->max_frame > SLUICE_MAX_FRAME)
		queue->config.max_frame = SLUICE_MAX_FRAME;
	queue->width = vector_width_choose();
	queue->started = true;
	end_change(port_of(queue->set->device));
}

void
sluice_queue_stop(struct sluice_queue *queue)
{
	begin_change(port_of(queue->set->device));
	queue->started = false;
	end_change(port_of(queue->set->device));
}
