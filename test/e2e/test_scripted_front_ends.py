# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""What real front ends send, in their own order."""

import time

import pytest

from harness import wait_until
from harness.scripted import (Echo, Port, both_layouts, check_echo, exchange, fresh_frames,
                              send_burst)
from frontend import (DEFAULT_FEATURES, DEFAULT_PROTOCOL, Feature, Protocol, Request, orders)
from frontend.protocol import NEED_REPLY, STATE, U64, VERSION, message
from frontend.ring import eventfd

pytest_plugins = ["harness.scripted"]

DRAIN_DELAY = 1.0


@pytest.mark.parametrize("order, packed", [
    (orders.qemu, False), (orders.qemu, True), (orders.qemu_without_slots_or_acks, False),
    (orders.virtio_user, False), (orders.virtio_user, True), (orders.cloud_hypervisor, False),
    (orders.user_mode_linux, False), (orders.user_mode_linux, True),
    (orders.without_protocol_features, False)])
@pytest.mark.parametrize("pairs", [1, 2])
def test_start_up(port, order, packed, pairs):
    guest = port.guest(packed=packed, pairs=pairs, size=16, start=False)
    order(guest)
    for ring in guest.rings:
        ring.calls()
    for pair in [*range(pairs)] * 3:
        check_echo(guest, pair)
    port.echo.settle()
    assert guest.rx.calls() and guest.tx.calls()
    assert port.counters()["refused_message_errors"] == 0


def test_a_legacy_virtio_user_never_sets_features(port):
    guest = port.guest(features=Feature.PROTOCOL_FEATURES, start=False)
    orders.virtio_user(guest)
    check_echo(guest)


def test_the_default_offer_never_shrinks(port):
    """A front end cannot reconnect to a back end that has withdrawn a feature."""
    connection = port.connect()
    assert Feature(connection.get(Request.GET_FEATURES)) == (
        Feature.CSUM | Feature.GUEST_CSUM | Feature.MTU | Feature.GUEST_TSO4 | Feature.GUEST_TSO6
        | Feature.GUEST_ECN | Feature.GUEST_UFO | Feature.HOST_ECN | Feature.HOST_UFO
        | Feature.MRG_RXBUF | Feature.CTRL_VQ | Feature.GUEST_ANNOUNCE | Feature.MQ
        | Feature.LOG_ALL | Feature.ANY_LAYOUT | Feature.INDIRECT_DESC | Feature.EVENT_IDX
        | Feature.PROTOCOL_FEATURES | Feature.VERSION_1 | Feature.RING_PACKED | Feature.IN_ORDER
        | Feature.GSO | Feature.CTRL_RX | Feature.GUEST_USO4 | Feature.GUEST_USO6)
    assert Protocol(connection.get(Request.GET_PROTOCOL_FEATURES)) == (
        orders.QEMU_PROTOCOL | Protocol.INBAND_NOTIFICATIONS | Protocol.BACKEND_SEND_FD
        | Protocol.HOST_NOTIFIER)
    connection.set(Request.SET_PROTOCOL_FEATURES, orders.QEMU_PROTOCOL)
    assert connection.get(Request.GET_QUEUE_NUM) == 128
    assert connection.get(Request.GET_MAX_MEM_SLOTS) == 509


def test_a_pair_runs_while_the_next_is_set_up(port):
    guest = port.guest(pairs=2, start=False)
    orders.qemu_connect(guest)
    orders.qemu_start_pair(guest, 0)
    guest.connection.barrier()
    port.echo.wait_link(port.index)
    check_echo(guest)
    orders.qemu_start_pair(guest, 1)
    guest.connection.barrier()
    check_echo(guest, 0)
    check_echo(guest, 1)


@both_layouts
def test_frames_queued_before_the_start_need_no_kick(port, packed):
    guest = port.guest(packed=packed, start=False)
    frames = fresh_frames()
    for frame in frames:
        guest.send(frame, kick=False)
    with port.echo.retrying():
        guest.start()
        assert guest.receive(len(frames)) == frames


def test_a_new_call_fd_is_signalled_and_replaces_the_old(port):
    guest = port.guest()
    check_echo(guest)
    with guest.rx.call_fd as old:
        guest.rx.call_fd = eventfd()
        guest.send_call(guest.rx)
        wait_until(guest.rx.calls, "a call in case the last one went astray")
        old.read(8)
        check_echo(guest)
        wait_until(guest.rx.calls, "a call on the new fd")
        assert old.read(8) is None


@both_layouts
def test_call_fds_come_and_go_under_traffic(port, packed):
    guest = port.guest(packed=packed)
    with port.echo.retrying():
        for turn in range(40):
            frames = fresh_frames([1514] * 64)
            send_burst(guest, frames)
            for ring in guest.rings:
                guest.connection.set_fd(Request.SET_VRING_CALL, ring.index,
                                        ring.call_fd if turn % 2 else None)
            assert guest.receive(len(frames)) == frames


