/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Measures what a port holds and what its bursts allocate.
 * Usage: EAL-ARGUMENTS -- FRAMES SOCKET...
 *
 * For each socket in turn it adds a port, returns FRAMES frames to the guest, and prints the
 * figures. The first port also pays for what all ports share, such as the control thread.
 */

#include <dlfcn.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>

#define BURST 32
#define RING_SIZE 1024

static _Thread_local unsigned long allocations;

/* Stand in front of an allocator, and count this thread's calls. */
#define COUNT(type, name, parameters, ...) \
	type name parameters \
	{ \
		static __typeof__(name) *next; \
\
		if (next == NULL) \
			next = dlsym(RTLD_NEXT, #name); \
		allocations++; \
		return next(__VA_ARGS__); \
	}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the headers' are reserved. */
/* clang-format off */
COUNT(void *, malloc, (size_t size), size)
COUNT(void *, calloc, (size_t count, size_t size), count, size)
COUNT(void *, realloc, (void *old, size_t size), old, size)
COUNT(void *, aligned_alloc, (size_t align, size_t size), align, size)
COUNT(int, posix_memalign, (void **out, size_t align, size_t size), out, align, size)
COUNT(void *, mmap, (void *at, size_t size, int prot, int flags, int fd, off_t offset),
      at, size, prot, flags, fd, offset)
COUNT(void *, rte_malloc, (const char *type, size_t size, unsigned int align), type, size, align)
COUNT(void *, rte_zmalloc, (const char *type, size_t size, unsigned int align), type, size, align)
COUNT(void *, rte_malloc_socket, (const char *type, size_t size, unsigned int align, int socket),
      type, size, align, socket)
COUNT(void *, rte_zmalloc_socket, (const char *type, size_t size, unsigned int align, int socket),
      type, size, align, socket)
/* clang-format on */
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

static void
check(bool ok, const char *what)
{
	if (!ok)
		rte_exit(EXIT_FAILURE, "cannot %s\n", what);
}

/* Private writable mappings. Guest memory is shared, and so is EAL's heap. */
static long
private_bytes(void)
{
	FILE *status = fopen("/proc/self/status", "r");
	long kib = -1;
	char line[256];

	check(status != NULL, "open /proc/self/status");
	while (fgets(line, sizeof(line), status) != NULL)
		if (strncmp(line, "VmData:", 7) == 0)
			kib = strtol(line + 7, NULL, 10);
	fclose(status);
	check(kib >= 0, "find VmData");
	return kib * 1024;
}

static long
bytes_held(void)
{
	const long mapped = private_bytes();
	struct rte_malloc_socket_stats eal;

	check(rte_malloc_get_socket_stats(0, &eal) == 0, "read EAL's heap");
	return mapped - (long)mallinfo2().fordblks + (long)eal.heap_allocsz_bytes;
}

static void
add_port(uint16_t port, const char *path, struct rte_mempool *pool)
{
	const struct rte_eth_conf conf = {0};
	char devargs[256];

	snprintf(devargs, sizeof(devargs), "eth_vhost%u,iface=%s", port, path);
	check(rte_dev_probe(devargs) == 0 && rte_eth_dev_configure(port, 1, 1, &conf) == 0 &&
		      rte_eth_rx_queue_setup(port, 0, RING_SIZE, 0, NULL, pool) == 0 &&
		      rte_eth_tx_queue_setup(port, 0, RING_SIZE, 0, NULL) == 0 &&
		      rte_eth_dev_start(port) == 0,
	      "start a port");
}

static void
return_frames(uint16_t port, unsigned long frames)
{
	struct rte_mbuf *burst[BURST];

	while (frames > 0) {
		const uint16_t count = rte_eth_rx_burst(port, 0, burst, BURST);

		for (uint16_t sent = 0; sent < count;)
			sent += rte_eth_tx_burst(port, 0, burst + sent, count - sent);
		frames -= count;
		if (count == 0)
			usleep(200);
	}
}

int
main(int argc, char **argv)
{
	const int parsed = rte_eal_init(argc, argv);
	struct rte_mempool *pool;

	check(parsed >= 0 && parsed + 2 < argc, "do without FRAMES and a SOCKET");
	setlinebuf(stdout);
	pool = rte_pktmbuf_pool_create("pool", 4095, 256, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);
	check(pool != NULL, "create a pool");

	for (uint16_t port = 0; parsed + 2 + port < argc; port++) {
		const long before = bytes_held();
		unsigned long in_setup, in_bursts;

		allocations = 0;
		add_port(port, argv[parsed + 2 + port], pool);
		in_setup = allocations;
		printf("port %u listens\n", port);
		allocations = 0;
		return_frames(port, strtoul(argv[parsed + 1], NULL, 10));
		in_bursts = allocations;
		printf("port %u holds %ld bytes; allocations: %lu in set-up, %lu in bursts\n", port,
		       bytes_held() - before, in_setup, in_bursts);
	}
	/* The guests may still be reading. */
	getchar();
	return rte_eal_cleanup() != 0;
}
