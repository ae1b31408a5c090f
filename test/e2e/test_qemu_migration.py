# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Live migration of a guest with a split and a packed NIC, during hashed TCP transfers."""

import pytest

from harness import wait_until
from harness.memory import differing_pages
from harness.rig import PACKED, SPLIT, Rig

each_qemu = pytest.mark.parametrize("qemu", [7, 10], ids="qemu{}".format)

# Without KVM, QEMU 7.2 misses some of the CPU's own writes when RAM is a multiple of 64 pages.
MEMORY = 256 + 8 / 1024


class Migration:
    """Moves a rig's guest to a new QEMU on its links' spare outlets."""

    def __init__(self, rig, *capabilities):
        self.rig = rig
        self.source = rig.guest.process
        self.target = rig.guest.launch([link.outlets[1].socket for link in rig.links],
                                       "-S", "-incoming", "defer")
        for qemu in self.source, self.target:
            qemu.qmp("migrate-set-capabilities",
                     capabilities=[{"capability": name, "state": True} for name in capabilities])
        self._uri = f"unix:{rig.lab.socket()}"
        self.target.qmp("migrate-incoming", uri=self._uri)

    def start(self, bandwidth):
        """Begin copying, with so little downtime allowed that a busy guest needs many passes."""
        self.limit(bandwidth, downtime=1)
        self.source.qmp("migrate", uri=self._uri)

    def limit(self, bandwidth, downtime):
        self.source.qmp("migrate-set-parameters",
                        **{"max-bandwidth": bandwidth, "downtime-limit": downtime})

    def wait(self, condition, what):
        def check():
            status = self.source.qmp("query-migrate")
            assert status["status"] != "failed", status
            return status if condition(status) else None

        return wait_until(check, what)

    def wait_passes(self, count):
        self.wait(lambda status: status["status"] == "completed"
                  or status.get("ram", {}).get("dirty-sync-count", 0) > count,
                  f"{count} passes over memory")

    def wait_completed(self):
        status = self.wait(lambda status: status["status"] == "completed", "the source to finish")
        wait_until(lambda: self.target.qmp("query-migrate").get("status") == "completed",
                   "the target to finish")
        return status

    def switch_over(self):
        self.rig.guest.process = self.target
        for link in self.rig.links:
            link.outlets.reverse()


def precopy(rig):
    migration = Migration(rig)
    migration.start(bandwidth=1 << 28)
    # Once all memory has been sent, only the dirty log can bring the back end's writes across.
    migration.wait_passes(2)
    migration.limit(bandwidth=1 << 30, downtime=100_000)
    migration.wait_completed()
    assert [hex(page) for page in differing_pages(migration.source, migration.target)] == []
    migration.source.kill()
    migration.switch_over()
    rig.guest.qmp("cont")


def postcopy(rig):
    migration = Migration(rig, "postcopy-ram")
    migration.target.qmp("cont")
    # So slow that nearly every page is still at the source when the guest moves.
    migration.start(bandwidth=1 << 20)
    migration.wait(lambda status: status["status"] == "active", "copying to begin")
    migration.source.qmp("migrate-set-parameters", **{"max-postcopy-bandwidth": 1 << 18})
    migration.source.qmp("migrate-start-postcopy")
    migration.switch_over()
    rig.wait_progress(size=10_000)
    status = migration.source.qmp("query-migrate")
    assert status["status"] == "postcopy-active" and status["ram"]["postcopy-requests"] > 0
    migration.source.qmp("migrate-set-parameters", **{"max-postcopy-bandwidth": 1 << 30})
    migration.wait_completed()
    migration.source.kill()


@each_qemu
def test_precopy(lab, qemu):
    rig = Rig(lab, [SPLIT, {**PACKED, "guest_announce": "off"}], spare=True, qemu=qemu,
              memory=MEMORY)
    with rig.traffic():
        precopy(rig)

    # And back, in silence. The guest announces its first NIC; Sluice must speak for the second.
    rig.guest.run("echo 1 >/proc/sys/net/ipv6/conf/all/disable_ipv6 && ip addr flush dev eth1")
    sent = rig.guest.read("/sys/class/net/eth1/statistics/tx_packets")
    precopy(rig)
    for link in rig.links:
        wait_until(lambda: rig.host.port_of(link.nic.mac) == link.outlets[0].bridge_port,
                   f"the bridge to learn where {link.dev} went")
    assert rig.guest.read("/sys/class/net/eth1/statistics/tx_packets") == sent


@each_qemu
def test_postcopy(lab, qemu):
    rig = Rig(lab, [SPLIT, PACKED], {"postcopy_support": 1}, spare=True, qemu=qemu,
              memory=MEMORY)
    with rig.traffic():
        postcopy(rig)
