# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Debian's Open vSwitch with DPDK, unmodified, in a network namespace of its own."""

import itertools
import re
import subprocess
import time

from .dpdk import POLLER_NICE, plugin_args, vhost
from .paths import preloading
from .scripted import make_frame
from .system import Namespace
from .wait import DEADLINE, wait_until

VSWITCHD = "/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk"
SCHEMA = "/usr/share/openvswitch/vswitch.ovsschema"

# The two ways in which OVS can use Sluice.
PMD = "pmd"
NATIVE = "native"

_HARMLESS = re.compile("|".join([
    # These modules warn only that the machine is busy.
    r"\|(timeval|ovs_rcu|poll_loop|coverage)(\(\S+\))?\|",
    # A port connects to a front end that has yet to start, or has gone.
    r"cannot connect to \S+ (No such file or directory|Connection refused)",
    # On a busy machine, a front end's rings stay blank or disabled for a second as it starts.
    r"state: (memory not shared|queue disabled|waiting for the front end)\.",
    # OVS will cut frames itself, for a tunnel or for a native port's guest without TSO.
    r"Tx (\w+ tunnel )?TSO offload is not supported",
]))

_probes = itertools.count(1_000_000)


def probe(send, pending):
    """Repeat a frame until the latest gets through. OVS drops some as it reconfigures a port."""
    # An address that seemed to move would have OVS drop frames for it until it caught up.
    source = "02:01:" + next(_probes).to_bytes(4, "big").hex(":")
    frame, patience, give_up = None, 0.02, 0

    def crossed():
        nonlocal frame, patience, give_up
        if frame in pending():
            return True
        if time.monotonic() > give_up:
            frame = make_frame(64, next(_probes), dst="ff:ff:ff:ff:ff:ff", src=source)
            send(frame)
            patience *= 1.5
            give_up = time.monotonic() + patience
        return False

    wait_until(crossed, "a frame to cross OVS", interval=0.005)


def preload():
    """Return the words that run a command with Sluice in place of librte_vhost."""
    return preloading("libsluice-vhost-compat.so")


