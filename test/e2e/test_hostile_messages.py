# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A front end that abuses its socket and its fds harms only itself."""

import contextlib
import fcntl
import os
import resource
import signal
import socket
import struct
import termios

import pytest

from harness import DEADLINE, wait_until
from harness.scripted import Echo, Port, check_echo
from frontend import (DEFAULT_FEATURES, PAGE, Closed, Feature, Protocol, Region, Request, memfd,
                      orders)
from frontend.protocol import (ADDRESSES, INFLIGHT, LOG, NO_FD, REGION, REPLY, STATE, U64, VERSION,
                               message)
from frontend.ring import eventfd

pytest_plugins = ["harness.scripted"]
ALSO_WITH_ZERO_COPY = True

MIB = 1 << 20
FAR = 1 << 32


def check_others_are_served(port):
    port.echo.settle()
    port.echo.bystander.connection.barrier()


def regions(*described):
    return STATE.pack(len(described), 0) + b"".join(REGION.pack(*each) for each in described)


def slot(*described):
    return bytes(8) + REGION.pack(*described)


# The request, its payload, and a letter for each fd: a file of 1 MiB, an eventfd or a directory.
REFUSED = {
    "unknown_feature": (Request.SET_FEATURES, U64.pack(DEFAULT_FEATURES | 1 << 63), ""),
    "ring_reset": (Request.SET_FEATURES, U64.pack(DEFAULT_FEATURES | Feature.RING_RESET), ""),
    "short_payload": (Request.SET_FEATURES, bytes(4), ""),
    "long_payload": (Request.SET_FEATURES, bytes(16), ""),
    "needless_fds": (Request.SET_OWNER, b"", "eee"),
    "size_0": (Request.SET_VRING_NUM, STATE.pack(1, 0), ""),
    "size_65536": (Request.SET_VRING_NUM, STATE.pack(1, 65536), ""),
    "size_wraps": (Request.SET_VRING_NUM, STATE.pack(1, 65536 + 256), ""),
    "ring_256": (Request.SET_VRING_NUM, STATE.pack(256, 256), ""),
    "ring_wraps": (Request.SET_VRING_ENABLE, STATE.pack(65536 + 1, 0), ""),
    "ring_negative": (Request.SET_VRING_BASE, STATE.pack(2**32 - 1, 0), ""),
    "ring_of_addresses": (Request.SET_VRING_ADDR, ADDRESSES.pack(2**16, 0, 0, 0, 0, 0), ""),
    "enable_2": (Request.SET_VRING_ENABLE, STATE.pack(1, 2), ""),
    "endian_2": (Request.SET_VRING_ENDIAN, STATE.pack(1, 2), ""),
    "call_without_fd": (Request.SET_VRING_CALL, U64.pack(0), ""),
    "call_with_needless_fd": (Request.SET_VRING_CALL, U64.pack(NO_FD), "e"),
    "call_with_two_fds": (Request.SET_VRING_CALL, U64.pack(0), "ee"),
    "call_to_a_file": (Request.SET_VRING_CALL, U64.pack(0), "f"),
    "kick_from_a_directory": (Request.SET_VRING_KICK, U64.pack(1), "d"),
    "kick_unconfigured": (Request.SET_VRING_KICK, U64.pack(1 << 9 | 1), "e"),
    "channel_not_a_socket": (Request.SET_BACKEND_REQ_FD, b"", "f"),
    "status_wide": (Request.SET_STATUS, U64.pack(0x10f), ""),
    "not_negotiated": (Request.VRING_KICK, STATE.pack(1, 0), ""),
    "table_without_fds": (Request.SET_MEM_TABLE, regions((0, MIB, 0, 0)), ""),
    "table_with_spare_fds": (Request.SET_MEM_TABLE, regions((0, MIB, 0, 0)), "ff"),
    "table_cut_short": (Request.SET_MEM_TABLE, STATE.pack(2, 0) + REGION.pack(0, MIB, 0, 0), "ff"),
    "table_count_wraps": (Request.SET_MEM_TABLE,
                          STATE.pack(2**27 + 1, 0) + REGION.pack(0, MIB, 0, 0), "f"),
    "table_overlaps": (Request.SET_MEM_TABLE, regions((0, MIB, 0, 0), (PAGE, MIB, FAR, 0)), "ff"),
    "table_half_good": (Request.SET_MEM_TABLE, regions((0, MIB, 0, 0), (FAR, MIB, FAR, 0)), "fe"),
    "region_empty": (Request.ADD_MEM_REG, slot(FAR, 0, FAR, 0), "f"),
    "region_beyond_file": (Request.ADD_MEM_REG, slot(FAR, MIB + 1, FAR, 0), "f"),
    "region_offset_beyond_file": (Request.ADD_MEM_REG, slot(FAR, MIB, FAR, PAGE), "f"),
    "region_offset_wraps": (Request.ADD_MEM_REG, slot(FAR, 2 * PAGE, FAR, 2**64 - PAGE), "f"),
    "region_guest_wraps": (Request.ADD_MEM_REG, slot(2**64 - PAGE, MIB, FAR, 0), "f"),
    "region_user_wraps": (Request.ADD_MEM_REG, slot(FAR, MIB, 2**64 - PAGE, 0), "f"),
    "region_overlaps": (Request.ADD_MEM_REG, slot(MIB - 1, 2, FAR, 0), "f"),
    "region_in_a_directory": (Request.ADD_MEM_REG, slot(FAR, 1, FAR, 0), "d"),
    "inflight_beyond_file": (Request.SET_INFLIGHT_FD, INFLIGHT.pack(2 * MIB, 0, 2, 256), "f"),
}


