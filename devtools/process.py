# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Child processes for the tests, the demo and the benchmark, and waiting on what they do."""

import contextlib
import itertools
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

# Only a failure waits this long, so it can allow for a very busy machine.
DEADLINE = 120

T = TypeVar("T")


class Failure(AssertionError):
    """What was awaited did not happen. The message says why."""


def wait_until(condition: Callable[[], T | None], what: str, timeout: float = DEADLINE,
               interval: float = 0.02) -> T:
    """Call condition() until its result is true, and return that result."""
    deadline = time.monotonic() + timeout
    while True:
        expired = time.monotonic() > deadline
        result = condition()
        if result:
            return result
        if expired:
            raise Failure(f"waited {timeout} s for {what}")
        time.sleep(interval)


def exit_status(name: str, main: Callable[[], None]) -> int:
    """Run a program's main function. SIGTERM and SIGHUP unwind it, as Ctrl-C does."""
    for ending in signal.SIGTERM, signal.SIGHUP:
        signal.signal(ending, signal.default_int_handler)
    try:
        main()
    except Failure as failure:
        print(f"{name}: {failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0


class Workspace(contextlib.ExitStack):
    """A scratch directory and the processes that use it; closing undoes both, newest first."""

    def __init__(self, prefix: str = "sluice-") -> None:
        super().__init__()
        # Not TMPDIR or pytest's tmp_path: a socket address holds only 107 bytes.
        self.dir = Path(tempfile.mkdtemp(prefix=prefix, dir="/tmp"))
        self.processes: list[Process] = []
        self._serial = itertools.count()
        if not os.environ.get("SLUICE_KEEP_LOGS"):
            self.callback(shutil.rmtree, self.dir)

    def unique_path(self, stem: str, suffix: str = "") -> Path:
        return self.dir / f"{stem}{next(self._serial)}{suffix}"

    def socket(self) -> str:
        """Return a short, unused path for a Unix socket."""
        return str(self.unique_path("s", ".sock"))

    def spawn(self, name: str, argv: Sequence[object], **options: Any) -> "Process":
        return Process(self, name, argv, **options)

    def adopt(self, process: "Process") -> None:
        self.processes.append(process)
        self.callback(process.dispose)

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Add to a failure the last words of the processes that have ended, or else of all."""
        try:
            yield
        except AssertionError as failure:
            ended = [process for process in self.processes if not process.running]
            reports = [process.report(lines=10) for process in ended or self.processes]
            raise Failure("\n".join([str(failure), *reports])) from None


class Process:
    """Runs argv, with its output in a file, until stop() or until the workspace closes.

    The kernel kills it when the thread that started it ends, so an interrupted run leaves no
    poller behind. Start processes from the main thread.
    """

    def __init__(self, lab: Workspace, name: str, argv: Sequence[object],
                 env: Mapping[str, str] | None = None, nice: int = 0, **popen: Any) -> None:
        self.name = name
        self.argv = [str(arg) for arg in argv]
        self.log_path = lab.unique_path(name, ".log")
        launcher = ["setpriv", "--pdeathsig", "KILL", "nice", "-n", str(nice)]
        popen.setdefault("stdin", subprocess.PIPE)
        with open(self.log_path, "ab") as log:
            self.popen: subprocess.Popen[bytes] = subprocess.Popen(
                launcher + self.argv, stdout=log, stderr=log, bufsize=0,
                env={**os.environ, **(env or {})}, **popen)
        self.pid = self.popen.pid
        lab.adopt(self)

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    def mark(self) -> int:
        """Return the present end of the log, for the `since` arguments."""
        return self.log_path.stat().st_size

    def log(self, since: int = 0) -> str:
        with open(self.log_path, "rb") as log:
            log.seek(since)
            return log.read().decode(errors="replace").replace("\r", "")

    def send(self, line: str) -> None:
        assert self.popen.stdin
        self.popen.stdin.write(line.encode() + b"\n")

    def until(self, condition: Callable[[], T | None], what: str, timeout: float = DEADLINE) -> T:
        """Wait for a condition that the process brings about, but not beyond its end."""
        def check() -> T | None:
            running = self.running
            result = condition()
            if not (result or running):
                raise Failure(f"{self.name} ended with status {self.popen.returncode} "
                              f"before {what}")
            return result

        return wait_until(check, f"{what} from {self.name}", timeout, interval=0.005)

    def expect(self, pattern: str, since: int = 0, timeout: float = DEADLINE) -> re.Match[str]:
        """Wait for a regular expression in the log and return its match."""
        return self.until(lambda: re.search(pattern, self.log(since), re.MULTILINE),
                          repr(pattern), timeout)

    def ask(self, line: str, pattern: str) -> re.Match[str]:
        """Send a line, and wait for a regular expression in what is printed from then on."""
        since = self.mark()
        with contextlib.suppress(BrokenPipeError):  # expect() reports the end.
            self.send(line)
        return self.expect(pattern, since)

    def wait(self, timeout: float = DEADLINE) -> int:
        """Wait for the process to end by itself and return its status."""
        return self.popen.wait(timeout)

    def terminate(self) -> None:
        """Ask the process to end, without waiting."""
        self.popen.terminate()

    def stop(self, sig: int = signal.SIGTERM, timeout: float = DEADLINE) -> int:
        """Send a signal and return the exit status."""
        self.popen.send_signal(sig)
        return self.wait(timeout)

    def kill(self) -> None:
        self.stop(signal.SIGKILL)
        if self.popen.stdin:
            with contextlib.suppress(BrokenPipeError):
                self.popen.stdin.close()

    def dispose(self) -> None:
        """End the process, gently if it has coverage counts to write at exit."""
        if os.environ.get("SLUICE_COVERAGE") and self.running:
            self.popen.send_signal(signal.SIGCONT)
            self.terminate()
            if self.popen.stdin:
                self.popen.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.wait(timeout=5)
        self.kill()

    def is_noise(self, line: str) -> bool:
        """Tell whether a failure report is better without this line of the log."""
        return not line.strip()

    def report(self, lines: int = 120) -> str:
        """Describe the process for a failure report."""
        state = "running" if self.running else f"exit status {self.popen.returncode}"
        tail = [line for line in self.log().splitlines() if not self.is_noise(line)][-lines:]
        return "\n".join([f"$ {shlex.join(self.argv)}", f"[{state}]", *tail])
