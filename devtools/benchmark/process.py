# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Child processes. Their output is awaited without polling, which would disturb them."""

import os
import re
import subprocess
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from . import BenchError

PATIENCE = 30.0


class Process:
    def __init__(self, name: str, argv: Sequence[object]) -> None:
        self.name = name
        self.output = ""
        self._read_to = 0
        self._ended = False
        self._changed = threading.Condition()
        # A poller that outlived the benchmark would spoil every later measurement.
        self._child = subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", "stdbuf", "-oL", *map(str, argv)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, bufsize=0,
            start_new_session=True)
        self._reader = threading.Thread(target=self._collect, daemon=True)
        self._reader.start()

    def _collect(self) -> None:
        assert self._child.stdout
        while not self._ended:
            data = os.read(self._child.stdout.fileno(), 1 << 16)
            with self._changed:
                self.output += data.decode(errors="replace")
                self._ended = not data
                self._changed.notify()

    def error(self, problem: str) -> BenchError:
        last_words = "".join(f"\n    {line}" for line in self.output.strip().splitlines()[-6:])
        return BenchError(f"{self.name} {problem}{last_words}")

    def send(self, *lines: str) -> None:
        assert self._child.stdin
        try:
            self._child.stdin.write("".join(f"{line}\n" for line in lines).encode())
        except BrokenPipeError:
            raise self.error("ended early") from None

    def expect(self, pattern: str, after: float = 0) -> re.Match[str]:
        """Wait for output beyond the previous match, which may take `after` seconds to be due."""
        search = re.compile(pattern).search
        with self._changed:
            self._changed.wait_for(lambda: self._ended or search(self.output, self._read_to),
                                   after + PATIENCE)
            match = search(self.output, self._read_to)
        if match is None:
            raise self.error("ended early" if self._ended else f"never printed {pattern!r}")
        self._read_to = match.end()
        return match

    def await_file(self, path: Path) -> None:
        deadline = time.monotonic() + PATIENCE
        while not path.exists():
            self.check_running()
            if time.monotonic() > deadline:
                raise self.error(f"never created {path.name}")
            time.sleep(0.005)

    def check_running(self) -> None:
        if self._child.poll() is not None:
            self._reader.join(PATIENCE)
            raise self.error(f"ended early with status {self._child.returncode}")

    def kill(self) -> None:
        with self._child:  # Closes the pipes and reaps it.
            self._child.kill()
            self._reader.join(PATIENCE)


def run(*argv: object) -> str:
    """Run a short command and return its output."""
    words = [str(word) for word in argv]
    try:
        done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                              timeout=4 * PATIENCE)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BenchError(str(error)) from None
    if done.returncode != 0:
        raise BenchError(f"{' '.join(words)} failed: {done.stderr.strip()[-1000:]}")
    return done.stdout
