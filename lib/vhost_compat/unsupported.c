/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The rest of librte_vhost's functions that take a device id or a socket path. Left undefined,
 * they would reach the real library, which would look the id up among its own devices.
 *
 * None reads its arguments, so none declares any, and one definition serves every DPDK release.
 */

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <rte_errno.h>

#include "log.h"

/* Once for each function, since some are called from polling loops. */
static void
refuse(const char *function, bool *logged)
{
	if (!__atomic_exchange_n(logged, true, __ATOMIC_RELAXED))
		COMPAT_LOG(ERR,
			   "%s() is not supported; run without libsluice-vhost-compat.so to use it",
			   function);
	rte_errno = ENOTSUP;
}

#define REFUSE(type, function, ...) \
	type function(void); \
	type function(void) \
	{ \
		static bool logged; \
\
		refuse(#function, &logged); \
		return __VA_ARGS__; \
	}

#define FAIL(function) REFUSE(int, function, -1)
#define FIND_NOTHING(function) REFUSE(void *, function, NULL)
#define MOVE_NOTHING(function) REFUSE(uint16_t, function, 0)
#define DO_NOTHING(function) REFUSE(void, function)

/* clang-format off */

/* For back ends that work the rings themselves. */
FAIL(rte_vhost_extern_callback_register)
FAIL(rte_vhost_get_log_base)
FAIL(rte_vhost_get_vring_base)
FAIL(rte_vhost_set_vring_base)
FAIL(rte_vhost_vring_call)
FAIL(rte_vhost_vring_call_nonblock)
FAIL(rte_vhost_slave_config_change)
FAIL(rte_vhost_backend_config_change)
FAIL(rte_vhost_get_vhost_ring_inflight)
FAIL(rte_vhost_get_vring_base_from_inflight)
FAIL(rte_vhost_set_inflight_desc_split)
FAIL(rte_vhost_set_inflight_desc_packed)
FAIL(rte_vhost_set_last_inflight_io_split)
FAIL(rte_vhost_set_last_inflight_io_packed)
FAIL(rte_vhost_clr_inflight_desc_split)
FAIL(rte_vhost_clr_inflight_desc_packed)
DO_NOTHING(rte_vhost_log_write)
DO_NOTHING(rte_vhost_log_used_vring)
DO_NOTHING(rte_vhost_notify_guest)

/* Copies by a DMA engine. */
FAIL(rte_vhost_async_channel_register)
FAIL(rte_vhost_async_channel_unregister)
FAIL(rte_vhost_async_channel_register_thread_unsafe)
FAIL(rte_vhost_async_channel_unregister_thread_unsafe)
FAIL(rte_vhost_async_get_inflight)
FAIL(rte_vhost_async_get_inflight_thread_unsafe)
MOVE_NOTHING(rte_vhost_async_try_dequeue_burst)
MOVE_NOTHING(rte_vhost_submit_enqueue_burst)
MOVE_NOTHING(rte_vhost_poll_enqueue_completed)
MOVE_NOTHING(rte_vhost_clear_queue)
MOVE_NOTHING(rte_vhost_clear_queue_thread_unsafe)

/* vDPA and VDUSE. */
FAIL(rte_vhost_driver_attach_vdpa_device)
FAIL(rte_vhost_driver_detach_vdpa_device)
FAIL(rte_vhost_driver_get_vdpa_dev_type)
FAIL(rte_vhost_host_notifier_ctrl)
FAIL(rte_vdpa_relay_vring_used)
FIND_NOTHING(rte_vhost_driver_get_vdpa_device)
FIND_NOTHING(rte_vhost_get_vdpa_device)

/* Crypto devices. */
FAIL(rte_vhost_crypto_driver_start)
FAIL(rte_vhost_crypto_create)
FAIL(rte_vhost_crypto_free)
FAIL(rte_vhost_crypto_set_zero_copy)
MOVE_NOTHING(rte_vhost_crypto_fetch_requests)

/* clang-format on */
