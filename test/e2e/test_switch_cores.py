# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The switch's cores: placing and moving streams, changes under traffic, and sleep."""

import itertools
import os
import re
import time
from pathlib import Path

import pytest

from harness import wait_until
from harness.peer import Peer, flawless
from harness.switch import Switch, frame, mac


def test_streams_are_spread_and_can_be_moved(lab):
    switch = Switch(lab, 2, ["--sleep", "--nb-cores=2", "--rxq=2"])
    assert switch.streams() == {(0, 0): 1, (0, 1): 2, (1, 0): 1, (1, 1): 2}
    switch.cmd("set stream 1 0 lcore 2")
    assert switch.streams() == {(0, 0): 1, (0, 1): 2, (1, 0): 2, (1, 1): 2}
    assert "under a lock" in switch.cmd("show port info 0")
    switch.cmd("set nbcore 1")
    assert switch.streams() == {(0, 0): 1, (0, 1): 1, (1, 0): 2, (1, 1): 1}
    switch.cmd("set stream 1 0 lcore auto")
    assert set(switch.streams().values()) == {1}
    assert "under a lock" not in switch.cmd("show port info all")
    assert "lcore 0 cannot forward" in switch.refusal("set stream 0 0 lcore 0")
    assert "from 0 to 1" in switch.refusal("set stream 0 2 lcore 1")


def test_cores_share_no_queue_of_a_nic_or_a_partner(lab):
    switch = Switch(lab, 2, ["--sleep", "--nb-cores=2", "--rxq=2"])
    switch.cmd("port attach net_null0,no-rx=1")
    assert "under a lock" not in switch.cmd("show port info 2")
    switch.cmd("set fwd io")
    assert "under a lock" not in switch.cmd("show port info all")


def test_a_flow_survives_moves_attaching_and_detaching(lab):
    switch = Switch(lab, 1, ["--sleep", "--nb-cores=2", "--forward-mode=io",
                             "--port-topology=loop"])
    peer = Peer(lab, switch.sockets[0])
    switch.wait_link(0)
    peer.stream(0, 0, window=128)
    for turn in range(8):
        peer.wait_received(0, peer.tally(0).received + 200)
        path = lab.socket()
        assert "Port 1 is attached" in switch.cmd(f"port attach net_sluice7,iface={path}")
        guest = switch.connect(1, path)
        switch.cmd(f"set stream 0 0 lcore {1 + turn % 2}", f"set burst {4 << turn % 4}")
        guest.send(frame(1, 2, turn))
        assert guest.receive() == [frame(1, 2, turn)]
        switch.cmd("port attach net_ring0")
        for number in range(100):
            guest.send(frame(1, 2, number))
        switch.cmd("port detach 1", "port detach 2")
        assert not os.path.exists(path)
    peer.halt()
    sent = peer.tally(0).sent
    assert peer.wait_received(0, sent) == flawless(sent)


def test_a_busy_destination_can_be_detached_and_replaced(lab):
    switch = Switch(lab, 3, ["--sleep", "--nb-cores=2"])
    senders = [Peer(lab, path) for path in switch.sockets[:2]]
    for number, sender in enumerate(senders):
        sender.stream(number, 0, src=mac(number + 1), dst=mac(3))
    path = switch.sockets[2]
    for _ in range(3):
        receiver = Peer(lab, path)
        receiver.send(frame(3, 1))
        for number in range(2):
            tally = receiver.wait_received(number, 500)
            assert (tally.reordered, tally.corrupt) == (0, 0)
        switch.cmd("port detach 2")
        assert (mac(3), 0) not in switch.fdb()
        receiver.kill()
        # It has one Tx queue, which the two cores must share.
        switch.cmd(f"port attach net_sluice9,iface={path}")
        assert "under a lock" in switch.cmd("show port info 2")
    switch.quit()


def test_idle_guests_are_heard_beside_a_busy_one(lab):
    switch = Switch(lab, 32)
    assert "all 32 ports" in switch.refusal("port attach net_null0")
    guests = [switch.connect(port, size=16) for port in range(1, 32)]
    Peer(lab, switch.sockets[0]).stream(0, 0, src=mac(99), dst=mac(99))
    wait_until(lambda: switch.drops(0), "the busy guest's frames")
    guests[0].send(frame(1, 1))
    guests[0].flush()
    switch.settle()
    for number, guest in enumerate(guests[1:], 2):
        guest.send(frame(number, 1))
        assert guests[0].receive() == [frame(number, 1)]


def test_cycles_and_packets_are_recorded(lab):
    switch = Switch(lab, 2, ["--sleep", "--record-core-cycles"])
    guests = switch.connect_all()
    switch.exchange(guests, 0, frame(1, 2))
    switch.cmd("clear fwd stats all")
    switch.exchange(guests, 0, frame(1, 1), *[frame(1, 2)] * 99)
    report = switch.cmd("stop")
    assert "RX-packets: 100  TX-packets: 99  dropped: 1" in report
    [(each, busy)] = re.findall(r"packet=(\S+) \(busy cycles=(\d+) / total packets=100\)", report)
    assert int(busy) > 0 and float(each) == pytest.approx(int(busy) / 100, abs=0.01)


def cpu_seconds(process):
    tasks = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9


def load(process):
    before, start = cpu_seconds(process), time.monotonic()
    time.sleep(1)
    return (cpu_seconds(process) - before) / (time.monotonic() - start)


def test_idle_cores_sleep_and_wake(lab):
    switch = Switch(lab, 3, ["--sleep", "--nb-cores=2"])
    assert switch.cmd("show config fwd").count("  interrupts") == 3
    receiver = switch.connect(1)
    for packed, extra in itertools.product([False, True], [0, 1 << 29]):
        sender = switch.connect(0, packed=packed, extra=extra)
        for number in range(10):
            sender.send(frame(1, 2, number), kick=False)
            if sender.tx.wants_kick() or extra:
                sender.tx.kick()
            assert receiver.receive() == [frame(1, 2, number)]
            time.sleep(0.0001 * number)
        sender.disconnect()
        switch.wait_link(0, up=False)
    wait_until(lambda: load(switch) < 0.02, "a second at under 2% of a CPU", timeout=20)
