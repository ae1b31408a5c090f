# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Measure Sluice beside DPDK's stock vhost driver, on two CPUs of an idle machine."""

import argparse
import contextlib
import shlex
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

import paths
from process import Failure

from . import contenders, machine, plot, report
from .cases import DIRECTIONS, GROUPS, Case, Plan
from .contenders import Contender
from .results import Results
from .rig import RINGS, Host
from .runner import Runner

HUGEPAGES = 512
EXAMPLES = """
examples:
  devtools/bench linux --rings split --sizes 1514 --runs 1
  devtools/bench linux core --plugin build --plugin ../older/build
  devtools/bench --merge results.json --lines 0 70"""


def _within(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        with contextlib.suppress(ValueError):
            if low <= kind(text) <= high:
                return kind(text)
        raise argparse.ArgumentTypeError(f"must be {low} to {high}, not '{text}'")
    return parse


def _parser() -> argparse.ArgumentParser:
    groups = "".join(f"\n  {group.name:13}{group.title}" for group in GROUPS.values())
    parser = argparse.ArgumentParser(
        prog="devtools/bench", description=__doc__, epilog=f"groups:{groups}\n{EXAMPLES}",
        formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("groups", nargs="*", metavar="GROUP", help="what to measure (default: everything)")
    add("--rings", nargs="+", choices=RINGS, metavar="RING", help=", ".join(RINGS))
    add("--sizes", nargs="+", type=_within(int, 60, 65535), metavar="BYTES", help="frame sizes")
    add("--counts", nargs="+", type=_within(int, 1, 509), metavar="N",
        help="numbers of waiting frames, guests, queues or regions, for those groups")
    add("--directions", nargs="+", choices=DIRECTIONS, default=DIRECTIONS, metavar="DIRECTION",
        help=f"for the end-to-end group: {', '.join(DIRECTIONS)}")
    add("--runs", type=_within(int, 1, 1000), default=5, metavar="N",
        help="runs of each case (default: 5)")
    add("--seconds", type=_within(float, 0.01, 3600), metavar="S",
        help="length of one run (default: 0.05 to 1.2, by group)")
    add("--plugin", type=Path, action="append", metavar="PATH",
        help="a plugin or build directory of Sluice to measure; repeat it for more "
             "(default: BUILD)")
    add("--devargs", default="", metavar="KEY=VALUE,...", help="for Sluice's ethdev ports")
    add("--noise", action="store_true", help="compare the stock driver with itself")
    add("--cpus", nargs=2, type=int, default=[0, 1], metavar=("BACK", "FRONT"),
        help="where the back end and the guests run (default: 0 1)")
    add("--allow-busy", action="store_true", help="run on a busy machine, and mark the figures")
    add("--verbose", action="store_true", help="show each command, and each run's figures")
    add("--build", type=Path, metavar="BUILD", default=paths.BUILD,
        help="where the benchmark's programs are (default: $SLUICE_BUILD or build)")
    add("--output", type=Path, metavar="DIR",
        help="for results.json, results.md and plot.svg (default: BUILD/bench/DATE-TIME)")
    add("--merge", nargs="+", type=Path, metavar="JSON",
        help="measure nothing, but report on earlier results; of equal cases the last counts")
    add("--lines", nargs=2, type=float, metavar=("LOW", "HIGH"),
        help="report only the runs in which a cache line cost this many nanoseconds")
    return parser


def _parse_arguments() -> argparse.Namespace:
    parser = _parser()
    args = parser.parse_args()
    for name in args.groups:
        if name not in GROUPS:
            parser.error(f"no group '{name}'; choose from {', '.join(GROUPS)}")
    args.build = paths.BUILD = args.build.resolve()
    args.output = args.output or args.build / "bench" / time.strftime("%Y%m%d-%H%M%S")
    return args


def _subjects(args: argparse.Namespace, stock: Contender,
              cleanup: contextlib.ExitStack) -> dict[str, Contender]:
    """What is compared with the stock driver, by the name that the user gave it."""
    if args.noise:
        return {"": stock.variant("stock again")}
    return {str(path) if args.plugin else "":
            contenders.sluice(path, args.devargs, cleanup) for path in args.plugin or [args.build]}


def _cases(args: argparse.Namespace, stock: Contender,
           subjects: dict[str, Contender]) -> list[Case]:
    """The same case of each subject follows at once, so that they meet the same state."""
    plans = [Plan(stock, subject, args.rings, args.sizes, args.counts, args.directions)
             for subject in subjects.values()]
    cases = []
    for name in dict.fromkeys(args.groups or GROUPS):
        chosen = list(zip(*map(GROUPS[name].cases, plans)))
        if not chosen and args.groups:
            raise Failure(f"the {name} group has no case with those options")
        for alike in chosen:
            for build, case in zip(subjects, alike):
                case.result.group, case.result.build = name, build
                cases.append(case)
    return cases


def _report(results: Results, args: argparse.Namespace) -> None:
    shown = results.with_line_cost(*args.lines) if args.lines else results
    files = {"results.json": results.to_json(), "results.md": report.markdown(shown),
             "plot.svg": plot.svg(shown)}
    for name, content in files.items():
        if content:
            (args.output / name).write_text(content)
        else:
            (args.output / name).unlink(missing_ok=True)
    written = ", ".join(name for name, content in files.items() if content)
    print(files["results.md"], f"Wrote {written} in {args.output}", sep="\n")


def _measure(args: argparse.Namespace) -> Results:
    machine.require_cpus(args.cpus)
    if not args.allow_busy:
        machine.require_idle(args.cpus)
    with contextlib.ExitStack() as cleanup:
        stock = contenders.stock()
        subjects = _subjects(args, stock, cleanup)
        cases = _cases(args, stock, subjects)
        cleanup.enter_context(machine.hugepages(HUGEPAGES))
        args.output.mkdir(parents=True, exist_ok=True)
        results = Results({
            "Machine": machine.describe(args.cpus),
            "Measured": " and ".join(subject.description for subject in subjects.values()),
            "Against": stock.description,
            "Runs": str(args.runs),
            "Command": shlex.join(["devtools/bench", *sys.argv[1:]]),
        }, [case.result for case in cases])
        host = Host(args.build, args.cpus[0], args.cpus[1], args.verbose)
        try:
            Runner(host, args.runs, args.seconds, not args.allow_busy).run(cases)
        finally:
            # An interrupted benchmark keeps the runs that it finished.
            _report(results, args)
    return results


def _merge(args: argparse.Namespace) -> Results:
    results = Results({})
    for path in args.merge:
        results.update(Results.load(path))
    args.output.mkdir(parents=True, exist_ok=True)
    _report(results, args)
    return results


def main() -> int:
    """Return 1 if something could not be measured. A poor ratio is a result, not an error."""
    args = _parse_arguments()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        results = _merge(args) if args.merge else _measure(args)
    except (Failure, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("bench: interrupted", file=sys.stderr)
        return 130
    return 1 if any(case.error for case in results.cases) else 0
