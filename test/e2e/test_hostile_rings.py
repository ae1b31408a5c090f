# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A guest that abuses its rings harms only itself."""

import contextlib
import os
import random
import signal
import struct

import pytest

from harness import wait_until
from harness.scripted import (both_layouts, check_echo, exchange, fresh_frames, send_burst)
from frontend import (DEFAULT_FEATURES, PAGE, Buffer, Desc, Feature, Memory, NetHeader, Region,
                      Request, memfd)
from frontend.protocol import ADDRESSES

pytest_plugins = ["harness.scripted"]
ALSO_WITH_ZERO_COPY = True

MAX_PIECES = 1024
START, END = 1 << 20, 17 << 20
GOOD = END - (1 << 20)  # A mebibyte that the allocator never reaches.


def hostile_guest(port, **options):
    return port.guest(memory=Memory([Region(START, END - START)]), **options)


def table(guest, entries):
    """Store (address, length, flags, link) entries, and return a descriptor for them."""
    data = b"".join(guest.tx.pack(*entry) for entry in entries)
    return [(guest.memory.store(data), len(data), Desc.INDIRECT)]


def long_table(guest, count, write, length=1):
    return table(guest, [(GOOD, length, write | Desc.NEXT * (place < count - 1), place + 1)
                         for place in range(count)])


# Each takes the guest and the right value of the WRITE flag.
BAD_BUFFERS = {
    "outside": ("bad_address", lambda _, write: [(1 << 40, 100, write)]),
    "below": ("bad_address", lambda _, write: [(START - 1, 100, write)]),
    "past_the_end": ("bad_address", lambda _, write: [(END - 99, 100, write)]),
    "wrapping": ("bad_address", lambda _, write: [(2**64 - 50, START + 100, write)]),
    "bad_tail": ("bad_address", lambda _, write: [(GOOD, 20, write | Desc.NEXT), (0, 99, write)]),
    "wrong_way": ("bad_descriptor", lambda _, write: [(GOOD, 100, write ^ Desc.WRITE)]),
    "wrong_way_tail": ("bad_descriptor", lambda _, write: [
        (GOOD, 20, write | Desc.NEXT), (GOOD, 100, write ^ Desc.WRITE)]),
    "lengths_wrap": ("bad_descriptor", lambda _, write: [
        (GOOD, 200, write | Desc.NEXT), (GOOD, 2**32 - 100, write)]),
    "table_outside": ("bad_address", lambda *_: [(1 << 40, 32, Desc.INDIRECT)]),
    "table_past_the_end": ("bad_address", lambda *_: [(END - 8, 16, Desc.INDIRECT)]),
    "table_empty": ("bad_descriptor", lambda *_: [(GOOD, 0, Desc.INDIRECT)]),
    "table_ragged": ("bad_descriptor", lambda *_: [(GOOD, 17, Desc.INDIRECT)]),
    "table_entry_outside": ("bad_address", lambda guest, write: table(guest, [(0, 99, write, 0)])),
    "table_too_long": ("fragmented", lambda guest, write: long_table(guest, MAX_PIECES + 1, write)),
    "table_of_nothing": ("fragmented", lambda guest, write: long_table(guest, 5000, write, 0)),
}
BAD_SPLIT_BUFFERS = {
    "table_loop": ("bad_descriptor", lambda guest, write: table(
        guest, [(GOOD, 0, write | Desc.NEXT, 0)])),
    "table_link": ("bad_descriptor", lambda guest, write: table(
        guest, [(GOOD, 50, write | Desc.NEXT, 2), (GOOD, 50, write, 0)])),
    "table_nested": ("bad_descriptor", lambda guest, write: table(
        guest, [(GOOD, 16, write | Desc.INDIRECT, 0)])),
}
each_bad_buffer = pytest.mark.parametrize("packed, reason, make", [
    pytest.param(packed, *case, id=f"{'packed' if packed else 'split'}-{name}")
    for packed, cases in [(False, BAD_BUFFERS | BAD_SPLIT_BUFFERS), (True, BAD_BUFFERS)]
    for name, case in cases.items()])


