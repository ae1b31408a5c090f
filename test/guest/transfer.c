/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Moves seeded data over TCP or UDP, IPv4 or IPv6. Both ends print "BYTES HASH".
 *
 *     transfer receive tcp|udp|uso PORT
 *     transfer send tcp|udp|uso PORT ADDRESS BYTES
 *
 * A sender stops early, in good order, on SIGTERM. UDP datagrams are acknowledged one by one
 * and never repeated, so a lost one stalls the transfer. With `uso` the sender hands the kernel
 * many datagrams at a time, and the receiver fails on one that is longer than they should be.
 */

#include <arpa/inet.h>
#include <err.h>
#include <inttypes.h>
#include <netinet/udp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define FNV_BASIS 0xcbf29ce484222325ULL
#define FNV_PRIME 0x100000001b3ULL

/* The payload of a datagram with `uso`. It is odd, and no IP fragment could have this size. */
#define USO_SEGMENT 1201

struct digest {
	uint64_t bytes;
	uint64_t hash;
};

/* Odd and even, around the limits of both usual MTUs, and large enough to be fragmented. */
static const size_t datagram_sizes[] = {1, 18, 333, 1451, 1452, 1472, 1473, 8951, 8972, 30001};

static uint64_t buffer[16384];
static bool uso;
static volatile sig_atomic_t stopping;

static long
check(long result, const char *what)
{
	if (result < 0)
		err(EXIT_FAILURE, "%s", what);
	return result;
}

static void
digest_buffer(struct digest *digest, size_t len)
{
	const uint8_t *bytes = (const uint8_t *)buffer;
	uint64_t hash = digest->hash;

	for (size_t i = 0; i < len; i++)
		hash = (hash ^ bytes[i]) * FNV_PRIME;
	digest->hash = hash;
	digest->bytes += len;
}

static void
fill_buffer(uint64_t seed, size_t len)
{
	for (size_t i = 0; i * sizeof(buffer[0]) < len; i++) {
		seed = seed * 6364136223846793005ULL + 1442695040888963407ULL;
		buffer[i] = seed ^ (seed >> 29);
	}
}

static void
receive_all(int fd, bool udp, const struct sockaddr_in6 *address, struct digest *digest)
{
	check(bind(fd, (const struct sockaddr *)address, sizeof(*address)), "bind");
	if (!udp)
		check(listen(fd, 1), "listen");
	fputs("listening\n", stderr);
	if (!udp)
		fd = (int)check(accept(fd, NULL, NULL), "accept");

	for (;;) {
		struct sockaddr_in6 from;
		struct sockaddr *sender = (struct sockaddr *)&from;
		socklen_t size = sizeof(from);
		long len = check(recvfrom(fd, buffer, sizeof(buffer), 0, sender, &size), "receive");

		if (len == 0)
			return;
		if (uso && len > USO_SEGMENT)
			errx(EXIT_FAILURE, "a datagram of %ld bytes was not cut", len);
		if (digest->bytes == 0)
			fputs("receiving\n", stderr);
		digest_buffer(digest, len);
		if (udp)
			check(sendto(fd, "+", 1, 0, sender, size), "acknowledge");
	}
}

static void
request_stop(int number)
{
	stopping = number;
}

static void
send_all(int fd, bool udp, uint64_t total, struct digest *digest)
{
	const size_t size_count = sizeof(datagram_sizes) / sizeof(datagram_sizes[0]);
	char answer;

	for (size_t i = 0; digest->bytes < total && !stopping; i++) {
		size_t len = udp ? datagram_sizes[i % size_count] : sizeof(buffer);

		if (len > total - digest->bytes)
			len = total - digest->bytes;
		fill_buffer(digest->hash, len);
		digest_buffer(digest, check(send(fd, buffer, len, 0), "send"));
		for (size_t answered = 0; udp && answered < len;
		     answered += uso ? USO_SEGMENT : len)
			check(recv(fd, &answer, 1, 0), "await acknowledgement");
	}
	if (udp) {
		check(send(fd, buffer, 0, 0), "send");
	} else {
		check(shutdown(fd, SHUT_WR), "shutdown");
		check(recv(fd, &answer, 1, 0), "await close");
	}
}

/* An IPv4 address is given its mapped form, which makes an IPv6 socket speak IPv4. */
static void
parse_address(const char *text, struct in6_addr *address)
{
	char mapped[INET6_ADDRSTRLEN];

	snprintf(mapped, sizeof(mapped), "%s%s", strchr(text, ':') ? "" : "::ffff:", text);
	if (inet_pton(AF_INET6, mapped, address) != 1)
		errx(EXIT_FAILURE, "%s is not an address", text);
}

int
main(int argc, char **argv)
{
	bool sending = argc == 6 && strcmp(argv[1], "send") == 0;
	struct sockaddr_in6 address = {.sin6_family = AF_INET6};
	struct digest digest = {.hash = FNV_BASIS};
	bool udp;
	int fd;

	if (!sending && (argc != 4 || strcmp(argv[1], "receive") != 0))
		errx(EXIT_FAILURE,
		     "usage: receive PROTOCOL PORT | send PROTOCOL PORT ADDRESS BYTES");
	uso = strcmp(argv[2], "uso") == 0;
	udp = uso || strcmp(argv[2], "udp") == 0;
	address.sin6_port = htons(strtoul(argv[3], NULL, 10));
	fd = (int)check(socket(AF_INET6, udp ? SOCK_DGRAM : SOCK_STREAM, 0), "socket");

	if (sending) {
		signal(SIGTERM, request_stop);
		if (uso)
			check(setsockopt(fd, SOL_UDP, UDP_SEGMENT, &(int){USO_SEGMENT},
					 sizeof(int)),
			      "UDP_SEGMENT");
		parse_address(argv[4], &address.sin6_addr);
		check(connect(fd, (struct sockaddr *)&address, sizeof(address)), "connect");
		send_all(fd, udp, strtoull(argv[5], NULL, 10), &digest);
	} else {
		receive_all(fd, udp, &address, &digest);
	}
	printf("%" PRIu64 " %016" PRIx64 "\n", digest.bytes, digest.hash);
	return EXIT_SUCCESS;
}