@both_layouts
def test_a_paused_guest_resumes_where_it_was(port, packed):
    guest = port.guest(packed=packed, pairs=2, size=16, start=False)
    orders.qemu(guest)
    for _ in range(5):
        check_echo(guest)
        assert orders.qemu_stop(guest) == [ring.base() for ring in guest.rings]
        port.echo.wait_link(port.index, up=False)
        frames = fresh_frames([64] * 3)
        send_burst(guest, frames)
        port.echo.settle()
        assert guest.tx.reap() == []
        with port.echo.retrying():
            orders.qemu_start(guest, memory=False)
            assert guest.receive(3) == frames


@both_layouts
def test_nothing_is_written_once_a_ring_is_stopped(port, packed):
    guest = port.guest(packed=packed)
    for _ in range(8):
        send_burst(guest, fresh_frames([1514] * 100))
        bases = guest.stop()
        snapshot = [bytes(area.bytes) for ring in guest.rings for area in ring.areas]
        port.echo.settle()
        assert snapshot == [bytes(area.bytes) for ring in guest.rings for area in ring.areas]
        guest.poll()
        assert bases == [ring.base() for ring in guest.rings]
        guest.make_rings(256)
        guest.start()


def test_each_start_may_bring_other_features_and_rings(port):
    guest = port.guest(start=False)
    orders.qemu(guest)
    for features, size in [(DEFAULT_FEATURES | Feature.RING_PACKED, 100),
                           (Feature.PROTOCOL_FEATURES, 1024),
                           (DEFAULT_FEATURES | Feature.IN_ORDER | Feature.EVENT_IDX, 8)]:
        check_echo(guest)
        orders.qemu_stop(guest)
        guest.features = features
        guest.make_rings(size)
        orders.qemu_start(guest, memory=False)
    check_echo(guest)


@both_layouts
def test_a_device_reset_keeps_what_qemu_does_not_send_again(port, packed):
    guest = port.guest(packed=packed, start=False)
    orders.qemu(guest)
    check_echo(guest)
    guest.connection.set(Request.RESET_DEVICE)
    assert guest.connection.get(Request.GET_STATUS) == 0
    port.echo.wait_link(port.index, up=False)
    for ring in guest.rings:
        ring.reset()
    guest.refill()
    orders.qemu_start(guest, memory=False)
    check_echo(guest)
    if not packed:
        guest.tx.publish(guest.tx.size)
        wait_until(guest.tx.errors, "the error fd from before the reset")


@both_layouts
def test_resetting_the_owner_stops_the_rings(port, packed):
    guest = port.guest(packed=packed)
    check_echo(guest)
    guest.connection.set(Request.RESET_OWNER)
    guest.send(*fresh_frames([64]))
    port.echo.settle()
    assert guest.tx.reap() == []
    guest.make_rings(64)
    guest.start()
    check_echo(guest)


def test_the_status_is_only_stored(port):
    guest = port.guest(protocol=DEFAULT_PROTOCOL | Protocol.STATUS)
    for status in (0xb, 0xf, 0):
        guest.connection.set(Request.SET_STATUS, status)
        assert guest.connection.get(Request.GET_STATUS) == status
        check_echo(guest)


@both_layouts
def test_a_disabled_ring_keeps_its_frames_for_a_while(port, packed):
    guest = port.guest(packed=packed)
    frames = fresh_frames()
    # A machine busy enough can turn the pause into a long one. That proves nothing either way.
    for _ in range(20):
        paused = time.monotonic()
        guest.enable(guest.tx, False)
        send_burst(guest, frames)
        port.echo.settle()
        assert guest.pending() == []
        guest.enable(guest.tx)
        if time.monotonic() - paused < DRAIN_DELAY:
            break
        guest.flush()
        port.echo.settle()
        guest.pending()
    assert guest.receive(len(frames)) == frames


def test_a_ring_that_stays_disabled_is_drained_only_if_kicked(full_port, lab):
    """One front end frees a disabled ring without stopping it. Another's guest goes on sending."""
    freed = full_port.guest()
    freed.enable(freed.rx, False)
    freed.enable(freed.tx, False)
    for area in freed.rx.areas + freed.tx.areas:
        area.bytes[:] = b"\x6b" * area.size

    port = lab.enter_context(Port(full_port.echo))
    guest = port.guest(pairs=2, extra=Feature.EVENT_IDX)
    check_echo(guest, 1)
    disabled = time.monotonic()
    guest.enable(guest.rings[3], False)
    assert guest.rings[3].wants_kick(event_idx=True)
    for total in (8, 16):
        send_burst(guest, fresh_frames(), pair=1)
        guest.flush()
        assert time.monotonic() - disabled >= DRAIN_DELAY
        assert port.drops() == {"disabled_ring_dropped": total}
        wait_until(lambda: guest.rings[3].wants_kick(event_idx=True), "kicks to be wanted again")
    assert guest.pending() == []
    guest.enable(guest.rings[3])
    check_echo(guest, 1)

    assert all(set(area.bytes) == {0x6b} for area in freed.rx.areas + freed.tx.areas)
    assert freed.tx.errors() == 0


