/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * External buffers from DPDK's heap, for frames that must be contiguous and outgrow an mbuf.
 *
 * The heap takes a process-wide lock and clears what is freed, which costs as much as copying the
 * frame. So a few buffers of each size are kept for reuse. Any thread may call these.
 */

#ifndef SLUICE_NET_EXTBUF_H
#define SLUICE_NET_EXTBUF_H

#include <rte_mbuf.h>

/*
 * Give the direct, empty mbuf `m` a buffer with room for `length` bytes, at most UINT16_MAX. Return
 * false if the heap has none.
 */
bool extbuf_attach(struct rte_mbuf *m, uint32_t length);

/* Give the buffers that are kept for reuse back to the heap. */
void extbuf_drain(void);

#endif /* SLUICE_NET_EXTBUF_H */
