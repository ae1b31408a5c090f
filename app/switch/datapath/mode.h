/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What a forwarding mode gives the data path. All hooks run on the main thread, and all but `serve`
 * may be NULL.
 */

#ifndef SWITCH_MODE_H
#define SWITCH_MODE_H

#include <stdbool.h>
#include <stdint.h>

#include "stream.h"

struct mode {
	const char *name;
	/* Each stream has one destination, its `peer`, and keeps to its own queue number there. */
	bool paired;
	/* With the cores paused: adapt to the ports and settings as they are now. */
	void (*prepare)(void);
	/* With the cores paused: choose the stream's routine, or NULL. It may redirect tx_queue. */
	stream_fn *(*serve)(struct stream *stream);
	/* With the cores paused: another mode takes over. */
	void (*leave)(void);
	/* Housekeeping under traffic: after wake_main_thread(), and several times a second. */
	void (*update)(uint32_t seconds);
};

#endif /* SWITCH_MODE_H */
