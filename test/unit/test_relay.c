/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * From one guest to another through the public interface, for every mix of what the sender, the
 * application and the receiver can do. The receiver must end up with the same finished frames.
 */

#include <rte_byteorder.h>

#include "frames.h"
#include "rig.h"
#include "unit.h"

#define NET(name) FEATURE(NET_F_##name)
#define SENDS_ALL (NET(CSUM) | NET(HOST_TSO4) | NET(HOST_TSO6) | NET(HOST_ECN) | NET(HOST_UFO))
#define TAKES_WHOLE (NET(GUEST_TSO4) | NET(GUEST_TSO6) | NET(GUEST_ECN) | NET(GUEST_UFO))

#define RAM (1u << 20)
#define RING_SIZE 256
#define BUFFER 2048
#define MAX_BURST 40

static struct rte_mempool *pool;
static struct rig *sender, *receiver;

static struct frame_spec spec;
static uint16_t gso_size;

static void
convert_header(struct virtio_net_hdr_mrg_rxbuf *header, const struct driver *driver)
{
	uint16_t *fields[] = {&header->hdr.hdr_len, &header->hdr.gso_size, &header->hdr.csum_start,
			      &header->hdr.csum_offset, &header->num_buffers};

	for (size_t i = 0; i < RTE_DIM(fields) && driver->big_endian; i++)
		*fields[i] = rte_bswap16(*fields[i]);
}

static void
send_frame(struct frame *frame)
{
	struct driver *driver = &sender->driver[SLUICE_DEQUEUE];
	struct virtio_net_hdr_mrg_rxbuf header = {frame_unfinish(frame, &spec, gso_size)};
	struct extent whole = {rig_seam(sender) - 12 - random_below(3000), 12 + frame->length};
	struct completion completion;

	while (driver_take(driver, &completion))
		continue;
	convert_header(&header, driver);
	memcpy(guest_at(&sender->guest, whole.address), &header, 12);
	memcpy(guest_at(&sender->guest, whole.address + 12), frame->bytes, frame->length);
	driver_offer(driver, &whole, 1, 0);
}

static uint64_t
receive_buffer(uint64_t number)
{
	return GUEST_BASE + 8 * PAGE + number % RING_SIZE * BUFFER;
}

static void
relay(uint32_t queue_flags)
{
	struct driver *driver = &receiver->driver[SLUICE_ENQUEUE];
	struct rte_mbuf *packets[MAX_BURST];
	uint16_t count, burst = random_between(1, MAX_BURST);

	while (driver_room(driver) > 0)
		driver_offer(driver, &(struct extent){receive_buffer(driver->offered), BUFFER}, 1,
			     0);
	while ((count = sluice_dequeue(sender->queue[SLUICE_DEQUEUE], pool, packets, burst)) > 0) {
		for (uint16_t i = 0; i < count; i++) {
			bool strips = queue_flags & SLUICE_QUEUE_VLAN_STRIP && spec.tags == 1;

			REQUIRE(!(packets[i]->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED) == !strips);
			REQUIRE(packets[i]->nb_segs == 1 || !(queue_flags & SLUICE_QUEUE_LINEAR));
			packets[i]->ol_flags |= strips ? RTE_MBUF_F_TX_VLAN : 0;
		}
		REQUIRE(sluice_enqueue(receiver->queue[SLUICE_ENQUEUE], packets, count) == count);
	}
}

/* Take a frame, and finish its checksum if asked to. Return the size it asks to be cut to. */
static uint16_t
receive_frame(struct frame *frame)
{
	struct driver *driver = &receiver->driver[SLUICE_ENQUEUE];
	struct virtio_net_hdr_mrg_rxbuf header = {.num_buffers = 1};
	struct completion completion;

	frame->length = 0;
	for (uint32_t i = 0; i < header.num_buffers; i++) {
		const uint8_t *bytes = guest_at(driver->guest, receive_buffer(driver->taken));
		uint32_t skip = i == 0 ? sizeof(header) : 0;

		REQUIRE(driver_take(driver, &completion) && completion.written > skip);
		if (i == 0) {
			memcpy(&header, bytes, skip);
			convert_header(&header, driver);
		}
		memcpy(frame->bytes + frame->length, bytes + skip, completion.written - skip);
		frame->length += completion.written - skip;
	}
	REQUIRE(header.hdr.flags == 0 || driver->features & NET(GUEST_CSUM));
	REQUIRE(header.hdr.gso_type == 0 || driver->features & TAKES_WHOLE);
	if (header.hdr.flags == VIRTIO_NET_HDR_F_NEEDS_CSUM)
		reference_finish(frame->bytes, frame->length, header.hdr.csum_start,
				 header.hdr.csum_offset);
	return header.hdr.gso_size;
}

