# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""One QEMU process, its QMP monitor and the serial line to the guest's shell."""

import json
import re
import select
import socket
from collections.abc import Sequence
from typing import Any

from process import DEADLINE, Failure, Process, Workspace, wait_until

from .images import qemu_command


class _Channel:
    """A character device of QEMU's, connected before QEMU starts."""

    def __init__(self, lab: Workspace, name: str) -> None:
        self.name = name
        self.ours, self.theirs = (lab.enter_context(end) for end in socket.socketpair())
        self._unread = b""

    def args(self) -> list[str]:
        return ["-chardev", f"socket,id={self.name},fd={self.theirs.fileno()}"]

    def write(self, line: str) -> None:
        self.ours.sendall(line.encode() + b"\n")

    def read_until(self, pattern: bytes, timeout: float = DEADLINE) -> tuple[str, re.Match[bytes]]:
        """Consume input through a match of the pattern; return the text before it, and it."""
        def search() -> re.Match[bytes] | None:
            while select.select([self.ours], [], [], 0)[0]:
                data = self.ours.recv(65536)
                if not data:
                    if re.search(pattern, self._unread):
                        break
                    raise Failure(f"QEMU closed {self.name}")
                self._unread += data
            return re.search(pattern, self._unread)

        match = wait_until(search, f"{pattern!r} on {self.name}", timeout, interval=0.005)
        self._unread = self._unread[match.end():]
        return match.string[:match.start()].decode(errors="replace"), match


class Qemu(Process):
    """The log holds QEMU's messages, the kernel's console and the shell's dialogue."""

    def __init__(self, lab: Workspace, name: str, major: int, args: Sequence[object]) -> None:
        self.shell = _Channel(lab, "shell")
        self._monitor = _Channel(lab, "monitor")
        self._greeted = False
        channels = self.shell, self._monitor
        argv = [*qemu_command(major), "-nodefaults", "-no-user-config", "-display", "none"]
        argv += [*self.shell.args(), *self._monitor.args(), "-mon", "monitor,mode=control"]
        argv += ["-serial", "stdio", "-serial", "chardev:shell"]
        super().__init__(lab, name, [*argv, *args],
                         pass_fds=[each.theirs.fileno() for each in channels])
        for channel in channels:
            channel.theirs.close()

    def qmp(self, command: str, /, **arguments: object) -> Any:
        """Run a monitor command, which must succeed, and return its result."""
        if not self._greeted:
            self._greeted = True
            self.qmp("qmp_capabilities")
        self._monitor.write(json.dumps({"execute": command, "arguments": arguments}))
        while True:
            message = json.loads(self._monitor.read_until(rb"\n")[0])
            if "error" in message:
                raise Failure(f"{command}: {message['error']}")
            if "return" in message:
                return message["return"]

    def note(self, text: str) -> None:
        with open(self.log_path, "a") as log:
            print(text, file=log)
