/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Zero copy to the guest, with a model of a NIC's Rx queue that writes where its IOVAs say. */

#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <unistd.h>

#include "rig.h"
#include "unit.h"

#define RING_SIZE 64
#define NIC_SIZE 16
#define ROOM 2048
#define HEADER 12
#define BUFFER (2 * PAGE)
#define RAM (4u << 20)
#define MERGEABLE (SPLIT | FEATURE(NET_F_MRG_RXBUF))

static struct rte_mempool *pool, *inbox;
static struct rig *rig;
/* The NIC has the second receive ring. Frames from elsewhere go to the first. */
static struct driver *in, *other;
static atomic_uint closings;
static uint32_t buffer_room, next_sent, next_received, others_sent, others_received;
static bool header_apart, guest_is_slow;

static struct {
	struct rte_mbuf *ring[NIC_SIZE];
	unsigned int head;
} nic;

static void
nic_start(void)
{
	REQUIRE(rte_mempool_get_bulk(inbox, (void **)nic.ring, NIC_SIZE) == 0);
}

static void
nic_stop(void)
{
	rte_pktmbuf_free_bulk(nic.ring, NIC_SIZE);
}

static void
fill_frame(uint8_t *bytes, uint32_t number, uint32_t length)
{
	memset(bytes, (int)number + 1, length);
	memcpy(bytes, &number, sizeof(number));
}

static uint32_t
length_of(uint32_t number)
{
	return 60 + number * 97 % 1455;
}

/* Like a real driver, it takes a new mbuf first, and sets the fields of the old whatever they were.
 */
static struct rte_mbuf *
nic_receive(uint32_t number)
{
	struct rte_mbuf *m = rte_mbuf_raw_alloc(inbox);

	REQUIRE(m != NULL);
	RTE_SWAP(m, nic.ring[nic.head % NIC_SIZE]);
	nic.head++;
	REQUIRE(m->buf_iova == (uintptr_t)m->buf_addr);
	m->data_off = RTE_PKTMBUF_HEADROOM;
	m->pkt_len = m->data_len = length_of(number);
	m->ol_flags = RTE_MBUF_F_RX_IP_CKSUM_GOOD;
	fill_frame(rte_pktmbuf_mtod(m, uint8_t *), number, m->pkt_len);
	return m;
}

static uint64_t
buffer_address(const struct driver *ring, uint16_t id)
{
	return GUEST_BASE + 4 * PAGE + PAGE - 100 + (id + (ring == in ? 0 : RING_SIZE)) * BUFFER;
}

/* Linux leaves such a gap in its large buffers. */
static uint64_t
frame_address(const struct driver *ring, uint16_t id)
{
	return buffer_address(ring, id) + (header_apart ? 16 : HEADER);
}

static void
refill(struct driver *ring)
{
	while (driver_room(ring) > 0) {
		const uint16_t id = driver_next_id(ring);
		const struct extent whole = {buffer_address(ring, id), HEADER + buffer_room};
		const struct extent parts[] = {{whole.address, HEADER},
					       {frame_address(ring, id), buffer_room}};

		driver_offer(ring, header_apart ? parts : &whole, header_apart ? 2 : 1,
			     header_apart ? whole.address - 64 : 0);
	}
}

/* Each frame must be the next of its ring, and in a buffer that the NIC no longer has. */
static void
receive_all(struct driver *ring, uint32_t *next)
{
	static const uint8_t blank[HEADER] = {[10] = 1};
	struct completion completion;
	uint8_t expected[ROOM];

	for (; driver_take(ring, &completion); ++*next) {
		uint8_t *buffer = guest_at(ring->guest, buffer_address(ring, completion.id));
		const uint32_t length = length_of(*next);

		fill_frame(expected, *next, length);
		REQUIRE(completion.written == HEADER + length);
		REQUIRE(memcmp(buffer, blank, HEADER) == 0);
		REQUIRE(memcmp(guest_at(ring->guest, frame_address(ring, completion.id)), expected,
			       length) == 0);
		memset(buffer, 0xee, HEADER + 4 + ROOM);
		for (int i = 0; i < NIC_SIZE; i++)
			REQUIRE(nic.ring[i]->buf_addr == rte_mbuf_to_baddr(nic.ring[i]) ||
				(memset((char *)nic.ring[i]->buf_addr + RTE_PKTMBUF_HEADROOM, 0xdd,
					4),
				 buffer[16] == 0xee && buffer[HEADER] == 0xee));
	}
}

