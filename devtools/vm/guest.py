# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A Linux guest under QEMU, by default on an emulated CPU."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from process import DEADLINE, Failure, Workspace, wait_until

from . import images
from .qemu import Qemu

# The first three keep timing checks from misfiring on a busy host; the rest save time.
_KERNEL_ARGS = ("no_timer_check tsc=reliable nosoftlockup console=ttyS0 quiet panic=0 "
                "mitigations=off cryptomgr.notests init_on_alloc=0")

FEATURE_BITS = {
    "CSUM": 0, "GUEST_CSUM": 1, "MTU": 3, "MAC": 5, "GUEST_TSO4": 7, "GUEST_TSO6": 8,
    "GUEST_ECN": 9, "GUEST_UFO": 10, "HOST_TSO4": 11, "HOST_TSO6": 12, "HOST_ECN": 13,
    "HOST_UFO": 14, "MRG_RXBUF": 15, "STATUS": 16, "CTRL_VQ": 17, "GUEST_ANNOUNCE": 21, "MQ": 22,
    "ANY_LAYOUT": 27, "INDIRECT_DESC": 28, "EVENT_IDX": 29, "VERSION_1": 32,
    "ACCESS_PLATFORM": 33, "RING_PACKED": 34, "IN_ORDER": 35, "GUEST_USO4": 54, "GUEST_USO6": 55,
    "HOST_USO": 56,
}


class Nic:
    """A vhost-user NIC. Further keywords are properties of virtio-net-pci."""

    _serial = itertools.count(1)

    def __init__(self, socket: str | Path, mac: str | None = None, queues: int = 1,
                 server: bool = False, **properties: object) -> None:
        self.socket = socket
        self.mac = mac or "52:54:00:00:%02x:%02x" % divmod(next(self._serial), 256)
        self.queues = queues
        self.server = server
        self.properties = properties

    def args(self, index: int, major: int, socket: str | Path | None = None) -> list[str]:
        role = "reconnect-ms=100" if major >= 10 else "reconnect=1"
        if self.server:
            role = "server=on,wait=off"
        # Without KVM, QEMU 7.2 crashes when a vhost-user NIC uses MSI-X.
        device = {"id": f"nic{index}", "netdev": f"net{index}", "mac": self.mac, "romfile": "",
                  "vectors": 2 * self.queues + 2 if major >= 10 else 0,
                  "mq": "on" if self.queues > 1 else "off", **self.properties}
        return ["-chardev", f"socket,id=chr{index},path={socket or self.socket},{role}",
                "-netdev", f"vhost-user,id=net{index},chardev=chr{index},queues={self.queues}",
                "-device", ",".join(["virtio-net-pci", *(f"{k}={v}" for k, v in device.items())])]


class Job:
    """A program running in a guest's background, with the interface of a Process."""

    def __init__(self, guest: "Guest", argv: Sequence[object], log_path: str) -> None:
        self._guest = guest
        self._log_path = log_path
        self.pid = int(guest.run(f": >{log_path}; {' '.join(map(str, argv))} >>{log_path} 2>&1 &"
                                 " echo $!"))

    def expect(self, pattern: str) -> re.Match[str]:
        return wait_until(lambda: re.search(pattern, self._guest.read(self._log_path), re.M),
                          f"{pattern!r} from a job of {self._guest.name}", interval=0.05)

    def terminate(self) -> None:
        self._guest.run(f"kill {self.pid}")


