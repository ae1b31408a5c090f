# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Every legal way to lay out a ring and a frame."""

import pytest

from harness.scripted import (MIXED_SIZES, both_layouts, check_echo, exchange, fresh_frames,
                              send_burst)
from frontend import (DEFAULT_FEATURES, DEFAULT_PROTOCOL, PAGE, Buffer, Desc, Feature, Memory,
                      NetHeader, Protocol, Region)

pytest_plugins = ["harness.scripted"]

UNMERGED = DEFAULT_FEATURES & ~Feature.MRG_RXBUF
LEGACY = DEFAULT_FEATURES & ~Feature.VERSION_1 | Feature.ANY_LAYOUT


@pytest.mark.parametrize("packed, size", [
    *((False, size) for size in (1, 2, 4, 64, 1024, 32768)),
    *((True, size) for size in (1, 2, 3, 7, 64, 255, 1000, 32767, 32768))])
@pytest.mark.parametrize("extra", [0, Feature.IN_ORDER], ids=["any_order", "in_order"])
def test_rings_of_any_size_wrap(port, packed, size, extra):
    guest = port.guest(packed=packed, size=size, extra=extra, stock=0, start=False)
    for ring in guest.rings:
        ring.skip_to(max(size - 45, 0) if packed else 2**16 - 45)
    guest.stock = 64
    guest.refill()
    guest.start()
    exchange(guest, fresh_frames(MIXED_SIZES * 20), window=min(size, 29))
    assert guest.stop() == [ring.base() for ring in guest.rings]


@both_layouts
def test_every_short_length_is_copied_exactly(port, packed):
    guest = port.guest(packed=packed)
    exchange(guest, fresh_frames([*range(14, 330), *range(1490, 1515)]))


@both_layouts
def test_nothing_is_written_past_a_frame(port, packed):
    guest = port.guest(packed=packed, stock=0)
    frames = fresh_frames(range(50, 146, 3))
    arena = guest.memory.store(b"\xa5" * 512 * len(frames))
    expected = bytearray(guest.memory.read(arena, 512 * len(frames)))
    for place, frame in enumerate(frames):
        start = 513 * place + 64
        guest.rx.post([Buffer(arena + start, 300, True)])
        expected[start:start + 12 + len(frame)] = NetHeader(num_buffers=1).pack() + frame
    exchange(guest, frames)
    assert guest.memory.read(arena, len(expected)) == expected


@both_layouts
@pytest.mark.parametrize("indirect", [False, True], ids=["direct", "indirect"])
@pytest.mark.parametrize("cuts", [
    (), (12,), (10,), (3, 7, 12), (5, 20), (0, 0, 12, 12, 60), tuple(range(1, 30))], ids=str)
def test_a_transmit_chain_is_a_byte_stream(port, packed, indirect, cuts):
    guest = port.guest(packed=packed, size=128)
    exchange(guest, fresh_frames(MIXED_SIZES * 5), window=4, cuts=cuts, indirect=indirect)


@both_layouts
@pytest.mark.parametrize("indirect", [False, True], ids=["direct", "indirect"])
@pytest.mark.parametrize("features", [DEFAULT_FEATURES, UNMERGED], ids=["merged", "unmerged"])
@pytest.mark.parametrize("layout", [
    (1526,), (12, 1514), (3, 4, 5, 1514), (7, 1519), (0, 12, 0, 700, 814), (100,) * 16], ids=str)
def test_a_receive_chain_is_a_byte_stream(port, packed, indirect, features, layout):
    guest = port.guest(packed=packed, size=64, features=features, receive_layout=layout,
                       receive_indirect=indirect)
    received = exchange(guest, fresh_frames(MIXED_SIZES * 3), window=4)
    assert {frame.header for frame in received} == {NetHeader(num_buffers=1)}


@both_layouts
def test_a_chain_may_fill_the_ring(port, packed):
    guest = port.guest(packed=packed, size=16, receive_layout=(100,) * 16)
    exchange(guest, fresh_frames([1514] * 5), window=1, cuts=range(90, 16 * 90, 90))