static void
deliver(struct rte_mbuf **packets, uint16_t count)
{
	for (uint16_t done = 0; done < count;) {
		uint16_t taken;

		AWAIT((taken = sluice_enqueue(rig->queue[SLUICE_ENQUEUE], packets + done,
					      count - done)) > 0);
		done += taken;
	}
	rte_pktmbuf_free_bulk(packets, count);
	receive_all(in, &next_received);
	if (other != NULL)
		receive_all(other, &others_received);
	REQUIRE(next_received == next_sent && others_received == others_sent);
	if (other != NULL)
		refill(other);
	if (!guest_is_slow || driver_room(in) > RING_SIZE - 8)
		refill(in);
}

static struct rte_mbuf *
frame_from_elsewhere(uint32_t number)
{
	uint8_t bytes[ROOM];

	fill_frame(bytes, number, length_of(number));
	return pool_chain(pool, bytes, length_of(number));
}

/* Pass frames through the NIC, and return how many of their bytes were copied. */
static uint64_t
pass_frames(unsigned int count)
{
	const uint64_t before = rig_counter(rig, SLUICE_ENQUEUE, SLUICE_COPIED_BYTES);

	for (unsigned int i = 0; i < count; i++)
		deliver((struct rte_mbuf *[]){nic_receive(next_sent++)}, 1);
	return rig_counter(rig, SLUICE_ENQUEUE, SLUICE_COPIED_BYTES) - before;
}

static void
count_closing(void *arg)
{
	REQUIRE(arg == &closings);
	closings++;
}

static void
open_inbox(void)
{
	closings = 0;
	REQUIRE(sluice_inbox_open(inbox, rig->port, count_closing, &closings) == 0);
}

/* The NIC begins with ordinary mbufs, and has used those up when this returns. */
static void
boot_with(unsigned int pairs, uint16_t ring_size, uint64_t features, uint32_t room, bool apart)
{
	rig = rig_create(RIG_ZERO_COPY, RAM);
	in = &rig->driver[pairs > 1 ? RIG_SECOND_RECEIVE : SLUICE_ENQUEUE];
	other = pairs > 1 ? &rig->driver[SLUICE_ENQUEUE] : NULL;
	buffer_room = room;
	header_apart = apart;
	next_sent = next_received = others_sent = others_received = 0;
	REQUIRE(rig_boot(rig, features | FEATURE(RING_F_INDIRECT_DESC), ring_size));
	if (other != NULL) {
		REQUIRE(rig_add_receive_ring(rig));
		refill(other);
	}
	refill(in);
	nic_start();
	open_inbox();
	REQUIRE(pass_frames(NIC_SIZE + 1) > 0);
}

static void
boot(uint64_t features, uint32_t room, bool apart)
{
	boot_with(2, RING_SIZE, features, room, apart);
}

static void
shut_down(void)
{
	nic_stop();
	rig_destroy(rig);
	REQUIRE(sluice_inbox_state(inbox) == SLUICE_INBOX_CLOSED);
	REQUIRE(rte_mempool_full(inbox) && rte_mempool_full(pool));
}

static void
the_nic_writes_into_the_guests_buffers(void **state __rte_unused)
{
	static const struct {
		uint64_t features;
		bool header_apart;
	} guests[] = {{MERGEABLE, false},
		      {PACKED, false},
		      {SPLIT, true},
		      {SPLIT, false},
		      {MERGEABLE | FEATURE(F_IN_ORDER), false}};

	for (size_t i = 0; i < RTE_DIM(guests); i++) {
		boot(guests[i].features, ROOM, guests[i].header_apart);
		assert_int_equal(pass_frames(5 * RING_SIZE), 0);
		shut_down();
	}
}

static void
other_frames_and_drops_keep_the_order(void **state __rte_unused)
{
	FOR_SEEDS(12) {
		boot(seed & 1 ? PACKED : MERGEABLE, ROOM, seed & 2);
		for (int turn = 0; turn < 300; turn++) {
			struct rte_mbuf *burst[8];
			const uint16_t count = random_between(1, RTE_DIM(burst));

			for (uint16_t i = 0; i < count; i++) {
				if (one_in(seed & 8 ? 8 : 100))
					rte_pktmbuf_free(nic_receive(12345));
				burst[i] = one_in(4) ? frame_from_elsewhere(others_sent++) :
						       nic_receive(next_sent++);
			}
			guest_is_slow = seed & 4;
			deliver(burst, count);
		}
		guest_is_slow = false;
		pass_frames(RING_SIZE);
		assert_int_equal(pass_frames(2 * RING_SIZE), 0);
		shut_down();
	}
}

static void
frames_from_elsewhere_cost_the_nic_no_copy(void **state __rte_unused)
{
	boot(MERGEABLE, ROOM, false);
	for (int turn = 0; turn < 3 * RING_SIZE; turn++) {
		deliver((struct rte_mbuf *[]){frame_from_elsewhere(others_sent++)}, 1);
		assert_int_equal(pass_frames(1), 0);
	}
	shut_down();
}

