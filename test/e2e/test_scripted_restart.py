# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Sockets, reconnection, and a back end that dies under a running guest."""

import contextlib
import grp
import os
import random
import re
import signal
import socket
import stat
import time
from pathlib import Path

import pytest

from harness import DEADLINE, Testpmd, vhost
from harness.scripted import (Echo, Port, both_layouts, check_echo, exchange, fresh_frames,
                              send_burst)
from frontend import Closed, Connection, Desc, Feature, FrontEnd, Listener, Request

pytest_plugins = ["harness.scripted"]

BURST = 32


def check_probe_fails(lab, path):
    failed = Testpmd(lab, [vhost(path)], wait=False)
    failed.expect(re.escape(str(path)) + r".*(in use|listen|not a socket)")
    failed.kill()


def test_a_stale_socket_is_replaced(lab):
    path = lab.socket()
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(path)
    with Port(Echo(lab, [{"iface": path}])) as port:
        port.check_next_guest()


def test_a_live_socket_is_left_alone(lab, port):
    guest = port.guest()
    inode = os.stat(port.path).st_ino
    check_probe_fails(lab, port.path)
    assert os.stat(port.path).st_ino == inode
    check_echo(guest)


@pytest.mark.parametrize("make", [
    Path.touch, Path.mkdir, os.mkfifo, lambda path: path.symlink_to("nowhere")],
    ids=["file", "directory", "fifo", "symlink"])
def test_a_path_that_is_not_a_socket_is_never_removed(lab, make):
    path = lab.unique_path("precious")
    make(path)
    before = path.lstat()
    check_probe_fails(lab, path)
    assert path.lstat() == before


def test_the_socket_lasts_from_probe_to_close(lab):
    echo = Echo(lab, [{}, {}])
    echo.cmd("stop", "port stop 1")
    with Connection.connect(echo.paths[1]) as connection:
        connection.barrier()
    usurped = Path(echo.paths[2])
    usurped.unlink()
    usurped.write_text("someone else's")
    echo.quit()
    assert not os.path.exists(echo.paths[1])
    assert usurped.read_text() == "someone else's"


@pytest.mark.parametrize("umask, mode", [(0o000, 0o600), (0o077, 0o660)])
def test_the_socket_is_never_more_open_than_asked(lab, umask, mode):
    group = next(entry for entry in grp.getgrall() if entry.gr_gid != os.getegid())
    path = lab.socket()
    Testpmd(lab, [vhost(path, socket_mode=f"0{mode:o}", socket_group=group.gr_name)], umask=umask,
            nice=0, wait=False)
    deadline = time.monotonic() + DEADLINE
    while time.monotonic() < deadline:
        try:
            seen = os.stat(path)
        except FileNotFoundError:
            continue
        allowed = mode if seen.st_gid == group.gr_gid else mode & ~stat.S_IRWXG
        assert stat.S_IMODE(seen.st_mode) & ~allowed == 0
        if (stat.S_IMODE(seen.st_mode), seen.st_gid) == (mode, group.gr_gid):
            return
    pytest.fail("the socket never got its mode and group")


def test_a_client_reconnects_promptly(lab):
    echo = Echo(lab, [{"client": 1}])
    delays = []
    # A busy machine can only add to a delay, so it is enough that most are short.
    while sum(delay < 0.1 for delay in delays) < 5:
        assert len(delays) < 50, f"reconnecting took {delays}"
        with FrontEnd(echo.paths[1], listen=True) as guest:
            listening = time.monotonic()
            guest.connect()
            delays.append(time.monotonic() - listening)
            guest.negotiate()
            guest.start()
            check_echo(guest)
            guest.listener.close()
        echo.settle()


def test_a_client_is_not_held_up_by_a_hung_front_end(lab):
    path = lab.socket()
    listener = Listener(path)
    lab.callback(listener.close)
    listener.sock.listen(0)
    lab.enter_context(Connection.connect(path))  # This fills the backlog.
    echo = Echo(lab, [{"iface": path, "client": 1}])
    echo.settle()
    echo.bystander.connection.barrier()
    listener.accept().close()
    with listener.accept() as connection:
        assert connection.get(Request.GET_FEATURES)


@both_layouts
@pytest.mark.parametrize("cuts", [(), (12, 40)], ids=["single", "chained"])
def test_every_position_is_recovered_from_a_stale_base(port, packed, cuts):
    guest = port.guest(packed=packed, size=7 if packed else 8, receive_layout=(12, 100))
    for _ in range(20):
        exchange(guest, fresh_frames([64]), cuts=cuts)
        guest.disconnect()
        guest.start(base=guest.tx.FRESH_BASE)
    assert guest.stop() == [ring.base() for ring in guest.rings]


