/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Connects a guest to each socket. They have live rings, send nothing, and stay until killed. */

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "guest/front_end.h"

enum {
	RING_SIZE = 256,
	BUFFER_SIZE = 2048,
	MEMORY_SIZE = 1 << 20,
};

static void
start_guest(const char *path)
{
	struct front_end guest = {0};

	memory_create(&guest.memory, MEMORY_SIZE, 1, MEMORY_SMALL_PAGES);
	ring_create(&guest.rx, &guest.memory, RING_SIZE, false);
	ring_create(&guest.tx, &guest.memory, RING_SIZE, false);
	for (int id = 0; id < RING_SIZE; id++)
		ring_post(&guest.rx, id, memory_alloc(&guest.memory, BUFFER_SIZE).guest_address,
			  BUFFER_SIZE, VRING_DESC_F_WRITE);
	ring_publish(&guest.rx);
	front_end_connect(&guest, path);
}

/* Each guest keeps four file descriptors. */
static void
raise_file_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
		err(EXIT_FAILURE, "getrlimit");
	limit.rlim_cur = limit.rlim_max;
	if (setrlimit(RLIMIT_NOFILE, &limit) != 0)
		err(EXIT_FAILURE, "setrlimit");
}

int
main(int argc, char **argv)
{
	if (argc < 2)
		errx(EXIT_FAILURE, "usage: idle-guests SOCKET...");
	raise_file_limit();
	for (int i = 1; i < argc; i++)
		start_guest(argv[i]);
	puts("ready");
	fflush(stdout);
	for (;;)
		pause();
}
