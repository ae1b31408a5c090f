# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A guest whose NICs are each joined to the host's stack by Sluice under stock testpmd.

Booting is the expensive part, so a guest gets one NIC per ring layout and every event in its
life is tested on all of them at once.
"""

import contextlib
import re
from collections import namedtuple

from .dpdk import Testpmd, vhost
from .guest import Guest, Nic
from .network import Host, Transfer, checksum_errors
from .wait import wait_until

SPLIT = {"packed": "off"}
PACKED = {"packed": "on"}

# Where a NIC can be plugged in: a socket, its ethdev port, and the bridge port behind that.
Outlet = namedtuple("Outlet", "socket port bridge_port")


def faults(back_end, port):
    """Return the port's non-zero counts of things that an honest front end never causes."""
    pattern = (r"(bad_\w+|fragmented|runt|oversize)_dropped"
               r"|(refused_\w+|resource|memory_fault|broken_ring|dirty_log)_errors")
    return {name: count for name, count in back_end.xstats(port).items()
            if count and re.search(pattern, name)}


def driver_complaints(guest):
    """Return the kernel's messages about a device that broke the rules."""
    pattern = r"BUG|Oops|WARNING|DMAR.*fault|NETDEV WATCHDOG|virtio_net.*(put\.[0-9]|bad|error)"
    lengths = guest.run("cat /sys/class/net/*/statistics/rx_*_errors").split()
    return (guest.run(f"dmesg | grep -E '{pattern}'", check=False).splitlines()
            + [f"{count} frames malformed" for count in lengths if count != "0"])


class Link:
    """One NIC and the subnet that it shares with the host."""

    def __init__(self, index, nic, outlets):
        self.dev = f"eth{index}"
        self.nic = nic
        self.outlets = outlets
        self.guest_address, self.host_address = self.addresses(index)

    @staticmethod
    def addresses(index):
        return f"10.0.{index}.1", f"10.0.{index}.2"

    @property
    def port(self):
        return self.outlets[0].port


class Rig:
    """`nics` holds each Nic's keywords. With spare=True there is an outlet to migrate to.

    With stock=True the guest boots under the stock driver.
    """

    def __init__(self, lab, nics, devargs=None, queues=1, spare=False, stock=False,
                 **guest_options):
        self.lab = lab
        self.host = Host(lab)
        self._devargs = {"queues": queues, **(devargs or {})}
        self._vdevs = []
        self.links = [self._add_link(index, keywords, 2 if spare else 1)
                      for index, keywords in enumerate(nics)]
        self.start_back_end(stock)
        self.guest = Guest(lab, [link.nic for link in self.links], **guest_options)
        self.back_end.start()
        self.configure_guest()

    def _add_link(self, index, keywords, outlet_count):
        bridge = f"bridge{index}"
        self.host.add_bridge(bridge, f"{Link.addresses(index)[1]}/24")
        outlets = []
        for _ in range(outlet_count):
            bridge_port, uplink = self.host.add_uplink(bridge)
            outlet = Outlet(self.lab.socket(), len(self._vdevs), bridge_port)
            client = int(keywords.get("server", False))
            self._vdevs += [vhost(outlet.socket, outlet.port, client=client, **self._devargs),
                            f"{uplink},qpairs={self._devargs['queues']}"]
            outlets.append(outlet)
        return Link(index, Nic(outlets[0].socket, **keywords), outlets)

    def start_back_end(self, stock=False, more=""):
        """Start testpmd, not yet forwarding. It pairs each port with the uplink that follows.

        `more` is appended to the devargs of the guest's ports.
        """
        queues = self._devargs["queues"]
        vdevs = [vdev + more * vdev.startswith("eth_vhost") for vdev in self._vdevs]
        self.back_end = Testpmd(self.lab, vdevs, [f"--rxq={queues}", f"--txq={queues}"],
                                prefix=self.host.prefix, plugin=not stock)

    def configure_guest(self):
        for link in self.links:
            self.guest.configure(f"{link.guest_address}/24", dev=link.dev)
            packed = link.nic.properties.get("packed") == "on"
            assert ("RING_PACKED" in self.guest.features(link.dev)) == packed
        self.ping()

    def ping(self):
        for link in self.links:
            self.guest.ping(link.host_address)

    def start_transfers(self, links=None, **options):
        """Start TCP both ways on each link."""
        return [Transfer(*ends, **options) for link in links or self.links
                for ends in ((self.guest, self.host, link.host_address),
                             (self.host, self.guest, link.guest_address))]

    def wait_progress(self, links=None, size=300_000):
        """Wait until this many more bytes have crossed every link in each direction."""
        counters = [(link.port, name) for link in links or self.links
                    for name in ("rx_good_bytes", "tx_good_bytes")]
        before = [self.back_end.xstats(port)[name] for port, name in counters]
        for (port, name), count in zip(counters, before):
            self.back_end.wait_xstat(name, count + size, port)

    @contextlib.contextmanager
    def traffic(self, links=None):
        """Keep TCP running both ways on every link, and check all of its data at the end."""
        transfers = self.start_transfers(links)
        self.wait_progress(links)
        yield
        self.wait_progress(links)
        for transfer in transfers:
            transfer.finish()
        self.assert_unharmed()

    def assert_unharmed(self):
        """TCP repairs damage silently, so ask everyone whether they saw any."""
        assert not checksum_errors(self.guest)
        assert not checksum_errors(self.host)
        assert not driver_complaints(self.guest)
        for link in self.links:
            for outlet in link.outlets:
                assert not faults(self.back_end, outlet.port)

    def wait_carrier(self, up=True):
        """Wait until the guest sees all of its links up, or all down."""
        files = " ".join(f"/sys/class/net/{link.dev}/carrier" for link in self.links)
        wait_until(lambda: set(self.guest.read(files).split()) == {str(int(up))},
                   f"carrier {'on' if up else 'off'}", interval=0.05)
