# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The vmdq mode on an emulated Intel 82576 under DPDK's igb driver, with virtio-user guests.

The tests run twice: with the NIC sorting, and with the switch doing so on the same NIC.
"""

import pytest

from harness import wait_until
from harness.switch import BROADCAST, frame, mac, tagged
from harness.switch_vm import Machine, PeerInside, SwitchInside

FAR = 99
MULTICAST = "33:33:ff:12:34:56"
# By port. The last guest is the one too many for the pools.
VLANS = {1: 10, 2: 10, 3: 20, 4: None, 5: 20}
POOLS = 4


def on_wire(plain, port):
    return plain if VLANS[port] is None else tagged(plain, VLANS[port])


class Rig:
    def __init__(self, machine, hardware):
        self.machine = machine
        self.hardware = hardware
        self.switch = SwitchInside(machine, len(VLANS), [
            "--sleep", "--forward-mode=vmdq", f"--vmdq-pools={POOLS}",
            *([] if hardware else ["--vmdq-software"])])
        self.guests = {port: PeerInside(machine, self.switch.sockets[port - 1]) for port in VLANS}
        self.switch.cmd(f"set vmdq 3 mac {mac(3)}")
        self.switch.cmd(*(f"set port {port} vlan {vlan}" for port, vlan in VLANS.items() if vlan))
        self.switch.wait_link(0)
        for guest in self.guests.values():
            guest.wait_ready()
        self.served = [4, 1, 2, 3]
        for port in self.served:
            self.guests[port].send(frame(port, FAR))
            assert self.wire_receive() == [on_wire(frame(port, FAR), port)]

    def wire_receive(self, count=1):
        return [self.machine.wire.recv(65536) for _ in range(count)]

    def collect(self):
        """Return {port: frames} of all that guests have had. A last frame to each marks the end."""
        arrived = {}
        for port in self.served:
            marker = frame(FAR, port, 0xfe4ce)
            self.machine.wire.send(on_wire(marker, port))
            while (data := self.guests[port].receive()[0][1]) != marker:
                arrived.setdefault(port, []).append(data)
        return arrived

    def from_wire(self, *frames):
        for each in frames:
            self.machine.wire.send(each)
        return self.collect()

    def from_guest(self, port, *frames):
        """Return what the wire got, and what the guests did."""
        marker = frame(port, FAR, 0xfe4ce)
        for each in *frames, marker:
            self.guests[port].send(each)
        wire = list(iter(lambda: self.wire_receive()[0], on_wire(marker, port)))
        return wire, self.collect()

    def close(self):
        for guest in self.guests.values():
            guest.quit()
        self.switch.quit()


@pytest.fixture(scope="module")
def machine(module_lab):
    return Machine(module_lab)


@pytest.fixture(scope="module", params=["hardware", "software"])
def rig(machine, request):
    rig = Rig(machine, request.param == "hardware")
    yield rig
    rig.close()


def test_the_log_says_who_sorts(rig):
    assert "Driver name: net_e1000_igb" in rig.switch.cmd("show port info 0")
    assert f"port 0 sorts in {'hardware' if rig.hardware else 'software'}" in rig.switch.log()


def test_each_guest_has_its_own_frames_through_its_own_queue(rig):
    pools = rig.switch.pools()
    assert sorted(pools.values()) == list(range(POOLS))
    for port in rig.served:
        inward = [frame(FAR, port, n, size=size) for n, size in enumerate([60, 61, 700, 1514])]
        outward = [frame(port, FAR, n, size=size) for n, size in enumerate([60, 333, 1514])]
        before = rig.machine.rx_heads() + rig.machine.tx_heads()
        for each in inward:
            rig.machine.wire.send(on_wire(each, port))
        assert [data for _, data in rig.guests[port].receive(4)] == inward
        for each in outward:
            rig.guests[port].send(each)
        assert rig.wire_receive(3) == [on_wire(each, port) for each in outward]
        after = rig.machine.rx_heads() + rig.machine.tx_heads()
        queue = pools[port] if rig.hardware else 0
        moved = {index: b - a for index, (a, b) in enumerate(zip(before, after)) if a != b}
        assert moved == {queue: 4, 8 + queue: 3}
    assert rig.collect() == {}


def test_both_address_and_vlan_must_match(rig):
    assert rig.from_wire(frame(FAR, 1, vlan=20), frame(FAR, 1), frame(FAR, 4, vlan=10),
                         frame(FAR, 1, vlan=30), frame(FAR, 77, vlan=10), frame(FAR, 77)) == {}


@pytest.mark.parametrize("group", [BROADCAST, MULTICAST])
def test_a_group_frame_reaches_its_vlan(rig, group):
    inward, outward = frame(FAR, group), frame(1, group)
    assert rig.from_wire(tagged(inward, 10)) == {1: [inward], 2: [inward]}
    assert rig.from_wire(inward, tagged(inward, 30)) == {4: [inward]}
    assert rig.from_guest(1, outward) == ([tagged(outward, 10)], {2: [outward]})


def test_guest_to_guest_stays_on_the_host_and_in_the_vlan(rig):
    assert rig.from_guest(1, frame(1, 2)) == ([], {2: [frame(1, 2)]})
    assert rig.from_guest(1, frame(1, 3)) == ([frame(1, 3, vlan=10)], {})


def test_a_guest_cannot_send_as_another(rig):
    assert rig.from_guest(2, frame(1, FAR), frame(2, 3, vlan=20)) == ([], {})
    assert rig.switch.drops(2) == {"spoofed": 1, "wrong_vlan": 1}


def test_a_freed_pool_goes_to_the_guest_that_was_refused(rig):
    rig.guests[5].send(frame(5, FAR))
    rig.switch.expect("port 5: no VMDq pool for 52:54:00:00:00:05: all pools are in use")
    wait_until(lambda: rig.switch.drops(5) == {"no_pool": 1}, "the drop")
    pool = rig.switch.pools()[2]
    rig.guests.pop(2).quit()
    wait_until(lambda: rig.switch.pools().get(5) == pool, "the pool to change hands")
    rig.served[rig.served.index(2)] = 5
    assert rig.from_wire(frame(FAR, 2, vlan=10), frame(FAR, 5, vlan=20)) == {5: [frame(FAR, 5)]}
    assert rig.from_guest(5, frame(5, 3), frame(5, FAR)) == (
        [frame(5, FAR, vlan=20)], {3: [frame(5, 3)]})


def test_the_nic_can_leave_the_mode_and_return(rig):
    rig.switch.cmd("set fwd l2")
    rig.switch.wait_link(0)
    rig.machine.wire.send(frame(FAR, 77))
    assert rig.guests[4].receive() == [(0, frame(FAR, 77))]
    rig.switch.cmd("set fwd vmdq")
    rig.switch.wait_link(0)
    for port in rig.served:
        rig.guests[port].send(frame(port, FAR))
        assert rig.wire_receive() == [on_wire(frame(port, FAR), port)]
    assert rig.from_wire(frame(FAR, 77), frame(FAR, 4)) == {4: [frame(FAR, 4)]}
