/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef TAKE_TURNS_PORT_H
#define TAKE_TURNS_PORT_H

/*
 * Ports, and what a switch or a guest does with their queues. Only the public ethdev API is used,
 * so every driver is run by the same code. Each function exits with a message if it fails.
 */

#include <rte_ethdev.h>

#define BURST 32

/* An Rx queue and the Tx queue of the same number. One lcore uses it at a time. */
struct queue_pair {
	uint16_t port, index;
	struct rte_mempool *pool;
	uint64_t dropped; /* By forward(). */
};

/* Enough mbufs for a port with this many queue pairs, each with room for `frame_size` bytes. */
struct rte_mempool *pool_create(uint16_t queues, uint32_t frame_size);

/* Add a virtual device, which `driver` must take, and return its port. */
uint16_t port_probe(const char *driver, const char *devargs);

/* Start a port and describe its queues in `pairs`. */
void port_start(uint16_t port, struct rte_mempool *pool, struct queue_pair *pairs, uint16_t count);

void port_await_link(uint16_t port);

/* Send a burst of frames that have only headers written. Returns how many the port took. */
uint16_t generate(struct queue_pair *pair, uint16_t frame_size);

/* Receive a burst and free it. */
uint16_t consume(struct queue_pair *pair);

/*
 * Move a burst, and return how many frames `to` took. Their length is added to `bytes`, unless that
 * is NULL. With `rewrite`, each header is read and changed, as a switch does.
 */
static inline uint16_t
forward(const struct queue_pair *from, struct queue_pair *to, bool rewrite, uint64_t *bytes)
{
	struct rte_mbuf *packets[BURST];
	uint16_t received = rte_eth_rx_burst(from->port, from->index, packets, BURST);

	if (received == 0)
		return 0;
	for (uint16_t i = 0; i < received; i++) {
		struct rte_ether_hdr *header = rte_pktmbuf_mtod(packets[i], struct rte_ether_hdr *);

		if (rewrite)
			header->src_addr.addr_bytes[5]++;
		if (bytes != NULL)
			*bytes += packets[i]->pkt_len;
	}

	uint16_t sent = rte_eth_tx_burst(to->port, to->index, packets, received);

	if (unlikely(sent < received)) {
		for (uint16_t i = sent; bytes != NULL && i < received; i++)
			*bytes -= packets[i]->pkt_len;
		rte_pktmbuf_free_bulk(packets + sent, received - sent);
		to->dropped += received - sent;
	}
	return sent;
}

/* Send a burst back to where it came from. */
static inline uint16_t
reflect(struct queue_pair *pair)
{
	return forward(pair, pair, true, NULL);
}

#endif /* TAKE_TURNS_PORT_H */
