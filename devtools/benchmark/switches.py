# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Methods for whole switches, with packets circulating between two virtio-user guests."""

import dataclasses
import os
import re
from pathlib import Path

from . import BenchError, testpmd
from .contenders import Contender, built
from .process import PATIENCE, Process, run
from .rig import COMMON_EAL_OPTIONS, Rig, Sample
from .testpmd import PROMPT, START_LOOP, await_paths, end_loop, rx_mpps

MACS = ("02:00:00:00:00:01", "02:00:00:00:00:02")
ZERO_COPY_THRESHOLD = 1280
VSWITCHD = Path("/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk")


def _start_guests(rig: Rig, ring: str, size: int, listen: bool = False) -> Process:
    """Start a testpmd whose two ports address each other."""
    peers = [f"--eth-peer={port},{mac}" for port, mac in enumerate(reversed(MACS))]
    return rig.virtio_user(ring, [*testpmd.options(size), *peers],
                           ports=[f",mac={mac}" for mac in MACS], listen=listen)


def _circulate(rig: Rig, guests: Process, size: int) -> None:
    guests.expect(PROMPT)
    await_paths(guests, len(MACS))
    testpmd.start(guests, START_LOOP)
    rig.warm_up()
    rx_mpps(guests, size, len(MACS))


def _start_switch(rig: Rig, contender: Contender, ports: int, size: int, record_cycles: bool,
                  zero_copy: bool = False) -> Process:
    if contender.build:
        options = ["-i", "--forward-mode=l2", "--total-num-mbufs=16384"]
        # The PMD is linked in.
        switch = rig.back_end(dataclasses.replace(contender, plugin=None),
                              built(contender.build / "sluice-switch"), options, guests=ports,
                              driver="net_sluice", devargs=f",zero-copy={int(zero_copy)}")
    else:
        options = [*testpmd.options(size), "--forward-mode=mac"]
        options += ["--record-core-cycles"] if record_cycles else []
        switch = rig.back_end(contender, contender.testpmd, options, guests=ports)
    switch.expect(r"(testpmd|sluice)> ")
    return switch


def _busy_time(switch: Process) -> tuple[float, int]:
    """The microseconds spent so far in polls that found packets, and the number of those."""
    switch.send("show fwd stats all")
    found = switch.expect(r"cycles=(\d+) / total [\w ]*packets=(\d+)\) at (\d+) MHz")
    return int(found[1]) / int(found[3]), int(found[2])


def _check_lending(switch: Process) -> None:
    switch.send("show port xstats 0")
    copied, lent = switch.expect(r"rx_copied_bytes: (\d+)\s+rx_zero_copy_bytes: (\d+)\s").groups()
    if int(lent) < int(copied):
        raise BenchError("the switch copied frames that it should have lent")


def guest_to_guest(rig: Rig, contender: Contender, *, ring: str, size: int,
                   zero_copy: bool = False) -> Sample:
    switch = _start_switch(rig, contender, len(MACS), size, record_cycles=True, zero_copy=zero_copy)
    guests = _start_guests(rig, ring, size)
    switch.send("start")
    _circulate(rig, guests, size)
    time_before, packets_before = _busy_time(switch)
    rig.let_run()
    mpps = rig.checked_rate(rx_mpps(guests, size, len(MACS)))
    time_after, packets_after = _busy_time(switch)
    end_loop(guests, len(MACS))
    if zero_copy and size >= ZERO_COPY_THRESHOLD:
        _check_lending(switch)
    return {"mpps": mpps,
            "core_mpps": (packets_after - packets_before) / (time_after - time_before)}


def beside_idle_guests(rig: Rig, contender: Contender, *, ring: str, size: int,
                       idle: int) -> Sample:
    idlers = rig.own_front_end(ring, ["--idle"], range(len(MACS), len(MACS) + idle))
    # Recording would make testpmd read the clock for every idle port.
    switch = _start_switch(rig, contender, len(MACS) + idle, size, record_cycles=False)
    idlers.send("")
    idlers.expect("ready")
    guests = _start_guests(rig, ring, size)
    switch.send("start")
    _circulate(rig, guests, size)
    rig.let_run()
    mpps = rig.checked_rate(rx_mpps(guests, size, len(MACS)))
    end_loop(guests, len(MACS))
    return {"mpps": mpps}


