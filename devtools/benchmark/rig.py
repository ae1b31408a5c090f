# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""One case's scratch directory and programs: back ends on one CPU, guests on another."""

import contextlib
import dataclasses
import math
import shlex
import statistics
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from process import Failure, Process, Workspace

from .contenders import Contender, built
from .machine import output_of
from .results import Round

# virtio-user's devargs for each kind of ring.
RINGS = {
    "split": "packed_vq=0,in_order=0,mrg_rxbuf=1",
    "split-inorder": "packed_vq=0,in_order=1,mrg_rxbuf=1",
    "packed": "packed_vq=1,in_order=0,mrg_rxbuf=1",
    "packed-vector": "packed_vq=1,in_order=1,mrg_rxbuf=0,vectorized=1",
}
COMMON_EAL_OPTIONS = ["--no-pci", "--in-memory", "--single-file-segments", "--no-telemetry",
                      "--force-max-simd-bitwidth=512"]
MBUF_ROOM = 2048

# Takes the rounds of one run, in about this many seconds.
Meter = Callable[[float], list[Round]]
# Starts a case's programs and gives its meter. When it is left, it checks that nothing was lost.
Method = Callable[["Rig"], contextlib.AbstractContextManager[Meter]]


@dataclasses.dataclass(frozen=True)
class Host:
    build: Path  # Of the benchmark's own programs.
    back_cpu: int
    front_cpu: int
    verbose: bool = False


def check_frame_size(seen: float, wanted: float) -> None:
    if not math.isclose(seen, wanted, rel_tol=0.01):
        raise Failure(f"the frames had {seen:.0f} bytes, not {wanted:.0f}")


class Rig(Workspace):
    def __init__(self, host: Host) -> None:
        super().__init__("sluice-bench-")
        self.host = host

    def program(self, name: str) -> Path:
        return built(self.host.build / "app" / "bench" / name)

    def start(self, name: str, argv: Sequence[object],
              contender: Contender | None = None) -> Process:
        """Start a program that a Ctrl-C at the terminal does not reach."""
        if self.host.verbose:
            print("$", shlex.join(map(str, argv)), file=sys.stderr)
        env = {"RUNTIME_DIRECTORY": str(self.dir), **(contender.environment() if contender else {})}
        return self.spawn(name, ["stdbuf", "-oL", *argv], env=env, start_new_session=True)

    def check_running(self) -> None:
        for process in self.processes:
            if not process.running:
                raise Failure(f"{process.name} ended early")

    def line_ns(self) -> float:
        """The cost of passing a cache line between the two CPUs, which must be free."""
        probes = output_of(self.program("line-cost"), self.host.back_cpu, self.host.front_cpu)
        return statistics.median(map(float, probes.split()))
