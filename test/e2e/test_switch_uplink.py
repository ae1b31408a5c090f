# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The switch between guests and other drivers' ports."""

import json
import random
import re
import struct

import pytest

from harness import eal_args, virtio_user, wait_until
from harness.network import Host, Transfer, checksum_errors
from harness.peer import Peer
from harness.scripted import Feature, NetHeader
from harness.switch import (BROADCAST, LARGE, UNFINISHED, Switch, Wire, frame, mac, quiet_veth,
                            run_switch, tagged, tcp_frame, tcp_segments)

PAYLOAD = random.Random(2).randbytes(30500)
SENDS_OFFLOADS = Feature.CSUM | Feature.HOST_TSO4


def connect(lab, netns, driver, mtu=1500, args=()):
    """Return a switch, its guest on port 0, and the far end of its port 1."""
    quiet_veth(netns, mtu)
    uplink = ["--uplink=uplink"] if driver == "kernel" else []
    switch = Switch(lab, 1, ["--sleep", *uplink, *args], prefix=netns.prefix)
    if driver == "af_packet":
        switch.cmd("port attach net_af_packet0,iface=uplink")
    if driver == "pcap":
        switch.cmd("port attach net_pcap0,rx_iface_in=uplink,tx_iface=uplink")
    if driver == "tap":
        switch.cmd("port attach net_tap0,iface=tap0")
    wire = Wire(lab, netns, "tap0" if driver == "tap" else "far")
    return switch, switch.connect(0, extra=SENDS_OFFLOADS), wire


@pytest.mark.parametrize("driver", ["kernel", "af_packet", "pcap", "tap"])
def test_an_uplink_gets_finished_frames(lab, netns, driver):
    switch, guest, wire = connect(lab, netns, driver)
    netns.run("ethtool", "--offload", "uplink", "tx", "off")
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
    ("pcap", 1000, 996), ("pcap", 5000, 2036), ("kernel", 5000, 9014), ("tap", 5000, 1518)])
def test_max_pkt_len_holds_where_the_driver_allows(lab, netns, driver, option, longest):
    switch, guest, wire = connect(lab, netns, driver, mtu=9000, args=[f"--max-pkt-len={option}"])
    switch.exchange([guest], 0, frame(1, 2, size=longest + 1), frame(1, 2, size=longest))
    assert switch.drops(1) == {"oversize": 1}
    assert wire.receive() == [frame(1, 2, size=longest)]
    told = f"port 1 takes frames of only {longest + 4} bytes" in switch.log()
    assert told == (longest + 4 < option)


def test_a_kernel_interface_is_followed(lab, netns):
    def shows(text):
        wait_until(lambda: text in switch.cmd("show port info 1"), text)

    switch, guest, wire = connect(lab, netns, "kernel")
    for name in "uplink", "far":
        netns.run("ip", "link", "set", name, "mtu", 9000)
    shows("MTU: 9000")
    switch.exchange([guest], 0, frame(1, 2, size=9015), frame(1, 2, size=9014))
    assert wire.receive() == [frame(1, 2, size=9014)] and switch.drops(1) == {"oversize": 1}
    wire.send(frame(2, 1, vlan=9, size=9014))
    assert guest.receive() == [frame(2, 1, vlan=9, size=9014)]
    netns.run("ip", "link", "set", "far", "down")
    shows("Link status: down")
    netns.run("ip", "link", "delete", "uplink")
    quiet_veth(netns)
    shows("Link status: up")
    Wire(lab, netns, "far").send(frame(2, 1))
    assert guest.receive() == [frame(2, 1)]
    assert "promiscuity 1" in netns.run("ip", "-details", "link", "show", "uplink")
    switch.kill()
    assert "promiscuity 0" in netns.run("ip", "-details", "link", "show", "uplink")


def assert_arrives_uncut(wire, sent):
    [arrived] = wire.receive()
    header = NetHeader.unpack(arrived[:10])
    assert arrived[10:] == sent and header._replace(hdr_len=54)[:6] == LARGE[:6]


def test_offloads_pass_both_ways_and_none_is_guessed(lab, netns):
    quiet_veth(netns)
    switch = Switch(lab, 1, ["--sleep", "--uplink=uplink"], prefix=netns.prefix)
    guest = switch.connect(0, extra=SENDS_OFFLOADS | Feature.GUEST_CSUM | Feature.GUEST_TSO4)
    wire = Wire(lab, netns, "far", headers=True)
    there, back = (tcp_frame(*ends, PAYLOAD, finished=False) for ends in ((1, 2), (2, 1)))
    guest.send(there, header=LARGE)
    assert_arrives_uncut(wire, there)
    wire.send(LARGE.pack(10) + back)
    [whole] = guest.receive()
    assert whole == back and whole.header[:6] == LARGE[:6]
    # These look unfinished or cut short, but the kernel does not say so.
    odd = [tcp_frame(2, 1, PAYLOAD[:999], finished=False), tcp_frame(2, 1, PAYLOAD[:999])[:500]]
    for each in odd:
        wire.send(NetHeader().pack(10) + each)
    received = guest.receive(2)
    assert received == odd and not any(each.header.flags & 1 for each in received)
    guest.disconnect()
    switch.wait_link(0, up=False)
    guest = switch.connect(0)
    wire.send(UNFINISHED.pack(10) + odd[0])
    wire.send(LARGE.pack(10) + back)
    assert guest.receive(32) == [tcp_frame(2, 1, PAYLOAD[:999]), *tcp_segments(2, 1, PAYLOAD, 1000)]


