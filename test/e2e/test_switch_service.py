# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A host's life with the switch as a service: two tenants' Linux guests, a crash and a restart."""

import grp
import os
import re
import signal
import socket
import subprocess

from harness import DEADLINE, built, wait_until
from harness.guest import Guest, Nic
from harness.network import Host, Transfer, checksum_errors
from harness.switch import Control, tshark

QEMU_USER = 64055
SIZE = 256 << 10


class Service:
    """Runs the switch as its unit tells systemd to, with the unit's directories in the lab."""

    def __init__(self, lab, host, options):
        self.lab, self.host = lab, host
        unit = built("config/sluice-switch.service").read_text()
        unit = unit.replace("/run/", f"{lab.dir}/run/").replace("/var/lib/", f"{lab.dir}/state/")
        self.settings = dict(re.findall(r"^(\w+)=(.*)", unit, re.M))
        self.environment = dict(re.findall(r'^Environment="?(\w+)=([^"\n]*)', unit, re.M))
        self.environment["OPTIONS"] = options
        self.gid = grp.getgrnam(self.settings["Group"]).gr_gid if self._has_group() else 4242
        lab.dir.chmod(0o755)
        self.directory = self._make_directory("run", "RuntimeDirectory")
        self._make_directory("state", "StateDirectory")
        self.control = Control(self.environment["SLUICE_SWITCH_CONTROL"])

    def _has_group(self):
        return any(group.gr_name == self.settings["Group"] for group in grp.getgrall())

    def _make_directory(self, parent, setting):
        path = self.lab.dir / parent / self.settings[setting]
        path.mkdir(parents=True)
        path.parent.chmod(0o755)
        path.chmod(int(self.settings[setting + "Mode"], 8))
        os.chown(path, 0, self.gid)
        return path

    def start(self):
        assert self.settings["Type"] == "notify"
        assert self.settings["RuntimeDirectoryPreserve"] == "yes"
        command = self.settings["ExecStart"].replace("$OPTIONS", self.environment["OPTIONS"])
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(self.lab.socket())
            manager.settimeout(DEADLINE)
            self.process = self.lab.spawn(
                "switch", [*self.host.prefix, built("sluice-switch"), *command.split()[1:]],
                env={**self.environment, "NOTIFY_SOCKET": manager.getsockname(),
                     "RUNTIME_DIRECTORY": str(self.directory)},
                stdin=subprocess.DEVNULL, group=self.gid, umask=int(self.settings["UMask"], 8))
            assert manager.recv(100) == b"READY=1"


def may_connect(path, gid):
    script = "import socket, sys; socket.socket(socket.AF_UNIX).connect(sys.argv[1])"
    done = subprocess.run(["/usr/bin/python3", "-c", script, path], user=QEMU_USER, group=gid,
                          extra_groups=[], cwd="/", capture_output=True, text=True)
    assert done.returncode == 0 or "PermissionError" in done.stderr, done.stderr
    return done.returncode == 0


def test_the_whole_story(lab):
    host = Host(lab)
    service = Service(lab, host, "--sleep")
    control = service.control
    service.start()

    # The host has an address in both subnets, but is only in the first VLAN.
    host.run("ip", "link", "add", "name", "uplink", "up", "type", "veth", "peer", "name", "lan")
    host.run("ip", "address", "add", "10.0.0.9/24", "dev", "lan")
    host.run("ip", "link", "set", "lan", "up")
    control("port add host uplink uplink trunk 30 native 10")
    vlans = {"web": 10, "db": 10, "other": 20, "other-db": 20}
    nics = {name: Nic(str(service.directory / f"{name}.sock")) for name in vlans}
    for name, nic in nics.items():
        control("port", "add", name, "socket", nic.socket, "vlan", vlans[name], "mac", nic.mac)
    assert may_connect(nics["web"].socket, service.gid)
    assert not may_connect(nics["web"].socket, QEMU_USER)
    assert not may_connect(control.path, service.gid)

    # Each machine has a NIC in either VLAN.
    web, db = (Guest(lab, [nics[first], nics[second]], wait=False)
               for first, second in (("web", "other"), ("db", "other-db")))
    for number, guest in enumerate((web, db), 1):
        guest.wait_boot()
        guest.run("echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore")
        guest.configure(f"10.0.0.{number}/24")
        guest.configure(f"10.0.1.{number}/24", dev="eth1")
    host.run("ip", "address", "add", "10.0.1.9/24", "dev", "lan")

    def check_traffic():
        for address in "10.0.0.2", "10.0.1.2", "10.0.0.9":
            web.ping(address)
        Transfer(web, host, "10.0.0.9", SIZE).finish()
        Transfer(host, db, "10.0.0.2", SIZE).finish()
        assert "100% packet loss" in web.run("ping -c 1 -W 1 10.0.1.9", check=False)

    control("capture", "start", "host", lab.dir / "host.pcapng", "icmp or arp")
    check_traffic()
    control("capture stop")
    rows = tshark(lab.dir / "host.pcapng", "eth.src", "ip.src", "ip.dst")
    assert (nics["web"].mac, "10.0.0.1", "10.0.0.9") in rows
    assert not {nics["other"].mac, nics["other-db"].mac} & {row[0] for row in rows}

    control("save")
    configuration = control("show config all")
    under_way = Transfer(web, db, "10.0.1.2")
    service.process.stop(signal.SIGKILL)
    assert control.run("help").returncode == 3
    service.start()
    assert control("show config all") == configuration
    wait_until(lambda: control.json("show port stats other-db")[0]["tx_good_bytes"] > SIZE,
               "the transfer to resume")
    under_way.finish()
    check_traffic()
    assert checksum_errors(host) == checksum_errors(web) == checksum_errors(db) == {}
    assert service.process.stop() == 0