def send_among_good_frames(guest, send_bad):
    frames = fresh_frames([64] * 12)
    with guest.tx.batch():
        for place, frame in enumerate(frames):
            if place == 5:
                send_bad()
            guest.send(frame)
    assert guest.receive(len(frames)) == frames
    guest.flush()


@each_bad_buffer
def test_a_bad_transmit_buffer_is_completed_and_counted(port, packed, reason, make):
    guest = hostile_guest(port, packed=packed)
    send_among_good_frames(guest, lambda: guest.tx.post_raw(make(guest, 0)))
    assert port.drops() == {f"rx_{reason}_dropped": 1}


@each_bad_buffer
def test_a_bad_receive_buffer_is_returned_empty(port, packed, reason, make):
    guest = hostile_guest(port, packed=packed, stock=0)
    for place in range(16):
        if place == 5:
            guest.rx.post_raw(make(guest, Desc.WRITE))
        guest.rx.post([Buffer(guest.memory.alloc(100), 100, True)])
    exchange(guest, fresh_frames([64] * 12))
    assert port.drops() == {f"tx_{reason}_dropped": 1}
    assert not any(guest.memory.read(GOOD, END - GOOD))


@both_layouts
@pytest.mark.parametrize("reason, lengths", [
    ("runt", [0]), ("runt", [5]), ("runt", [12]), ("runt", [4, 4, 4]), ("runt", [12, 0]),
    ("runt", [25]), ("oversize", [12 + 65601]), ("oversize", [1 << 20] * 8)], ids=str)
def test_a_frame_of_impossible_length_is_counted(port, packed, reason, lengths):
    guest = hostile_guest(port, packed=packed)
    send_among_good_frames(guest, lambda: guest.tx.post([Buffer(GOOD, each) for each in lengths]))
    assert port.drops() == {f"rx_{reason}_dropped": 1}


@both_layouts
def test_an_empty_piece_is_never_dereferenced(port, packed):
    guest = hostile_guest(port, packed=packed)
    [frame] = fresh_frames([100])
    guest.memory.write(GOOD, guest.with_header(frame))
    guest.tx.post([Buffer(2**63, 0), Buffer(GOOD, 112), Buffer(0, 0)])
    assert guest.receive() == [frame]


@both_layouts
def test_a_table_needs_its_feature(port, packed):
    guest = port.guest(packed=packed, features=DEFAULT_FEATURES & ~Feature.INDIRECT_DESC)
    send_among_good_frames(guest, lambda: guest.send(*fresh_frames([64]), indirect=True))
    assert port.drops() == {"rx_bad_descriptor_dropped": 1}


@both_layouts
def test_a_frame_may_have_as_many_pieces_as_stated(port, packed):
    guest = port.guest(packed=packed, receive_layout=(1,) * MAX_PIECES, receive_indirect=True,
                       stock=1)
    exchange(guest, fresh_frames([MAX_PIECES - 12]), cuts=range(1, MAX_PIECES), indirect=True)


@both_layouts
def test_the_work_of_a_burst_is_limited(port, packed):
    guest = hostile_guest(port, packed=packed)
    costly = long_table(guest, MAX_PIECES, 0, length=0)
    with guest.tx.batch():
        for _ in range(guest.tx.size):
            guest.tx.post_raw(costly)
    guest.flush()
    assert port.drops() == {"rx_runt_dropped": guest.tx.size}
    assert port.counters()["rx_limited_bursts"] > 0


def tcp_frame(size=200):
    ip = struct.pack("!BBHIBBH4s4s", 0x45, 0, size - 14, 0, 64, 6, 0, b"\x0a\0\0\1", b"\x0a\0\0\2")
    tcp = struct.pack("!HHIIBB6x", 1, 2, 0, 0, 0x50, 0x10)
    return (bytes.fromhex("020000000002 020000000001 0800") + ip + tcp).ljust(size, b"x")


