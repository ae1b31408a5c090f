/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Measures several back ends in one process, in turns of milliseconds.
 *
 * The cost of passing a cache line between two virtual CPUs can change severalfold from minute to
 * minute. Ratios from separate runs inherit that, and ratios from short, alternating turns do not.
 *
 * The main lcore is the switch core, and one more plays the guests. Each line of standard input
 * gives a number of seconds. The answer is as many rounds as start in that time, at least one:
 *
 *     round line_ns=...     the cost of a cache line at that moment
 *     turn NAME=VALUE...    for each rival
 *
 * Then come a line "total NAME=VALUE..." for each rival, and "done". devtools/bench drives it.
 */

#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_eal.h>

#include "clock.h"
#include "guest/frame.h"
#include "guest_core.h"
#include "method.h"
#include "number.h"

enum {
	/* A batch of the Linux guest's is cut to this, as a socket's buffer would cut it. */
	MAX_BATCH_BYTES = 512 << 10,
	OUTPUT_BUFFER = 1 << 20,
};

static const struct method *const methods[] = {
	&linux_method, &loop_method, &dequeue_method, &enqueue_method,
	&core_method,  &idle_method, &latency_method, &relay_method,
};

static struct options options = {
	.guest.regions = 1,
	.guests = 1,
	.queues = 1,
	.waiting = LINUX_MAX_BATCH,
	.pause_us = 2,
};
static struct rival rivals[MAX_RIVALS];
static unsigned int rival_count;

static __rte_noreturn void
usage(void)
{
	errx(EXIT_FAILURE,
	     "usage: take-turns EAL-OPTIONS -- OPTION... METHOD DIRECTORY\n"
	     "EAL needs two lcores, and with virtio-user all of its memory at the start (-m).\n"
	     "  --rival DRIVER[,DEVARGS]  net_vhost or net_sluice; give it once for each\n"
	     "  --size BYTES              of a frame; the own guest of `core` takes several\n"
	     "METHOD and its options:\n"
	     "  linux [--packed] [--waiting FRAMES]\n"
	     "  loop|dequeue|enqueue|idle --virtio-user DEVARGS\n"
	     "  latency --virtio-user DEVARGS [--pause MICROSECONDS]\n"
	     "  core --virtio-user DEVARGS [--queues N]\n"
	     "  core [--packed] [--guests N] [--scattered] [--regions N] [--dirty-log]\n"
	     "       [--iommu PAGE-BYTES]\n"
	     "  relay");
}

static void
add_rival(char *text)
{
	if (rival_count == MAX_RIVALS)
		errx(EXIT_FAILURE, "more than %d rivals", MAX_RIVALS);

	struct rival *rival = &rivals[rival_count];

	rival->options = &options;
	rival->number = rival_count++;
	rival->driver = strsep(&text, ",");
	rival->devargs = text != NULL ? text : "";
}

static void
add_size(const char *text)
{
	struct poller_options *guest = &options.guest;

	if (guest->size_count == POLLER_MAX_SIZES)
		errx(EXIT_FAILURE, "more than %d sizes", POLLER_MAX_SIZES);
	guest->sizes[guest->size_count++] = parse_number("--size", text, MIN_FRAME, MAX_FRAME);
}

static void
take_option(int option, char *value)
{
	switch (option) {
	case 'r':
		add_rival(value);
		break;
	case 's':
		add_size(value);
		break;
	case 'v':
		options.virtio_user = value;
		break;
	case 'p':
		options.guest.packed = true;
		break;
	case 'c':
		options.guest.scattered = true;
		break;
	case 'd':
		options.guest.dirty_log = true;
		break;
	case 'm':
		options.guest.regions = parse_number("--regions", value, 1, MAX_REGIONS);
		break;
	case 'i':
		options.guest.iommu_page = parse_number("--iommu", value, 4096, 2 << 20);
		break;
	case 'g':
		options.guests = parse_number("--guests", value, 1, MAX_QUEUE_PAIRS);
		break;
	case 'q':
		options.queues = parse_number("--queues", value, 1, MAX_QUEUE_PAIRS);
		break;
	case 'w':
		options.waiting = parse_number("--waiting", value, 1, LINUX_MAX_BATCH);
		break;
	case 'u':
		options.pause_us = parse_number("--pause", value, 1, 1000);
		break;
	default:
		usage();
	}
}

static const struct method *
parse_arguments(int argc, char **argv)
{
	static const struct option known[] = {
		{"rival", required_argument, NULL, 'r'},
		{"size", required_argument, NULL, 's'},
		{"virtio-user", required_argument, NULL, 'v'},
		{"packed", no_argument, NULL, 'p'},
		{"scattered", no_argument, NULL, 'c'},
		{"dirty-log", no_argument, NULL, 'd'},
		{"regions", required_argument, NULL, 'm'},
		{"iommu", required_argument, NULL, 'i'},
		{"guests", required_argument, NULL, 'g'},
		{"queues", required_argument, NULL, 'q'},
		{"waiting", required_argument, NULL, 'w'},
		{"pause", required_argument, NULL, 'u'},
		{0},
	};

	for (int option; (option = getopt_long(argc, argv, "", known, NULL)) != -1;)
		take_option(option, optarg);
	if (argc - optind != 2 || rival_count == 0)
		usage();
	if (options.guest.size_count == 0)
		add_size("64");
	options.size = options.guest.sizes[0];
	options.waiting = RTE_MIN((int)options.waiting, MAX_BATCH_BYTES / options.size);
	options.directory = argv[optind + 1];
	for (size_t i = 0; i < RTE_DIM(methods); i++)
		if (strcmp(methods[i]->name, argv[optind]) == 0)
			return methods[i];
	usage();
}

static void
take_turns(const struct method *method, double seconds)
{
	const uint64_t end = tsc_after(seconds);

	guest_core_wake();
	do {
		printf("round line_ns=%.1f\n", guest_core_line_ns());
		for (unsigned int i = 0; i < rival_count; i++)
			method->take_turn(&rivals[i]);
	} while (rte_rdtsc() < end);
	guest_core_sleep();
	for (unsigned int i = 0; i < rival_count; i++)
		rival_print_totals(&rivals[i]);
}

int
main(int argc, char **argv)
{
	static char output[OUTPUT_BUFFER];
	char line[64];

	/* No system call comes between two turns. */
	setvbuf(stdout, output, _IOFBF, sizeof(output));

	const int used = rte_eal_init(argc, argv);

	if (used < 0 || rte_lcore_count() != 2)
		usage();

	const struct method *method = parse_arguments(argc - used, argv + used);

	for (unsigned int i = 0; i < rival_count; i++)
		method->connect(&rivals[i]);
	puts("ready");
	while (fflush(stdout) == 0 && fgets(line, sizeof(line), stdin) != NULL) {
		line[strcspn(line, "\n")] = '\0';
		take_turns(method, parse_seconds(line));
		puts("done");
	}
	return 0;
}
