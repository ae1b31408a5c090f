/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The handlers of the front end's requests, each named after its entry in vhost-user's "Master
 * message types".
 *
 * They run on the control thread. dispatch() has checked the payload's size, the number of fds and
 * the protocol feature, and has paused the data path if its table says so. A handler checks the
 * values, and returns NULL or, having changed nothing, a static "cause; cure". It copies any fd
 * that it keeps.
 */

#ifndef SLUICE_VHOST_USER_REQUESTS_H
#define SLUICE_VHOST_USER_REQUESTS_H

#include "device/device.h"
#include "message.h"

typedef const char *request_handler(struct vhost_device *device, struct message *message);

/* The one refusal after which the protocol has us hang up, even if we could ack. */
extern const char refusal_inband_alone[];

/* requests_device.c */
request_handler handle_get_features, handle_set_features, handle_get_protocol_features,
	handle_set_protocol_features, handle_set_owner, handle_reset_owner, handle_reset_device,
	handle_get_queue_num, handle_get_status, handle_set_status, handle_set_backend_req_fd,
	handle_net_set_mtu, handle_get_config, handle_set_config;

/* requests_ring.c */
request_handler handle_set_vring_num, handle_set_vring_addr, handle_set_vring_base,
	handle_get_vring_base, handle_set_vring_kick, handle_set_vring_call, handle_set_vring_err,
	handle_set_vring_enable, handle_set_vring_endian, handle_vring_kick;

/* requests_memory.c */
request_handler handle_set_mem_table, handle_get_max_mem_slots, handle_add_mem_reg,
	handle_rem_mem_reg, handle_iotlb_msg;

/* Whether an ADD_MEM_REG would withdraw the mapping of a region in use. */
bool replaces_region(const struct vhost_device *device, const struct message *message);

/* requests_migration.c */
request_handler handle_set_log_base, handle_set_log_fd, handle_send_rarp, handle_postcopy_advise,
	handle_postcopy_listen, handle_postcopy_end, handle_postcopy_go_ahead;

/* requests_inflight.c */
request_handler handle_get_inflight_fd, handle_set_inflight_fd;

#endif /* SLUICE_VHOST_USER_REQUESTS_H */
