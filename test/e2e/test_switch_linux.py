# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Linux guests and a network namespace, through the switch's l2 mode with all offloads on."""

import pytest

from harness import Lab
from harness.guest import Guest, Nic
from harness.network import Host, Transfer, checksum_errors
from harness.rig import driver_complaints
from harness.switch import Switch

SIZE = 2 << 20
UPLINK = 2


@pytest.fixture(scope="module", params=[["--no-zero-copy"], []], ids=["copying", "lending"])
def network(request):
    with Lab() as lab:
        yield start_network(lab, request.param)


def start_network(lab, args):
    host = Host(lab)
    host.add_bridge("lan", "10.0.0.9/24", "fd00::9/64")
    host.run("ip", "link", "add", "uplink", "up", "type", "veth", "peer", "name", "far")
    host.run("ip", "link", "set", "far", "master", "lan", "up")
    # Or the kernel would take the switch's checksums on trust.
    host.run("ethtool", "--offload", "far", "rx", "off")
    switch = Switch(lab, 2, ["--sleep", "--uplink=uplink", *args], prefix=host.prefix)
    guests = [Guest(lab, [Nic(path, packed=packed)], wait=False)
              for path, packed in zip(switch.sockets, ("off", "on"))]
    for number, guest in enumerate(guests, 1):
        guest.wait_boot()
        guest.configure(f"10.0.0.{number}/24", f"fd00::{number}/64")
    guests[0].ping("10.0.0.2")
    guests[0].ping("10.0.0.9")
    return switch, host, guests


def test_two_guests_talk_in_large_frames(network):
    switch, _, (a, b) = network
    switch.cmd("clear port stats all")
    Transfer(a, b, "10.0.0.2", SIZE).finish()
    assert switch.xstats(1)["tx_q0_size_1519_max_packets"] > 0
    assert switch.xstats(UPLINK)["tx_good_bytes"] < SIZE // 100
    assert [switch.fdb()[guest.nics[0].mac, 0] for guest in (a, b)] == [0, 1]
    Transfer(b, a, "10.0.0.1", SIZE).finish()
    for port, guest in enumerate((a, b)):
        lent = switch.xstats(port)["rx_zero_copy_bytes"]
        assert lent == 0 if "--no-zero-copy" in switch.argv else lent > SIZE // 2
        assert checksum_errors(guest) == {} and driver_complaints(guest) == []


@pytest.mark.parametrize("network_part", ["10.0.0.", "fd00::"])
def test_a_guest_reaches_a_namespace(network, network_part):
    switch, host, (guest, _) = network
    switch.cmd("clear port stats all")
    Transfer(guest, host, network_part + "9", SIZE).finish()
    Transfer(host, guest, network_part + "1", SIZE).finish()
    Transfer(host, guest, network_part + "1", SIZE // 64, "udp").finish()
    stats = switch.xstats(0)
    assert stats["rx_q0_size_1519_max_packets"] > 0 and stats["tx_q0_size_1519_max_packets"] > 0
    assert checksum_errors(host) == checksum_errors(guest) == {}
    assert not {"oversize", "truncated", "bad_offload"} & set(switch.drops(UPLINK))
