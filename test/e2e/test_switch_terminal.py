# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The switch's prompt and live table, through a terminal."""

import os
import re
import select
import subprocess
import termios

from harness import DEADLINE, built, wait_until
from harness.scripted import FrontEnd
from harness.switch import PROMPT, frame

UP, BACKSPACE, CONTROL_C, CONTROL_D = "\x1b[A", "\x7f", "\x03", "\x04"


class Terminal:
    def __init__(self, lab, *args):
        self.socket = lab.socket()
        self.ours, self.theirs = os.openpty()
        lab.callback(os.close, self.ours)
        lab.callback(os.close, self.theirs)
        self.modes = termios.tcgetattr(self.theirs)
        argv = ["setpriv", "--pdeathsig", "KILL", "setsid", "--ctty", built("sluice-switch"),
                "--sleep", f"--socket-path={self.socket}", *args]
        self.process = lab.enter_context(
            subprocess.Popen(argv, stdin=self.theirs, stdout=self.theirs, stderr=self.theirs))
        lab.callback(self.process.kill)
        self._unread = ""

    def expect(self, pattern):
        """Consume the screen's text through a match, and return it."""
        def search():
            while select.select([self.ours], [], [], 0)[0]:
                self._unread += os.read(self.ours, 65536).decode().replace("\r", "")
            return re.search(pattern, self._unread)

        match = wait_until(search, f"{pattern!r} on the terminal")
        self._unread = self._unread[match.end():]
        return match.string[:match.end()]

    def press(self, keys):
        os.write(self.ours, keys.encode())

    def type(self, keys):
        self.press(keys)
        return self.expect(rf"\n(\x1b\w)*{PROMPT}")

    def check_clean_exit(self):
        assert self.process.wait(DEADLINE) == 0
        assert termios.tcgetattr(self.theirs) == self.modes
        assert not os.path.exists(self.socket)


def test_completion_help_editing_and_history(lab):
    terminal = Terminal(lab, "-i")
    terminal.expect(PROMPT)
    assert "Driver name: net_sluice" in terminal.type("sh\tpo\ti\t0\r")
    assert "Driver name: net_sluice" in terminal.type(UP + "\r")
    choices = terminal.type("show ?")
    assert re.findall(r"^ (\w+)", choices, re.M) == (
        "port config fwd fdb vmdq vhost capture metrics".split())
    assert "the learned addresses" in choices
    assert re.findall(r"^ (\w+)", terminal.type("v\t"), re.M) == ["vmdq", "vhost"]
    assert "no connection" in terminal.type("h\t9" + BACKSPACE + "0\r")
    terminal.type("set port 0 name \u00e9t\u00e9\u5ba2" + BACKSPACE + "\r")
    assert "Name: \u00e9t\u00e9\n" in terminal.type("show port info 0\r")
    assert "start tx_first N" in terminal.type("help\r")
    assert "Forwarding in l2 mode" in terminal.type("start\r")
    terminal.press(CONTROL_D)
    terminal.check_clean_exit()


def test_control_c_leaves_the_terminal_as_it_was(lab):
    terminal = Terminal(lab, "-i", "-a")
    terminal.expect(PROMPT)
    assert termios.tcgetattr(terminal.theirs) != terminal.modes
    terminal.press("show po" + CONTROL_C)
    terminal.check_clean_exit()


def test_the_table_is_live_on_a_terminal_and_plain_in_a_file(lab):
    terminal = Terminal(lab, "--stats-period=1", "--forward-mode=io")
    logged = lab.spawn("switch", [built("sluice-switch"), "--sleep", "--stats-period=1",
                                  f"--socket-path={lab.socket()}"])
    terminal.expect("Forwarding in")
    guest = lab.enter_context(FrontEnd(terminal.socket, stock=60))
    for number in range(100):
        guest.send(frame(1, 2, number))
    # Some Rx and Tx packets a second, then the 40 frames that found no buffer.
    table = terminal.expect(r"\n +0 +[1-9]\d* +\S+ +[1-9]\d* +\S+ +0 +\d+  running\x1b\[K")
    assert "\x1b[Hsluice-switch: io mode, forwarding" in table
    terminal.expect(r"Load.*\n +1 +1 +\d+\.\d% +[1-9]")
    terminal.expect(r"\n +0 +0 +0.0 +0 +0.0 +0 +40  running")
    logged.expect("Tx drops.*\n +0 .* no connection$")
    assert "\x1b" not in logged.log()
