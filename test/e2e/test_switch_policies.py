# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""What the operator can set on a port, and that no guest starves another."""

import time

import pytest

from harness import Lab, wait_until
from harness.peer import Peer
from harness.scripted import Feature
from harness.switch import BROADCAST, UNFINISHED, Switch, frame, mac, tagged, tcp_frame

NOTHING = [[]] * 4
PLAIN = frame(1, BROADCAST)


@pytest.fixture(scope="module")
def shared():
    with Lab() as lab:
        switch = Switch(lab, 4, ["--sleep"])
        yield switch, switch.connect_all(extra=Feature.CSUM | Feature.GUEST_CSUM)


@pytest.fixture
def network(shared):
    switch, guests = shared
    switch.cmd(*(f"set port {port} vlan none mac any rate none broadcast none mirror none "
                 "guest-offloads on up" for port in range(4)), "clear fdb", "clear port stats all")
    return switch, guests


def test_a_trunk_carries_its_vlans_and_a_native_one(network):
    switch, guests = network
    switch.cmd("set port 0 trunk 10,20-29", "set port 1 trunk 20 native 10", "set port 2 vlan 10")
    ten, twenty = tagged(PLAIN, 10), tagged(PLAIN, 20)
    assert switch.exchange(guests, 0, ten) == [[], [PLAIN], [PLAIN], [ten]]
    assert switch.exchange(guests, 1, PLAIN) == [[ten], [], [PLAIN], [ten]]
    assert switch.exchange(guests, 3, twenty) == [[twenty], [twenty], [], []]
    assert switch.exchange(guests, 0, PLAIN, tagged(PLAIN, 19), tagged(PLAIN, 30)) == NOTHING
    assert switch.drops(0) == {"wrong_vlan": 3}
    assert switch.exchange(guests, 3, PLAIN, tagged(PLAIN, 30)) == NOTHING


def test_a_second_tag_does_not_hop_through_a_native_vlan(network):
    switch, guests = network
    switch.cmd("set port 0 vlan 10", "set port 1 trunk 20 native 10", "set port 2 down",
               "set port 3 down")
    inner = tagged(PLAIN, 20)
    hops = [tagged(inner, 10), tagged(inner, 0xa000), tagged(tagged(PLAIN, 20, 0x88a8), 10)]
    assert switch.exchange(guests, 0, *hops) == NOTHING
    assert switch.drops(0) == {"wrong_vlan": 3}


def test_a_priority_tag_counts_as_none(network):
    switch, guests = network
    switch.cmd("set port 0 vlan 10", "set port 1 vlan 10", "set port 2 vlan 20")
    assert switch.exchange(guests, 0, tagged(PLAIN, 0xa000)) == [
        [], [PLAIN], [], [tagged(PLAIN, 0xa00a)]]
    assert switch.drops(0) == {}


def test_a_locked_address_is_the_ports_only_one_and_nobody_elses(network):
    switch, guests = network
    switch.exchange(guests, 1, PLAIN)
    switch.cmd(f"set port 0 mac {mac(1)}")
    assert switch.exchange(guests, 0, frame(9, BROADCAST), PLAIN) == [[], [PLAIN], [PLAIN], [PLAIN]]
    assert switch.exchange(guests, 1, PLAIN) == NOTHING
    assert switch.exchange(guests, 2, frame(3, 1)) == [[frame(3, 1)], [], [], []]
    assert switch.drops(0) == switch.drops(1) == {"spoofed": 1}


def test_a_port_that_is_down_carries_nothing(network):
    switch, guests = network
    switch.cmd("set port 0 down")
    assert switch.exchange(guests, 0, PLAIN) == NOTHING
    assert switch.exchange(guests, 1, PLAIN) == [[], [], [PLAIN], [PLAIN]]
    assert switch.drops(0) == {"port_down": 1}
    switch.cmd("set port 0 up")
    assert switch.exchange(guests, 0, PLAIN) == [[], [PLAIN], [PLAIN], [PLAIN]]


@pytest.mark.parametrize("setting, reason, allowance, per_second", [
    ("rate 80k", "rate_limit", 131, 10), ("broadcast 20", "broadcast_limit", 20, 20)])
def test_a_limit_lets_its_allowance_through_and_refills(network, setting, reason, allowance,
                                                        per_second):
    switch, guests = network
    frames = [frame(1, BROADCAST, number, size=1000) for number in range(250)]
    start = time.monotonic()
    switch.cmd(f"set port 0 {setting}")
    passed = switch.exchange(guests, 0, *frames)[1]
    assert passed[:allowance] == frames[:allowance]
    assert len(passed) <= allowance + 1 + per_second * (time.monotonic() - start)
    assert switch.drops(0) == {reason: len(frames) - len(passed)}
    wait_until(lambda: switch.exchange(guests, 0, frames[0])[1], "the allowance to refill")


def test_the_broadcast_limit_spares_known_unicasts(network):
    switch, guests = network
    switch.exchange(guests, 1, frame(2, BROADCAST))
    switch.cmd("set port 0 broadcast 1")
    frames = [frame(1, 2, number) for number in range(50)]
    assert switch.exchange(guests, 0, *frames) == [[], frames, [], []]


def test_a_mirror_gets_both_directions(network):
    switch, guests = network
    switch.cmd("set port 0 vlan 10 mirror 3", "set port 1 vlan 10", "set port 2 vlan 20",
               "set port 3 vlan 99")
    there, back = frame(1, 2, size=3000), frame(2, 1)
    assert switch.exchange(guests, 0, there) == [[], [there], [], [there]]
    assert switch.exchange(guests, 1, back) == [[back], [], [], [back]]
    switch.cmd("set port 0 mirror none")
    assert switch.exchange(guests, 0, there) == [[], [there], [], []]


def test_a_guests_offloads_can_be_turned_off(network):
    switch, guests = network
    switch.cmd("set port 1 guest-offloads off")
    unfinished = tcp_frame(1, 2, b"payload", finished=False)
    guests[0].send(unfinished, header=UNFINISHED)
    assert switch.exchange(guests, 0) == [
        [], [tcp_frame(1, 2, b"payload")], [unfinished], [unfinished]]


def test_a_flooding_guest_does_not_starve_another_toward_the_same_port(lab):
    switch = Switch(lab, 3, ["--sleep"])
    slow, modest = switch.connect(0, stock=8), switch.connect(1)
    switch.exchange([slow, modest], 0, frame(1, BROADCAST))
    Peer(lab, switch.sockets[2]).stream(0, 0, sizes=(64, 64), src=mac(3), dst=mac(1))
    wait_until(lambda: switch.drops(0), "the slow guest's ring to be full")
    delivered = 0
    for number in range(10):
        sent, flood_drops = frame(2, 1, number, size=1514), switch.drops(0)
        wait_until(lambda: switch.drops(0) != flood_drops, "the flood to refill the ring")
        modest.send(sent)
        modest.flush()
        delivered += sent in slow.receive(300)
    # A frame waits for a second at most, which a busy machine may now and then outlast.
    assert delivered >= 5
