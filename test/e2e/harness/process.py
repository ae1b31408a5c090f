# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A child process whose output goes to a file."""

import contextlib
import os
import re
import shlex
import signal
import subprocess

from .wait import DEADLINE, wait_until


class Process:
    """Runs argv until stop(), or until the lab closes.

    The kernel kills it when the thread that started it ends, so an interrupted test run
    leaves no poller behind. Start processes from the main thread.
    """

    def __init__(self, lab, name, argv, env=None, nice=0, **popen):
        self.name = name
        self.argv = [str(arg) for arg in argv]
        self.log_path = lab.unique_path(name, ".log")
        launcher = ["setpriv", "--pdeathsig", "KILL", "nice", "-n", str(nice)]
        popen.setdefault("stdin", subprocess.PIPE)
        with open(self.log_path, "ab") as log:
            self.popen = subprocess.Popen(launcher + self.argv, stdout=log, stderr=log, bufsize=0,
                                          env={**os.environ, **(env or {})}, **popen)
        self.pid = self.popen.pid
        lab.adopt(self)

    @property
    def running(self):
        return self.popen.poll() is None

    def mark(self):
        """Return the present end of the log, for the `since` arguments."""
        return self.log_path.stat().st_size

    def log(self, since=0):
        with open(self.log_path, "rb") as log:
            log.seek(since)
            return log.read().decode(errors="replace").replace("\r", "")

    def send(self, line):
        self.popen.stdin.write(line.encode() + b"\n")

    def expect(self, pattern, since=0, timeout=DEADLINE):
        """Wait for a regular expression in the log and return its match."""
        def search():
            running = self.running
            match = re.search(pattern, self.log(since), re.MULTILINE)
            assert match or running, \
                f"{self.name} ended with status {self.popen.returncode} before {pattern!r}"
            return match

        return wait_until(search, f"{pattern!r} from {self.name}", timeout, interval=0.005)

    def wait(self, timeout=DEADLINE):
        """Wait for the process to end by itself and return its status."""
        return self.popen.wait(timeout)

    def terminate(self):
        """Ask the process to end, without waiting."""
        self.popen.terminate()

    def stop(self, sig=signal.SIGTERM, timeout=DEADLINE):
        """Send a signal and return the exit status."""
        self.popen.send_signal(sig)
        return self.wait(timeout)

    def kill(self):
        self.stop(signal.SIGKILL)
        if self.popen.stdin:
            with contextlib.suppress(BrokenPipeError):
                self.popen.stdin.close()

    def dispose(self):
        """End the process, gently if it has coverage counts to write at exit."""
        if os.environ.get("SLUICE_COVERAGE") and self.running:
            self.popen.send_signal(signal.SIGCONT)
            self.terminate()
            if self.popen.stdin:
                self.popen.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.wait(timeout=5)
        self.kill()

    def is_noise(self, line):
        """Tell whether a failure report is better without this line of the log."""
        return not line.strip()

    def report(self, lines=120):
        """Describe the process for a failure report."""
        state = "running" if self.running else f"exit status {self.popen.returncode}"
        tail = [line for line in self.log().splitlines() if not self.is_noise(line)][-lines:]
        return "\n".join([f"$ {shlex.join(self.argv)}", f"[{state}]", *tail])
