# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""How one figure is taken from one back end. Each method starts its programs afresh."""

import dataclasses

from . import testpmd
from .contenders import Contender, program
from .process import Process
from .rig import Rig, Sample
from .testpmd import PROMPT, START_LOOP, check_frame_size, end_loop, rx_mpps

# The forwarding modes of the back end and of the front end.
DIRECTIONS = {
    "loop": ("mac", "mac"),
    "dequeue": ("rxonly", "txonly"),
    "enqueue": ("txonly", "rxonly"),
}


@dataclasses.dataclass(frozen=True)
class Guests:
    """What the benchmark's own front end plays."""

    sizes: tuple[int, ...]
    count: int = 1
    like_linux: bool = False
    scattered: bool = False
    dirty_log: bool = False
    regions: int = 1

    def options(self, max_regions: int) -> list[str]:
        flags = {"--linux": self.like_linux, "--scattered": self.scattered,
                 "--dirty-log": self.dirty_log}
        return [*(flag for flag, wanted in flags.items() if wanted),
                f"--regions={min(self.regions, max_regions)}",
                *(f"--size={size}" for size in self.sizes)]


def _start_core_cost(rig: Rig, contender: Contender, *options: str, guests: int = 1,
                     queues: int = 1) -> Process:
    back = rig.back_end(contender, contender.core_cost,
                        [*options, f"--queues={queues}", rig.seconds], guests=guests, queues=queues)
    back.expect(r"(?m)^ready$")
    return back


def core_cost(rig: Rig, contender: Contender, *, ring: str, size: int, queues: int = 1) -> Sample:
    front = rig.virtio_user(ring, testpmd.options(size, queues), queues=queues)
    back = _start_core_cost(rig, contender, queues=queues)
    front.expect(PROMPT)
    front.send(*START_LOOP)
    sample = rig.result(back)
    check_frame_size(sample["frame_size"], size)
    return sample


def core_cost_own_guests(rig: Rig, contender: Contender, *, ring: str, guests: Guests,
                         offload: bool = False) -> Sample:
    front = rig.own_front_end(ring, guests.options(contender.max_regions), range(guests.count))
    back = _start_core_cost(rig, contender, *(["--offload"] if offload else []),
                            guests=guests.count)
    front.send("")
    front.expect("ready")
    return rig.result(back)


def idle_poll(rig: Rig, contender: Contender, *, ring: str) -> Sample:
    front = rig.virtio_user(ring, testpmd.options())
    back = _start_core_cost(rig, contender, "--idle")
    front.expect(PROMPT)
    front.send("set fwd rxonly", "start tx_first 1")
    return rig.result(back)


def plain_testpmd(rig: Rig, contender: Contender, *, ring: str, size: int,
                  direction: str) -> Sample:
    back_mode, front_mode = DIRECTIONS[direction]
    front = rig.virtio_user(ring, testpmd.options(size))
    back = rig.back_end(contender, contender.testpmd, testpmd.options(size))
    back.expect(PROMPT)
    front.expect(PROMPT)
    testpmd.start(back, (f"set fwd {back_mode}", "start"))
    testpmd.start(front, START_LOOP if direction == "loop" else (f"set fwd {front_mode}", "start"))

    receiver = back if direction == "dequeue" else front
    rig.warm_up()
    rx_mpps(receiver, size)
    rig.let_run()
    mpps = rig.checked_rate(rx_mpps(receiver, size))
    if direction == "loop":
        end_loop(front)
    return {"mpps": mpps}


def round_trip(rig: Rig, contender: Contender, *, ring: str, size: int) -> Sample:
    front = rig.virtio_user(ring, [size, rig.seconds],
                            executable=program(rig.host.build, "round-trip"))
    back = rig.back_end(contender, contender.testpmd, testpmd.options())
    back.expect(PROMPT)
    front.expect("ready; ")
    testpmd.start(back, ("set fwd io", "start"))
    front.send("")
    return rig.result(front)


def copy_limit(rig: Rig, *, size: int) -> Sample:
    host = rig.host
    argv = [program(host.build, "copy-limit"), host.back_cpu, host.front_cpu, size, rig.seconds]
    return rig.result(rig.spawn("copy-limit", argv))