class Guest:
    """A guest with busybox, ethtool and test/guest/transfer. `process` is its present QEMU.

    `args` go to QEMU ahead of the NICs; `modules` are loaded at boot; `files` maps paths in
    the guest to files of the host; `slots` makes room for DIMMs; `backports` boots a newer kernel.
    """

    def __init__(self, lab: Workspace, nics: Sequence[Nic] = (), *, qemu: int = 7,
                 memory: float = 256, slots: int = 0, cpus: int = 1, machine: str = "q35",
                 accel: str = "tcg", args: Sequence[object] = (), modules: Sequence[str] = (),
                 append: str = "", files: Mapping[str, str | Path] | None = None,
                 name: str = "guest", wait: bool = True, backports: bool = False,
                 share: bool = True) -> None:
        self.lab = lab
        self.name = name
        self.nics = list(nics)
        self.major = qemu
        self.addresses: dict[int, str] = {}
        self._jobs = itertools.count()
        initramfs = lab.unique_path("initramfs")
        images.write_initramfs(initramfs, [*images.NETWORK_MODULES, *modules], files or {},
                               backports)
        size = f"{int(memory * 1024)}K"
        room = f",slots={slots},maxmem={1 + slots}G" if slots else ""
        self._args = [
            "-accel", accel, "-machine", f"{machine},memory-backend=ram", "-smp", cpus,
            "-m", size + room, "-object",
            f"memory-backend-memfd,id=ram,size={size},share={'on' if share else 'off'}",
            "-kernel", images.kernel(backports), "-initrd", initramfs,
            "-append", f"{_KERNEL_ARGS} {append}", *args]
        self.process = self.launch([nic.socket for nic in self.nics])
        if wait:
            self.wait_boot()

    def launch(self, sockets: Sequence[str | Path], *extra: object) -> Qemu:
        """Start a QEMU for this guest's machine, with its NICs on these sockets."""
        args = list(self._args)
        for index, (nic, socket) in enumerate(zip(self.nics, sockets, strict=True)):
            args += nic.args(index, self.major, socket)
        return Qemu(self.lab, self.name, self.major, [*args, *extra])

    def wait_boot(self, timeout: float = 3 * DEADLINE) -> None:
        self.process.shell.read_until(rb"@@ready\n", timeout)

    def qmp(self, command: str, /, **arguments: object) -> Any:
        return self.process.qmp(command, **arguments)

    def _execute(self, command: str, timeout: float = DEADLINE) -> tuple[int, str]:
        assert "\n" not in command, "the guest's shell takes one line at a time"
        self.process.shell.write(command)
        output, status = self.process.shell.read_until(rb"@@status (\d+)\n", timeout)
        return int(status[1]), output

    def run(self, command: str, check: bool = True, timeout: float = DEADLINE) -> str:
        """Run a shell command and return its output."""
        self.process.note(f"# {command}")
        status, output = self._execute(command, timeout)
        self.process.note(output[-2000:])
        if check and status != 0:
            raise Failure(f"{command!r} gave status {status}: {output}")
        return output

    def read(self, path: str) -> str:
        status, output = self._execute(f"cat {path}")
        if status != 0:
            raise Failure(output)
        return output

    def start(self, *argv: object) -> Job:
        return Job(self, argv, f"/tmp/job{next(self._jobs)}")

    def configure(self, *addresses: str, dev: str = "eth0", mtu: int | None = None) -> None:
        """Bring an interface up with addresses such as "10.0.0.1/24"."""
        commands = [f"ip link set {dev} {f'mtu {mtu} ' if mtu else ''}up"]
        for address in addresses:
            commands.append(f"ip addr add {address} dev {dev}")
            self.addresses[6 if ":" in address else 4] = address.split("/")[0]
        self.run(" && ".join(commands))

    def ping(self, address: str) -> None:
        """Wait until the address answers."""
        wait_until(lambda: self._execute(f"ping -c 1 -W 1 {address}")[0] == 0,
                   f"{address} to answer {self.name}")

    def features(self, dev: str = "eth0") -> set[str]:
        """Return the names of the virtio features that the driver accepted."""
        bits = self.read(f"/sys/class/net/{dev}/device/features")
        return {name for name, bit in FEATURE_BITS.items() if bits[bit] == "1"}

    def reboot(self) -> None:
        """Reset the machine without telling the driver."""
        self.qmp("system_reset")
        self.wait_boot()
