/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port, and in the same process a front end for it and a guest with one queue pair. */

#ifndef SUPPORT_RIG_H
#define SUPPORT_RIG_H

#include <sys/un.h>

#include <linux/virtio_net.h>

#include "driver.h"
#include "sluice_zero_copy.h"
#include "user/protocol.h"

/* What a request gives if the back end hangs up in place of answering. */
#define HUNG_UP UINT64_MAX

/* Rings and queues are both indexed by enum sluice_direction. One more ring can be added. */
enum {
	RIG_SECOND_RECEIVE = 2,
	RIG_RINGS
};

struct rig {
	struct sluice_port *port;
	struct sluice_queue *queue[2];
	struct sockaddr_un address;
	int socket;
	struct guest guest;
	struct driver driver[RIG_RINGS];
	int kick[RIG_RINGS], call[RIG_RINGS];
	bool zero_copy;
};

/* Port flags for rig_create(). The second, with the first, declares the application prompt. */
#define RIG_ZERO_COPY (1u << 31)
#define RIG_PROMPT (1u << 30)

/* What such a port is given. */
extern const struct sluice_dma_ops *rig_dma;

/* Make a port with started queues. */
struct rig *rig_create(uint32_t port_flags, uint32_t memory_size);
void rig_destroy(struct rig *rig);
void rig_configure(struct rig *rig, uint32_t queue_flags);

void rig_connect(struct rig *rig);

/* Hang up, and wait until the back end has too. */
void rig_disconnect(struct rig *rig);

/* Return whether the bytes were sent. */
bool rig_send(struct rig *rig, const void *bytes, size_t size, const int *fds, size_t fd_count);

/* Wait for `size` bytes. Return false if the back end hangs up first. */
bool rig_receive(struct rig *rig, void *bytes, size_t size);

/* Send a request, asking for an ack. Return the first 8 bytes of the answer, or HUNG_UP. */
uint64_t rig_request(struct rig *rig, enum vhost_request request, const void *payload, size_t size,
		     const int *fds, size_t fd_count);

/* A request with a number, and with an fd unless that is -1. */
uint64_t rig_request_u64(struct rig *rig, enum vhost_request request, uint64_t value, int fd);
uint64_t rig_request_state(struct rig *rig, enum vhost_request request, uint32_t ring,
			   uint32_t value);

/*
 * These return whether every request was accepted. Memory is shared as two regions, which are
 * mapped apart and meet at its middle.
 */
bool rig_negotiate(struct rig *rig, uint64_t features);
bool rig_share_memory(struct rig *rig, int fd);
bool rig_start_ring(struct rig *rig, unsigned int ring, uint32_t base);

/* Connect and do all of that, with new rings at the start of memory. */
bool rig_boot(struct rig *rig, uint64_t features, uint16_t ring_size);

/* Start the receive ring of a second pair, like the first. */
bool rig_add_receive_ring(struct rig *rig);

/* Hang up, connect again and start the rings as they stand, with stale bases. */
void rig_reconnect(struct rig *rig);

/* Share memory as two regions that meet at another offset, so that all of it is mapped anew. */
void rig_share_memory_anew(struct rig *rig, uint64_t cut);

/* Tell the back end that every address below the end of memory translates to itself. */
bool rig_map_iommu(struct rig *rig);

/* Give the back end a dirty log that covers memory, and map it into `log`. */
bool rig_share_log(struct rig *rig, struct guest *log);

static inline uint64_t
rig_seam(const struct rig *rig)
{
	return GUEST_BASE + rig->guest.size / 2;
}

/* The size of the virtio-net header. */
uint32_t header_size(uint64_t features);

uint64_t rig_counter(struct rig *rig, enum sluice_direction direction,
		     enum sluice_queue_counter counter);
uint64_t rig_port_counter(struct rig *rig, enum sluice_port_counter counter);

/* Pass one frame each way over rings that are empty, and require that it arrives intact. */
void rig_ping(struct rig *rig, struct rte_mempool *pool);

unsigned int open_fds(void);

#endif /* SUPPORT_RIG_H */
