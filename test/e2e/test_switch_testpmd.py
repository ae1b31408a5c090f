# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""What people bring from testpmd: its simple modes, its commands, and the guides' command lines."""

import re
import struct

import pytest

from harness import Lab, eal_args, wait_until
from harness.switch import BROADCAST, Switch, frame, internet_sum, mac, tagged

OWN = "56:48:4f:53:54:00"


def octets(address):
    return bytes.fromhex(address.replace(":", ""))


def arp(src, dst, operation, sender, target):
    return (frame(src, dst)[:12] + struct.pack("!HHHBBH", 0x806, 1, 0x800, 6, 4, operation)
            + b"".join(octets(address) + bytes([10, 0, 0, host])
                       for address, host in (sender, target)))


def ping(src, dst, kind, hosts, payload):
    def summed(data, at):
        return data[:at] + struct.pack("!H", 0xffff - internet_sum(data)) + data[at + 2:]

    ip = struct.pack("!BBHIBBH8B", 0x45, 0, 28 + len(payload), 0, 64, 1, 0,
                     10, 0, 0, hosts[0], 10, 0, 0, hosts[1])
    icmp = struct.pack("!BBHHH", kind, 0, 0, 7, 1) + payload
    return frame(src, dst)[:12] + b"\x08\x00" + summed(ip, 10) + summed(icmp, 2)


@pytest.fixture(scope="module")
def shared():
    with Lab() as lab:
        switch = Switch(lab, 4, ["--sleep"])
        yield switch, switch.connect_all()


@pytest.fixture
def network(shared):
    switch, guests = shared
    switch.cmd("set fwd io", "set portlist all", "clear port stats all")
    while any([guest.pending() for guest in guests]):
        pass
    return switch, guests


def test_rxonly_counts_and_discards(network):
    switch, guests = network
    switch.cmd("set fwd rxonly")
    assert switch.exchange(guests, 0, frame(1, 2), frame(1, 2)) == [[]] * 4
    assert switch.drops(0) == {"consumed": 2}


def test_txonly_sends_without_end(network):
    switch, guests = network
    switch.cmd("set txpkts 100", "set fwd txonly")
    frames = guests[1].receive(600)
    switch.cmd("set fwd io")
    assert frames == [frames[0]] * 600 and len(frames[0]) == 100
    assert frames[0][:14].hex() == "02000000000156484f5354010800"
    assert internet_sum(frames[0][14:34]) == 0xffff


def test_macswap_swaps(network):
    switch, guests = network
    switch.cmd("set fwd macswap")
    assert switch.exchange(guests, 0, frame(1, 2, size=1514)) == [
        [], [frame(2, 1, size=1514)], [], []]


def test_icmpecho_answers_arp_and_ping(network):
    switch, guests = network
    switch.cmd("set fwd icmpecho")
    payload = bytes(range(200)) * 7
    questions = [arp(1, BROADCAST, 1, (mac(1), 1), ("00:00:00:00:00:00", 9)),
                 ping(1, OWN, 8, (1, 9), payload), tagged(ping(1, OWN, 8, (1, 9), b"odd"), 5)]
    answers = [arp(OWN, 1, 2, (OWN, 9), (mac(1), 1)), ping(OWN, 1, 0, (9, 1), payload),
               tagged(ping(OWN, 1, 0, (9, 1), b"odd"), 5)]
    others = [frame(1, 2), answers[1], questions[1][:36]]
    assert switch.exchange(guests, 0, *questions, *others) == [answers, [], [], []]
    assert switch.drops(0) == {"consumed": 3}


def test_ports_stop_start_and_filter(network):
    switch, guests = network
    switch.cmd("port stop all")
    assert len(re.findall(r"^ +\d guest +set down", switch.cmd("show port summary all"), re.M)) == 4
    assert switch.exchange(guests, 0, frame(1, 2)) == [[]] * 4
    switch.cmd("port start all", "set promisc 0 off")
    wanted = [frame(1, OWN), frame(1, BROADCAST)]
    assert switch.exchange(guests, 0, frame(1, 2), *wanted) == [[], wanted, [], []]
    switch.cmd("set promisc all on")
    assert switch.exchange(guests, 0, frame(1, 2)) == [[], [frame(1, 2)], [], []]
    assert switch.drops(0) == {"port_down": 1, "filtered": 1}


def test_a_mask_chooses_the_ports_that_are_paired(network):
    switch, guests = network
    switch.cmd("set portmask 0xa")
    assert switch.exchange(guests, 1, frame(1, 2)) == [[], [], [], [frame(1, 2)]]
    assert set(switch.streams()) == {(1, 0), (3, 0)}


# All but the choice of CPUs and memory is as the guides have it. Ports pair up only in testpmd's
# modes, so where a guide relies on testpmd's default the commands begin with `set fwd io`.
@pytest.mark.parametrize("devices, options, commands, partner", [
    (["net_vhost0,iface={},queues=1"], "-i", ["set fwd io"], 0),
    (["eth_vhost0,iface={}"], "-i --no-mlockall --tx-offloads=0x0000002c --enable-lro "
     "--txq=2 --rxq=2 --txd=1024 --rxd=1024", ["set fwd io", "show port summary all"], 0),
    ([f"net_vhost{n},iface={{}}" for n in range(4)],
     "--portmask=f -i --rxq=1 --txq=1 --nb-cores=4 --forward-mode=io", ["set portlist 0,2,1,3"], 2),
    ([f"net_vhost{n},iface={{}}" for n in range(2)],
     "--burst=64 -i --txqflags=0xf00 --disable-hw-vlan", ["set fwd mac retry"], 1),
    ([f"net_vhost{n},iface={{}}" for n in range(2)],
     "--portmask=3 --forward-mode=macswap --port-topology=chained --disable-hw-vlan --disable-rss "
     "-i --rxq=1 --txq=1 --rxd=256 --txd=256 --nb-cores=2 --auto-start", ["stop"], 1),
], ids=["vhost_driver", "offloads", "pvp", "ovs", "pvp_macswap"])
def test_a_guides_command_line_forwards(lab, devices, options, commands, partner):
    paths = [lab.socket() for _ in devices]
    cores = re.search(r"--nb-cores=(\d)", options)
    eal = [*eal_args(memory=512, lcores=1 + int(cores[1] if cores else 1)), "-n", "4"]
    for device, path in zip(devices, paths):
        eal += ["--vdev", device.format(path)]
    switch = Switch(lab, 0, options.split(), eal=eal, start=False)
    guests = [switch.connect(port, path) for port, path in enumerate(paths)]
    said = switch.cmd(*commands, "start")
    assert ("'retry' is not supported" in said) == ("retry" in commands[0])
    guests[0].send(frame(1, 2))
    [arrived] = wait_until(guests[partner].pending, "the frame")
    assert arrived[12:] == frame(1, 2)[12:]
    switch.quit()
