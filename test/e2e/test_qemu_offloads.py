# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Two Linux guests, one under each QEMU, with every pairing of offloads between them."""

from collections import namedtuple

import pytest

from harness import Lab, Testpmd, vhost, wait_until
from harness.guest import Guest, Nic
from harness.network import Transfer, checksum_errors
from harness.rig import driver_complaints, faults

SEGMENTATION = {"HOST_TSO4", "HOST_TSO6", "HOST_ECN", "HOST_UFO",
                "GUEST_TSO4", "GUEST_TSO6", "GUEST_ECN", "GUEST_UFO"}
ALL = SEGMENTATION | {"CSUM", "GUEST_CSUM"}
OFFLOADS = {"on": ALL, "csum": ALL - SEGMENTATION, "off": set()}

# The offloads and the ring layout of each guest's NIC. Traffic goes both ways.
Cable = namedtuple("Cable", "offloads packed mtu guest_offloads", defaults=[1])
CABLES = [
    Cable(("on", "on"), ("off", "on"), 1500),
    Cable(("on", "off"), ("on", "on"), 1500),
    Cable(("off", "on"), ("off", "off"), 1500),
    Cable(("off", "off"), ("on", "off"), 1500),
    Cable(("csum", "on"), ("on", "off"), 1500),
    Cable(("on", "off"), ("off", "on"), 9000),
]
PAIRINGS = len(CABLES)
# On these two, the second guest runs an XDP program.
XDP_FINISHED, XDP_UNFINISHED = PAIRINGS, PAIRINGS + 1
CABLES += [Cable(("on", "on"), ("off", "off"), 1500, guest_offloads) for guest_offloads in (0, 1)]
ETHERNET_HEADER = 14


def name_of(cable):
    return f"{'-'.join(cable.offloads)}-mtu{cable.mtu}"


def address(index, side, family):
    return f"10.0.{index}.{side + 1}" if family == 4 else f"fd00:{index}::{side + 1}"


def nic(socket, cable, side):
    refused = {name.lower(): "off" for name in sorted(ALL - OFFLOADS[cable.offloads[side]])}
    return Nic(socket, packed=cable.packed[side], host_mtu=cable.mtu, rx_queue_size=1024, **refused)


@pytest.fixture(scope="module")
def machines():
    with Lab() as lab:
        sockets = [lab.socket() for _ in range(2 * len(CABLES))]
        back_end = Testpmd(lab, [
            vhost(path, port, tso=1, guest_offloads=CABLES[port // 2].guest_offloads)
            for port, path in enumerate(sockets)])
        guests = [Guest(lab, [nic(path, cable, side)
                              for path, cable in zip(sockets[side::2], CABLES)],
                        qemu=major, name=f"qemu{major}-", wait=False)
                  for side, major in enumerate((7, 10))]
        for side, guest in enumerate(guests):
            guest.wait_boot()
            # Left to itself, TCP makes its frames smaller when the machine is slow.
            guest.run("echo 44 >/proc/sys/net/ipv4/tcp_min_tso_segs")
            for index, cable in enumerate(CABLES):
                dev = f"eth{index}"
                guest.configure(f"{address(index, side, 4)}/24", f"{address(index, side, 6)}/64",
                                dev=dev)
                assert guest.features(dev) & ALL == OFFLOADS[cable.offloads[side]]
                assert int(guest.read(f"/sys/class/net/{dev}/mtu")) == cable.mtu
        for index in XDP_FINISHED, XDP_UNFINISHED:
            guests[1].start("xdp-pass", f"eth{index}").expect("attached")
        yield back_end, guests


def forward(back_end, lro):
    """Say whether testpmd accepts unfinished frames. If not, they are finished at dequeue."""
    back_end.cmd("stop", "port stop all",
                 *(f"port config {port} rx_offload {offload} {'on' if lro else 'off'}"
                   for port in range(2 * len(CABLES))
                   for offload in ("tcp_lro", "tcp_cksum", "udp_cksum", "scatter")),
                 "port start all", "set burst tx delay 50 retry 20000")
    back_end.start("io retry")


@pytest.fixture(scope="module", params=[True, False], ids=["app-lro", "app-plain"])
def lro(request, machines):
    forward(machines[0], request.param)
    return request.param


class FrameSizes:
    """The mean size of the frames that a guest's driver has handled since this was made."""

    def __init__(self, guest, dev, direction):
        files = f"/sys/class/net/{dev}/statistics/{direction}"
        self._read = lambda: map(int, guest.read(f"{files}_bytes {files}_packets").split())
        self._bytes, self._frames = self._read()

    def mean(self):
        size, frames = self._read()
        return (size - self._bytes) / (frames - self._frames)


def assert_unharmed(machines, index):
    back_end, guests = machines
    for side, guest in enumerate(guests):
        assert not checksum_errors(guest)
        assert not faults(back_end, 2 * index + side)


each_cable = pytest.mark.parametrize("index", range(PAIRINGS),
                                     ids=[*map(name_of, CABLES[:PAIRINGS])])


@each_cable
def test_tcp(machines, lro, index):
    back_end, guests = machines
    cable = CABLES[index]
    full_frame = cable.mtu + ETHERNET_HEADER
    for family in 4, 6:
        for source, sink in (0, 1), (1, 0):
            sent = FrameSizes(guests[source], f"eth{index}", "tx")
            received = FrameSizes(guests[sink], f"eth{index}", "rx")
            Transfer(guests[source], guests[sink], address(index, sink, family), 1_000_000).finish()

            sends_large = cable.offloads[source] == "on"
            passes_large = sends_large and lro and cable.offloads[sink] == "on"
            assert (sent.mean() > full_frame) == sends_large
            assert (received.mean() > full_frame) == passes_large
            # Segments are as long as the sender asked, which at MTU 9000 is far beyond 1500.
            assert received.mean() > full_frame / 3
    assert_unharmed(machines, index)


@each_cable
def test_udp(machines, lro, index):
    _, guests = machines
    for family in 4, 6:
        for source, sink in (0, 1), (1, 0):
            Transfer(guests[source], guests[sink], address(index, sink, family), 60_000,
                     "udp").finish()
    assert_unharmed(machines, index)


def test_a_guest_that_runs_xdp_takes_tcp_without_guest_offloads(machines, lro):
    sender, receiver = machines[1]
    Transfer(sender, receiver, address(XDP_FINISHED, 1, 4), 300_000).finish()
    assert_unharmed(machines, XDP_FINISHED)


def test_drivers_saw_nothing_amiss(machines, lro):
    for guest in machines[1]:
        assert not driver_complaints(guest)


def test_with_guest_offloads_such_a_guest_answers_pings_but_not_tcp(machines):
    """The manual describes this symptom. It leaves errors behind, so this test comes last."""
    back_end, (sender, receiver) = machines
    forward(back_end, lro=True)
    sender.ping(address(XDP_UNFINISHED, 1, 4))
    sender.start("transfer", "send", "tcp", 9, address(XDP_UNFINISHED, 1, 4), 1)
    wait_until(lambda: "TcpInCsumErrors" in checksum_errors(receiver), "a SYN to be refused")
