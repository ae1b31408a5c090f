# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A private Open vSwitch with one polling core."""

import os
import re
from pathlib import Path

from process import DEADLINE, Failure

from .contenders import Contender, built
from .machine import output_of
from .rig import COMMON_EAL_OPTIONS, Rig

VSWITCHD = Path("/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk")


class Ovs:
    """It starts with an empty bridge. Its ports are dpdkvhostuserclient if `native`, else dpdk."""

    def __init__(self, rig: Rig, contender: Contender, native: bool) -> None:
        if not VSWITCHD.exists():
            raise Failure(f"{VSWITCHD} is missing; install openvswitch-switch-dpdk")
        self._rig = rig
        self._contender = contender
        self._native = native
        self._directory = rig.unique_path("ovs")
        self._directory.mkdir()
        self._control = self._directory / "ovs-vswitchd.ctl"
        self._env = ["env", *(f"OVS_{kind}DIR={self._directory}" for kind in ("RUN", "DB", "LOG"))]
        self._start_database()
        self._start_daemon()
        self._vsctl("add-br", "br0", "--", "set", "bridge", "br0", "datapath_type=netdev",
                    "fail_mode=secure")

    def _vsctl(self, *words: str) -> None:
        output_of(*self._env, "ovs-vsctl", f"--timeout={DEADLINE}", *words)

    def _start_database(self) -> None:
        output_of(*self._env, "ovsdb-tool", "create")
        server = self._rig.start("ovsdb-server",
                                 [*self._env, "ovsdb-server", "--remote=punix:db.sock"])
        server.until((self._directory / "db.sock").exists, "its socket")
        mask = hex(1 << self._rig.host.back_cpu)
        plugin = [] if self._native else ["-d", str(self._contender.library)]
        settings = {"dpdk-init": "true", "dpdk-lcore-mask": mask, "pmd-cpu-mask": mask,
                    "per-port-memory": "true",
                    "dpdk-extra": " ".join([*COMMON_EAL_OPTIONS, *plugin])}
        self._vsctl("--no-wait", "init", "--", "set", "Open_vSwitch", ".",
                    *(f'other_config:{key}="{value}"' for key, value in settings.items()))

    def _start_daemon(self) -> None:
        preload = []
        if self._native and self._contender.build:
            preload = [f"LD_PRELOAD={built(self._contender.build / 'libsluice-vhost-compat.so')}"]
        # The daemon creates tap devices, which must stay out of the host's network.
        unshare = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() != 0 else [])]
        argv = [*unshare, *self._env, *preload, VSWITCHD, f"--unixctl={self._control}"]
        self._daemon = self._rig.start("ovs-vswitchd", argv, self._contender)
        self._daemon.expect("DPDK Enabled - initialized")

    def connect(self, number: int, socket: str) -> None:
        """Add OpenFlow port `number`, for a guest that listens."""
        if self._native:
            port = ["type=dpdkvhostuserclient", f"options:vhost-server-path={socket}"]
        else:
            devargs = [f"eth_vhost{number}", f"iface={socket}", "client=1",
                       *self._contender.devargs]
            port = ["type=dpdk", f'options:dpdk-devargs="{",".join(devargs)}"']
        self._vsctl("add-port", "br0", f"guest{number}", "--", "set", "interface", f"guest{number}",
                    f"ofport_request={number}", *port)

    def cross_connect(self) -> None:
        for flow in ("in_port=1,actions=2", "in_port=2,actions=1"):
            output_of(*self._env, "ovs-ofctl", "add-flow", "br0", flow)

    def check_driver(self) -> None:
        if self._contender.build and "VHOST_CONFIG" in self._daemon.log():
            raise Failure("OVS used librte_vhost in place of Sluice")

    def clear_statistics(self) -> None:
        output_of("ovs-appctl", "-t", self._control, "dpif-netdev/pmd-stats-clear")

    def busy_share(self) -> float | None:
        """The part of the polling core's time that went on packets since they were cleared."""
        statistics = output_of("ovs-appctl", "-t", self._control, "dpif-netdev/pmd-stats-show")
        found = re.search(r"processing cycles: [1-9]\d* \(([\d.]+)%\)", statistics)
        return float(found[1]) / 100 if found else None
