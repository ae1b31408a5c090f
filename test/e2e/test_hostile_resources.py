# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Memory that vanishes, and a process that runs out of things."""

import contextlib
import os
import re
import resource
import signal

import pytest

from harness import reserve_hugepages, wait_until
from harness.scripted import Echo, Port, both_layouts, check_echo, fresh_frames, send_burst
from frontend import (DEFAULT_PROTOCOL, PAGE, Buffer, Closed, Desc, Feature, Memory, Protocol,
                      Region, Request, memfd)
from frontend.migration import DirtyLog
from frontend.protocol import U64, memory_table

pytest_plugins = ["harness.scripted"]
ALSO_WITH_ZERO_COPY = True

MIB = 1 << 20
FAR = 1 << 32


def check_dropped_for_a_fault(port, guest):
    """The test must not touch the missing memory either, so it does not poll the guest."""
    guest.connection.wait_closed()
    assert port.counters()["memory_fault_errors"] == 1
    port.wait_released()
    port.check_next_guest()


@both_layouts
def test_memory_is_truncated_under_running_rings(port, packed):
    guest = port.guest(packed=packed)
    check_echo(guest)
    send_burst(guest, fresh_frames([1514] * 200))
    guest.memory.regions[0].file.truncate(0)
    check_dropped_for_a_fault(port, guest)
    port.echo.expect(r"eth_vhost1: .*memory fault")


@both_layouts
@pytest.mark.parametrize("victim", ["transmit", "receive", "table"])
def test_memory_is_truncated_under_a_buffer(port, packed, victim):
    guest = port.guest(packed=packed, stock=0, memory=Memory([Region(0, MIB), Region(FAR, MIB)]))
    guest.memory.regions[1].file.truncate(PAGE)
    if victim == "receive":
        guest.rx.post([Buffer(FAR + PAGE - 50, 2048, True)])
        guest.send(*fresh_frames([1000]))
    else:
        guest.tx.post_raw([(FAR + PAGE, 1024, Desc.INDIRECT * (victim == "table"))])
    check_dropped_for_a_fault(port, guest)


@both_layouts
def test_memory_is_truncated_before_the_rings_start(port, packed):
    guest = port.guest(packed=packed)
    guest.stop()
    guest.memory.regions[0].file.truncate(0)
    with contextlib.suppress(Closed):
        guest.connection.attempt(Request.SET_VRING_KICK, U64.pack(1), [guest.tx.kick_fd])
    check_dropped_for_a_fault(port, guest)


@both_layouts
def test_the_log_is_truncated(port, packed):
    guest = port.guest(packed=packed, extra=Feature.LOG_ALL,
                       protocol=DEFAULT_PROTOCOL | Protocol.LOG_SHMFD)
    log = DirtyLog()
    log.send(guest.connection)
    check_echo(guest)
    port.echo.settle()
    log.file.truncate(0)
    send_burst(guest, fresh_frames())
    check_dropped_for_a_fault(port, guest)


def test_a_hugepage_fault_finds_no_page(echo, lab):
    """A file system with room for one page runs out whatever else the host is doing."""
    lab.enter_context(reserve_hugepages(1))
    mount = f"mount -t hugetlbfs -o size=2M,pagesize=2M none {lab.dir} && echo ready && exec cat"
    holder = lab.spawn("hugetlbfs", ["unshare", "--mount", "sh", "-c", mount])
    holder.expect("ready")
    file = lab.enter_context(open(f"/proc/{holder.pid}/root{lab.dir}/guest", "w+b"))
    file.truncate(4 * MIB)
    os.posix_fallocate(file.fileno(), 0, 2 * MIB)
    with Port(echo) as port:
        guest = port.guest(memory=Memory([Region(0, 4 * MIB), Region(FAR, 4 * MIB, file)]))
        guest.tx.post([Buffer(FAR, 76)])
        assert guest.receive() == [bytes(64)]
        guest.tx.post([Buffer(FAR + 2 * MIB, 76)])
        check_dropped_for_a_fault(port, guest)


def device_region(lab, size, offset=0):
    """A shared mapping of /dev/zero is memory behind a character device, as device DAX is."""
    return Region(FAR, size, lab.enter_context(open("/dev/zero", "r+b", buffering=0)), offset)


def check_device_memory(guest, address):
    """The guest cannot see this memory, so a frame goes into it and is then sent from there."""
    (frame,) = fresh_frames([1000])
    guest.rx.post([Buffer(address, 2048, True)])
    guest.send(frame)
    assert [used.length for used in wait_until(guest.rx.reap, "the frame")] == [12 + len(frame)]
    guest.stock = 1
    guest.refill()
    guest.tx.post([Buffer(address, 12 + len(frame))])
    assert guest.receive() == [frame]


def test_memory_whose_fd_has_no_size(port, lab):
    guest = port.guest(stock=0, memory=Memory([Region(0, MIB), device_region(lab, MIB)]))
    check_device_memory(guest, FAR + MIB - 2048)


def test_memory_beyond_the_end_of_a_device(port, lab):
    """Each mapping of /dev/zero is as large as the device, so one with an offset overhangs."""
    guest = port.guest(memory=Memory([Region(0, 4 * MIB), device_region(lab, MIB, offset=MIB)]))
    guest.tx.post([Buffer(FAR, 76)])
    check_dropped_for_a_fault(port, guest)


