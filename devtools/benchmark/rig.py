# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""One run's scratch directory and programs: back ends on one CPU, front ends on another."""

import contextlib
import dataclasses
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from . import BenchError
from .contenders import TESTPMD, Contender, program
from .process import Process

RINGS = {
    "split": "packed_vq=0,in_order=0,mrg_rxbuf=1",
    "split-inorder": "packed_vq=0,in_order=1,mrg_rxbuf=1",
    "packed": "packed_vq=1,in_order=0,mrg_rxbuf=1",
    "packed-vector": "packed_vq=1,in_order=1,mrg_rxbuf=0,vectorized=1",
}
COMMON_EAL_OPTIONS = ["--no-pci", "--in-memory", "--single-file-segments", "--no-telemetry",
                      "--force-max-simd-bitwidth=512"]
WARM_UP_SECONDS = 0.4

Sample = dict[str, float]


@dataclasses.dataclass(frozen=True)
class Host:
    build: Path
    back_cpu: int
    front_cpu: int


def _read_result(process: Process, seconds: float) -> Sample:
    """Wait for the line of NAME=VALUE pairs with which each program of app/bench ends."""
    line = process.expect(r"(?m)^result (.*)\n", after=seconds)[1]
    return {name: float(value) for name, value in (pair.split("=") for pair in line.split())}


class Rig(contextlib.ExitStack):
    """Kills its programs and removes their sockets when it is left."""

    def __init__(self, host: Host, seconds: float) -> None:
        super().__init__()
        self.host = host
        self.seconds = seconds
        self.directory = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="bench-")))
        self._processes: list[Process] = []
        self._sluices: list[Process] = []

    def socket(self, guest: int) -> Path:
        return self.directory / f"guest{guest}"

    def spawn(self, name: str, argv: Sequence[object], is_sluice: bool = False) -> Process:
        process = Process(name, argv)
        self.callback(process.kill)
        self._processes.append(process)
        if is_sluice:
            self._sluices.append(process)
        return process

    def check(self, finished: Process | None = None) -> None:
        """Reject a run in which a program gave up, or the stock driver stood in for Sluice."""
        for process in self._processes:
            if process is not finished:
                process.check_running()
        for process in self._sluices:
            if "VHOST_CONFIG" in process.output:
                raise process.error("used librte_vhost in place of Sluice")

    def result(self, process: Process) -> Sample:
        try:
            return _read_result(process, self.seconds)
        finally:
            # If a peer failed first, its message is the one that explains.
            self.check(finished=process)

    def warm_up(self) -> None:
        time.sleep(WARM_UP_SECONDS)

    def let_run(self) -> None:
        time.sleep(self.seconds)

    def checked_rate(self, mpps: float) -> float:
        self.check()
        if mpps == 0:
            raise BenchError("no packets came through")
        return mpps

    @staticmethod
    def _eal_options(cpu: int, vdevs: Sequence[str]) -> list[str]:
        return ["--lcores", f"0@{cpu},1@{cpu}", *COMMON_EAL_OPTIONS,
                *(f"--vdev={vdev}" for vdev in vdevs)]

    def back_end(self, contender: Contender, executable: Path, options: Sequence[object], *,
                 guests: int = 1, queues: int = 1, driver: str = "eth_vhost",
                 devargs: str = "") -> Process:
        """Start a back end that connects to the guests that listen, and listens for the others.

        Connecting is quicker: a listening stock driver takes a second to notice its first guest.
        """
        vdevs = [f"{driver}{n},iface={self.socket(n)},queues={queues},"
                 f"client={int(self.socket(n).exists())}{devargs}" for n in range(guests)]
        argv = [*contender.environment(), executable, *contender.eal_options(),
                *self._eal_options(self.host.back_cpu, vdevs), "--", *options]
        return self.spawn(executable.name, argv, is_sluice=contender.build is not None)

    def virtio_user(self, ring: str, options: Sequence[object], *, executable: Path = TESTPMD,
                    queues: int = 1, ports: Sequence[str] = ("",), listen: bool = True) -> Process:
        """Start a DPDK front end. Each entry of `ports` holds a port's further devargs."""
        vdevs = [f"net_virtio_user{n},path={self.socket(n)},server={int(listen)},queues={queues},"
                 f"queue_size=1024,{RINGS[ring]}{devargs}" for n, devargs in enumerate(ports)]
        argv = [executable, *self._eal_options(self.host.front_cpu, vdevs), "--", *options]
        process = self.spawn(f"the front end, {executable.name},", argv)
        if listen:
            process.await_file(self.socket(0))
        return process

    def own_front_end(self, ring: str, options: Sequence[str], guests: range) -> Process:
        """Start listening guests. They serve a back end once they are sent a line."""
        argv = ["taskset", "-c", self.host.front_cpu, program(self.host.build, "front-end"),
                *(["--packed"] if ring.startswith("packed") else []), *options,
                *map(self.socket, guests)]
        process = self.spawn("the front end", argv)
        process.expect("listening")
        return process
