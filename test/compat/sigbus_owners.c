/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * An application in which others want SIGBUS. Usage: EAL-ARGUMENTS, with two lcores and port 0.
 *
 * It blocks every signal first, as one that uses sigwait() does. The second lcore sends back what
 * port 0 receives. The first obeys lines on stdin, and answers each with "done: LINE":
 *
 *   allocate  take new huge pages, but wait for another line while EAL has its handler installed
 *   starve    ask for new huge pages, the first of which faults when EAL touches it
 *   hotplug   let EAL handle the faults of devices that are unplugged
 *   report    install a crash reporter, which ends the process with REPORTED
 *   crash     fault in memory that is no guest's
 */

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>

#define BURST 32
#define RING_SIZE 256
#define REPORTED 42
/* More than the heap has to spare, so that EAL must map pages for it. */
#define BLOCK_BYTES (8 << 20)

/* What to do to the next huge page that EAL maps. */
static _Thread_local void (*on_huge_page)(int fd);
static atomic_bool stopping;

static void
check(bool ok, const char *what)
{
	if (!ok)
		rte_exit(EXIT_FAILURE, "cannot %s\n", what);
}

/* EAL maps each huge page with its own handler installed, and touches the page next. */
void *
mmap(void *addr, size_t len, int prot, int flags, int fd, off_t offset)
{
	void *start = (void *)syscall(SYS_mmap, addr, len, prot, flags, fd, offset);

	if ((flags & MAP_POPULATE) != 0 && on_huge_page != NULL) {
		on_huge_page(fd);
		on_huge_page = NULL;
	}
	return start;
}

static void
wait_for_a_line(int fd __rte_unused)
{
	puts("inside EAL");
	check(getchar() == '\n', "read an empty line");
}

static void
take_the_page_away(int fd)
{
	check(ftruncate(fd, 0) == 0, "truncate a huge page's file");
}

static bool
allocate(void (*action)(int fd))
{
	on_huge_page = action;

	void *block = rte_malloc_socket(NULL, BLOCK_BYTES, 0, rte_socket_id());

	check(on_huge_page == NULL, "see EAL map a page");
	rte_free(block);
	return block != NULL;
}

static void
report(int number __rte_unused)
{
	_exit(REPORTED);
}

static void
crash(void)
{
	volatile char *page = mmap(NULL, 1, PROT_WRITE, MAP_SHARED, memfd_create("empty", 0), 0);

	*page = 1;
}

static void
obey(const char *line)
{
	if (strcmp(line, "allocate\n") == 0)
		check(allocate(wait_for_a_line), "allocate");
	else if (strcmp(line, "starve\n") == 0)
		check(!allocate(take_the_page_away), "make an allocation fail");
	else if (strcmp(line, "hotplug\n") == 0)
		check(rte_dev_hotplug_handle_enable() == 0, "handle hot-unplug");
	else if (strcmp(line, "report\n") == 0)
		check(signal(SIGBUS, report) != SIG_ERR, "install a handler");
	else if (strcmp(line, "crash\n") == 0)
		crash();
	else
		check(false, "understand that");
	printf("done: %s", line);
}

static int
echo(void *unused __rte_unused)
{
	struct rte_mbuf *burst[BURST];

	while (!stopping) {
		const uint16_t count = rte_eth_rx_burst(0, 0, burst, BURST);
		const uint16_t sent = rte_eth_tx_burst(0, 0, burst, count);

		rte_pktmbuf_free_bulk(burst + sent, count - sent);
		if (count == 0)
			usleep(200);
	}
	return 0;
}

static void
start_port(void)
{
	const struct rte_eth_conf conf = {0};
	struct rte_mempool *pool =
		rte_pktmbuf_pool_create("pool", 1023, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);

	check(pool != NULL && rte_eth_dev_configure(0, 1, 1, &conf) == 0 &&
		      rte_eth_rx_queue_setup(0, 0, RING_SIZE, 0, NULL, pool) == 0 &&
		      rte_eth_tx_queue_setup(0, 0, RING_SIZE, 0, NULL) == 0 &&
		      rte_eth_dev_start(0) == 0,
	      "start port 0");
}

int
main(int argc, char **argv)
{
	sigset_t all;
	char line[32];

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	setlinebuf(stdout);
	check(rte_eal_init(argc, argv) >= 0, "initialise EAL");
	start_port();
	check(rte_eal_mp_remote_launch(echo, NULL, SKIP_MAIN) == 0, "launch an lcore");
	puts("ready");
	while (fgets(line, sizeof(line), stdin) != NULL)
		obey(line);
	stopping = true;
	rte_eal_mp_wait_lcore();
	return 0;
}