def test_large_frames_gain_and_lose_their_tag_on_a_trunk(lab, netns):
    quiet_veth(netns)
    switch = Switch(lab, 1, ["--sleep", "--uplink=uplink"], prefix=netns.prefix)
    switch.cmd("set port 0 vlan 10", "set port 1 trunk 10")
    guest = switch.connect(0, extra=SENDS_OFFLOADS)
    wire = Wire(lab, netns, "far", headers=True)
    there, back = (tcp_frame(*ends, PAYLOAD, finished=False) for ends in ((1, 2), (2, 1)))
    guest.send(there, header=LARGE)
    # The far kernel has taken the tag out, and counts the offsets without it.
    assert_arrives_uncut(wire, there)
    wire.send(LARGE._replace(hdr_len=58, csum_start=38).pack(10) + tagged(back, 10))
    assert guest.receive(31) == tcp_segments(2, 1, PAYLOAD, 1000)


def test_a_second_tag_does_not_hop_through_an_untagged_uplink(lab, netns):
    switch, guest, wire = connect(lab, netns, "kernel")
    switch.cmd("set port 0 vlan 10", "set port 1 vlan 10")
    switch.exchange([guest], 0, tagged(frame(1, 2, vlan=20), 10), frame(1, 2, 1, vlan=10))
    assert wire.receive() == [frame(1, 2, 1)] and switch.drops(0) == {"wrong_vlan": 1}


def test_the_kernels_drops_are_counted(lab, netns):
    switch, _, wire = connect(lab, netns, "kernel")
    switch.cmd("stop")
    for _ in range(5000):
        wire.send(frame(2, 1, size=1514))
    missed = switch.xstats(1)["rx_missed_errors"]
    switch.cmd("start")
    assert missed > 0
    wait_until(lambda: switch.xstats(1)["rx_good_packets"] == 5000 - missed, "the rest")


def test_a_congested_uplink_holds_up_nobody(lab, netns):
    quiet_veth(netns)
    netns.run(*"tc qdisc add dev uplink root tbf rate 1kbit burst 2k limit 100m".split())
    netns.run(*"ip link add name shaped link uplink up type macvlan mode bridge".split())
    switch = Switch(lab, 3, ["--sleep", "--uplink=shaped"], prefix=netns.prefix)
    switch.cmd("set port 0 vlan 10", "set port 1 vlan 10")
    talkers = [switch.connect(0), switch.connect(1)]
    Peer(lab, switch.sockets[2]).stream(0, 0, sizes=(1514, 1514))
    wait_until(lambda: switch.drops(3).get("tx_full", 0) > 1000, "the uplink to be congested")
    assert not re.search(r"backlog 0b", netns.run(*"tc -s qdisc show dev uplink".split()))
    for number in range(50):
        for src, dst in (0, 1), (1, 0):
            talkers[src].send(frame(src + 1, dst + 1, number, size=1514))
            assert talkers[dst].receive() == [frame(src + 1, dst + 1, number, size=1514)]
    assert switch.stop() == 0