class Ovs:
    """ovsdb-server and ovs-vswitchd, with the plugin and the preloaded library if `sluice`."""

    def __init__(self, lab, tso=False, hugepages=False, sluice=True):
        self.lab = lab
        self.tso = tso
        self.sluice = sluice
        self.namespace = Namespace(lab)
        self.dir = lab.unique_path("ovs")
        self.dir.mkdir()
        self._env = {f"OVS_{kind}DIR": str(self.dir) for kind in ("RUN", "LOG", "DB", "SYSCONF")}
        self._daemons = []
        self._ports = {}
        self._serial = itertools.count()
        self._expected = set()

        self.version = tuple(map(int, re.search(r"(\d+)\.(\d+)", self.vsctl("--version")).groups()))

        self._run("ovsdb-tool", "create", self.dir / "conf.db", SCHEMA)
        lab.spawn("ovsdb", ["ovsdb-server", f"--remote=punix:{self.dir}/db.sock",
                            self.dir / "conf.db"], env=self._env)
        # Unless told --legacy-mem, OVS adds --in-memory, which needs hugepages.
        memory = "--in-memory" if hugepages else "--no-huge --legacy-mem -m 1024 --no-shconf"
        eal = ["--no-pci", "--no-telemetry", *memory.split()]
        config = {
            "dpdk-init": "true",
            "dpdk-extra": " ".join(eal + (plugin_args() if sluice else [])),
            # The shared pool would take all of that memory, and seconds to fill.
            "per-port-memory": "true",
            "pmd-sleep-max" if self.version >= (3, 2) else "pmd-maxsleep": 500,
            "userspace-tso-enable": str(tso).lower(),
        }
        self.vsctl("--retry", "--no-wait", "init", "--", "set", "Open_vSwitch", ".",
                   *(f"other_config:{key}={value}" for key, value in config.items()))
        self.start()

    def _run(self, *argv):
        settings = [f"{name}={value}" for name, value in self._env.items()]
        done = subprocess.run(["env", *settings, *map(str, argv)], text=True, timeout=DEADLINE,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        assert done.returncode == 0, f"{argv} failed: {done.stdout}"
        return done.stdout.strip()

    def vsctl(self, *args):
        return self._run("ovs-vsctl", *args)

    def appctl(self, *args):
        return self._run("ovs-appctl", "--target", self.dir / "vswitchd.ctl", *args)

    def start(self):
        """Start ovs-vswitchd, and wait until it has taken in the whole database."""
        argv = [*self.namespace.prefix, *(preload() if self.sluice else []), VSWITCHD,
                "--disable-system", f"--unixctl={self.dir}/vswitchd.ctl", "-vsyslog:off",
                "-vconsole:info"]
        self.vswitchd = self.lab.spawn("vswitchd", argv, env=self._env, nice=POLLER_NICE)
        self._daemons.append(self.vswitchd)
        self.vswitchd.expect("DPDK Enabled - initialized")
        self.settle()

    def settle(self):
        """Wait for a whole turn of the main loop, in which ports that need it are reconfigured."""
        for _ in range(2):
            # ovs-vsctl waits for the daemon only if there is a change to wait for.
            self.vsctl("set", "Open_vSwitch", ".", f"external_ids:turn={next(self._serial)}")

    def exit(self):
        """Leave in the orderly way, which must succeed."""
        self.appctl("exit", "--cleanup")
        assert self.vswitchd.wait() == 0

    def add_bridge(self, bridge, *settings):
        self.vsctl("add-br", bridge, "--", "set", "Bridge", bridge, "datapath_type=netdev",
                   *settings)

    def add_port(self, bridge, name, *settings):
        self.vsctl("add-port", bridge, name, "--", "set", "Interface", name, *settings)
        assert self.get(name, "error") == "[]"
        self._ports[name] = bridge

    def add_guest_port(self, bridge, name, way, socket, *settings, **devargs):
        """Add a port that connects to a front end's socket, as docs/ovs.md has it."""
        if way == NATIVE:
            kind = ["type=dpdkvhostuserclient", f"options:vhost-server-path={socket}"]
        else:
            if self.tso:
                marks = "lro" if self.version >= (3, 6) else "legacy_ol_flags"
                devargs.update({marks: 1}, tso=1, linear_buffer=1, ext_buffer=1)
            devargs = vhost(socket, next(self._serial), client=1, **devargs)
            kind = ["type=dpdk", f"options:dpdk-devargs={devargs}"]
        since = self.vswitchd.mark()
        self.add_port(bridge, name, *kind, *settings)
        assert ("Sluice takes this" in self.vswitchd.log(since)) == self.sluice

    def replace_flows(self, bridge, flows):
        """Return once no frame can meet the old ones, in the datapath's cache either."""
        path = self.lab.unique_path("flows")
        path.write_text("\n".join(flows) + "\n")
        self._run("ovs-ofctl", "-O", "OpenFlow14", "replace-flows", bridge, path)
        self.appctl("revalidator/purge")

    def get(self, name, column):
        return self.vsctl("get", "Interface", name, column)

    def port_report(self, name):
        """Return OpenFlow's account of a port, which unlike the database's is never stale."""
        return self._run("ovs-ofctl", "-O", "OpenFlow14", "dump-ports", self._ports[name], name)

    def counters(self, name):
        """Return rx_pkts, tx_bytes, rx_65_to_127_packets and so on, and the custom counters."""
        counters = {}
        prefix = ""
        for word, key, value in re.findall(r"(?:\b(rx|tx|CUSTOM) )|(\w+)=(\d+)",
                                           self.port_report(name)):
            if word:
                prefix = "" if word == "CUSTOM" else f"{word}_"
            else:
                counters[prefix + key] = int(value)
        return counters

    def wait_counter(self, name, counter, at_least):
        wait_until(lambda: self.counters(name)[counter] >= at_least,
                   f"{counter} of {name} to reach {at_least}", interval=0.05)

    def expect_warning(self, pattern):
        """Wait for a warning that the test has provoked, and leave it out of warnings()."""
        self._expected.update(wait_until(
            lambda: [line for line in self.warnings() if re.search(pattern, line)], pattern))

    def warnings(self):
        """Return the warnings and errors of every ovs-vswitchd that has run here."""
        lines = [line for daemon in self._daemons for line in daemon.log().splitlines()]
        return [line for line in lines if re.search(r"\|(WARN|ERR|EMER)\|", line)
                and not _HARMLESS.search(line) and line not in self._expected]
