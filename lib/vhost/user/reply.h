/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Answering a request. A handler turns the message into its reply, or returns a refusal: a static
 * "cause; cure".
 */

#ifndef SLUICE_VHOST_USER_REPLY_H
#define SLUICE_VHOST_USER_REPLY_H

#include "message.h"

/* The refusal for want of our own fds or memory, which has a counter of its own. */
extern const char refusal_no_resources[];

/* Turn the message into a reply that carries the first `size` bytes of its payload. */
void reply_with_payload(struct message *message, uint32_t size);
void reply_with_u64(struct message *message, uint64_t value);

/* Attach an fd to a reply, which takes it over. */
void reply_attach_fd(struct message *message, int fd);

/* The refusals that go with the errors of notifier_open() and mapping_create(). */
const char *refuse_notifier(int error);
const char *refuse_mapping(int error);

#endif /* SLUICE_VHOST_USER_REPLY_H */
