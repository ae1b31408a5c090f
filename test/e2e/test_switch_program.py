# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""sluice-switch as a program: options, the conventions for back ends, and command files."""

import json
import os
import re
import shutil
import signal
import socket
import stat
import subprocess
import time

import pytest

from harness import BUILD, DEADLINE, ROOT, Testpmd, built, eal_args, vhost, virtio_user, wait_until
from harness.scripted import FrontEnd
from harness.switch import Switch, frame, run_switch

NOBODY = 65534


def launch(lab, *args, program=None, **options):
    options.setdefault("stdin", subprocess.DEVNULL)
    process = lab.spawn("switch", [*(program or [built("sluice-switch")]), *args], **options)
    process.expect("^Forwarding in")
    return process


def check_traffic(a, b):
    # Until the switch has heard of b's link, it does not flood there.
    def heard():
        a.send(frame(1, 2))
        return b.pending()

    assert wait_until(heard, "a frame from one guest to the other")[0] == frame(1, 2)
    b.send(frame(2, 1))
    assert a.receive() == [frame(2, 1)]


def test_capabilities_ignore_every_other_argument(lab):
    path = lab.socket()
    done = run_switch("--nonsense", f"--socket-path={path}", "--print-capabilities", "--",
                      "--burst=x")
    assert (done.returncode, json.loads(done.stdout), done.stderr) == (0, {"type": "net"}, "")
    assert not os.path.exists(path)


@pytest.mark.parametrize("sig", [signal.SIGTERM, signal.SIGINT])
def test_two_sockets_make_a_switch_that_ends_cleanly(lab, sig):
    paths = [lab.socket(), lab.socket()]
    switch = launch(lab, *(f"--socket-path={path}" for path in paths),
                    program=["sh", "-c", 'exec "$0" "$@" <&-', built("sluice-switch")])
    check_traffic(*(lab.enter_context(FrontEnd(path)) for path in paths))
    assert switch.stop(sig) == 0
    assert not any(map(os.path.exists, paths))


def test_sigterm_is_obeyed_within_a_second(lab):
    def seconds_to_exit():
        paths = [lab.socket() for _ in range(8)]
        switch = launch(lab, *(f"--socket-path={path}" for path in paths))
        for path in paths:
            lab.enter_context(FrontEnd(path, size=16))
        start = time.monotonic()
        assert switch.stop() == 0
        return time.monotonic() - start

    # A busy machine may hold up one attempt; a slow exit fails them all.
    assert any(seconds_to_exit() < 1 for _ in range(5))


