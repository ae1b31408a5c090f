# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""TCP with unfinished checksums, small and large, that Open vSwitch edits between two guests.

OVS leaves an mbuf's marks as they were when it cuts a frame or puts headers before it.
"""

import collections
import random
import struct

import pytest

from harness import Lab, wait_until
from harness.frames import TAKES_OFFLOADS, finished, send_tcp, with_tags
from harness.ovs import NATIVE, PMD, Ovs, probe
from harness.scripted import Feature, FrontEnd, make_frame
from harness.switch import internet_sum, tcp_frame

# The tags that are sent, the actions, and the offset of the TCP frame's IP header after them.
Case = collections.namedtuple("Case", "tags actions ip_offset")
EDITS = {
    "plain": Case(0, "", 14),
    "two_tags": Case(2, "", 22),
    "push_tag": Case(0, "push_vlan:0x8100,set_field:0x1005->vlan_vid,", 18),
    "push_second_tag": Case(1, "push_vlan:0x88a8,set_field:0x1006->vlan_vid,", 22),
    "pop_tag": Case(1, "pop_vlan,", 14),
    "rewrite": Case(0, "set_field:10.0.0.9->ip_dst,set_field:99->tcp_dst,", 14),
    "push_mpls": Case(0, "push_mpls:0x8847,", 18),
}
TUNNELS = {"gre": Case(0, "", 14 + 20 + 4 + 14), "vxlan": Case(0, "", 14 + 20 + 16 + 14)}
SMALL, LARGE = 100, 20000


def segment_of(frame, ip_offset):
    """Check a frame's lengths and checksums. Return its sequence number and its payload."""
    ip = finished(frame)[ip_offset:]
    assert ip[0] == 0x45 and int.from_bytes(ip[2:4], "big") == len(ip)
    assert internet_sum(ip[:20]) == 0xffff
    assert internet_sum(ip[12:20] + struct.pack("!HH", 6, len(ip) - 20) + ip[20:]) == 0xffff
    return int.from_bytes(ip[24:28], "big"), ip[40:]


class Bench:
    """A sender and a receiver on one bridge, and a receiver at the far end of its tunnels."""

    def __init__(self, lab, ovs, way, takes):
        self.ovs = ovs
        self.takes = takes
        # Without TSO, OVS before 3.2 withdraws checksum offload from its native ports.
        self.offloads = ovs.tso or way == PMD or ovs.version >= (3, 2)
        sends = Feature.CSUM * self.offloads | Feature.HOST_TSO4 * ovs.tso
        for bridge in "br", "under":
            ovs.add_bridge(bridge)
            lab.callback(ovs.vsctl, "del-br", bridge)
        self.guests = {}
        for name, bridge, extra in ("a", "br", sends), ("b", "br", takes), ("far", "under", takes):
            guest = lab.enter_context(FrontEnd(lab.socket(), listen=True, extra=extra))
            ovs.add_guest_port(bridge, name, way, guest.path)
            guest.start()
            self.guests[name] = guest
        self._add_tunnels()
        for output, receiver in ("gre", "far"), ("b", "b"):
            self.set_actions(f"output:{output}")
            probe(self.guests["a"].send,
                  lambda: [frame[-64:] for frame in self.guests[receiver].pending()])

    def _add_tunnels(self):
        ovs = self.ovs
        ovs.namespace.run("ip", "link", "set", "under", "up", "arp", "off")
        ovs.namespace.run("ip", "address", "add", "192.0.2.1/24", "dev", "under")
        wait_until(lambda: "192.0.2.0/24" in ovs.appctl("ovs/route/show"), "the route")
        for kind in TUNNELS:
            ovs.add_port("br", kind, f"type={kind}", "options:remote_ip=192.0.2.2")
        ovs.appctl("tnl/neigh/set", "under", "192.0.2.2", "02:00:00:00:00:99")

    def set_actions(self, actions, match=""):
        self.ovs.replace_flows("br", [f"in_port=a,{match}actions={actions}"])

    def set_vlan_limit(self, tags):
        # OVS complains of cached flows that it parsed under the other limit.
        self.ovs.appctl("revalidator/purge")
        self.ovs.vsctl("set", "Open_vSwitch", ".", f"other_config:vlan-limit={tags}")

    def check(self, case, output, receiver, sizes):
        self.set_actions(f"{case.actions}output:{output}",
                         "vlan_tci=0x1000/0x1000," if case.tags else "tcp,")
        for size in sizes:
            payload = random.Random(size).randbytes(size)
            if self.offloads:
                send_tcp(self.guests["a"], payload, case.tags)
            else:
                self.guests["a"].send(with_tags(tcp_frame(1, 2, payload), case.tags))
            self._expect(self.guests[receiver], payload, case.ip_offset)

    def _expect(self, guest, payload, ip_offset):
        received = b""
        while len(received) < len(payload):
            [frame] = guest.receive()
            if not self.takes:
                assert not frame.header.flags and not frame.header.gso_type and len(frame) < 1600
            sequence, data = segment_of(frame, ip_offset)
            assert sequence == len(received)
            received += data
        assert received == payload


@pytest.fixture(scope="module", params=[False, True], ids=["tso_off", "tso_on"])
def ovs(request):
    with Lab() as lab:
        ovs = Ovs(lab, tso=request.param)
        ovs.namespace.run("sh", "-c", "echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6")
        yield ovs


@pytest.mark.parametrize("takes", [0, TAKES_OFFLOADS], ids=["bare_guest", "offloading_guest"])
@pytest.mark.parametrize("way", [PMD, NATIVE])
def test_tcp_survives_what_ovs_does_to_it(lab, ovs, way, takes):
    bench = Bench(lab, ovs, way, takes)
    sizes = [SMALL, LARGE] if ovs.tso else [SMALL]

    # By default OVS does not look beneath a second tag, and aborts if work is left there.
    bench.set_vlan_limit(1)
    bench.check(EDITS["two_tags"], "b", "b", sizes)
    bench.set_vlan_limit(2)
    for case in EDITS.values():
        bench.check(case, "b", "b", sizes)

    # With TSO, OVS before 3.5 refuses to put an unfinished frame into a GRE tunnel.
    if not ovs.tso or ovs.version >= (3, 5):
        for kind, case in TUNNELS.items():
            bench.check(case, kind, "far", sizes)

    bench.set_actions("output:b")
    longest = make_frame(1518)
    bench.guests["a"].send(longest)
    assert bench.guests["b"].receive() == [longest]
    assert ovs.warnings() == []