/* As taking a VLAN tag off in software does. */
static void
a_frame_that_has_moved_within_its_buffer_is_put_back(void **state __rte_unused)
{
	boot(MERGEABLE, ROOM, false);
	for (int turn = 0; turn < 3 * RING_SIZE; turn++) {
		struct rte_mbuf *m = nic_receive(next_sent++);

		memmove(rte_pktmbuf_mtod_offset(m, char *, 4), rte_pktmbuf_mtod(m, char *),
			m->data_len);
		m->data_off += 4;
		deliver(&m, 1);
	}
	assert_int_equal(pass_frames(RING_SIZE), 0);
	shut_down();
}

static void
the_longest_frame_finds_buffers_that_the_nic_does_not_hold(void **state __rte_unused)
{
	static uint8_t bytes[SLUICE_MAX_FRAME];

	for (int packed = 0; packed < 2; packed++) {
		boot(MERGEABLE | (packed ? PACKED : 0), ROOM, false);
		assert_int_equal(pass_frames(RING_SIZE), 0);

		struct rte_mbuf *m = pool_chain(pool, bytes, sizeof(bytes));

		assert_int_equal(sluice_enqueue(rig->queue[SLUICE_ENQUEUE], &m, 1), 1);
		assert_int_equal(rig_counter(rig, SLUICE_ENQUEUE, SLUICE_PACKETS), next_sent + 1);
		rte_pktmbuf_free(m);
		shut_down();
	}
}

static void
check_copies(const char *reason)
{
	struct sluice_port_status status;

	pass_frames(RING_SIZE);
	assert_int_equal(rig_counter(rig, SLUICE_ENQUEUE, SLUICE_ZERO_COPY_BYTES), 0);
	AWAIT((sluice_port_status(rig->port, &status), strstr(status.last_error, reason) != NULL));
	assert_non_null(strstr(status.copy_reason, reason));
	shut_down();
}

static void
unfit_guests_get_copies(void **state __rte_unused)
{
	boot(MERGEABLE, ROOM - 1, false);
	check_copies("too small for the NIC");
	boot_with(1, RING_SIZE, MERGEABLE, ROOM, false);
	check_copies("second queue pair");
	boot_with(2, NIC_SIZE, MERGEABLE, ROOM, false);
	check_copies("no longer than the NIC's queue");
}

/* Send a request and leave its answer unread. */
static void
begin_request(enum vhost_request request, uint32_t size)
{
	const struct {
		struct vhost_user_header header;
		uint32_t ring, value;
	} message = {
		{request, VHOST_USER_VERSION | VHOST_USER_NEED_REPLY, size}, RIG_SECOND_RECEIVE, 0};

	REQUIRE(rig_send(rig, &message, sizeof(message.header) + size, NULL, 0));
}

/* Return the second half of the answer, which must come only once the NIC has stopped. */
static uint32_t
finish_request(void)
{
	uint32_t answer[5];

	AWAIT(closings == 1);
	assert_int_equal(sluice_inbox_state(inbox), SLUICE_INBOX_RECALLED);
	assert_int_equal(sluice_inbox_open(inbox, rig->port, count_closing, &closings), -EBUSY);
	/* Longer than a request waits for frames from the guest. */
	assert_int_equal(poll(&(struct pollfd){rig->socket, POLLIN}, 1, 120), 0);
	nic_stop();
	REQUIRE(rig_receive(rig, answer, sizeof(answer)));
	assert_int_equal(sluice_inbox_state(inbox), SLUICE_INBOX_CLOSED);
	nic_start();
	return answer[4];
}

static void
a_ring_stops_only_once_the_nic_has(void **state __rte_unused)
{
	for (int packed = 0; packed < 2; packed++) {
		boot(packed ? PACKED : MERGEABLE, ROOM, false);
		begin_request(VHOST_USER_GET_VRING_BASE, 8);

		const uint32_t base = finish_request();

		/* The buffers that the NIC did not use are on offer again. */
		assert_int_equal(base & 0x7fff, next_received);
		REQUIRE(rig_start_ring(rig, RIG_SECOND_RECEIVE, base));
		open_inbox();
		pass_frames(NIC_SIZE + 1);
		assert_int_equal(pass_frames(2 * RING_SIZE), 0);

		begin_request(VHOST_USER_SET_VRING_ENABLE, 8);
		finish_request();
		shut_down();
	}
	boot(MERGEABLE, ROOM, false);
	begin_request(VHOST_USER_RESET_DEVICE, 0);
	finish_request();
	shut_down();
}