def test_sigterm_is_obeyed_while_nobody_reads_the_output(lab):
    path = lab.socket()
    process = subprocess.Popen([built("sluice-switch"), "-ia", "--sleep", "--socket-path", path],
                               stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    lab.enter_context(process)
    lab.callback(process.kill)
    process.stdin.write(b"help\n" * 1000)
    process.stdin.flush()
    wait_until(lambda: "pipe_write" in open(f"/proc/{process.pid}/wchan").read(), "a full pipe")
    process.terminate()
    assert process.wait(DEADLINE) == 0
    assert not os.path.exists(path)


def test_it_needs_no_root(lab):
    home = lab.dir / "home"
    home.mkdir()
    os.chown(home, NOBODY, NOBODY)
    lab.dir.chmod(0o755)
    for file in built("sluice-switch"), *(BUILD / "lib").glob("libsluice.so*"):
        if file.is_file():
            shutil.copy(file, home)
    launch(lab, "--socket-path=a", "--socket-path", "b", "--sleep", cwd=home,
           env={"LD_LIBRARY_PATH": str(home), "XDG_RUNTIME_DIR": str(home)},
           program=["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups",
                    "--pdeathsig=KILL", home / "sluice-switch"])
    assert (home / "a").stat().st_uid == NOBODY
    check_traffic(*(lab.enter_context(FrontEnd(str(home / name))) for name in "ab"))


def test_it_serves_inherited_sockets(lab):
    listener = lab.enter_context(socket.socket(socket.AF_UNIX))
    listener.bind(lab.socket())
    listener.listen()
    b = lab.enter_context(FrontEnd(lab.socket(), listen=True))
    connected = lab.enter_context(socket.socket(socket.AF_UNIX))
    connected.connect(b.path)
    fds = [listener.fileno(), connected.fileno()]
    launch(lab, "--sleep", *(f"--fd={fd}" for fd in fds), pass_fds=fds)
    b.start()
    check_traffic(lab.enter_context(FrontEnd(listener.getsockname())), b)


def test_client_mode_and_driver_arguments(lab):
    a, path = lab.enter_context(FrontEnd(lab.socket(), listen=True)), lab.socket()
    launch(lab, "--sleep", "--client", f"--socket-path={a.path}",
           f"--socket-path={path},client=0,socket-mode=0640")
    a.start()
    assert stat.S_IMODE(os.stat(path).st_mode) == 0o640
    check_traffic(a, lab.enter_context(FrontEnd(path)))


@pytest.mark.parametrize("ending", [[], ["--", "--sleep"]])
def test_eal_options_work_as_in_testpmd(hugepages, lab, ending):
    paths = [lab.socket(), lab.socket()]
    switch = launch(lab, *eal_args(hugepages=True), "--vdev", vhost(paths[0], 0), "--vdev",
                    vhost(paths[1], 1), *ending)
    check_traffic(*(lab.enter_context(FrontEnd(path)) for path in paths))
    assert switch.stop() == 0


@pytest.mark.parametrize("args, complaint", [
    ([], "there are no ports"),
    (["--socket-path=a", "--burst=0"], "--burst must be a number from 1 to 512, not '0'"),
    (["--socket-path=a", "--rxq=99999999999999999999"], "--rxq must be a number"),
    (["--socket-path=a", "--forward-mode=hub"], "choose io, mac, l2 or vmdq"),
    (["--socket-path=a", "--no-huge"], "unknown option '--no-huge'"),
    (["--socket-pth=a"], "unknown option '--socket-pth=a'"),
    (["--socket-path=a", "b"], "unexpected argument 'b'"),
    (["--socket-path"], "--socket-path needs a value"),
    (["--socket-path=a", "--socket-path=a"], "given for two ports"),
    (["--socket-path=a", "--fd=0"], "exclude each other"),
    (["--fd=77"], "descriptor 77 is not open"),
    (["--socket-path=a", "--socket-path=missing/b"], "No such file or directory"),
    (["--socket-path=a", "--socket-path=" + "b" * 200], "cannot create a port"),
    (["--socket-path=a", "--uplink=missing0"], "there is no interface 'missing0'"),
    (["--socket-path=a", "--cmdline-file=missing"], "cannot open missing"),
    (["--socket-path=a", "--total-num-mbufs=1024"], "--total-num-mbufs=3136"),
    ([*eal_args(), "--mbuf-pool-ops-name=absent", "--", "--socket-path=a"],
     "no mempool driver 'absent'"),
    (["--socket-path=a", "--forward-mode=vmdq", "--vmdq-uplink=3"], "there is no port 3"),
    (["--socket-path=a", "--enable-rx-cksum"], "an option of testpmd that is not supported"),
    (["--socket-path=a", "--forward-mode=csum"], "mode 'csum' is not supported"),
    (["--socket-path=a", "--portmask=0x2"], "name some port"),
    (["--control=c", "--control-group=no-such-group"], "there is no group 'no-such-group'"),
    (["--control=c", "--control-mode=rw"], "must be octal"),
    # Port 1 would otherwise be the guest that was meant to be port 2.
    *(([*eal_args(), "--vdev", vhost("a", 0), "--vdev", bad, "--vdev", vhost("c", 2), "--"],
       f"device '{bad.split(',')[0]}' could not be probed")
      for bad in (vhost("b", 1, queues="many"), "net_pcap0,rx_pcap=missing")),
    ([*eal_args(lcores=1), "--", "--socket-path=a"], "need 2 lcores, and EAL has 1"),
])
def test_a_failure_is_early_clear_and_tidy(lab, args, complaint):
    done = run_switch(*args, cwd=lab.dir)
    assert done.returncode == 1 and complaint in done.stderr, done.stderr
    assert not os.listdir(lab.dir)


SCRIPT = """\
# Two tenants, caf\u00e9 and bar.
set fwd mac

set burst 16   # Half the usual.
set eth-peer 1 52:54:00:0a:0b:0c
"""


def applied(switch):
    config = switch.cmd("show config fwd")
    return all(fact in config for fact in ("Mode mac", "bursts of 16", "peer 52:54:00:0A:0B:0C"))


class TestCommands:
    @pytest.fixture(scope="class")
    def switch(self, class_lab):
        return Switch(class_lab, 2, start=False)

    @pytest.mark.parametrize("content", [
        SCRIPT.encode(), SCRIPT.encode("utf-8-sig"), SCRIPT.encode("utf-16"),
        b"\xfe\xff" + SCRIPT.encode("utf-16-be"), SCRIPT.encode("latin-1"),
        SCRIPT.replace("\n", "\r\n").encode("utf-8-sig"), SCRIPT.replace("\n", "\r").encode(),
        SCRIPT.strip().encode(), SCRIPT.replace(" ", "\t ").encode(), SCRIPT.upper().encode(),
        SCRIPT.replace(" ", "\u00a0").encode(), ("version 1\n" + SCRIPT).encode("utf-8-sig"),
    ], ids="plain bom utf16le utf16be latin1 crlf cr unended tabs upper nbsp version".split())
    def test_a_file_reads_the_same_however_it_was_saved(self, switch, lab, content):
        (lab.dir / "file").write_bytes(content)
        switch.cmd("set fwd l2", "set burst 32", "set eth-peer 1 02:00:00:00:00:00")
        switch.cmd(f"load {lab.dir}/file")
        assert applied(switch)

    @pytest.mark.parametrize("content, complaint", [
        ("# one\r\n\r\nset burst 0\r\nquit\r\n", "file, line 3: the burst size must be"),
        ("\rstrat\rquit", "file, line 2: unknown command 'strat'"),
        ("version 2\nquit", "line 1: the file is of version 2"),
        ("show fdb\nversion 1\nquit", "line 2: the version must come first"),
        ("load FILE\nquit", "load itself"),
        ("show\0fdb\nquit", "is not text"),
    ])
    def test_a_file_stops_at_its_first_error(self, switch, lab, content, complaint):
        path = lab.dir / "file"
        path.write_bytes(content.replace("FILE", str(path)).encode())
        assert complaint in switch.refusal(f"load {path}")

    @pytest.mark.parametrize("spelling", [
        "52:54:00:0a:0b:0c", "52:54:0:A:B:C", "52-54-00-0A-0B-0C", "5254.000a.0b0c",
        "5254:000a:0b0c", "5254-000a-0b0c", "525400-0a0b0c", "5254000A0B0C"])
    def test_a_mac_may_be_spelled(self, switch, spelling):
        switch.cmd("set fwd mac", "set eth-peer 0 02:00:00:00:00:00", f"set eth-peer 0 {spelling}")
        assert "to port 0 queue 0, peer 52:54:00:0A:0B:0C" in switch.cmd("show config fwd")

    @pytest.mark.parametrize("spelling", [
        "52:54:00:0a:0b", "52:54:00:0a:0b:0c:0d", "52:54:00:0a:0b:", "52:54-00:0a:0b:0c",
        "525:4:00:0a:0b:0c", "52:54:00:0a:0b:0g", "5254.a.b0c", "5254000a0b0", "0x54000a0b0c"])
    def test_a_bad_mac_is_refused(self, switch, spelling):
        assert "is not a MAC address" in switch.refusal(f"set eth-peer 0 {spelling}")

    @pytest.mark.parametrize("command, complaint", [
        ("show port", "more must follow 'port':\n  show port summary|info PORT|all"),
        ("set fwd hub", "mode 'hub' is not supported; choose io, mac, l2 or vmdq"),
        ("stop now", "'now' cannot follow 'stop'"),
        ("show port info 7", "there is no port 7"),
        ("port detach -1", "must be a number"),
        ("port attach nonsense", "cannot attach 'nonsense'"),
        ("port attach net_sluice0,iface=again", "cannot attach"),
        ("port attach net_sluice5,iface=/proc/missing/a", "cannot start port 2"),
        ("set port 0 vlan 4095", "from 1 to 4094"),
        ("set vmdq 0 mac ff:ff:ff:ff:ff:ff", "multicast or zero"),
        ("set burst 512", "--total-num-mbufs="),
        ("set port 0 trunk 10,,20", "a list such as 10,20-29"),
        ("set port 0 trunk 20-10", "a list such as 10,20-29"),
        ("set port 0 native 5", "only a trunk has a native VLAN"),
        ("set port 0 rate 100", "such as 100M"),
        ("set port 0 mirror 0", "its own mirror"),
        ("set port 0 name 12", "cannot be a name"),
        ("set port 0 name a,b", "no blank, comma"),
        ("set port 0 vlan 5 colour red", "'colour' is not a setting"),
        ("set port nobody down", "no port is named 'nobody'"),
        ("port add web socket /proc/missing/a vlan 5", "cannot start port 2"),
        ("port add web fd 4", "did not inherit a descriptor"),
        ("port add web uplink missing0", "there is no interface 'missing0'"),
        ("capture start all /dev/null", "name a regular file"),
        ("capture start all /proc/missing/a tcp prot 80", "is not a filter"),
        ("save", "name a file"),
        ("save /proc/missing/a", "cannot save"),
        ("csum set tcp hw 0", "a command of testpmd that is not supported"),
        ("port config all rxq 2", "a command of testpmd that is not supported"),
        ("set nbcore 2", "from 1 to 1"),
        ("show vmdq", "'set fwd vmdq'"),
        ("help " + "x" * 5000, "longer than 4096"),
    ], ids=lambda text: text[:20])
    def test_a_mistake_is_explained(self, switch, command, complaint):
        assert complaint in switch.refusal(command)
        assert switch.ports() == [0, 1]

    def test_the_manuals_list_every_option_and_command(self, switch):
        options = re.findall(r"^  (?:-\w, )?(--[\w-]+)", run_switch("--help").stdout, re.M)
        commands = [line.split("  ")[0] for line in switch.cmd("help").splitlines()]
        assert len(options) > 25 and len(commands) > 25
        page = (ROOT / "docs/switch-reference.md").read_text().replace("\\|", "|")
        man = (ROOT / "app/switch/sluice-switch.1").read_text().replace("\\-", "-")
        for text in page, man:
            assert [each for each in options + commands if each not in text] == []


def test_a_command_file_runs_before_forwarding(lab):
    (lab.dir / "file").write_text(SCRIPT)
    switch = Switch(lab, 2, ["--sleep", f"--cmdline-file={lab.dir}/file"])
    assert applied(switch) and "Forwarding in mac mode" in switch.log()
    done = run_switch("--socket-path=a", "--cmdline-file=file", cwd=lab.dir)
    assert done.returncode == 1 and "file, line 5: there is no port 1" in done.stderr
    assert not (lab.dir / "a").exists()


def test_a_piped_last_command_needs_no_newline(lab):
    done = run_switch("-i", "--socket-path=a", cwd=lab.dir, encoding="utf-8",
                      input="set port 0 name caf\u00e9-\u5ba2\nshow port info caf\u00e9-\u5ba2")
    assert done.returncode == 0 and "  Name: caf\u00e9-\u5ba2\n" in done.stdout


def test_port_statistics_count_and_clear(lab):
    switch = Switch(lab, 2, ["--sleep"])
    switch.exchange(switch.connect_all(), 0, frame(1, 2), frame(1, 1))
    shown = switch.cmd("show port stats all")
    assert re.findall(r"[RT]X-(?:packets|bytes): (\d+)", shown) == "2 128 0 0 0 0 1 64".split()
    assert "switch_no_destination_dropped: 1" in shown
    switch.cmd("clear port stats 0")
    assert not any(switch.xstats(0).values()) and switch.xstats(1)["tx_good_packets"] == 1


def test_show_vhost_names_the_missing_step(lab):
    switch = Switch(lab, 1, ["--sleep"])

    def shows(text):
        return wait_until(lambda: text in switch.cmd("show vhost 0"), text)

    shows("no connection")
    guest = lab.enter_context(FrontEnd(switch.sockets[0], start=False))
    guest.connect()
    guest.negotiate()
    shows("no driver in the guest")
    guest.send_features()
    guest.send_table([])
    guest.send_size(guest.rx)
    shows("memory not shared")
    guest.start()
    guest.enable(guest.tx, False)
    shows("queue disabled")
    guest.enable(guest.tx)
    shows("running")
    shows("MRG_RXBUF")
    switch.cmd("stop")
    shows("not forwarding")


def test_a_dpdk_guest_whose_port_has_yet_to_start_does_not_look_unshared(lab):
    """Its packed ring is all zeros but for the request not to be interrupted."""
    switch = Switch(lab, 1, ["--sleep"])
    Testpmd(lab, [virtio_user(switch.sockets[0], packed_vq=1)], ["--disable-device-start"],
            plugin=False)
    wait_until(lambda: re.search("State: +running", switch.cmd("show vhost 0")), "it to run")
