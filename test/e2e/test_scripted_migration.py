# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The dirty log, announcements and post-copy."""

import pytest

from harness import wait_until
from harness.scripted import both_layouts, check_echo, exchange, fresh_frames, send_burst
from frontend import (DEFAULT_PROTOCOL, PAGE, Buffer, Feature, Memory, Protocol, Region, Request)
from frontend.migration import DirtyLog, PageFaults, pages_of
from frontend.protocol import REGION, U64, memory_table, single_region
from frontend.ring import eventfd, take_signals

pytest_plugins = ["harness.scripted"]
ALSO_WITH_ZERO_COPY = True

LOGGING = DEFAULT_PROTOCOL | Protocol.LOG_SHMFD | Protocol.RARP


def start_logging(port, guest, log=None, rings=True):
    log = log or DirtyLog()
    port.enter_context(log.file)
    log.send(guest.connection)
    guest.features |= Feature.LOG_ALL
    guest.send_features()
    for ring in guest.rings:
        guest.send_addresses(ring, log=rings)
    return log


def dirty(port, log):
    port.echo.settle()
    return log.take()


def completion_pages(guest):
    """The pages that the first few completions are written to."""
    return {(ring.descriptors if ring.packed else ring.device).address // PAGE
            for ring in guest.rings}


@both_layouts
@pytest.mark.parametrize("indirect", [False, True], ids=["direct", "indirect"])
@pytest.mark.parametrize("offset", [0, PAGE + 8])
def test_exactly_the_written_pages_are_logged(port, packed, indirect, offset):
    guest = port.guest(packed=packed, protocol=LOGGING, stock=0)
    log = start_logging(port, guest, DirtyLog(offset=offset))
    dirty(port, log)
    arena = guest.memory.alloc(100 * PAGE, PAGE)
    first = arena // PAGE
    for chain in ([(0, 3 * PAGE)],  # Only its first page is needed.
                  [(11 * PAGE - 1012, 2048)],  # The frame ends with a page.
                  [(21 * PAGE - 1011, 2048)],  # Its last byte starts one.
                  [(30 * PAGE, 12), (32 * PAGE, 0), (34 * PAGE, 1000), (36 * PAGE, 1000)],
                  [(40 * PAGE, 600)], [(42 * PAGE, 600)],  # Merged.
                  [(50 * PAGE, 2048)]):  # Left over.
        guest.rx.post([Buffer(arena + start, length, True) for start, length in chain], indirect)
    exchange(guest, fresh_frames([1000] * 5), indirect=indirect)
    data = {first + page for page in (0, 10, 20, 21, 30, 34, 40, 42)}
    assert dirty(port, log) == data | completion_pages(guest)
    assert dirty(port, log) == set()


@both_layouts
def test_every_page_that_changes_is_logged(port, packed):
    guest = port.guest(packed=packed, protocol=LOGGING, size=1024, memory=Memory(size=8 << 20),
                       extra=Feature.EVENT_IDX | Feature.IN_ORDER, receive_layout=(700, 700))
    log = start_logging(port, guest)
    [region] = guest.memory.regions
    for _ in range(8):
        frames = fresh_frames([60, 1514, 5000] * 30)
        guest.stop()
        send_burst(guest, frames, cuts=(12,))
        dirty(port, log)
        before = bytes(region.view)
        with port.echo.retrying():
            for ring in guest.rings:
                guest.send_addresses(ring, log=True)
                guest.send_base(ring)
                guest.send_kick(ring)
            for _ in range(3):
                port.echo.settle()
        guest.stop()
        logged, after = dirty(port, log), bytes(region.view)
        changed = {(region.guest_address + start) // PAGE for start in range(0, region.size, PAGE)
                   if before[start:start + PAGE] != after[start:start + PAGE]}
        assert changed <= logged
        assert guest.receive(len(frames)) == frames


def test_a_used_ring_is_logged_at_its_log_address(port):
    guest = port.guest(protocol=LOGGING, size=2048, stock=0, start=False)
    guest.tx.skip_to(1100)
    guest.start()
    log = start_logging(port, guest, rings=False)
    elsewhere = 200 << 20
    guest.send_addresses(guest.tx, log=True, log_address=elsewhere)
    dirty(port, log)
    buffer = Buffer(guest.memory.alloc(PAGE, PAGE), PAGE, True)
    guest.rx.post([buffer])
    exchange(guest, fresh_frames([64]))
    assert dirty(port, log) == (pages_of(buffer.address, 76) | pages_of(elsewhere, 4)
                                | pages_of(elsewhere + 4 + 8 * 1100, 8))


