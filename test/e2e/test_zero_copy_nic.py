# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Zero copy between virtio-user guests and an emulated Intel 82576, under VFIO with an IOMMU."""

import itertools
import re

import pytest

from harness import wait_until
from harness.switch import BROADCAST, frame, tagged
from harness.switch_vm import PCI_ADDRESS, Machine, PeerInside, SwitchInside

FAR = 99
HEAD = 128
NIC_RING = 128
VLANS = {1: 10, 2: 10, 3: 20}
numbers = itertools.count()


class Rig:
    """Guest 1 has split rings and guest 2 packed ones. Port 3 is left to the tests."""

    def __init__(self, machine):
        self.machine = machine
        self.switch = SwitchInside(machine, len(VLANS),
                                   ["--sleep", "--forward-mode=vmdq", "--zero-copy"])
        self.switch.cmd(*(f"set port {port} vlan {vlan}" for port, vlan in VLANS.items()))
        self.guests = {}
        for port in 1, 2:
            self.connect(port, packed_vq=port - 1)
        for port in 1, 2:
            self.prime(port)

    def connect(self, port, queues=2, **options):
        """The NIC needs a receive ring to itself, and gets the last."""
        self.guests[port] = PeerInside(self.machine, self.switch.sockets[port - 1], queues=queues,
                                       **options)
        self.guests[port].wait_ready()
        self.switch.wait_link(0)
        self.outward(port, [60])

    def state(self, port):
        return re.search(rf"^ *{port} .*\n +(.*)", self.switch.cmd("show vmdq"), re.M)[1]

    def prime(self, port):
        """Use up the mbufs that the NIC's queue began with, and those that were next in line."""
        wait_until(lambda: self.state(port) == "zero copy", f"zero copy toward port {port}")
        self.inward(port, [60])
        self.inward(port, [60] * NIC_RING)
        if self.inward(port, [60])[0] > 0:
            self.inward(port, [60] * NIC_RING)

    def growth(self, port, direction, action):
        """Return how many bytes were copied and how many were not."""
        before = self.switch.xstats(port)
        action()
        after = self.switch.xstats(port)
        return tuple(after[name] - before[name] for name in
                     (f"{direction}_copied_bytes", f"{direction}_zero_copy_bytes"))

    def inward(self, port, sizes):
        frames = [frame(FAR, port, next(numbers), size=size) for size in sizes]

        def send():
            for start in range(0, len(frames), 16):
                burst = frames[start:start + 16]
                for each in burst:
                    self.machine.wire.send(tagged(each, VLANS[port]))
                assert [data for _, data in self.guests[port].receive(len(burst))] == burst

        return self.growth(port, "tx", send)

    def outward(self, port, sizes):
        def send():
            for size in sizes:
                sent = frame(port, FAR, next(numbers), size=size)
                self.guests[port].send(sent)
                assert self.machine.wire.recv(65536) == tagged(sent, VLANS[port])

        return self.growth(port, "rx", send)

    def huge_pages_free(self):
        return int(re.search(r"HugePages_Free: +(\d+)", self.machine.read("/proc/meminfo"))[1])

    def assert_no_dma_faults(self):
        assert not self.machine.run("dmesg | grep 'DMAR.*fault'", check=False)


@pytest.fixture(scope="module")
def rig(module_lab):
    rig = Rig(Machine(module_lab, iommu=True))
    yield rig
    rig.assert_no_dma_faults()
    rig.switch.quit()


each_guest = pytest.mark.parametrize("port", [1, 2], ids=["split", "packed"])


@each_guest
def test_the_nic_reads_the_payload_from_the_guest(rig, port):
    sizes = [1280, 1281, 1400, 1514]
    assert rig.outward(port, sizes) == (HEAD * len(sizes), sum(sizes) - HEAD * len(sizes))
    assert rig.outward(port, [60, 1279]) == (1339, 0)


@each_guest
def test_the_switch_makes_the_nic_return_what_it_has_sent(rig, port):
    """Its driver would keep the frames until their descriptors came round again."""
    rig.outward(port, [1514] * 3)

    def first_dequeue_ring():
        return rig.switch.cmd(f"show vhost {port}").split("(dequeue)")[1].split("(enqueue)")[0]

    wait_until(lambda: " lent" not in first_dequeue_ring(), "the buffers to go back")


@each_guest
def test_the_nic_writes_into_the_guests_buffers(rig, port):
    sizes = [60, 61, 700, 1514] * 80
    assert rig.inward(port, sizes) == (0, sum(sizes))


def test_broadcast_and_guest_to_guest_frames_still_arrive(rig):
    for _ in range(3):
        group = frame(FAR, BROADCAST, next(numbers))
        rig.machine.wire.send(tagged(group, 10))
        assert rig.guests[1].receive() == rig.guests[2].receive() == [(1, group)]
        for sender, receiver in (1, 2), (2, 1):
            direct = frame(sender, receiver, next(numbers), size=1514)
            rig.guests[sender].send(direct)
            assert rig.guests[receiver].receive() == [(0, direct)]
            assert rig.inward(receiver, [300] * 100) == (0, 30000)