@contextlib.contextmanager
def fds_for(letters):
    makers = {"f": lambda: os.memfd_create("guest"), "e": lambda: os.eventfd(0),
              "d": lambda: os.open(os.path.dirname(__file__), os.O_RDONLY)}
    fds = [makers[letter]() for letter in letters]
    for letter, fd in zip(letters, fds):
        if letter == "f":
            os.ftruncate(fd, MIB)
    try:
        yield fds
    finally:
        for fd in fds:
            os.close(fd)


@pytest.mark.parametrize("request_, payload, letters", REFUSED.values(), ids=REFUSED)
def test_a_refused_request_changes_nothing(port, request_, payload, letters):
    guest = port.guest(protocol=orders.QEMU_PROTOCOL, size=16)
    before = port.echo.holdings()
    with fds_for(letters) as fds:
        assert not guest.connection.attempt(request_, payload, fds)
        guest.connection.barrier()
        assert port.echo.holdings() == before
        check_echo(guest)
        # With no acknowledgement to carry the refusal, the connection has to go.
        guest.connection.send(request_, payload, fds)
        guest.connection.wait_closed()
    assert port.counters()["refused_message_errors"] == 2


@pytest.mark.parametrize("data, letters", [
    (message(Request.GET_FEATURES, flags=2), "e"),
    (message(Request.GET_FEATURES, flags=VERSION | REPLY), "e"),
    (message(Request.GET_FEATURES), "ee"),
    (message(Request.SET_MEM_TABLE, size=2**32 - 1), "ff"),
    (message(Request.SET_MEM_TABLE, regions(*[(0, MIB, 0, 0)] * 9)), "f" * 9),
    (message(Request.SET_OWNER), "e" * 250),
    (message(Request.GET_VRING_BASE, STATE.pack(256, 0)), ""),
    (message(Request.SET_LOG_BASE, LOG.pack(2 * MIB, 0)), "f"),
    (message(Request.SET_LOG_BASE, LOG.pack(2 * PAGE, 2**64 - PAGE)), "f"),
    (message(Request.GET_INFLIGHT_FD, INFLIGHT.pack(0, 0, 65535, 65535)), ""),
], ids=["version", "reply_flag", "get_with_fds", "huge", "nine_regions", "many_fds", "get_ring_256",
        "log_beyond_file", "log_wraps", "huge_inflight"])
def test_a_message_that_cannot_be_answered_ends_the_connection(port, data, letters):
    guest = port.guest(protocol=orders.QEMU_PROTOCOL, size=16)
    with fds_for(letters) as fds:
        guest.connection.send_bytes(data, fds)
    guest.connection.wait_closed()
    port.wait_released()
    assert port.counters()["refused_message_errors"] == 1
    port.check_next_guest()


def test_a_split_ring_must_be_a_power_of_two(port):
    guest = port.guest()
    guest.connection.get_base(1)
    assert not (guest.connection.attempt(Request.SET_VRING_NUM, STATE.pack(1, 100))
                and guest.connection.attempt(Request.SET_VRING_KICK, U64.pack(1 | NO_FD)))


def test_a_kick_for_a_ring_never_described_does_no_harm(port):
    guest = port.guest(pairs=2, start=False)
    guest.connect()
    guest.negotiate()
    for ring in guest.rings:
        guest.enable(ring)
        guest.connection.attempt(Request.SET_VRING_KICK, U64.pack(ring.index), [ring.kick_fd])
    port.echo.settle()
    assert not port.echo.link_up(port.index)
    guest.start()
    check_echo(guest)