@pytest.mark.parametrize("header, frame", [
    (NetHeader(1, csum_start=200), tcp_frame()),
    (NetHeader(1, csum_start=34, csum_offset=165), tcp_frame()),
    (NetHeader(1, csum_start=0xffff, csum_offset=0xffff), tcp_frame()),
    (NetHeader(1, 3, 42, 0, 34, 6), tcp_frame()),
    (NetHeader(1, 0x55, 54, 100, 34, 16), tcp_frame()),
    (NetHeader(1, 3, 42, 100, 34, 6), tcp_frame()[:30]),
], ids=["start", "offset", "both_wrap", "segment_size_0", "unknown_type", "truncated"])
def test_offload_requests_are_checked(port, header, frame):
    guest = port.guest(extra=Feature.CSUM | Feature.HOST_UFO)
    send_among_good_frames(guest, lambda: guest.send(frame, header=header))
    assert port.drops() == {"rx_bad_offload_dropped": 1}


def leap(ring):
    ring.driver[1] = ring.reaped + ring.size + 1


def go_back(ring):
    ring.driver[1] = ring.reaped - 1


def bad_head(ring):
    ring.publish(ring.size)


def bad_link(ring, link=0xffff):
    ring.write_descriptor(0, GOOD, 0, Desc.NEXT | Desc.WRITE * (ring.index == 0), link)
    ring.publish(0)


def loop(ring):
    bad_link(ring, 0)


def endless_packed_chain(ring):
    ring.post_raw([(GOOD, 0, Desc.NEXT | Desc.WRITE * (ring.index == 0))] * ring.size)


@pytest.mark.parametrize("corrupt", [leap, go_back, bad_head, bad_link, loop, endless_packed_chain])
@pytest.mark.parametrize("index", [0, 1], ids=["receive", "transmit"])
def test_a_corrupt_ring_stops_until_it_is_set_up_again(port, corrupt, index):
    guest = hostile_guest(port, packed=corrupt is endless_packed_chain, stock=0)
    corrupt(guest.rings[index])
    if index == 0:
        guest.send(*fresh_frames([64]))
    wait_until(guest.rings[index].errors, "the error fd")
    port.echo.settle()
    assert guest.rings[1 - index].errors() == 0
    assert port.counters()["broken_ring_errors"] == 1
    guest.stop()
    guest.stock = None
    guest.make_rings(64)
    guest.start()
    check_echo(guest)


def test_a_corrupt_ring_spares_the_guests_other_pairs(port):
    guest = port.guest(pairs=2)
    bad_head(guest.rings[3])
    wait_until(guest.rings[3].errors, "the error fd")
    check_echo(guest)


@both_layouts
@pytest.mark.parametrize("area", range(3), ids=["descriptors", "device", "driver"])
@pytest.mark.parametrize("where", ["outside", "past_the_end", "wrapping", "misaligned"])
def test_a_misplaced_ring_is_never_used(port, packed, area, where):
    guest = hostile_guest(port, packed=packed)
    guest.connection.get_base(1)
    addresses = guest.ring_addresses(guest.tx)
    last = guest.memory.user_address(END - 1)
    addresses[area] = {"outside": PAGE, "past_the_end": last - (1 if area else 15),
                       "wrapping": 2**64 - 16, "misaligned": addresses[area] + 1}[where]
    guest.connection.set(Request.SET_VRING_ADDR, ADDRESSES.pack(1, 0, *addresses, 0))
    guest.send_kick(guest.tx)
    wait_until(guest.tx.errors, "the error fd")


def test_a_packed_base_beyond_the_ring_is_never_used(port):
    guest = port.guest(packed=True, start=False)
    guest.start(base=0x8000 | guest.tx.size)
    wait_until(guest.tx.errors, "the error fd")


