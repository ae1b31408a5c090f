# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The switch between guests and other drivers' ports."""

import random
import struct

import pytest

from harness import eal_args, wait_until
from harness.scripted import Feature, NetHeader
from harness.switch import BROADCAST, Switch, Wire, frame, quiet_veth, tcp_frame, tcp_segments

PAYLOAD = random.Random(2).randbytes(30500)
UNFINISHED = NetHeader(flags=1, csum_start=34, csum_offset=16)
LARGE = UNFINISHED._replace(gso_type=1, hdr_len=54, gso_size=1000)


def connect(lab, netns, driver, mtu=1500, args=()):
    """Return a switch, its guest on port 0, and the far end of its port 1."""
    quiet_veth(netns, mtu)
    uplink = ["--uplink=uplink"] if driver == "af_packet" else []
    switch = Switch(lab, 1, ["--sleep", *uplink, *args], prefix=netns.prefix)
    if driver == "pcap":
        switch.cmd("port attach net_pcap0,rx_iface_in=uplink,tx_iface=uplink")
    if driver == "tap":
        switch.cmd("port attach net_tap0,iface=tap0")
    wire = Wire(lab, netns, "tap0" if driver == "tap" else "far")
    return switch, switch.connect(0, extra=Feature.CSUM | Feature.HOST_TSO4), wire


@pytest.mark.parametrize("driver", ["af_packet", "pcap", "tap"])
def test_an_uplink_gets_finished_frames(lab, netns, driver):
    switch, guest, wire = connect(lab, netns, driver)
    wire.send(frame(2, 1, size=1514))
    assert guest.receive() == [frame(2, 1, size=1514)]
    guest.send(frame(1, 2, size=1515))
    guest.send(frame(1, 2, size=1514))
    guest.send(tcp_frame(1, 2, PAYLOAD[:333], finished=False), header=UNFINISHED)
    guest.send(tcp_frame(1, 2, PAYLOAD, finished=False), header=LARGE)
    assert wire.receive(33) == [frame(1, 2, size=1514), tcp_frame(1, 2, PAYLOAD[:333]),
                                *tcp_segments(1, 2, PAYLOAD, 1000)]
    assert switch.drops(1) == {"oversize": 1}
    switch.cmd("port detach 1")
    switch.quit()


@pytest.mark.parametrize("driver, option, longest", [
    ("pcap", 1000, 996), ("pcap", 5000, 2036), ("af_packet", 5000, 9014), ("tap", 5000, 1518)])
def test_max_pkt_len_holds_where_the_driver_allows(lab, netns, driver, option, longest):
    switch, guest, wire = connect(lab, netns, driver, mtu=9000, args=[f"--max-pkt-len={option}"])
    switch.exchange([guest], 0, frame(1, 2, size=longest + 1), frame(1, 2, size=longest))
    assert switch.drops(1) == {"oversize": 1}
    assert wire.receive() == [frame(1, 2, size=longest)]
    told = f"port 1 takes frames of only {longest + 4} bytes" in switch.log()
    assert told == (longest + 4 < option)


def test_a_kernel_interface_keeps_its_mtu_and_flags(lab, netns):
    switch, guest, wire = connect(lab, netns, "af_packet", mtu=9000)
    guest.send(frame(1, 2, size=9014))
    assert wire.receive() == [frame(1, 2, size=9014)]
    wire.send(frame(2, 1, vlan=9, size=9014))
    assert guest.receive() == [frame(2, 1, vlan=9, size=9014)]
    assert "PROMISC" in netns.run("ip", "link", "show", "uplink")
    switch.quit()
    assert "PROMISC" not in netns.run("ip", "link", "show", "uplink")


def test_the_kernels_unfinished_checksums_are_finished(lab, netns):
    switch, guest, wire = connect(lab, netns, "af_packet")
    corrupt = tcp_frame(2, 1, b"right")[:-5] + b"wrong"
    wire.send(tcp_frame(2, 1, PAYLOAD[:999], finished=False))
    wire.send(corrupt)
    wire.send(tcp_frame(2, 1, PAYLOAD[:999])[:500])
    wire.send(frame(2, 1))
    assert guest.receive(3) == [tcp_frame(2, 1, PAYLOAD[:999]), corrupt, frame(2, 1)]
    assert switch.drops(1) == {"truncated": 1}


@pytest.mark.parametrize("fault", [
    "ip link set uplink down", "ip link set far down", "ip link delete uplink"])
def test_a_dead_uplink_does_not_stall_the_guests(lab, netns, fault):
    quiet_veth(netns)
    switch = Switch(lab, 2, ["--sleep", "--uplink=uplink"], prefix=netns.prefix)
    guests = switch.connect_all()
    netns.run(*fault.split())
    for first in range(0, 1000, 200):
        frames = [frame(1, BROADCAST, first + n) for n in range(200)]
        assert switch.exchange(guests, 0, *frames) == [[], frames]
    switch.quit()


def test_a_capture_file_is_replayed_to_a_guest(lab):
    frames = [frame(2, 1, 0), frame(2, 1, 1)[:9], frame(2, 1, 2, size=1514)]
    (lab.dir / "in.pcap").write_bytes(
        struct.pack("=IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 1)
        + b"".join(struct.pack("=IIII", 0, 0, len(each), len(each)) + each for each in frames))
    vdev = f"net_pcap0,rx_pcap={lab.dir}/in.pcap,tx_pcap={lab.dir}/out.pcap"
    switch = Switch(lab, 1, ["--sleep"], eal=[*eal_args(), "--vdev", vdev], start=False)
    guest = switch.connect(1, switch.sockets[0])
    assert "not a vhost port" in switch.refusal("show vhost 0")
    switch.cmd("start")
    assert guest.receive(2) == [frames[0], frames[2]]
    wait_until(lambda: switch.drops(0) == {"runt": 1}, "the runt to be counted")