def test_a_guests_memory_is_limited(port):
    guest = port.guest(protocol=orders.QEMU_PROTOCOL)
    with memfd(4 << 40) as file:
        assert not guest.connection.attempt(Request.ADD_MEM_REG, slot(FAR, 4 << 40, FAR, 0), [file])
        guest.add_region(Region(FAR, 3 << 40, file))
    check_echo(guest)


def test_half_a_message_stalls_nobody(port):
    guest = port.guest()
    data = message(Request.SET_VRING_CALL, U64.pack(0), VERSION)
    for place in range(len(data) - 1):
        guest.connection.send_bytes(data[place:place + 1], [guest.rx.call_fd] * (place == 0))
        check_others_are_served(port)
        check_echo(guest)
    guest.connection.send_bytes(data[-1:])
    guest.connection.barrier()


@pytest.mark.parametrize("length", [1, 11, 12, 30])
def test_a_message_cut_off_leaks_no_fds(port, length):
    connection = port.connect()
    with fds_for("f" * 8) as fds:
        connection.send_bytes(message(Request.SET_MEM_TABLE, regions((0, 1, 0, 0)))[:length], fds)
    connection.hang_up()
    port.wait_released()


def test_fds_cannot_pile_up_within_one_message(port):
    connection = port.connect()
    data = message(Request.SET_MEM_TABLE, regions(*[(0, MIB, 0, 0)] * 8))
    connection.barrier()
    before = port.echo.fd_count()
    with fds_for("f" * 8) as fds:
        for place in range(40):
            connection.send_bytes(data[place:place + 1], fds)
    wait_until(lambda: fcntl.ioctl(connection.sock, termios.TIOCOUTQ, bytes(4)) == bytes(4),
               "the back end to read it all")
    port.echo.wait_control_idle()
    assert port.echo.fd_count() <= before + 32
    connection.send_bytes(data[40:])
    connection.wait_closed()


def test_unread_replies_stall_nobody(port):
    connection = port.connect()
    request, sent = message(Request.GET_FEATURES), 0
    connection.sock.setblocking(False)
    # Until the back end, its own socket full, has stopped reading for two rounds.
    progress = [True, True]
    while any(progress[-2:]):
        before = sent
        with contextlib.suppress(BlockingIOError):
            while True:
                sent += connection.sock.send(request) // len(request)
        progress.append(sent > before)
        check_others_are_served(port)
    connection.sock.settimeout(DEADLINE)
    for _ in range(sent):
        connection.reply(Request.GET_FEATURES)
    assert not connection.readable()


def test_a_reply_to_a_closed_socket_is_harmless(port):
    connection = port.connect()
    connection.sock.shutdown(socket.SHUT_RD)
    connection.send(Request.GET_FEATURES)
    port.wait_count("connections")
    port.wait_released()
    port.check_next_guest()


def test_a_flood_of_messages_is_throttled(port):
    guest = port.guest()
    flood = message(Request.SET_OWNER) * 12_000

    def throttled():
        guest.connection.send_bytes(flood)
        check_others_are_served(port)
        return port.counters()["throttled_periods"]

    wait_until(throttled, "throttling")
    guest.connection.barrier()
    check_echo(guest)


def test_repeating_the_set_up_accumulates_nothing(port):
    guest = port.guest(protocol=orders.QEMU_PROTOCOL, size=16)

    def set_up():
        guest.negotiate()
        guest.connection.set(Request.SET_LOG_FD, fds=[guest.rx.err_fd])
        with memfd(PAGE) as log:
            guest.connection.ask(Request.SET_LOG_BASE, LOG.pack(PAGE, 0), [log])
        guest.send_table(guest.memory.regions)
        guest.start()
        return port.echo.holdings()

    first = set_up()
    for _ in range(30):
        assert set_up() == first
    check_echo(guest)


def test_a_second_connection_does_not_disturb_the_first(port):
    guest = port.guest()
    for _ in range(20):
        intruder = port.connect()
        with contextlib.suppress(Closed):
            intruder.send(Request.GET_VRING_BASE, STATE.pack(1, 0))
        check_echo(guest)
        intruder.wait_closed()
    counters = port.counters()
    assert (counters["connections"], counters["refused_connection_errors"]) == (1, 20)


def test_a_guest_may_return_before_its_departure_is_noticed(port):
    guest = port.guest(size=16)
    for _ in range(50):
        guest.connection.send(Request.SET_OWNER)
        guest.disconnect(wait=False)
        guest.start()
    check_echo(guest)


def full_pipe(stack):
    ours, theirs = (stack.enter_context(open(fd, mode, 0))
                    for fd, mode in zip(os.pipe(), ("rb", "wb")))
    theirs.write(bytes(fcntl.fcntl(theirs, fcntl.F_SETPIPE_SZ, PAGE)))
    return theirs