static void
pass_one_frame(uint32_t queue_flags)
{
	static struct frame frame, expected;
	struct completion completion;
	uint8_t id[4] = {0};

	gso_size = one_in(4) ? 0 : 8 * random_between(64, 180);
	spec = frame_random_spec(random_below(one_in(4) ? 65000 : 5000));
	frame_build(&frame, &spec);
	send_frame(&frame);
	relay(queue_flags);

	const uint16_t l4 = frame.l4;
	const bool whole =
		gso_size == 0 || (queue_flags & (SLUICE_QUEUE_LRO | SLUICE_QUEUE_LEGACY_FLAGS) &&
				  receiver->driver[0].features & TAKES_WHOLE);
	const unsigned int pieces = gso_size == 0 ? 1 : frame_piece_count(&spec, gso_size);

	for (unsigned int i = 0; i < (whole ? 1 : pieces); i++) {
		REQUIRE(receive_frame(&frame) == (whole && pieces > 1 ? gso_size : 0));
		if (i == 0)
			memcpy(id, frame.bytes + l4 + 4, sizeof(id));
		frame_build_piece(&expected, &spec, whole ? UINT16_MAX : gso_size, i, id);
		REQUIRE(frame.length == expected.length);
		REQUIRE(memcmp(frame.bytes, expected.bytes, frame.length) == 0);
	}
	REQUIRE(!driver_take(&receiver->driver[SLUICE_ENQUEUE], &completion));
}

static void
boot(struct rig *rig, uint64_t features)
{
	const uint64_t layouts[] = {SPLIT, PACKED, 0};
	uint64_t layout = layouts[random_below(RTE_DIM(layouts))];

	REQUIRE(rig_boot(rig, features | layout | NET(MRG_RXBUF), RING_SIZE));
	for (int ring = 0; ring < 2 && layout == 0; ring++) {
		rig->driver[ring].big_endian = true;
		REQUIRE(rig_start_ring(rig, ring, 0));
	}
}

static void
unlike_guests_understand_each_other(void **state __rte_unused)
{
	const uint32_t applications[] = {0, SLUICE_QUEUE_PARTIAL_CSUM, SLUICE_QUEUE_LRO,
					 SLUICE_QUEUE_LEGACY_FLAGS};
	const uint64_t receivers[] = {0, NET(GUEST_CSUM), NET(GUEST_CSUM) | TAKES_WHOLE};

	FOR_SEEDS(72) {
		uint32_t queue_flags = applications[seed % RTE_DIM(applications)];

		queue_flags |= one_in(2) ? SLUICE_QUEUE_VLAN_STRIP : 0;
		queue_flags |= one_in(2) ? SLUICE_QUEUE_LINEAR | SLUICE_QUEUE_EXTBUF : 0;
		rig_configure(sender, queue_flags);
		rig_configure(receiver, SLUICE_QUEUE_FREE);
		boot(sender, SENDS_ALL);
		boot(receiver, receivers[seed % RTE_DIM(receivers)]);
		for (int i = 0; i < 30; i++)
			pass_one_frame(queue_flags);
		rig_disconnect(sender);
		rig_disconnect(receiver);
		REQUIRE(rte_mempool_full(pool));
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(unlike_guests_understand_each_other)};

	env_init();
	pool = env_pool(256, 2048);
	sender = rig_create(0, RAM);
	receiver = rig_create(0, RAM);

	int failures = cmocka_run_group_tests(tests, NULL, NULL);

	rig_destroy(sender);
	rig_destroy(receiver);
	return failures;
}