@both_layouts
@pytest.mark.parametrize("sent", [5, 16, 21])
@pytest.mark.parametrize("wipe", ["everything", "indexes"])
def test_a_fresh_ring_is_not_mistaken_for_an_old_one(port, packed, sent, wipe):
    """A guest reboots while the back end is away, and puts its rings where they were."""
    guest = port.guest(packed=packed, size=16)
    exchange(guest, fresh_frames([64] * sent), window=8)
    guest.disconnect()
    for ring in guest.rings:
        leftover = bytes(ring.device.bytes)
        ring.reset()
        if wipe == "indexes":
            skip = 0 if packed else 4
            ring.device.bytes[skip:] = leftover[skip:]
    guest.refill()
    guest.start()
    exchange(guest, fresh_frames([64] * 40), window=8)


def test_buffers_that_the_front_end_completed_meanwhile_are_skipped(port):
    """While the back end is away, QEMU discards what the guest transmits."""
    guest = port.guest()
    check_echo(guest)
    guest.disconnect()
    guest.tx.skip_to(guest.tx.posted + 5)
    guest.start(base=8)
    check_echo(guest)


@pytest.mark.parametrize("start", [3, 14], ids=["within", "across_the_end"])
@pytest.mark.parametrize("marked", [1, 2, 5])
def test_a_packed_batch_torn_by_a_crash_is_mended(port, start, marked):
    """A back end completes a batch's first slot last. Kills rarely land in so short a window."""
    guest = port.guest(packed=True, size=16)
    exchange(guest, fresh_frames([64] * start))
    guest.disconnect()
    frames = fresh_frames([64] * 5)
    send_burst(guest, frames, cuts=(12,))
    for position in range(start + 1, start + 1 + marked):
        flags = 8 * (position % 16) + 7
        guest.tx.descriptors[flags] ^= Desc.USED
    with port.echo.retrying():
        guest.start(base=guest.tx.FRESH_BASE)
        survivors = frames[marked // 2 + 1:]
        assert guest.receive(len(survivors)) == survivors
    guest.flush()
    exchange(guest, fresh_frames([64] * 40), window=8)


def test_a_port_is_removed_while_front_ends_come_and_go(lab):
    echo = Echo(lab, [])
    path = lab.socket()
    for turn in range(12):
        echo.cmd("stop", f"port attach {vhost(path, 1)}", "port start 1", "start")
        with FrontEnd(path, packed=turn % 2, start=False) as guest:
            since = echo.mark()
            if turn % 3:
                guest.start()
                check_echo(guest)
            echo.send("stop\nport stop 1\nport detach 1")
            with contextlib.suppress(Closed, ConnectionError, FileNotFoundError):
                while True:
                    guest.disconnect(wait=False)
                    guest.start()
            echo.expect("is detached", since)
        assert not os.path.exists(path)
        echo.start()
        echo.settle()
        assert len(echo.guest_mappings()) == 1
    echo.quit()


def check_survivors(sent, received):
    """Everything is intact and in order, except that one burst may be lost or repeated."""
    places = {frame: place for place, frame in enumerate(sent)}
    assert all(frame in places for frame in received), "a frame is corrupt"
    order = [-1, *(places[frame] for frame in received), len(sent)]
    leaps = [after - before - 1 for before, after in zip(order, order[1:]) if after != before + 1]
    assert len(leaps) <= 1 and all(abs(leap) <= BURST for leap in leaps), leaps


@pytest.mark.parametrize("zero_copy", [0, 1], ids=["copying", "zero_copy"])
def test_traffic_resumes_after_each_of_50_kills(lab, zero_copy):
    kinds = [{"packed": packed, "listen": listen, "extra": Feature.IN_ORDER * listen}
             for packed in (False, True) for listen in (False, True)]
    paths = [lab.socket() for _ in kinds]
    vdevs = [vhost(path, index, client=int(kind["listen"]), zero_copy=zero_copy)
             for index, (path, kind) in enumerate(zip(paths, kinds))]
    guests = [lab.enter_context(FrontEnd(path, size=512, start=False, **kind))
              for path, kind in zip(paths, kinds)]

    def start_back_end():
        back_end = Testpmd(lab, vdevs, ["--port-topology=loop"], memory=64, mbufs=4096, nice=0)
        for guest in guests:
            guest.disconnect(wait=False)
            guest.start(base=guest.tx.FRESH_BASE)
        back_end.start()
        return back_end

    chance = random.Random(4)
    back_end = start_back_end()
    for _ in range(50):
        frames = fresh_frames(chance.choice((64, 1514, 5000)) for _ in range(128))
        cuts = chance.choice([(), (12, 60)])
        *others, watched = chance.sample(guests, len(guests))
        with watched.tx.batch():
            for frame in frames:
                watched.send(frame, cuts=cuts, kick=False)
            for guest in others:
                send_burst(guest, frames, cuts=cuts)
        # The last guest's frames take some tens of microseconds.
        moment = time.perf_counter() + chance.uniform(0, 1e-4)
        while time.perf_counter() < moment:
            pass
        back_end.stop(signal.SIGKILL)

        back_end = start_back_end()
        for guest in guests:
            [last] = fresh_frames([64])
            guest.send(last)
            guest.wait(lambda: last in guest.inbox, "traffic to resume")
            check_survivors(frames, guest.pending()[:-1])
