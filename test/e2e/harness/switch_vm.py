# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A machine with QEMU's emulated Intel 82576, in which the switch and its guests run."""

import socket

from .inside import Inside, SharingGuest
from .peer import Peer
from .switch import Switch
from .wait import DEADLINE

PCI_SLOT = 5
PCI_ADDRESS = f"0000:00:{PCI_SLOT:02x}.0"
_DRIVERS = "bus_pci bus_vdev mempool_ring net_e1000 net_virtio".split()
_DEVICE_IDS = {"igb": "10c9", "e1000e": "10d3"}
# The heads of queue 0's rings, and the distance to the next queue's.
_RX_HEAD, _TX_HEAD, _QUEUE_STRIDE = 0xc010, 0xe010, 0x40


class Machine(SharingGuest):
    """`wire` is a socket at the far end of the cable.

    With `iommu` the NIC is behind an emulated one and bound to vfio-pci, and otherwise to UIO.
    The model "e1000e" is an 82574L in its place, which has no VMDq.
    """

    def __init__(self, lab, iommu=False, model="igb"):
        self.wire = lab.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        near, far = lab.socket(), lab.socket()
        self.wire.bind(far)
        self.wire.settimeout(DEADLINE)
        driver = "vfio-pci" if iommu else "uio_pci_generic"
        super().__init__(
            lab, _DRIVERS, qemu=10, memory=1024, append="hugepages=320 intel_iommu=on",
            machine="q35,kernel-irqchip=split",
            modules=[driver, *(["vfio_iommu_type1"] if iommu else [])],
            args=[*(["-device", "intel-iommu,intremap=on,aw-bits=48"] * iommu),
                  "-netdev", f"dgram,id=wire,local.type=unix,local.path={near},"
                             f"remote.type=unix,remote.path={far}",
                  "-device", f"{model},netdev=wire,addr={PCI_SLOT},romfile="])
        self.wire.connect(near)
        self.run(f"echo 8086 {_DEVICE_IDS[model]} >/sys/bus/pci/drivers/{driver}/new_id")

    def _heads(self, first):
        [nic] = [each for each in self.qmp("query-pci")[0]["devices"] if each["slot"] == PCI_SLOT]
        base = nic["regions"][0]["address"] + first
        lines = [self.qmp("human-monitor-command",
                          **{"command-line": f"xp /1wx {base + queue * _QUEUE_STRIDE:#x}"})
                 for queue in range(8)]
        return [int(line.split()[-1], 16) for line in lines]

    def rx_heads(self):
        """Return how many descriptors of each Rx queue the NIC itself says it has used."""
        return self._heads(_RX_HEAD)

    def tx_heads(self):
        return self._heads(_TX_HEAD)


class SwitchInside(Switch, Inside):
    """Port 0 is the NIC, and the guests' ports follow."""

    def __init__(self, machine, guests, args):
        self.machine = machine
        super().__init__(machine.lab, guests, args, eal=[
            "--lcores", "(0-1)@0", "--in-memory", "--no-telemetry", "-a", PCI_ADDRESS])

    def new_socket(self):
        return f"/run/socket{next(self.machine.names)}"


class PeerInside(Peer, Inside):
    def __init__(self, machine, path, hugepages=True, **options):
        self.machine = machine
        super().__init__(machine.lab, path, hugepages=hugepages, wait=False, **options)
