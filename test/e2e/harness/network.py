# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The host's own network stack as a guest's partner, and hashed transfers between the two."""

import itertools
import re

from .paths import built
from .system import Namespace

ENDLESS = 2**62


class Host(Namespace):
    """Linux bridges in a namespace. It reads files and starts programs as a Guest does.

    Its uplinks are veth devices, which outlive the DPDK program that is attached to them.
    """

    def __init__(self, lab):
        super().__init__(lab)
        self.lab = lab
        self._serial = itertools.count()
        self._sysctl("default/accept_dad", 0)
        self._sysctl("default/disable_ipv6", 1)
        # After an outage TCP would stay silent for as long again. Linux 6.15 can cap that.
        self.run("sh", "-c", "cd /proc/sys/net/ipv4 && echo 255 >tcp_retries2 && "
                 "{ [ ! -e tcp_rto_max_ms ] || echo 1000 >tcp_rto_max_ms; }")

    def _sysctl(self, name, value):
        self.run("sh", "-c", f"echo {value} >/proc/sys/net/ipv6/conf/{name}")

    def add_bridge(self, bridge, *addresses):
        mac = f"02:00:00:00:ff:{next(self._serial):02x}"
        self.run("ip", "link", "add", "name", bridge, "address", mac, "up", "type", "bridge",
                 "mcast_snooping", 0)
        self._sysctl(f"{bridge}/disable_ipv6", 0)
        for address in addresses:
            self.run("ip", "address", "add", address, "dev", bridge)

    def add_uplink(self, bridge):
        """Add a port to a bridge. Return its name, and the DPDK device for its other end."""
        index = next(self._serial)
        port, wire = f"port{index}", f"wire{index}"
        self.run("ip", "link", "add", "name", wire, "up", "type", "veth", "peer", "name", port)
        self.run("ip", "link", "set", port, "master", bridge, "up")
        # DPDK's packet socket passes no offload marks, so frames must be finished, and
        # the kernel is not to take their checksums on trust.
        self.run("ethtool", "--offload", port, "tx", "off", "rx", "off")
        return port, f"net_af_packet{index},iface={wire},framecnt=4096"

    def port_of(self, mac):
        """Return the bridge port where this address was last seen, or None."""
        match = re.search(rf"^{mac} dev (\S+)", self.run("bridge", "fdb", "show"), re.MULTILINE)
        return match and match[1]

    def read(self, path):
        return self.run("cat", path)

    def start(self, program, *args):
        return self.lab.spawn(program, [*self.prefix, built(f"test/guest/{program}"), *args])


def checksum_errors(machine):
    """Return the non-zero counts of damaged packets in a Guest's or Host's IP stack."""
    text = machine.read("/proc/net/snmp")
    counters = {protocol + name: int(value)
                for protocol, names, values in re.findall(r"^(\w+):(.*)\n\1:(.*)", text, re.M)
                for name, value in zip(names.split(), values.split())}
    counters.update((name, int(value))
                    for name, value in map(str.split, machine.read("/proc/net/snmp6").splitlines()))
    assert "TcpInCsumErrors" in counters
    return {name: count for name, count in counters.items()
            if count and re.search("Csum|HdrErrors|Truncated", name)}


class Transfer:
    """Seeded data on its way from one Guest or Host to another, which has `address`."""

    _ports = itertools.count(5000)

    def __init__(self, sender, receiver, address, size=ENDLESS, protocol="tcp"):
        port = next(self._ports)
        self._size = size
        self._receiving = receiver.start("transfer", "receive", protocol, port)
        self._receiving.expect("listening")
        self._sending = sender.start("transfer", "send", protocol, port, address, size)
        self._receiving.expect("receiving")

    def finish(self):
        """End an endless transfer or wait for a sized one; both ends must agree on the data."""
        if self._size == ENDLESS:
            self._sending.terminate()
        outcome = r"^(?:(\d+) (\w{16})|transfer: .*)\n"
        sent = self._sending.expect(outcome)
        assert sent[1], sent[0]
        assert self._receiving.expect(outcome)[0] == sent[0]
        assert self._size in (ENDLESS, int(sent[1]))
