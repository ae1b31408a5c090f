/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A traffic source and sink on one ethdev port, normally virtio-user, for tests to drive.
 *
 *     peer EAL-ARGUMENTS -- QUEUES MTU
 *
 * It reads one command a line and answers each with one line that starts with "ok". Frames
 * that are not numbered are printed as "frame QUEUE HEX". Any error ends the program.
 * test/e2e/harness/peer.py describes the commands.
 */

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_ethdev.h>
#include <rte_mbuf.h>

#include "numbered.h"

#define PORT 0
#define BURST 32
#define MAX_QUEUES 128
#define MAX_FRAME UINT16_MAX
#define POOL_SIZE 32767
#define NAP_MS 1

#define REQUIRE(condition) \
	do { \
		if (!(condition)) \
			rte_exit(EXIT_FAILURE, "line %d: not %s\n", __LINE__, #condition); \
	} while (0)

struct stream {
	struct numbered_source source;
	uint16_t queue;
	uint16_t segment; /* bytes per mbuf; 0 fills each */
	uint32_t window;  /* most frames that have not come back yet; 0 for no limit */
	uint32_t sent;
	uint32_t end;
};

static struct rte_mempool *pool;
static uint16_t queue_count;
static uint32_t mtu;
static struct stream streams[NUMBERED_STREAMS];
static struct numbered_tally tallies[NUMBERED_STREAMS];
static uint32_t received_on[MAX_QUEUES];
static uint8_t scratch[MAX_FRAME];

static void
start_port(uint32_t queues)
{
	struct rte_eth_conf conf = {.rxmode.mtu = mtu};
	struct rte_eth_dev_info info;

	REQUIRE(queues >= 1 && queues <= MAX_QUEUES);
	/* Asked for only when needed, since it rules out the vector receive paths. */
	if (mtu > RTE_ETHER_MTU)
		conf.rxmode.offloads = RTE_ETH_RX_OFFLOAD_SCATTER;
	/* A listening virtio-user notices a new back end only through this interrupt. */
	REQUIRE(rte_eth_dev_info_get(PORT, &info) == 0);
	conf.intr_conf.lsc = (*info.dev_flags & RTE_ETH_DEV_INTR_LSC) != 0;
	queue_count = queues;
	REQUIRE(rte_eth_dev_configure(PORT, queue_count, queue_count, &conf) == 0);
	for (uint16_t q = 0; q < queue_count; q++) {
		REQUIRE(rte_eth_rx_queue_setup(PORT, q, 0, SOCKET_ID_ANY, NULL, pool) == 0);
		REQUIRE(rte_eth_tx_queue_setup(PORT, q, 0, SOCKET_ID_ANY, NULL) == 0);
	}
	REQUIRE(rte_eth_dev_start(PORT) == 0);
}

static struct rte_mbuf *
to_mbuf(const uint8_t *frame, uint32_t len, uint16_t segment)
{
	struct rte_mbuf *head = NULL;

	if (segment == 0)
		segment = RTE_MBUF_DEFAULT_DATAROOM;
	for (uint32_t done = 0; done < len; done += segment) {
		struct rte_mbuf *piece = rte_pktmbuf_alloc(pool);
		uint16_t size = RTE_MIN(segment, len - done);
		char *data;

		REQUIRE(piece != NULL);
		data = rte_pktmbuf_append(piece, size);
		REQUIRE(data != NULL);
		memcpy(data, frame + done, size);
		if (head == NULL)
			head = piece;
		else
			REQUIRE(rte_pktmbuf_chain(head, piece) == 0);
	}
	REQUIRE(head != NULL);
	return head;
}

static uint16_t
transmit(uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	uint16_t sent = rte_eth_tx_burst(PORT, queue, mbufs, count);

	rte_pktmbuf_free_bulk(mbufs + sent, count - sent);
	return sent;
}

static uint16_t
send_stream(struct stream *stream)
{
	uint32_t count = RTE_MIN(stream->end - stream->sent, (uint32_t)BURST);
	uint32_t unanswered = stream->sent - tallies[stream->source.stream].next;
	struct rte_mbuf *mbufs[BURST];

	if (stream->window != 0)
		count = RTE_MIN(count, stream->window - RTE_MIN(unanswered, stream->window));
	if (count == 0 || stream->queue >= queue_count)
		return 0;
	for (uint32_t i = 0; i < count; i++) {
		uint32_t len = numbered_build(&stream->source, stream->sent + i, scratch);

		mbufs[i] = to_mbuf(scratch, len, stream->segment);
	}
	count = transmit(stream->queue, mbufs, count);
	stream->sent += count;
	return count;
}

static void
print_frame(uint16_t queue, const uint8_t *frame, uint32_t len)
{
	static char hex[2 * MAX_FRAME + 1];

	hex[0] = '\0';
	for (size_t i = 0; i < len; i++)
		snprintf(hex + 2 * i, 3, "%02x", frame[i]);
	printf("frame %u %s\n", queue, hex);
}

static uint16_t
receive(uint16_t queue)
{
	struct rte_mbuf *mbufs[BURST];
	uint16_t count = rte_eth_rx_burst(PORT, queue, mbufs, BURST);

	for (uint16_t i = 0; i < count; i++) {
		uint32_t len = rte_pktmbuf_pkt_len(mbufs[i]);
		const uint8_t *frame;

		REQUIRE(len <= MAX_FRAME);
		frame = rte_pktmbuf_read(mbufs[i], 0, len, scratch);
		REQUIRE(frame != NULL);
		if (!numbered_check(tallies, frame, len))
			print_frame(queue, frame, len);
	}
	rte_pktmbuf_free_bulk(mbufs, count);
	received_on[queue] += count;
	return count;
}

/* Returns whether any frame moved. */
static bool
move_frames(void)
{
	unsigned int moved = 0;

	for (uint16_t q = 0; q < queue_count; q++)
		moved += receive(q);
	for (unsigned int id = 0; id < NUMBERED_STREAMS; id++)
		moved += send_stream(&streams[id]);
	return moved != 0;
}

static const char *
next_word(char **line)
{
	const char *word = strsep(line, " ");

	REQUIRE(word != NULL);
	return word;
}

static uint32_t
parse_number(const char *word, uint32_t max)
{
	char *end;
	unsigned long value = strtoul(word, &end, 10);

	REQUIRE(end != word && *end == '\0' && value <= max);
	return value;
}

static uint32_t
next_number(char **line, uint32_t max)
{
	return parse_number(next_word(line), max);
}

/* send QUEUE SEGMENT HEX: answers 0 if the ring was full. */
static void
command_send(char *line)
{
	uint16_t queue = next_number(&line, queue_count - 1);
	uint16_t segment = next_number(&line, RTE_MBUF_DEFAULT_DATAROOM);
	const char *hex = next_word(&line);
	size_t len = strlen(hex) / 2;
	struct rte_mbuf *mbuf;

	REQUIRE(len <= MAX_FRAME);
	for (size_t i = 0; i < len; i++)
		scratch[i] = strtoul((char[]){hex[2 * i], hex[2 * i + 1], '\0'}, NULL, 16);
	mbuf = to_mbuf(scratch, len, segment);
	printf("ok %u\n", transmit(queue, &mbuf, 1));
}

/* stream ID COUNT QUEUE MIN-LEN MAX-LEN SEGMENT WINDOW DST SRC: numbering goes on where it was. */
static void
command_stream(char *line)
{
	uint16_t id = next_number(&line, NUMBERED_STREAMS - 1);
	uint32_t count = next_number(&line, UINT32_MAX);
	struct stream *stream = &streams[id];
	struct numbered_source *source = &stream->source;

	stream->end = count == 0 ? UINT32_MAX : stream->sent + count;
	stream->queue = next_number(&line, MAX_QUEUES - 1);
	source->stream = id;
	source->min_len = next_number(&line, MAX_FRAME);
	source->max_len = next_number(&line, MAX_FRAME);
	REQUIRE(source->min_len >= NUMBERED_MIN_LEN && source->min_len <= source->max_len);
	stream->segment = next_number(&line, RTE_MBUF_DEFAULT_DATAROOM);
	stream->window = next_number(&line, UINT32_MAX);
	REQUIRE(rte_ether_unformat_addr(next_word(&line), &source->dst) == 0);
	REQUIRE(rte_ether_unformat_addr(next_word(&line), &source->src) == 0);
	puts("ok");
}

static void
command_halt(void)
{
	for (unsigned int id = 0; id < NUMBERED_STREAMS; id++)
		streams[id].end = streams[id].sent;
	puts("ok");
}

/* tally ID */
static void
command_tally(char *line)
{
	uint32_t id = next_number(&line, NUMBERED_STREAMS - 1);
	const struct numbered_tally *tally = &tallies[id];

	printf("ok %u %u %u %u %u\n", streams[id].sent, tally->received, tally->lost,
	       tally->reordered, tally->corrupt);
}

/* Returns false for "quit". */
static bool
run_command(char *line)
{
	const char *verb = next_word(&line);

	if (strcmp(verb, "send") == 0) {
		command_send(line);
	} else if (strcmp(verb, "stream") == 0) {
		command_stream(line);
	} else if (strcmp(verb, "halt") == 0) {
		command_halt();
	} else if (strcmp(verb, "tally") == 0) {
		command_tally(line);
	} else if (strcmp(verb, "received") == 0) {
		printf("ok %u\n", received_on[next_number(&line, MAX_QUEUES - 1)]);
	} else if (strcmp(verb, "queues") == 0) {
		REQUIRE(rte_eth_dev_stop(PORT) == 0);
		start_port(next_number(&line, MAX_QUEUES));
		puts("ok");
	} else {
		REQUIRE(strcmp(verb, "quit") == 0);
		return false;
	}
	return true;
}

/* The driver waits for each answer, so stdio never holds a command that poll() cannot see. */
static bool
serve_input(int timeout_ms)
{
	static char line[2 * MAX_FRAME + 64];
	struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};

	if (poll(&input, 1, timeout_ms) <= 0)
		return true;
	if (fgets(line, sizeof(line), stdin) == NULL)
		return false;
	line[strcspn(line, "\n")] = '\0';
	return run_command(line);
}

int
main(int argc, char **argv)
{
	static char output[4 * MAX_FRAME];
	int used;

	/* Room for the longest line, so that each goes out in one piece. */
	setvbuf(stdout, output, _IOLBF, sizeof(output));
	used = rte_eal_init(argc, argv);
	REQUIRE(used >= 0 && argc - used == 3);
	REQUIRE(rte_eth_dev_count_avail() == 1);
	pool = rte_pktmbuf_pool_create("peer", POOL_SIZE, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE,
				       SOCKET_ID_ANY);
	REQUIRE(pool != NULL);
	mtu = parse_number(argv[used + 2], MAX_FRAME);
	start_port(parse_number(argv[used + 1], MAX_QUEUES));
	puts("ready");

	while (serve_input(move_frames() ? 0 : NAP_MS))
		;

	REQUIRE(rte_eth_dev_stop(PORT) == 0);
	REQUIRE(rte_eth_dev_close(PORT) == 0);
	return rte_eal_cleanup();
}