class TestBetweenTwoKernels:
    """The receiving kernel checks every checksum of what the switch had to cut or finish."""

    @pytest.fixture(scope="class")
    def network(self, class_lab):
        middle, hosts = Host(class_lab), [Host(class_lab), Host(class_lab)]
        for n, host in enumerate(hosts, 1):
            middle.run(*f"ip link add name to{n} up type veth peer eth0 netns {host.pid}".split())
            host.run("sh", "-ec", f"""
                echo 0 | tee /proc/sys/net/ipv6/conf/*/disable_ipv6
                ip address add 10.0.0.{n}/24 dev eth0
                ip address add fd00::{n}/64 dev eth0
                ip link set eth0 up
                ip link add name vx1 up type vxlan id 1 remote 10.0.0.{3 - n} dstport 1 noudpcsum
                ip link add name vx2 up type vxlan id 2 remote 10.0.0.{3 - n} dstport 2 udpcsum
                ip link add name vx3 up mtu 1400 type vxlan id 3 remote fd00::{3 - n} dstport 3
                ip link set vx1 mtu 1400
                ip link set vx2 mtu 1400
                ip address add 10.0.1.{n}/24 dev vx1
                ip address add fd02::{n}/64 dev vx2
                ip address add 10.0.3.{n}/24 dev vx3""")
        switch = Switch(class_lab, 0, ["--sleep", "--uplink=to1", "--uplink=to2"],
                        prefix=middle.prefix)
        switch.wait_link(0)
        switch.wait_link(1)
        return switch, *hosts

    @pytest.mark.parametrize("address, protocol", [
        ("10.0.1.2", "tcp"), ("fd02::2", "tcp"), ("10.0.3.2", "tcp"), ("10.0.1.2", "udp"),
        ("10.0.0.2", "uso"), ("fd00::2", "uso"),
    ], ids="vxlan vxlan_checksum vxlan_ipv6 vxlan_udp uso uso_ipv6".split())
    def test_what_the_kernel_left_uncut_arrives(self, network, address, protocol):
        def frames_from_kernel():
            return json.loads(sender.run(*"ip -j -s link show eth0".split()))[0]["stats64"]["tx"]

        switch, sender, receiver = network
        switch.cmd("clear port stats all")
        before = frames_from_kernel()["packets"]
        Transfer(sender, receiver, address, 1 << (16 if protocol == "udp" else 20),
                 protocol).finish()
        stats = switch.xstats(0)
        assert checksum_errors(receiver) == {} and stats["rx_errors"] == 0
        assert "oversize" not in switch.drops(1)
        if protocol != "udp":
            assert stats["rx_good_packets"] > 2 * (frames_from_kernel()["packets"] - before)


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


@pytest.mark.parametrize("options, whole", [([], True), (["--no-nic-offloads"], False)])
def test_a_nic_is_left_its_checksums_and_segments(lab, options, whole):
    # The NIC is a virtio device, whose far side shows what it was asked to do.
    far = Switch(lab, 2, ["--sleep", "--forward-mode=io"])
    receiver = far.connect(1, extra=Feature.GUEST_CSUM | Feature.GUEST_TSO4)
    switch = Switch(lab, 1, ["--sleep", *options], eal=[
        *eal_args(), "--vdev", virtio_user(far.sockets[0])])
    far.wait_link(0)
    guest = switch.connect(1, switch.sockets[0], extra=SENDS_OFFLOADS)
    sent = [tcp_frame(1, 2, PAYLOAD[:size], finished=False) for size in (333, len(PAYLOAD))]
    guest.send(sent[0], header=UNFINISHED)
    guest.send(sent[1], header=LARGE)
    if whole:
        small, large = receiver.receive(2)
        assert [small, large] == sent
        assert small.header.flags == 1 and large.header[:6] == LARGE[:6]
    else:
        assert receiver.receive(32) == [tcp_frame(1, 2, PAYLOAD[:333]),
                                        *tcp_segments(1, 2, PAYLOAD, 1000)]
    # The NIC keeps what it has sent, which therefore cannot be the guest's own buffers.
    guest.flush()


def test_a_bond_fails_over_and_is_saved(lab):
    def carries(end, number):
        def arrived():
            guest.send(frame(1, 2, number))
            return end.pending()

        assert wait_until(arrived, "a frame on the active member")[0] == frame(1, 2, number)
        end.send(frame(2, 1, number))
        assert guest.receive() == [frame(2, 1, number)]

    # The members are virtio devices. This switch is their cables, and leads to a guest for each.
    far = Switch(lab, 4, ["--sleep", "--forward-mode=io"])
    left, right = far.connect(1), far.connect(3)
    # Without --sleep, since the virtio driver leaks memory when it restarts with Rx interrupts.
    options = [f"--config={lab.dir}/saved"]
    switch, path = Switch(lab, 0, options), lab.socket()
    key = "slave" if "DPDK 22." in run_switch("--version").stdout else "member"
    switch.cmd(f"port add vm socket {path}",
               f"port add left device {virtio_user(far.sockets[0], 0, cq=1, mac=mac(8))} down",
               f"port add right device {virtio_user(far.sockets[2], 1, cq=1, mac=mac(9))} down",
               f"port add lan device net_bonding0,mode=1,{key}=net_virtio_user0,"
               f"{key}=net_virtio_user1,primary=net_virtio_user0", "save")
    assert "is a member of port 3" in switch.refusal("port detach left")
    switch.quit()
    assert run_switch("--check", lab.dir / "saved").returncode == 0
    switch = Switch(lab, 0, options)
    guest = switch.connect("vm", path)
    carries(left, 0)
    assert right.pending() == []
    far.cmd("port detach 0")
    carries(right, 1)
    switch.cmd("port detach lan")
    assert switch.cmd("show port summary all").count("set down") == 2