def test_a_disabled_packed_ring_is_drained(port):
    guest = port.guest(packed=True)
    guest.enable(guest.tx, False)
    assert guest.tx.wants_kick()
    send_burst(guest, fresh_frames(), cuts=(12,))
    guest.flush()
    assert port.drops() == {"disabled_ring_dropped": 8}
    guest.enable(guest.tx)
    check_echo(guest)


def test_a_disabled_receive_ring_gets_nothing(port):
    guest = port.guest()
    guest.enable(guest.rx, False)
    guest.send(*fresh_frames([64]))
    port.wait_count("tx_no_ring_packets")
    assert guest.pending() == []


@pytest.mark.parametrize("order", [
    lambda guest: orders.virtio_user(guest, reconnecting=True), orders.cloud_hypervisor],
    ids=["base_0", "base_available_index"])
def test_a_split_ring_resumes_whatever_the_base(port, order):
    guest = port.guest(size=16)
    for _ in range(3):
        exchange(guest, fresh_frames([64] * 7))
        guest.disconnect()
        order(guest)
    check_echo(guest)


def test_the_upper_half_of_a_packed_base_is_ignored(port):
    guest = port.guest(packed=True, size=10)
    for upper in (0, 0x8000, 0x0003):
        exchange(guest, fresh_frames([64] * 7))
        base, _ = guest.stop()
        assert base >> 16 == base & 0xffff
        guest.start(base=upper << 16 | base & 0xffff)
    check_echo(guest)


def test_each_request_gets_exactly_one_reply(port):
    connection = port.connect()
    flags = VERSION | NEED_REPLY
    connection.send_bytes(b"".join([
        message(Request.SET_OWNER, flags=flags),
        message(Request.SET_PROTOCOL_FEATURES, U64.pack(DEFAULT_PROTOCOL), flags),
        message(Request.GET_QUEUE_NUM, flags=flags),
        message(Request.GET_VRING_BASE, STATE.pack(5, 0), flags),
        message(Request.SET_PROTOCOL_FEATURES, U64.pack(Protocol.MQ), flags),
        message(Request.GET_FEATURES, flags=flags)]))
    assert connection.reply(Request.SET_PROTOCOL_FEATURES).payload == U64.pack(0)
    assert connection.reply(Request.GET_QUEUE_NUM).payload == U64.pack(128)
    assert connection.reply(Request.GET_VRING_BASE).payload == STATE.pack(5, 0)
    connection.reply(Request.GET_FEATURES)


def test_rings_may_be_left_out(port):
    guest = port.guest(pairs=3, start=False)
    guest.connect()
    guest.negotiate()
    guest.send_features()
    guest.send_memory()
    for ring in (guest.rings[5], guest.rings[2]):
        guest.start_ring(ring)
        guest.enable(ring)
    assert {frame.pair for frame in check_echo(guest, 2)} == {1}


@both_layouts
def test_guest_pairs_beyond_the_ports_are_polled(port, packed):
    guest = port.guest(packed=packed, pairs=128, size=8, stock=8)
    frames = fresh_frames([64] * 128)
    for pair, frame in enumerate(frames):
        assert exchange(guest, [frame], pair=pair)[0].pair == 0


def test_128_pairs_each_have_their_own_queue(lab):
    with Port(Echo(lab, queues=128, mbufs=16384)) as port:
        guest = port.guest(pairs=128, size=8)
        frames = fresh_frames([200] * 128)
        for pair, frame in enumerate(frames):
            guest.send(frame, pair)
        assert {frame.pair: frame for frame in guest.receive(128)} == dict(enumerate(frames))


def test_traffic_avoids_pairs_that_are_not_live(lab):
    with Port(Echo(lab, queues=4)) as port:
        guest = port.guest(pairs=4)
        for live in ({0, 1, 2, 3}, {0}, {1, 3}, {0, 1, 2, 3}):
            for pair in range(4):
                guest.enable(guest.rings[2 * pair], pair in live)
            for pair in range(4):
                [arrived] = {frame.pair for frame in check_echo(guest, pair)}
                assert arrived == pair if pair in live else arrived in live


def test_a_pair_that_is_never_refilled_holds_up_no_other(lab):
    with Port(Echo(lab, queues=2)) as port:
        guest = port.guest(pairs=2, stock=0)
        guest.stock = 16
        guest.refill(0)
        guest.stock = 0
        send_burst(guest, fresh_frames(), pair=1)
        check_echo(guest, 0)
        port.wait_count("tx_q1_ring_full_packets", 8)
