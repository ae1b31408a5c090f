/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "capture.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <rte_ring.h>

#include "capture_filter.h"
#include "common/clock.h"
#include "common/report.h"
#include "pcapng.h"

enum {
	/* The ring has room for as many frames as the pool has mbufs. */
	MBUFS = 4095,
	WRITER_NAP_US = 1000,
};

/* Lies in the private area of each copy's first mbuf. */
struct record {
	uint64_t nanoseconds;
	uint32_t interface;
	bool inbound;
};

static struct {
	struct rte_bpf *filter;
	struct rte_mempool *pool;
	struct rte_ring *ring;
	uint16_t interfaces[MAX_PORTS]; /* Each port's number in the file. */
	FILE *file;
	char *path;
	char *expression;
	pthread_t writer;
	atomic_bool closing;
	_Atomic uint64_t written;
	_Atomic uint64_t missed;
	_Atomic int error;
} capture;

void
capture_frames(const struct port *port, enum capture_direction direction, struct rte_mbuf **packets,
	       unsigned int count)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *copy;

		if (!capture_filter_matches(capture.filter, packets[i]))
			continue;
		copy = rte_pktmbuf_copy(packets[i], capture.pool, 0, UINT32_MAX);
		if (copy == NULL) {
			capture.missed++;
			continue;
		}
		*(struct record *)rte_mbuf_to_priv(copy) = (struct record){
			.nanoseconds = (uint64_t)now.tv_sec * NS_PER_S + now.tv_nsec,
			.interface = capture.interfaces[port->id],
			.inbound = direction == CAPTURE_RECEIVED,
		};
		rte_ring_enqueue(capture.ring, copy);
	}
}

/* The writer */

/* Return how many frames there were. The file ends with a whole block afterwards. */
static unsigned int
write_some(void)
{
	struct rte_mbuf *copies[256];
	const unsigned int count =
		rte_ring_dequeue_burst(capture.ring, (void **)copies, RTE_DIM(copies), NULL);

	for (unsigned int i = 0; i < count && capture.error == 0; i++) {
		const struct record *record = rte_mbuf_to_priv(copies[i]);

		pcapng_write_packet(capture.file, record->interface, record->inbound,
				    record->nanoseconds, copies[i]);
	}
	if (capture.error == 0 && (fflush(capture.file) != 0 || ferror(capture.file))) {
		capture.error = errno != 0 ? errno : EIO;
		notice("capture: cannot write %s: %s", capture.path, strerror(capture.error));
	}
	*(capture.error == 0 ? &capture.written : &capture.missed) += count;
	rte_pktmbuf_free_bulk(copies, count);
	return count;
}

static void *
write_all(void *arg __rte_unused)
{
	for (;;) {
		/* Read first: the cores add nothing once it is set. */
		const bool closing = capture.closing;

		if (write_some() != 0)
			continue;
		if (closing)
			return NULL;
		usleep(WRITER_NAP_US);
	}
}

/* Opening and closing */

/* Only a regular file is sure not to hold up the main thread, which waits for the writer to end. */
static int
open_file(const char *path)
{
	const int fd = open(path, O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC,
			    S_IRUSR | S_IWUSR);
	struct stat status;

	if (fd < 0)
		return fail("cannot create %s: %s", path, strerror(errno));
	if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && ftruncate(fd, 0) == 0)
		capture.file = fdopen(fd, "w");
	if (capture.file != NULL)
		return 0;
	close(fd);
	return fail("cannot capture to %s; name a regular file", path);
}

static void
write_interfaces(const struct port_set *set)
{
	const struct port *port;
	uint16_t count = 0;

	pcapng_write_section(capture.file);
	PORT_FOREACH(port, *set) {
		char number[sizeof("65535")];

		snprintf(number, sizeof(number), "%u", port->id);
		pcapng_write_interface(capture.file, port->name[0] != '\0' ? port->name : number);
		capture.interfaces[port->id] = count++;
	}
}

static void
release(void)
{
	if (capture.file != NULL)
		fclose(capture.file);
	capture_filter_free(capture.filter);
	rte_ring_free(capture.ring);
	rte_mempool_free(capture.pool);
	free(capture.path);
	free(capture.expression);
	memset(&capture, 0, sizeof(capture));
}

static int
acquire(const struct port_set *set, const char *path, const char *filter)
{
	if (filter[0] != '\0') {
		capture.filter = capture_filter_compile(filter);
		if (capture.filter == NULL)
			return -1;
	}
	if (settings.dry_run)
		return 0;
	capture.path = strdup(path);
	capture.expression = strdup(filter);
	capture.pool = rte_pktmbuf_pool_create("switch_capture", MBUFS, 0, sizeof(struct record),
					       RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
	capture.ring = rte_ring_create("switch_capture", MBUFS + 1, SOCKET_ID_ANY, RING_F_SC_DEQ);
	if (capture.path == NULL || capture.expression == NULL || capture.pool == NULL ||
	    capture.ring == NULL)
		return fail("cannot capture: it takes 16 MB of EAL's memory; give EAL more");
	if (open_file(path) != 0)
		return -1;
	write_interfaces(set);
	if (pthread_create(&capture.writer, NULL, write_all, NULL) != 0)
		return fail("cannot capture: no thread can be started");
	return 0;
}

int
capture_open(const struct port_set *set, const char *path, const char *filter)
{
	int rc;

	if (capture.path != NULL)
		return fail("a capture to %s is running; give 'capture stop' first", capture.path);
	rc = acquire(set, path, filter);
	if (rc != 0 || settings.dry_run)
		release();
	return rc;
}

struct capture_status
capture_close(void)
{
	struct capture_status last = {0};

	if (capture.path == NULL)
		return last;
	capture.closing = true;
	pthread_join(capture.writer, NULL);
	last = capture_status();
	last.path = last.filter = NULL;
	release();
	return last;
}

struct capture_status
capture_status(void)
{
	return (struct capture_status){capture.path, capture.expression, capture.written,
				       capture.missed, capture.error};
}