@both_layouts
def test_a_guest_that_takes_nothing_stalls_nobody(port, packed):
    guest = port.guest(packed=packed, stock=0)
    for _ in range(4):
        send_burst(guest, fresh_frames([64] * 200))
        guest.flush()
        port.echo.settle()
    assert port.counters()["tx_ring_full_packets"] == 800
    guest.stock = None
    guest.refill()
    check_echo(guest)


def scribble(guest):
    """For ever, give one field after another a hostile value, and then its own again."""
    chance = random.Random(5)
    fields = []
    for ring in guest.rings:
        for slot, chain in enumerate(ring.outstanding):
            in_ring = ring.descriptors.address + 16 * slot
            fields += [(in_ring, 8), (in_ring + 8, 4)]
            if chain.table:
                fields += [(chain.table + offset, size)
                           for offset, size in [(0, 8), (8, 4), (12, 2), (14, 2)]]
            fields += [(chain.buffers[0].address + offset, 2) for offset in (0, 6, 8)]
    views = [(guest.memory.view(*field), guest.memory.read(*field)) for field in fields]
    values = [0, 1, 13, 1500, 0x7fff, END - 20, END, END + 1, START - 1, 2**31, 2**64 - 1]
    while True:
        view, original = chance.choice(views)
        view[:] = chance.choice(values).to_bytes(8, "little")[:len(view)]
        for _ in range(chance.randrange(20)):
            pass
        view[:] = original


def offer_again(ring, descriptors):
    """Once the device has used a full ring, offer the same again. Tell whether it had."""
    if not ring.packed:
        if ring.device[1] != ring.driver[1]:
            return False
        ring.driver[1] += ring.size
        return True
    both = Desc.AVAIL | Desc.USED
    if any(ring.descriptors[8 * slot + 7] & both not in (0, both) for slot in range(ring.size)):
        return False
    with ring.batch():
        for address, length, link, flags in struct.iter_unpack("<QIHH", descriptors):
            ring.write_descriptor(ring.posted, address, length, flags & ~both, link)
            ring.posted += 1
    return True


@contextlib.contextmanager
def in_another_process(function, *args):
    child = os.fork()
    if child == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(300)
            function(*args)
        finally:
            os._exit(1)
    try:
        yield
    finally:
        os.kill(child, signal.SIGKILL)
        assert os.WIFSIGNALED(os.waitpid(child, 0)[1]), "the child ended by itself"


@both_layouts
@pytest.mark.parametrize("indirect", [False, True], ids=["direct", "indirect"])
def test_rewriting_buffers_in_use_reaches_nothing_else(port, packed, indirect):
    # The back end maps whole pages, so these guards lie within its reach.
    guard = b"\xc3" * 2048
    file = memfd(END - START + PAGE)
    for offset in (0, END - START + len(guard)):
        os.pwrite(file.fileno(), guard, offset)
    memory = Memory([Region(START, END - START, file, len(guard))])
    guest = port.guest(packed=packed, size=64, memory=memory, receive_indirect=indirect,
                       extra=Feature.CSUM, start=False)
    for _ in range(guest.tx.size):
        guest.send(tcp_frame(), header=NetHeader(1, csum_start=34, csum_offset=16),
                   indirect=indirect)
    rx, tx = (bytes(ring.descriptors.bytes) for ring in guest.rings)

    def raced():
        # This leaves the bystander's bytes in the mbufs that come next.
        exchange(port.echo.bystander, [tcp_frame(54) + b"the bystander's secret" * 80] * 8)
        for _ in range(50):
            offer_again(guest.rx, rx)
            wait_until(lambda: offer_again(guest.tx, tx), "a lap of the ring", interval=1e-5)
        return sum(port.drops().values()) >= 100 and port.counters()["tx_good_packets"] >= 5000

    with in_another_process(scribble, guest):
        guest.start()
        wait_until(raced, "enough good and bad frames", interval=0)
    guest.stop()
    everything = os.pread(file.fileno(), END - START + PAGE, 0)
    assert everything.startswith(guard) and everything.endswith(guard)
    assert guard[:16] not in everything[len(guard):-len(guard)]
    assert b"secret" not in everything
