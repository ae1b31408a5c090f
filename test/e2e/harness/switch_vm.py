# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A machine with QEMU's emulated Intel 82576, in which the switch and its guests run."""

import itertools
import re
import shlex
import socket

from .guest import Guest
from .paths import BUILD
from .peer import Peer
from .process import Process
from .switch import Switch
from .wait import DEADLINE, wait_until

PCI_SLOT = 5
PCI_ADDRESS = f"0000:00:{PCI_SLOT:02x}.0"
_DRIVERS = "bus_pci bus_vdev mempool_ring net_e1000 net_virtio".split()
# The heads of queue 0's rings, and the distance to the next queue's.
_RX_HEAD, _TX_HEAD, _QUEUE_STRIDE = 0xc010, 0xe010, 0x40


def _share(tag, path, writable=False):
    return ["-virtfs", f"local,path={path},mount_tag={tag},security_model=none,multidevs=remap"
            + ("" if writable else ",readonly=on")]


class Machine(Guest):
    """It sees the host's /usr, build and lab. `wire` is a socket at the far end of the cable.

    With `iommu` the NIC is behind an emulated one and bound to vfio-pci, and otherwise to UIO.
    """

    def __init__(self, lab, iommu=False):
        self.wire = lab.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        near, far = lab.socket(), lab.socket()
        self.wire.bind(far)
        self.wire.settimeout(DEADLINE)
        self.names = itertools.count()
        driver = "vfio-pci" if iommu else "uio_pci_generic"
        super().__init__(
            lab, qemu=10, memory=1024, append="hugepages=320 intel_iommu=on", name="machine",
            machine="q35,kernel-irqchip=split",
            modules=["9p", "9pnet_virtio", driver, *(["vfio_iommu_type1"] if iommu else [])],
            args=["-cpu", "max", *(["-device", "intel-iommu,intremap=on,aw-bits=48"] * iommu),
                  *_share("usr", "/usr"), *_share("build", BUILD),
                  *_share("lab", lab.dir, writable=True),
                  "-netdev", f"dgram,id=wire,local.type=unix,local.path={near},"
                             f"remote.type=unix,remote.path={far}",
                  "-device", f"igb,netdev=wire,addr={PCI_SLOT},romfile="])
        self.wire.connect(near)
        for tag, path, cache in (("usr", "/usr", "loose"), ("build", BUILD, "loose"),
                                 ("lab", lab.dir, "none")):
            self.run(f"mkdir -p {path} && mount -t 9p -o trans=virtio,msize=512000,cache={cache} "
                     f"{tag} {path}")
        # An initramfs is world-writable, and EAL loads no driver from below such a directory.
        self.run("chmod 755 /")
        # EAL would load some two hundred drivers, which takes an emulated CPU a long time.
        self.run("mkdir -p /run/drivers /var/run && cd /usr/lib/*/dpdk/pmds-* && "
                 f"cp -d {' '.join(f'librte_{name}.so*' for name in _DRIVERS)} /run/drivers && "
                 "mount -o bind /run/drivers $PWD")
        self.run(f"echo 8086 10c9 >/sys/bus/pci/drivers/{driver}/new_id")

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


class _Inside(Process):
    """Runs a subclass's program in `machine`. Its log is still a file of the lab."""

    def __init__(self, lab, name, argv, **_):
        self.name = name
        # The machine has one CPU.
        self.argv = [re.sub(r"@\(.*\)", "@0", str(arg)) for arg in argv]
        self.log_path = lab.unique_path(name, ".log")
        self.log_path.touch()
        self._line = lab.unique_path("line")
        self._input = f"/run/input{next(self.machine.names)}"
        self.machine.run(f"mkfifo {self._input}; ({shlex.join(self.argv)} <>{self._input} & "
                         f"echo $! >{self._input}.pid; wait $!; echo @@exit $?) "
                         f">>{self.log_path} 2>&1 &")
        lab.processes.append(self)

    def kill_inside(self):
        self.machine.run(f"kill -KILL $(cat {self._input}.pid)")
        self.wait()

    def proc_inside(self, name):
        return self.machine.read(f"/proc/$(cat {self._input}.pid)/{name}")

    @property
    def running(self):
        return "@@exit" not in self.log()

    def send(self, line):
        self._line.write_text(line + "\n")
        # Not plain cat: its sendfile() can leave a pipe that polls readable with nothing in it.
        self.machine.run(f'echo "$(cat {self._line})" >{self._input}')

    def wait(self, timeout=DEADLINE):
        return int(wait_until(lambda: re.search(r"@@exit (\d+)\n", self.log()),
                              f"{self.name} to end", timeout)[1])

    def expect(self, pattern, since=0, timeout=DEADLINE):
        def search():
            running = self.running
            match = re.search(pattern, self.log(since), re.MULTILINE)
            assert match or running, f"{self.name} ended before {pattern!r}"
            return match

        return wait_until(search, f"{pattern!r} from {self.name}", timeout, interval=0.005)

    def report(self, lines=120):
        return "\n".join([f"$ {shlex.join(self.argv)}", *self.log().splitlines()[-lines:]])


class SwitchInside(Switch, _Inside):
    """Port 0 is the NIC, and the guests' ports follow."""

    def __init__(self, machine, guests, args):
        self.machine = machine
        super().__init__(machine.lab, guests, args, eal=[
            "--lcores", "(0-1)@0", "--in-memory", "--no-telemetry", "-a", PCI_ADDRESS])

    def new_socket(self):
        return f"/run/socket{next(self.machine.names)}"


class PeerInside(Peer, _Inside):
    def __init__(self, machine, path, hugepages=True, **options):
        self.machine = machine
        super().__init__(machine.lab, path, hugepages=hugepages, wait=False, **options)
