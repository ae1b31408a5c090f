/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What one core could forward if there were no ring: only the two copies and the header rewrite
 * that take-turns times in its `core` method, between the same two CPUs, in visits of the same
 * length.
 *
 * Buffers are used in a fixed rotation, so nothing describes or checks them. Between visits, and
 * outside the timed part, the guest's thread rewrites the addresses of each frame that it was
 * given, as testpmd's mac mode does. Several ways to copy are tried and the best is reported.
 */

#include <err.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "cpu.h"
#include "number.h"

enum {
	LINE = 64,
	HUGEPAGE = 2 << 20,
	MAX_SIZE = 16384,
	BURST = 32,
	PER_VISIT = 8 * BURST,
	/* As in the real loop: 512 frames in flight and 1024 empty receive buffers. */
	IN_FLIGHT = 512,
	BUFFERS = IN_FLIGHT + 1024,
};

#ifdef __x86_64__
#define FOR_EACH_CPU __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#define PREFETCH_FOR_WRITE(address) __asm__ volatile("prefetchw %0" : : "m"(*(address)))
#else
#define FOR_EACH_CPU
#define PREFETCH_FOR_WRITE(address) __builtin_prefetch(address, 1)
#endif

typedef uint8_t line_t __attribute__((vector_size(LINE), may_alias));

enum method {
	BY_LINE,
	BY_LINE_PREFETCHING,
	BY_MEMCPY,
	METHODS
};

struct memory {
	uint8_t *guest; /* BUFFERS buffers. */
	uint8_t *host;	/* BURST buffers. */
	size_t size, stride;
};

struct handover {
	_Alignas(LINE) atomic_uint_fast64_t forwarded;
	_Alignas(LINE) atomic_uint_fast64_t rewritten;
};

static struct handover handover;

static uint8_t *
guest_buffer(const struct memory *memory, uint64_t frame)
{
	return memory->guest + frame % BUFFERS * memory->stride;
}

static void *
guest_thread(void *arg)
{
	const struct memory *memory = arg;

	for (uint64_t frame = 0;;) {
		uint64_t end = atomic_load(&handover.forwarded);

		if (frame == end)
			continue;
		for (; frame < end; frame++)
			memset(guest_buffer(memory, frame + IN_FLIGHT), (int)frame, 12);
		atomic_store(&handover.rewritten, end);
	}
	return NULL;
}

/* Copy a burst of frames, which lie one stride apart on both sides. */
static inline __attribute__((always_inline)) void
copy_burst(uint8_t *to, const uint8_t *from, size_t size, size_t stride, enum method method)
{
	for (int i = 0; i < BURST; i++, to += stride, from += stride) {
		if (method == BY_MEMCPY) {
			memcpy(to, from, size);
			continue;
		}
		for (size_t at = 0; at < size; at += LINE) {
			if (method == BY_LINE_PREFETCHING) {
				__builtin_prefetch(from + stride + at);
				PREFETCH_FOR_WRITE(to + stride + at);
			}
			*(line_t *)(to + at) = *(const line_t *)(from + at);
		}
	}
}

FOR_EACH_CPU static void
visit(const struct memory *memory, uint64_t first, enum method method)
{
	const size_t size = memory->size, stride = memory->stride;
	uint8_t *host = memory->host;

	for (uint64_t frame = first; frame < first + PER_VISIT; frame += BURST) {
		const uint8_t *source = guest_buffer(memory, frame);
		uint8_t *destination = guest_buffer(memory, frame + IN_FLIGHT);

		for (int i = 0; i < BURST; i++)
			__builtin_prefetch(source + i * stride);
		for (int i = 0; i < BURST; i++)
			PREFETCH_FOR_WRITE(destination + i * stride);
		copy_burst(host, source, size, stride, method);
		for (int i = 0; i < BURST; i++)
			host[i * stride + 11]++;
		copy_burst(destination, host, size, stride, method);
	}
}

/* Return Mpps. */
static double
forward_for(const struct memory *memory, enum method method, double seconds)
{
	const uint64_t first = atomic_load(&handover.forwarded);
	const double end = seconds_now() + seconds;
	uint64_t frame = first;
	double spent = 0, start;

	do {
		while (atomic_load(&handover.rewritten) != frame)
			continue;
		start = seconds_now();
		visit(memory, frame, method);
		/* The stores must have left before the clock is read. */
		atomic_thread_fence(memory_order_seq_cst);
		spent += seconds_now() - start;
		frame += PER_VISIT;
		atomic_store(&handover.forwarded, frame);
	} while (start < end);
	return (double)(frame - first) / spent / 1e6;
}

/* With room for the prefetches that run one buffer past the end. */
static uint8_t *
map_buffers(size_t count, size_t stride)
{
	size_t length = ((count + 1) * stride / HUGEPAGE + 1) * HUGEPAGE;
	uint8_t *buffers = mmap(NULL, length, PROT_READ | PROT_WRITE,
				MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB | MAP_POPULATE, -1, 0);

	if (buffers == MAP_FAILED)
		err(EXIT_FAILURE, "cannot map %zu MiB of hugepages", length >> 20);
	return buffers;
}

int
main(int argc, char **argv)
{
	static struct memory memory;
	pthread_t guest;
	double best = 0;

	if (argc != 5)
		errx(EXIT_FAILURE, "usage: copy-limit BACK-CPU FRONT-CPU SIZE SECONDS");

	double seconds = parse_seconds(argv[4]);

	memory.size = (size_t)parse_number("SIZE", argv[3], 1, MAX_SIZE);
	/* An odd number of lines spreads the buffers over the cache's sets, as a mempool does. */
	memory.stride = ((memory.size + LINE - 1) / LINE + 4) / 2 * 2 * LINE + LINE;
	memory.guest = map_buffers(BUFFERS, memory.stride);
	memory.host = map_buffers(BURST, memory.stride);

	if (pthread_create(&guest, NULL, guest_thread, &memory) != 0)
		errx(EXIT_FAILURE, "cannot start the guest's thread");
	pin_thread(guest, argv[2]);
	pin_thread(pthread_self(), argv[1]);

	for (enum method method = 0; method < METHODS; method++) {
		forward_for(&memory, method, 0.01);

		double mpps = forward_for(&memory, method, seconds / METHODS);

		if (mpps > best)
			best = mpps;
	}
	printf("%.4f\n", best);
	return 0;
}
