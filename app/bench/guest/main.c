/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A small vhost-user front end for what DPDK's virtio-user cannot do: Linux's use of the rings,
 * mixed frame sizes, dirty logging, hundreds of regions, and many guests with a memory each.
 * It listens on each socket and plays a guest there until it is killed, or a frame comes back
 * wrong.
 */

#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "guest.h"
#include "number.h"

enum {
	MAX_GUESTS = 64
};

static void
usage(void)
{
	errx(EXIT_FAILURE, "usage: front-end [--packed] [--linux] [--scattered] [--dirty-log] "
			   "[--idle] [--regions N] [--size BYTES]... SOCKET...");
}

static void
add_size(struct options *options, const char *text)
{
	if (options->size_count == MAX_SIZES)
		errx(EXIT_FAILURE, "more than %d sizes", MAX_SIZES);
	options->sizes[options->size_count++] = parse_number("--size", text, MIN_FRAME, MAX_FRAME);
}

static void
parse_options(int argc, char **argv, struct options *options)
{
	static const struct option known[] = {
		{"packed", no_argument, NULL, 'p'},	{"linux", no_argument, NULL, 'l'},
		{"scattered", no_argument, NULL, 'c'},	{"dirty-log", no_argument, NULL, 'd'},
		{"idle", no_argument, NULL, 'i'},	{"regions", required_argument, NULL, 'r'},
		{"size", required_argument, NULL, 's'}, {0},
	};
	int option;

	while ((option = getopt_long(argc, argv, "", known, NULL)) != -1) {
		if (option == 'p')
			options->packed = true;
		else if (option == 'l')
			options->like_linux = true;
		else if (option == 'c')
			options->scattered = true;
		else if (option == 'd')
			options->dirty_log = true;
		else if (option == 'i')
			options->idle = true;
		else if (option == 'r')
			options->regions = parse_number("--regions", optarg, 1, MAX_REGIONS);
		else if (option == 's')
			add_size(options, optarg);
		else
			usage();
	}
	if (options->size_count == 0)
		add_size(options, "64");
}

int
main(int argc, char **argv)
{
	static struct options options = {.regions = 1};
	static struct guest guests[MAX_GUESTS];

	parse_options(argc, argv, &options);

	int count = argc - optind;

	if (count < 1 || count > MAX_GUESTS)
		usage();
	/* random() is left unseeded, so every back end meets the same layout. */
	for (int i = 0; i < count; i++) {
		guest_create(&guests[i], &options, i);
		guest_listen(&guests[i], argv[optind + i]);
	}
	setlinebuf(stdout);
	/* The stock driver can miss a guest that arrives while its port is being started. */
	puts("listening; press Enter when the back end has started");
	getchar();
	for (int i = 0; i < count; i++)
		guest_attach(&guests[i]);
	puts("ready");

	while (options.idle)
		pause();
	for (;;)
		for (int i = 0; i < count; i++)
			guest_poll(&guests[i]);
}