@both_layouts
def test_logging_starts_and_ends_under_traffic(port, packed):
    guest = port.guest(packed=packed, protocol=LOGGING)
    with port.echo.retrying():
        frames = fresh_frames([1514] * 200)
        send_burst(guest, frames)
        log = start_logging(port, guest)
        assert guest.receive(200) == frames
        check_echo(guest)
        assert dirty(port, log)
        send_burst(guest, frames)
        guest.features &= ~Feature.LOG_ALL
        guest.send_features()
        for ring in guest.rings:
            guest.send_addresses(ring)
        assert guest.receive(200) == frames
    dirty(port, log)
    check_echo(guest)
    assert dirty(port, log) == set()


@both_layouts
def test_writes_wait_for_the_log(port, packed):
    guest = port.guest(packed=packed, protocol=LOGGING, extra=Feature.LOG_ALL)
    frames = fresh_frames()
    send_burst(guest, frames)
    port.echo.settle()
    assert guest.tx.reap() == []
    log = DirtyLog()
    log.send(guest.connection)
    first = guest.rx.outstanding[0].buffers[0].address
    assert guest.receive(len(frames)) == frames
    assert first // PAGE in dirty(port, log)


@both_layouts
def test_a_restart_during_migration_waits_for_the_new_log(port, packed):
    """QEMU drops its log at a stop, and at the next start sends another after the kicks."""
    guest = port.guest(packed=packed, protocol=LOGGING)
    old = start_logging(port, guest)
    guest.stop()
    dirty(port, old)
    frames = fresh_frames()
    send_burst(guest, frames)
    first = guest.rx.outstanding[0].buffers[0].address
    with port.echo.retrying():
        guest.send_features()
        for ring in guest.rings:
            guest.send_addresses(ring, log=True)
            guest.send_base(ring)
            guest.send_kick(ring)
        assert dirty(port, old) == set()
        new = DirtyLog()
        port.enter_context(new.file)
        new.send(guest.connection)
        assert guest.receive(len(frames)) == frames
    assert first // PAGE in dirty(port, new)


def test_a_replaced_log_is_complete_and_left_alone(port):
    guest = port.guest(protocol=LOGGING)
    old = start_logging(port, guest)
    for _ in range(5):
        written = guest.rx.outstanding[0].buffers[0].address // PAGE
        check_echo(guest)
        new = DirtyLog()
        new.send(guest.connection)
        assert written in old.take()
        check_echo(guest)
        assert dirty(port, old) == set()
        old = new


@both_layouts
def test_the_log_holds_guest_addresses_behind_an_iommu(full_port, packed):
    guest = full_port.guest(packed=packed, protocol=LOGGING | Protocol.BACKEND_REQ, stock=0,
                            extra=Feature.ACCESS_PLATFORM)
    guest.iommu.map_everything()
    log = start_logging(full_port, guest)
    dirty(full_port, log)
    buffer = Buffer(guest.memory.alloc(2 * PAGE, PAGE) + PAGE - 20, 200, True)
    guest.rx.post([buffer])
    exchange(guest, fresh_frames([64]))
    assert dirty(full_port, log) == pages_of(buffer.address, 76) | completion_pages(guest)


def test_the_log_fd_is_signalled(port):
    guest = port.guest(protocol=LOGGING)
    with eventfd() as log_fd:
        guest.connection.set(Request.SET_LOG_FD, fds=[log_fd])
        start_logging(port, guest)
        check_echo(guest)
        guest.stop()
        wait_until(lambda: take_signals(log_fd), "the log fd")


def test_a_log_that_is_too_small_is_not_overrun(port):
    guest = port.guest(protocol=LOGGING, stock=0)
    log = start_logging(port, guest, DirtyLog(covers=8 << 20))
    guest.rx.post([Buffer(32 << 20, 2048, True)])
    guest.send(*fresh_frames([64]))
    port.wait_count("dirty_log_errors")
    assert max(dirty(port, log)) < (8 << 20) // PAGE


