/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef GUEST_LINUX_H
#define GUEST_LINUX_H

/*
 * A guest that uses its rings as Linux's virtio_net does: unfinished checksums, TSO above 1514
 * bytes, indirect tables, mergeable buffers carved from 32 KiB pages, ids in no lasting order, and
 * one interrupt when it has gone idle. It writes every byte that it sends, and reads and compares
 * every byte that it receives. The back end has to return each frame.
 */

#include "front_end.h"

#define LINUX_MAX_BATCH 64

struct linux_guest;

/* `batch` frames are sent at a time. Guests that are made alike have the same layout. */
struct linux_guest *linux_guest_create(bool packed, uint32_t frame_size, uint32_t batch);

struct front_end *linux_guest_front_end(struct linux_guest *guest);

/*
 * Take the interrupt and the previous batch, refill the receive ring, and send the next batch.
 * The back end must rest meanwhile, and return the whole batch before the next call.
 */
void linux_guest_run(struct linux_guest *guest);

#endif /* GUEST_LINUX_H */
