/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Checking a request against the table of requests, running its handler, and forming the reply. */

#ifndef SLUICE_VHOST_USER_DISPATCH_H
#define SLUICE_VHOST_USER_DISPATCH_H

#include "device/device.h"
#include "message.h"

enum dispatch_result {
	DISPATCH_DONE,
	DISPATCH_REPLY,	  /* The message is now the reply. */
	DISPATCH_LATER,	  /* Nothing has been done. Dispatch it again shortly. */
	DISPATCH_HANG_UP, /* It was refused, and there is no other way to say so. */
};

/* Serve a complete message, on the control thread. Its fds stay the message's. */
enum dispatch_result dispatch(struct vhost_device *device, struct message *message);

/* Log and count a message whose header makes no sense. */
void dispatch_refuse_malformed(struct vhost_device *device, const struct message *message);

#endif /* SLUICE_VHOST_USER_DISPATCH_H */