@both_layouts
def test_rarp_announces_the_guest_once(port, packed):
    guest = port.guest(packed=packed, protocol=LOGGING)
    mac = bytes.fromhex("525400123456")
    guest.connection.set(Request.SEND_RARP, mac + bytes(2))
    [frame] = guest.receive()
    assert frame == (b"\xff" * 6 + mac + bytes.fromhex("8035 0001 0800 06 04 0003")
                     + (mac + bytes(4)) * 2).ljust(len(frame), b"\0")
    assert len(frame) >= 60
    check_echo(guest)


def listen_for_faults(port, guest):
    guest.connect()
    guest.negotiate()
    faults = PageFaults(guest.connection)
    port.enter_context(faults.file)
    guest.connection.set(Request.POSTCOPY_LISTEN)
    guest.send_features()
    return faults


def send_postcopy_memory(guest, faults):
    """The back end answers with its own addresses, and waits for a go-ahead."""
    connection, regions = guest.connection, guest.memory.regions
    if guest.protocol & Protocol.CONFIGURE_MEM_SLOTS:
        request = Request.ADD_MEM_REG
        answers = b"".join(connection.ask(request, single_region(region), [region.file])[8:]
                           for region in regions)
    else:
        request = Request.SET_MEM_TABLE
        answers = connection.ask(request, memory_table(regions), [r.file for r in regions])[8:]
    for region, answer in zip(regions, REGION.iter_unpack(answers), strict=True):
        assert answer[:2] == (region.guest_address, region.size)
        faults.bases[region] = answer[2]
    return request


@both_layouts
@pytest.mark.parametrize("slots", [0, Protocol.CONFIGURE_MEM_SLOTS], ids=["table", "slots"])
def test_postcopy_faults_reach_the_front_end(full_port, packed, slots):
    memory = Memory([Region(0, 1 << 20), Region(1 << 32, 1 << 20, offset=3 * PAGE)])
    guest = full_port.guest(packed=packed, protocol=DEFAULT_PROTOCOL | Protocol.PAGEFAULT | slots,
                            memory=memory, stock=0, start=False)
    faults = listen_for_faults(full_port, guest)
    guest.connection.send(send_postcopy_memory(guest, faults), U64.pack(0))
    for ring in guest.rings:
        guest.start_ring(ring)
        guest.enable(ring)
    absent = (1 << 32) + 5 * PAGE
    guest.rx.post([Buffer(absent, PAGE, True)])
    frames = fresh_frames([64])
    send_burst(guest, frames)
    guest.wait(lambda: faults.serve() or guest.inbox, "the frame")
    assert guest.receive() == frames
    assert absent // PAGE in faults.served

    guest.connection.set(Request.POSTCOPY_END)
    guest.rx.post([Buffer(absent + 16 * PAGE, PAGE, True)])
    exchange(guest, fresh_frames([64]))


def test_postcopy_touches_nothing_before_the_go_ahead(full_port):
    guest = full_port.guest(protocol=DEFAULT_PROTOCOL | Protocol.PAGEFAULT, start=False)
    faults = listen_for_faults(full_port, guest)
    request = send_postcopy_memory(guest, faults)
    frames = fresh_frames()
    send_burst(guest, frames)
    for ring in guest.rings:
        guest.start_ring(ring)
        guest.enable(ring)
    full_port.echo.settle()
    assert guest.tx.reap() == [] and guest.tx.wants_kick()
    guest.connection.send(request, U64.pack(0))
    guest.wait(lambda: faults.serve() or len(guest.inbox) == len(frames), "the frames")
    assert guest.pending() == frames


def test_postcopy_requests_repeat_for_each_pair(full_port):
    guest = full_port.guest(
        protocol=DEFAULT_PROTOCOL | Protocol.PAGEFAULT | Protocol.CONFIGURE_MEM_SLOTS, start=False)
    listen_for_faults(full_port, guest)
    PageFaults(guest.connection).file.close()
    guest.connection.set(Request.POSTCOPY_LISTEN)
    guest.connection.send(0, U64.pack(0))  # The go-ahead for an empty batch of slots.
    for _ in range(2):
        guest.connection.set(Request.POSTCOPY_END)
    guest.start()
    check_echo(guest)