def test_the_nic_keeps_other_vlans_out_of_a_guests_memory(rig):
    pools = rig.switch.pools()
    before = rig.machine.rx_heads()
    for each in (frame(FAR, BROADCAST, vlan=20), frame(FAR, BROADCAST), frame(FAR, 1, vlan=20),
                 frame(FAR, 1), frame(FAR, BROADCAST, vlan=30), frame(FAR, 77, vlan=10)):
        rig.machine.wire.send(each)
    rig.inward(1, [60])
    after = rig.machine.rx_heads()
    assert [(after[pools[port]] - before[pools[port]]) % NIC_RING for port in (1, 2)] == [1, 0]


def test_a_guest_is_killed_while_the_nic_holds_its_buffers(rig):
    free = rig.huge_pages_free()
    for penalty in 2, 4:
        rig.connect(3)
        rig.prime(3)
        assert rig.inward(3, [1514]) == (0, 1514) and rig.huge_pages_free() < free
        since = rig.switch.mark()
        rig.guests.pop(3).kill_inside()
        for _ in range(8):
            rig.machine.wire.send(frame(FAR, BROADCAST, vlan=20))
        rig.switch.expect(f"to take back the buffers of port 3, which copies for {penalty} s",
                          since)
        wait_until(lambda: rig.huge_pages_free() == free, "the guest's memory to be freed")
        rig.switch.wait_link(0)
        for port in 1, 2:
            rig.prime(port)
            assert rig.inward(port, [1514]) == (0, 1514)
            assert rig.outward(port, [1514]) == (HEAD, 1514 - HEAD)
    rig.assert_no_dma_faults()


def test_memory_in_small_pages_is_copied(rig):
    rig.connect(3, hugepages=False)
    assert rig.outward(3, [1514]) == rig.inward(3, [1514]) == (1514, 0)
    assert rig.switch.log().count("mapped for DMA only if it is in huge pages") == 1
    rig.guests.pop(3).quit()


def test_a_guest_with_one_queue_pair_gets_copies_from_the_nic(rig):
    rig.connect(3, queues=1)
    assert rig.inward(3, [60] * 2 * NIC_RING)[1] == 0
    rig.switch.expect("give the guest a second queue pair")
    assert rig.outward(3, [1514]) == (HEAD, 1514 - HEAD)
    rig.guests.pop(3).quit()


def test_an_untagged_guest_ends_zero_copy_toward_those_on_vlans(rig):
    rig.switch.cmd("set port 3 vlan none")
    rig.switch.expect("copying toward port 1: the NIC would put other VLANs' frames in its memory")
    rig.switch.wait_link(0)
    assert rig.inward(1, [60] * 2 * NIC_RING)[1] == 0
    rig.switch.cmd("set port 3 vlan 20")
    rig.switch.wait_link(0)
    rig.prime(1)
    assert rig.inward(1, [1514]) == (0, 1514)


def test_a_guest_is_detached_only_once_the_nic_has_let_go(rig):
    # With all on one VLAN, the NIC has no other reason to restart.
    rig.switch.cmd("set port 3 vlan 10")
    rig.switch.wait_link(0)
    rig.prime(2)
    output = rig.switch.cmd("port detach 2")
    assert re.search(r"take back the buffers of port 2\n(?s:.*)Port 2 is detached", output), output
    rig.switch.cmd(f"port attach net_sluice9,iface={rig.switch.sockets[1]},queues=2,"
                   "zero-copy=prompt",
                   "set port 2 vlan 10", "set port 3 vlan 20")
    rig.guests.pop(2).kill_inside()
    rig.connect(2, packed_vq=1)


def test_the_nic_is_unplugged_and_plugged_in_again(rig):
    rig.switch.cmd("port detach 0")
    rig.guests.pop(2).quit()
    rig.guests[2] = PeerInside(rig.machine, rig.switch.sockets[1], queues=2)
    rig.guests[2].wait_ready()
    rig.switch.cmd(f"port attach {PCI_ADDRESS}")
    rig.switch.wait_link(0)
    for port in 1, 2:
        rig.outward(port, [60])
        rig.prime(port)
        assert rig.inward(port, [1514]) == (0, 1514)
        assert rig.outward(port, [1514]) == (HEAD, 1514 - HEAD)


def test_a_nic_that_cannot_be_made_to_return_mbufs_gets_copies(lab):
    machine = Machine(lab, iommu=True, model="e1000e")
    switch = SwitchInside(machine, 1, ["--sleep", "--forward-mode=l2", "--zero-copy"])
    guest = PeerInside(machine, switch.sockets[0])
    guest.wait_ready()
    switch.wait_link(0)
    sent = frame(1, FAR, size=1514)
    guest.send(sent)
    assert machine.wire.recv(65536) == sent
    assert switch.xstats(1)["rx_zero_copy_bytes"] == 0
    assert "lacks rte_eth_tx_done_cleanup()" in switch.cmd("show vhost 1")