@pytest.mark.parametrize("attribute", ["align", "device/align"])
def test_a_device_is_mapped_in_its_own_pages(lab, attribute):
    """In the back end's own mount namespace, /dev/zero has the attribute of device DAX."""
    path = lab.dir / "char" / "1:5" / attribute
    path.parent.mkdir(parents=True)
    path.write_text(f"{2 * MIB}\n")
    mount = f'mount --bind {lab.dir}/char /sys/dev/char && exec "$@"'
    with Port(Echo(lab, prefix=["unshare", "--mount", "sh", "-c", mount, "sh"])) as port:
        guest = port.guest(stock=0,
                           memory=Memory([Region(0, MIB), device_region(lab, MIB, offset=PAGE)]))
        check_device_memory(guest, FAR)
        (line,) = [line for line in port.echo.proc("maps").read_text().splitlines()
                   if "/dev/zero" in line]
        start, end, offset = (int(word, 16) for word in re.match(r"(\w+)-(\w+) \S+ (\w+)",
                                                                 line).groups())
        assert (end - start, offset) == (2 * MIB, 0)


def test_a_sigbus_that_is_not_a_guests_is_passed_on(lab):
    echo = Echo(lab)
    echo.settle()
    resource.prlimit(echo.pid, resource.RLIMIT_CORE, (0, 0))
    assert echo.stop(signal.SIGBUS) == -signal.SIGBUS


@contextlib.contextmanager
def limited(echo, what, value):
    before = resource.prlimit(echo.pid, what)
    resource.prlimit(echo.pid, what, (value, before[1]))
    try:
        yield
    finally:
        resource.prlimit(echo.pid, what, before)


def no_fds_left(echo):
    used = set(map(int, os.listdir(echo.proc("fd"))))
    return limited(echo, resource.RLIMIT_NOFILE, min(set(range(len(used) + 1)) - used))


def test_a_connection_finds_no_fd(port):
    with no_fds_left(port.echo):
        waiting = port.connect()
        port.wait_count("resource_errors")
        port.echo.wait_control_idle()
        port.echo.bystander.connection.barrier()
    waiting.hang_up()
    port.check_next_guest()


def test_a_message_finds_no_fd(port):
    guest = port.guest()
    with no_fds_left(port.echo):
        with contextlib.suppress(Closed):
            assert not guest.connection.attempt(Request.SET_VRING_CALL, U64.pack(0),
                                                [guest.rx.call_fd])
        port.wait_count("resource_errors")
        port.echo.settle()
    guest.disconnect()
    guest.start()
    check_echo(guest)


def test_a_table_finds_no_address_space(port):
    guest = port.guest()
    in_use = int(port.echo.proc("statm").read_text().split()[0]) * PAGE
    with memfd(16 << 30) as file, limited(port.echo, resource.RLIMIT_AS, in_use + (1 << 30)):
        table = memory_table([Region(0, 16 << 30, file)])
        assert not guest.connection.attempt(Request.SET_MEM_TABLE, table, [file])
    assert port.counters()["resource_errors"] == 1
    check_echo(guest)


@both_layouts
def test_an_empty_pool_delays_frames_and_loses_none(lab, packed):
    """Two ring ports, which hold on to what they are sent, take the whole pool."""
    echo = Echo(lab, vdevs=["net_ring0", "net_ring1"], mbufs=1500, args=["--mbcache=0"])
    with Port(echo) as port:
        guest = port.guest(packed=packed)
        echo.cmd("stop", "set portlist 2,3", "set burst 1", "set fwd txonly", "start")
        wait_until(lambda: sum(echo.xstats(ring)["tx_good_packets"] for ring in (2, 3)) == 1500,
                   "the pool to empty")
        echo.cmd("stop", "set portlist 0,1", "set burst 32", "set fwd io", "start")
        frames = fresh_frames([64, 1514, 5000] * 20)
        send_burst(guest, frames)
        port.wait_count("rx_q0_mbuf_alloc_failed", 1000)
        assert 1 <= echo.log().count("mbuf pool") < 200
        assert guest.pending() == []
        echo.cmd("stop", "set portlist 2,3", "set fwd rxonly", "start")
        wait_until(lambda: sum(echo.xstats(ring)["rx_good_packets"] for ring in (2, 3)) == 1500,
                   "the pool to fill")
        echo.cmd("stop", "set portlist 0,1", "set fwd io", "start")
        assert guest.receive(len(frames)) == frames


@both_layouts
def test_a_burst_larger_than_the_pool_leaks_no_mbufs(lab, packed):
    with Port(Echo(lab, mbufs=1025, args=["--mbcache=0"])) as port:
        guest = port.guest(packed=packed, receive_layout=(70_000,), stock=64)
        for _ in range(3):
            frames = fresh_frames([65_540] * 32)
            send_burst(guest, frames)
            guest.flush()
            lost = sum(port.drops().values())
            received = guest.pending()
            assert received == frames[:len(received)] and len(received) >= 31
        assert port.counters()["rx_q0_mbuf_alloc_failed"] >= 3
        assert port.counters()["rx_good_packets"] + lost == 96