static void
a_region_is_replaced_only_once_the_nic_has_stopped(void **state __rte_unused)
{
	const struct __attribute__((packed)) {
		struct vhost_user_header header;
		struct vhost_user_slot slot;
	} message = {
		{VHOST_USER_ADD_MEM_REG, VHOST_USER_VERSION | VHOST_USER_NEED_REPLY,
		 sizeof(message.slot)},
		{.region = {GUEST_BASE, RAM / 2, USER_BASE, 0}},
	};
	const struct vhost_user_slot repeat = message.slot;
	const int other_file = memory_file(RAM);

	boot(MERGEABLE, ROOM, false);
	assert_int_equal(rig_request(rig, VHOST_USER_ADD_MEM_REG, &repeat, sizeof(repeat),
				     &rig->guest.fd, 1),
			 0);
	assert_int_equal(pass_frames(RING_SIZE), 0);
	assert_int_equal(closings, 0);

	REQUIRE(rig_send(rig, &message, sizeof(message), &other_file, 1));
	finish_request();
	close(other_file);
	shut_down();
}

static void
a_guest_that_vanishes_leaves_its_memory_until_the_nic_stops(void **state __rte_unused)
{
	for (int packed = 0; packed < 2; packed++) {
		boot(packed ? PACKED : MERGEABLE, ROOM, false);
		rig_disconnect(rig);

		struct rte_mbuf *late = nic_receive(12345);

		assert_ptr_not_equal(late->buf_addr, rte_mbuf_to_baddr(late));
		rte_pktmbuf_free(late);

		/* If it comes back, its ring must not start while the NIC may write to it. */
		rig_connect(rig);
		REQUIRE(rig_negotiate(rig, in->features));
		begin_request(VHOST_USER_SET_VRING_BASE, 8);
		finish_request();
		rig_reconnect(rig);
		REQUIRE(rig_start_ring(rig, RIG_SECOND_RECEIVE, 0));
		open_inbox();
		pass_frames(2 * RING_SIZE);
		shut_down();
	}
}

static void
require_changes_logged(const uint8_t *before, const struct guest *log)
{
	unsigned int changed = 0;

	for (uint32_t at = 0; at < RAM; at += PAGE) {
		const uint64_t page = (GUEST_BASE + at) / PAGE;

		if (memcmp(before + at, rig->guest.ram + at, PAGE) != 0) {
			REQUIRE(log->ram[page / 8] >> page % 8 & 1);
			changed++;
		}
	}
	REQUIRE(changed > 8);
}

static void
the_dirty_log_covers_what_the_nic_wrote(void **state __rte_unused)
{
	static uint8_t before[RAM];
	struct guest log;

	for (int packed = 0; packed < 2; packed++) {
		boot(packed ? PACKED : MERGEABLE, ROOM, false);
		REQUIRE(rig_share_log(rig, &log));
		REQUIRE(rig_negotiate(rig, in->features | RTE_BIT64(VHOST_F_LOG_ALL)));
		memcpy(before, rig->guest.ram, RAM);

		struct rte_mbuf *burst[] = {nic_receive(1), frame_from_elsewhere(2),
					    nic_receive(3)};

		assert_int_equal(sluice_enqueue(rig->queue[SLUICE_ENQUEUE], burst, 3), 3);
		rte_pktmbuf_free_bulk(burst, 3);
		/* These are never delivered. */
		for (int i = 0; i < 8; i++)
			rte_pktmbuf_free(nic_receive(14));
		begin_request(VHOST_USER_GET_VRING_BASE, 8);
		finish_request();
		require_changes_logged(before, &log);
		guest_destroy(&log);
		shut_down();
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_nic_writes_into_the_guests_buffers),
		cmocka_unit_test(other_frames_and_drops_keep_the_order),
		cmocka_unit_test(frames_from_elsewhere_cost_the_nic_no_copy),
		cmocka_unit_test(a_frame_that_has_moved_within_its_buffer_is_put_back),
		cmocka_unit_test(the_longest_frame_finds_buffers_that_the_nic_does_not_hold),
		cmocka_unit_test(unfit_guests_get_copies),
		cmocka_unit_test(a_ring_stops_only_once_the_nic_has),
		cmocka_unit_test(a_region_is_replaced_only_once_the_nic_has_stopped),
		cmocka_unit_test(a_guest_that_vanishes_leaves_its_memory_until_the_nic_stops),
		cmocka_unit_test(the_dirty_log_covers_what_the_nic_wrote),
	};

	env_init();
	pool = env_pool(64, ROOM);
	inbox = sluice_inbox_create("inbox", 256, ROOM, SOCKET_ID_ANY);
	REQUIRE(inbox != NULL);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
