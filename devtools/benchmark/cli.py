# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Measure Sluice beside DPDK's stock vhost driver, on two CPUs of an idle machine."""

import argparse
import contextlib
import dataclasses
import os
import shlex
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

from . import BenchError, contenders, machine, plot, report
from .cases import GROUPS, Case, Plan
from .methods import DIRECTIONS
from .results import Results
from .rig import RINGS, Host
from .runner import Progress, Runner

ROUNDS, QUICK_ROUNDS = 3, 2
QUICK_SECONDS = 0.25


def _within(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        with contextlib.suppress(ValueError):
            if low <= kind(text) <= high:
                return kind(text)
        raise argparse.ArgumentTypeError(f"must be {low} to {high}, not '{text}'")
    return parse


def _parser() -> argparse.ArgumentParser:
    groups = "".join(f"\n  {group.name:11}{group.title}" for group in GROUPS.values())
    parser = argparse.ArgumentParser(
        prog="devtools/bench", description=__doc__,
        epilog=f"groups:{groups}\n\nexample:\n  devtools/bench core --rings split --sizes 64",
        formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("groups", nargs="*", metavar="GROUP", help="what to measure (default: everything)")
    add("--quick", action="store_true", help="fewer and shorter cases: about two minutes")
    add("--rings", nargs="+", choices=RINGS, metavar="RING", help=", ".join(RINGS))
    add("--sizes", nargs="+", type=_within(int, 60, 9216), metavar="BYTES", help="frame sizes")
    add("--counts", nargs="+", type=_within(int, 1, 509), metavar="N",
        help="numbers of guests, queues or regions, for those groups")
    add("--directions", nargs="+", choices=DIRECTIONS, default=list(DIRECTIONS),
        metavar="DIRECTION", help=f"for the testpmd group: {', '.join(DIRECTIONS)}")
    add("--rounds", type=_within(int, 1, 1000), metavar="N",
        help=f"turns that each contender takes (default: {ROUNDS})")
    add("--seconds", type=_within(float, 0.01, 3600), metavar="S",
        help="length of one measurement (default: 0.2 to 1.5, by group)")
    add("--peer", type=Path, metavar="DIR",
        help="compare with the DPDK installed under this prefix, or with this build of Sluice")
    add("--noise", action="store_true", help="compare the peer with itself")
    add("--cpus", nargs=2, type=int, default=[0, 1], metavar=("BACK", "FRONT"),
        help="where the back end and the front end run (default: 0 1)")
    add("--allow-busy", action="store_true", help="run on a busy machine, and mark the figures")
    add("--build", type=Path, metavar="DIR",
        default=Path(os.environ.get("SLUICE_BUILD", contenders.ROOT / "build")),
        help="the build to measure (default: $SLUICE_BUILD or build)")
    add("--output", type=Path, metavar="DIR",
        help="for results.json, results.md and plot.svg (default: BUILD/bench/DATE-TIME)")
    add("--merge", nargs="+", type=Path, metavar="JSON",
        help="measure nothing, but report on earlier results; of equal cases the last counts")
    return parser


def _parse_arguments() -> argparse.Namespace:
    parser = _parser()
    args = parser.parse_args()
    for name in args.groups:
        if name not in GROUPS:
            parser.error(f"no group '{name}'; choose from {', '.join(GROUPS)}")
    args.build = args.build.resolve()
    args.output = args.output or args.build / "bench" / time.strftime("%Y%m%d-%H%M%S")
    args.rounds = args.rounds or (QUICK_ROUNDS if args.quick else ROUNDS)
    args.seconds = args.seconds or (QUICK_SECONDS if args.quick else None)
    return args


def _plan(args: argparse.Namespace, cleanup: contextlib.ExitStack) -> Plan:
    installed = contenders.stock(args.build)
    peer = contenders.peer(args.peer.resolve(), args.build, cleanup) if args.peer else installed
    if args.noise:
        subject = dataclasses.replace(peer, label=f"{peer.label} again")
    else:
        subject = contenders.sluice(args.build, cleanup)
    return Plan(installed, peer, subject, args.quick, args.rings, args.sizes, args.counts,
                args.directions)


def _cases(args: argparse.Namespace, plan: Plan) -> list[Case]:
    cases = []
    for name in dict.fromkeys(args.groups or GROUPS):
        group = GROUPS[name]
        chosen = list(group.cases(plan))
        if not chosen and args.groups:
            raise BenchError(f"the {name} group has no case with those rings and sizes")
        for case in chosen:
            case.result.group = name
            case.result.seconds = args.seconds or group.seconds
        cases += chosen
    return cases


def _run(cases: list[Case], args: argparse.Namespace, results: Results) -> None:
    progress = Progress(sum(len(case.trials) for case in cases) * args.rounds)
    runner = Runner(Host(args.build, *args.cpus), args.rounds, not args.allow_busy, progress)
    for case in cases:
        group = case.result.group
        if not results.rows(group):
            print(f"\n{GROUPS[group].title}  [{group}; {progress.position()}]", flush=True)
        runner.run(case)
        results.cases.append(case.result)
        print(*report.lines(case.result), sep="\n", flush=True)


def _report(results: Results, output: Path) -> None:
    files = {"results.json": results.to_json(), "results.md": report.markdown(results),
             "plot.svg": plot.svg(results)}
    for name, content in files.items():
        if content:
            (output / name).write_text(content)
        else:
            (output / name).unlink(missing_ok=True)
    written = ", ".join(name for name, content in files.items() if content)
    print("", *report.summary(results), f"Wrote {written} in {output}", sep="\n")


def _measure(args: argparse.Namespace) -> Results:
    machine.require_cpus(args.cpus)
    if not args.allow_busy:
        machine.require_idle(args.cpus)
    with contextlib.ExitStack() as cleanup:
        plan = _plan(args, cleanup)
        cases = _cases(args, plan)
        cleanup.enter_context(machine.hugepages())
        args.output.mkdir(parents=True, exist_ok=True)
        results = Results({
            "Machine": machine.describe(args.cpus),
            "Measured": plan.subject.description,
            "Against": plan.peer.description,
            "Rounds": str(args.rounds),
            "Command": shlex.join(["devtools/bench", *sys.argv[1:]]),
        })
        print(f"{plan.subject.description} against {plan.peer.description}")
        print(results.setting["Machine"])
        try:
            _run(cases, args, results)
        finally:
            # An interrupted run keeps the cases that it finished.
            _report(results, args.output)
    return results


def _merge(args: argparse.Namespace) -> Results:
    results = Results({})
    for path in args.merge:
        results.update(Results.load(path))
    args.output.mkdir(parents=True, exist_ok=True)
    _report(results, args.output)
    return results


def main() -> int:
    """Return 1 if something could not be measured. A missed target is a result, not an error."""
    args = _parse_arguments()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        results = _merge(args) if args.merge else _measure(args)
    except (BenchError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("bench: interrupted", file=sys.stderr)
        return 130
    return 1 if any(case.errors for case in results.cases) else 0