@both_layouts
def test_single_buffers_and_chains_mix_in_a_burst(port, packed):
    guest = port.guest(packed=packed, extra=Feature.IN_ORDER)
    for period in range(2, 12):
        frames = fresh_frames(MIXED_SIZES * 4)
        with guest.tx.batch():
            for place, frame in enumerate(frames):
                odd = place % period == 0
                guest.send(frame, cuts=(12, 30) if odd else (), indirect=odd and place % 3 == 0)
        assert guest.receive(len(frames)) == frames


@both_layouts
@pytest.mark.parametrize("layout", [(12,), (64,), (500, 263), (1526,)], ids=str)
def test_mergeable_buffers_are_filled_in_turn(port, packed, layout):
    guest = port.guest(packed=packed, receive_layout=layout)
    for frame in exchange(guest, fresh_frames((*MIXED_SIZES, 116, 117) * 2), window=1):
        assert frame.header.num_buffers == -(-(12 + len(frame)) // sum(layout))


@both_layouts
def test_too_few_mergeable_buffers_are_left_alone(port, packed):
    guest = port.guest(packed=packed, receive_layout=(256,), stock=2)
    guest.send(*fresh_frames([1000]))
    port.wait_count("tx_ring_full_packets")
    assert guest.rx.reap() == []
    exchange(guest, fresh_frames([500]))


@both_layouts
def test_a_frame_too_long_for_an_unmerged_buffer_is_dropped(port, packed):
    guest = port.guest(packed=packed, features=UNMERGED, receive_layout=(112,))
    frames = fresh_frames([100, 101, 100])
    send_burst(guest, frames)
    assert guest.receive(2) == frames[::2]
    assert port.drops() == {"tx_oversize_dropped": 1}


@both_layouts
@pytest.mark.parametrize("features, layout, cuts", [
    (DEFAULT_FEATURES, (1536,), ()),
    (UNMERGED, (12, *[PAGE] * 16), range(12, 2**16, PAGE))], ids=["merged", "chained"])
def test_frames_of_64_kib(port, packed, features, layout, cuts):
    guest = port.guest(packed=packed, features=features, receive_layout=layout)
    exchange(guest, fresh_frames([2047, 2048, 2049, 9018, 65535, 65536, 60]), window=2, cuts=cuts)


@pytest.mark.parametrize("features, header_size", [
    (LEGACY & ~Feature.MRG_RXBUF, 10), (LEGACY, 12), (UNMERGED, 12)],
    ids=["legacy", "legacy_merged", "modern_unmerged"])
@pytest.mark.parametrize("cuts", [(), (10,), (4, 11)], ids=str)
def test_the_header_size_follows_the_features(port, features, header_size, cuts):
    guest = port.guest(features=features)
    assert guest.header_size == header_size
    received = exchange(guest, fresh_frames(MIXED_SIZES * 4), cuts=cuts)
    assert {frame.header for frame in received} == {NetHeader(num_buffers=header_size == 12)}


@pytest.mark.parametrize("indirect", [False, True], ids=["direct", "indirect"])
def test_big_endian_legacy_rings(port, indirect):
    guest = port.guest(features=LEGACY | Feature.EVENT_IDX, byte_order="big", size=64,
                       protocol=DEFAULT_PROTOCOL | Protocol.CROSS_ENDIAN,
                       receive_layout=(300, 300), receive_indirect=indirect)
    exchange(guest, fresh_frames(MIXED_SIZES * 40), window=8, cuts=(12,), indirect=indirect)
    check_event_index(port, guest)
    assert guest.stop() == [ring.base() for ring in guest.rings]


def adjoining_regions(count=4, size=1 << 20):
    """Neighbours in the guest, but in separate files and far apart for the front end."""
    return Memory([Region(size * (place + 1), size, user_address=(count - place) << 32)
                   for place in range(count)])


@both_layouts
@pytest.mark.parametrize("before", [1, 11, 12, 13, 700])
def test_buffers_span_regions(port, packed, before):
    guest = port.guest(packed=packed, memory=adjoining_regions(), stock=0)
    first, second = (region.end - before for region in guest.memory.regions[:2])
    [frame] = fresh_frames([1400])
    guest.rx.post([Buffer(first, 2048, True)])
    guest.memory.write(second, guest.with_header(frame))
    guest.tx.post([Buffer(second, 1412)])
    assert guest.receive() == [frame]


@both_layouts
@pytest.mark.parametrize("before", [8, 16, 24])
def test_an_indirect_table_spans_regions(port, packed, before):
    guest = port.guest(packed=packed, memory=adjoining_regions())
    [frame] = fresh_frames([288])
    data = guest.memory.store(guest.with_header(frame))
    table = guest.memory.regions[1].end - before
    guest.memory.write(table, b"".join(
        guest.tx.pack(data + 100 * place, 100, place < 2 and not packed, place + 1)
        for place in range(3)))
    guest.tx.post_raw([(table, 48, Desc.INDIRECT)])
    assert guest.receive() == [frame]


@both_layouts
def test_a_buffer_may_end_with_memory(port, packed):
    guest = port.guest(packed=packed, stock=0, memory=Memory(
        [Region(0, 1 << 20), Region(1 << 30, PAGE), Region(1 << 40, PAGE)]))
    [frame] = fresh_frames([61])
    guest.rx.post([Buffer((1 << 30) + PAGE - 73, 73, True)])
    guest.memory.write((1 << 40) + PAGE - 73, guest.with_header(frame))
    guest.tx.post([Buffer((1 << 40) + PAGE - 73, 73)])
    assert guest.receive() == [frame]


def calls_for(port, guest, frames):
    """Echo frames, and tell for each ring whether it was called."""
    port.echo.settle()
    for ring in guest.rings:
        ring.calls()
    exchange(guest, fresh_frames([64] * frames))
    port.echo.settle()
    return [ring.calls() > 0 for ring in guest.rings]


def check_event_index(port, guest):
    for _ in range(6):
        for ring in guest.rings:
            ring.call_after(8)
        assert calls_for(port, guest, 7) == [False, False]
        assert calls_for(port, guest, 1) == [True, True]
        assert calls_for(port, guest, 3) == [False, False]
        for ring in guest.rings:
            ring.call_after(2)
        assert calls_for(port, guest, 4) == [True, True]


@both_layouts
def test_calls_follow_the_guests_wish(port, packed):
    guest = port.guest(packed=packed)
    assert calls_for(port, guest, 1) == [True, True]
    guest.rx.want_calls(False)
    assert calls_for(port, guest, 5) == [False, True]
    guest.rx.want_calls(True)
    guest.tx.want_calls(False)
    assert calls_for(port, guest, 5) == [True, False]


@both_layouts
@pytest.mark.parametrize("extra", [0, Feature.IN_ORDER], ids=["any_order", "in_order"])
def test_calls_follow_the_event_index(port, packed, extra):
    guest = port.guest(packed=packed, size=32, extra=Feature.EVENT_IDX | extra)
    check_echo(guest)
    check_event_index(port, guest)


@both_layouts
def test_the_first_completion_after_a_restart_is_signalled(port, packed):
    guest = port.guest(packed=packed, extra=Feature.EVENT_IDX)
    check_echo(guest)
    guest.stop()
    for ring in guest.rings:
        ring.call_after(0)
    guest.start()
    assert calls_for(port, guest, 1) == [True, True]


@both_layouts
def test_a_polled_ring_asks_for_no_kicks(port, packed):
    guest = port.guest(packed=packed)
    check_echo(guest)
    assert not guest.rx.wants_kick() and not guest.tx.wants_kick()


@both_layouts
def test_rings_run_without_kick_or_call_fds(port, packed):
    guest = port.guest(packed=packed, start=False)
    for ring in guest.rings:
        ring.close()
        ring.kick_fd = ring.call_fd = ring.err_fd = None
    guest.start()
    check_echo(guest)
    port.echo.wait_link(port.index)