class _Ovs:
    """A private Open vSwitch with one polling core and an empty bridge."""

    def __init__(self, rig: Rig, contender: Contender, native: bool) -> None:
        if not VSWITCHD.exists():
            raise BenchError(f"{VSWITCHD} is missing; install openvswitch-switch-dpdk")
        self._rig = rig
        self._native = native
        self._control = rig.directory / "ovs-vswitchd.ctl"
        self._env = ["env", *(f"OVS_{kind}DIR={rig.directory}" for kind in ("RUN", "DB", "LOG"))]
        self._start_database([] if native else contender.eal_options())
        self._start_daemon(contender)
        self._vsctl("add-br", "br0", "--", "set", "bridge", "br0", "datapath_type=netdev",
                    "fail_mode=secure")

    def _vsctl(self, *words: str) -> None:
        run(*self._env, "ovs-vsctl", f"--timeout={PATIENCE:.0f}", *words)

    def _start_database(self, eal_options: list[str]) -> None:
        run(*self._env, "ovsdb-tool", "create")
        server = self._rig.spawn("ovsdb-server", [*self._env, "ovsdb-server",
                                                  "--remote=punix:db.sock"])
        server.await_file(self._rig.directory / "db.sock")
        mask = hex(1 << self._rig.host.back_cpu)
        settings = {"dpdk-init": "true", "dpdk-lcore-mask": mask, "pmd-cpu-mask": mask,
                    "per-port-memory": "true",
                    "dpdk-extra": " ".join([*COMMON_EAL_OPTIONS, *eal_options])}
        self._vsctl("--no-wait", "init", "--", "set", "Open_vSwitch", ".",
                    *(f'other_config:{key}="{value}"' for key, value in settings.items()))

    def _start_daemon(self, contender: Contender) -> None:
        preload = []
        if self._native and contender.build:
            preload = [f"LD_PRELOAD={built(contender.build / 'libsluice-vhost-compat.so')}"]
        # The daemon creates tap devices, which must stay out of the host's network.
        unshare = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() != 0 else [])]
        argv = [*unshare, *contender.environment(), *self._env, *preload, VSWITCHD,
                f"--unixctl={self._control}"]
        daemon = self._rig.spawn("ovs-vswitchd", argv, is_sluice=contender.build is not None)
        daemon.expect("DPDK Enabled - initialized")

    def connect(self, guest: int) -> None:
        path = self._rig.socket(guest)
        if self._native:
            port = ["type=dpdkvhostuserclient", f"options:vhost-server-path={path}"]
        else:
            port = ["type=dpdk", f'options:dpdk-devargs="eth_vhost{guest},iface={path},client=1"']
        self._vsctl("add-port", "br0", path.name, "--", "set", "interface", path.name,
                    f"ofport_request={guest + 1}", *port)

    def cross_connect(self) -> None:
        for flow in ("in_port=1,actions=2", "in_port=2,actions=1"):
            run(*self._env, "ovs-ofctl", "add-flow", "br0", flow)

    def clear_statistics(self) -> None:
        run("ovs-appctl", "-t", self._control, "dpif-netdev/pmd-stats-clear")

    def busy_share(self) -> float:
        """The part of the polling core's time that went on packets since they were cleared."""
        statistics = run("ovs-appctl", "-t", self._control, "dpif-netdev/pmd-stats-show")
        found = re.search(r"processing cycles: [1-9]\d* \(([\d.]+)%\)", statistics)
        if found is None:
            raise BenchError("OVS's polling core processed no packets")
        return float(found[1]) / 100


def through_ovs(rig: Rig, contender: Contender, *, ring: str, size: int, native: bool) -> Sample:
    guests = _start_guests(rig, ring, size, listen=True)
    ovs = _Ovs(rig, contender, native)
    # Each port is added once its guest listens, which saves the wait for a second attempt.
    for guest in range(len(MACS)):
        guests.await_file(rig.socket(guest))
        ovs.connect(guest)
    ovs.cross_connect()
    _circulate(rig, guests, size)
    ovs.clear_statistics()
    rig.let_run()
    mpps = rig.checked_rate(rx_mpps(guests, size, len(MACS)))
    core_mpps = mpps / ovs.busy_share()
    end_loop(guests, len(MACS))
    return {"mpps": mpps, "core_mpps": core_mpps}