def broken_pipe(stack):
    ours, theirs = os.pipe()
    os.close(ours)
    return stack.enter_context(open(theirs, "wb", 0))


def saturated_eventfd(stack):
    file = stack.enter_context(eventfd(0))
    os.eventfd_write(file.fileno(), 2**64 - 2)
    return file


def full_socket(stack):
    _, theirs = map(stack.enter_context, socket.socketpair())
    with contextlib.suppress(BlockingIOError):
        while True:
            theirs.send(bytes(PAGE), socket.MSG_DONTWAIT)
    return theirs


def broken_socket(stack):
    ours, theirs = map(stack.enter_context, socket.socketpair())
    ours.close()
    return theirs


@pytest.mark.parametrize(
    "make", [full_pipe, broken_pipe, saturated_eventfd, full_socket, broken_socket])
def test_a_call_or_error_fd_cannot_block(port, make):
    guest = port.guest()
    trap = make(port)
    for request in (Request.SET_VRING_CALL, Request.SET_VRING_ERR):
        for ring in guest.rings:
            guest.connection.set_fd(request, ring.index, trap)
    # The flag is shared with the back end's copy, so setting it there would be no defence.
    os.set_blocking(trap.fileno(), True)
    for _ in range(3):
        check_echo(guest)
    guest.tx.publish(guest.tx.size)
    port.wait_count("broken_ring_errors")
    check_others_are_served(port)


def test_a_flood_of_call_fds_stops_making_io_urings(lab):
    with Port(Echo(lab)) as port:
        guest = port.guest()
        call = port.enter_context(eventfd(0))

        def flood_leaves_none():
            for _ in range(300):
                for ring in guest.rings:
                    guest.connection.set_fd(Request.SET_VRING_CALL, ring.index, call)
            guest.connection.barrier()
            return count_io_urings() < before

        def count_io_urings():
            return sum("io_uring" in os.path.realpath(fd) for fd in port.echo.proc("fd").iterdir())

        guest.connection.barrier()
        # Where the kernel denies them there are none, before or after.
        before = max(count_io_urings(), 1)
        wait_until(flood_leaves_none, "the port to do without io_urings")
        check_echo(guest)


@pytest.mark.parametrize("kind", ["hung_up", "semaphore"])
def test_a_kick_fd_that_is_always_ready_costs_nothing(port, kind):
    guest = port.guest()
    if kind == "hung_up":
        trap = broken_socket(port)
    else:
        trap = port.enter_context(eventfd(os.EFD_SEMAPHORE))
        os.eventfd_write(trap.fileno(), 2**60)
    guest.connection.set_fd(Request.SET_VRING_KICK, 1, trap)
    guest.enable(guest.tx, False)
    port.echo.wait_control_idle()
    assert port.counters()["throttled_periods"] == 0
    guest.enable(guest.tx)
    check_echo(guest)


def lingering_socket(stack):
    """Return a socket whose last close waits for a peer that never reads."""
    server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    trap = socket.create_connection(server.getsockname())
    with contextlib.suppress(BlockingIOError):
        while True:
            trap.send(bytes(1 << 16), socket.MSG_DONTWAIT)
    trap.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 3600))
    return trap


@pytest.mark.parametrize("unread", [False, True], ids=["received", "still_queued"])
def test_a_socket_that_lingers_on_close_stalls_nobody(port, unread):
    connection = port.connect()
    connection.barrier()
    # The back end is frozen meanwhile, so that its close is sure to be the last.
    os.kill(port.echo.pid, signal.SIGSTOP)
    try:
        os.waitid(os.P_PID, port.echo.pid, os.WSTOPPED)
        if unread:
            connection.send(Request.SET_OWNER, flags=0)
        with lingering_socket(port) as trap:
            connection.send(Request.SET_OWNER, fds=[trap])
    finally:
        os.kill(port.echo.pid, signal.SIGCONT)
    connection.wait_closed()
    check_others_are_served(port)


def test_fd_numbers_may_be_large(lab):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4096), hard))
    lab.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
    with fds_for("e" * 1100) as fds:
        echo = Echo(lab, pass_fds=fds)
    with Port(echo) as port:
        assert echo.fd_count() > 1100
        port.check_next_guest()


def test_a_refusal_is_explained_at_a_limited_rate(lab):
    with Port(Echo(lab)) as port:
        guest = port.guest(protocol=Protocol.REPLY_ACK)
        for _ in range(1000):
            assert not guest.connection.attempt(Request.SET_VRING_NUM, STATE.pack(1, 0))
        port.echo.expect(r"eth_vhost1: refused SET_VRING_NUM: .+; .+")
        assert port.echo.log().count("refused SET_VRING_NUM") < 200
        assert port.counters()["refused_message_errors"] == 1000
