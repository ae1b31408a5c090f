# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A machine whose kernel has VDUSE, the programs that serve it, and the interfaces it shows."""

import os
import re
import shlex

from .dpdk import POLLER_NICE, Testpmd
from .guest import FEATURE_BITS
from .inside import Inside, SharingGuest
from .ovs import VSWITCHD
from .paths import built, preloading
from .switch import Switch
from .system import output_of
from .wait import wait_until

# The machine has one CPU, and a poller must leave it to the kernel's network stack.
POLLER = ["/usr/bin/nice", "-n", 3 * POLLER_NICE, "/usr/bin/env", "PATH=/usr/bin:/usr/sbin"]


def _drivers():
    """Return those that the tests use, and those without which testpmd and OVS do not start."""
    linked = re.findall(r"=> (\S+)", output_of("ldd", "/usr/bin/dpdk-testpmd", VSWITCHD))
    return {"bus_vdev", "mempool_ring", "net_virtio",
            *re.findall(r"/pmds-[^/]+/librte_(\w+)", " ".join(map(os.path.realpath, linked)))}


def node(name):
    return f"/dev/vduse/{name}"


class Machine(SharingGuest):
    """Both drivers of the vDPA bus are loaded, and neither takes a device unasked."""

    def __init__(self, lab):
        super().__init__(lab, _drivers(), backports=True, memory=2048,
                         modules=["tun", "vduse", "virtio_vdpa", "vhost_vdpa"])
        self.run("echo 0 >/sys/bus/vdpa/drivers_autoprobe")
        # After an outage TCP would otherwise give up, or stay silent for as long again.
        self.run("echo 255 >/proc/sys/net/ipv4/tcp_retries2")

    def devices(self):
        """Return the names of the kernel's VDUSE devices."""
        return set(self.run("ls /sys/class/vduse").split()) - {"control"}

    def add(self, name, driver="virtio_vdpa"):
        self.run(f"/usr/sbin/vdpa dev add name {name} mgmtdev vduse")
        if driver:
            self.bind(name, driver)

    def bind(self, name, driver="virtio_vdpa"):
        self.run(f"echo {name} >/sys/bus/vdpa/drivers/{driver}/bind")

    def unbind(self, name):
        self.run(f"echo {name} >/sys/bus/vdpa/devices/{name}/driver/unbind")

    def delete(self, *names):
        for name in names:
            self.run(f"/usr/sbin/vdpa dev del {name}")

    def add_vhost_vdpa(self, name):
        """Return the path through which a process drives the device."""
        self.add(name, "vhost_vdpa")
        return "/dev/" + self.run(f"cd /sys/bus/vdpa/devices/{name} && ls -d vhost-vdpa-*").strip()

    def load(self, module):
        self.run(f"insmod /modules/{module}.ko")


class Interface:
    """The kernel's interface for a device, at 10.0.0.N and fd00::N. It can take part in a Transfer.

    A `contained` one is moved to a network namespace of its own.
    """

    def __init__(self, machine, device, number, contained=False):
        self.machine = machine
        self.address, self.address6 = f"10.0.0.{number}", f"fd00::{number}"
        self._virtio = f"/sys/bus/vdpa/devices/{device}/virtio*"
        self.name = machine.run(f"ls {self._virtio}/net").strip()
        self._prefix = []
        if contained:
            space = f"space{next(machine.names)}"
            machine.run(f"/usr/bin/ip netns add {space} && "
                        f"/usr/bin/ip link set {self.name} netns {space}")
            self._prefix = ["nsenter", f"-n/run/netns/{space}"]
        self.run(f"echo 0 >/proc/sys/net/ipv6/conf/{self.name}/accept_dad && "
                 f"ip addr flush dev {self.name} && ip link set {self.name} up && "
                 f"ip addr add {self.address}/24 dev {self.name} && "
                 f"ip addr add {self.address6}/64 dev {self.name}")

    def run(self, command, check=True):
        return self.machine.run(shlex.join([*self._prefix, "sh", "-c", command]), check)

    def read(self, path):
        return self.run(f"cat {path}")

    def start(self, *argv):
        return self.machine.start(*self._prefix, *argv)

    def ping(self, other, size=56):
        command = f"ping -c 1 -W 1 -s {size} {other.address}"
        wait_until(lambda: " 0% packet loss" in self.run(command, check=False),
                   f"{other.address} to answer {self.address}")

    def features(self):
        bits = self.machine.read(f"{self._virtio}/features")
        return {name for name, bit in FEATURE_BITS.items() if bits[bit] == "1"}

    def link(self):
        return self.run(f"ip link show {self.name}")

    def wait_carrier(self, up):
        wait_until(lambda: ("LOWER_UP" in self.link()) == up, f"carrier {up} on {self.name}")

    def received(self):
        return int(re.search(rf"{self.name}: *\d+ +(\d+)", self.read("/proc/net/dev"))[1])


class _Server(Inside):
    def signal(self, name):
        self.machine.run(f"kill -{name} $(cat {self._input}.pid)")

    def holdings(self):
        """Count the process's fds and threads, and its mappings of the kernel's memory."""
        directory = f"/proc/$(cat {self._input}.pid)"
        return (*(len(self.machine.run(f"ls {directory}/{each}").split())
                  for each in ("fd", "task")), self.proc_inside("maps").count("vduse-domain"))


class TestpmdInside(Testpmd, _Server):
    def __init__(self, machine, vdevs, args=(), prefix=()):
        self.machine = machine
        super().__init__(machine.lab, vdevs, args, plugin=False, memory=64, mbufs=4096,
                         eal=["-d", built("librte_net_sluice.so")],
                         prefix=[*POLLER, *prefix, *preloading()])


class SwitchInside(Switch, _Server):
    def __init__(self, machine, paths, args=()):
        self.machine = machine
        self._paths = iter(paths)
        super().__init__(machine.lab, len(paths), args, prefix=POLLER, eal=[
            "--lcores", "(0-1)@0", "--no-huge", "-m", 192, "--no-shconf", "--no-pci",
            "--no-telemetry"])

    def new_socket(self):
        return next(self._paths)

    def wait_state(self, port, state):
        """Wait until `show vhost` names this state, and return all that it says."""
        def shown():
            output = self.cmd(f"show vhost {port}")
            return re.search(rf"^State: +{state}$", output, re.M) and output

        return wait_until(shown, f"port {port} to be in the state '{state}'")


class Program(_Server):
    def __init__(self, machine, name, argv):
        self.machine = machine
        super().__init__(machine.lab, name, argv)
