# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Operating a running switch: sluicectl, names, saving, capture and monitoring."""

import json
import os
import re
import shutil
import socket
import stat

import pytest

from harness import DEADLINE, ROOT, built, wait_until
from harness.scripted import FrontEnd
from harness.switch import (BROADCAST, Control, Switch, frame, mac, run_switch, tagged, tcp_frame,
                            tshark, udp_frame)

NOBODY = 65534
NAME = "caf\u00e9-\u5ba2"


def start(lab, guests=0, *args, **options):
    control = Control(lab.socket())
    return Switch(lab, guests, ["--sleep", f"--control={control.path}", *args], **options), control


def raw_client(lab, control):
    client = lab.enter_context(socket.socket(socket.AF_UNIX))
    client.settimeout(DEADLINE)
    client.connect(control.path)
    return client


def telemetry(lab, command):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as channel:
        channel.settimeout(DEADLINE)
        channel.connect(str(lab.dir / "dpdk/rte/dpdk_telemetry.v2"))
        channel.recv(1 << 16)
        channel.send(command.encode())
        return json.loads(channel.recv(1 << 16))[command.split(",")[0]]


class TestOneSwitch:
    @pytest.fixture(scope="class")
    def network(self, class_lab):
        switch, control = start(class_lab, 2, "--enable-telemetry",
                                env={"RUNTIME_DIRECTORY": str(class_lab.dir)})
        control("set", "port", 0, "name", NAME, "vlan", 10)
        return switch, control, switch.connect_all()

    @pytest.mark.parametrize("words, status, complaint", [
        (["set", "port", "nobody", "down"], 1, "no port is named 'nobody'"),
        (["set port 0 vlan 5000"], 1, "from 1 to 4094"),
        (["load", "/dev/stdin"], 1, "not a regular file"),
        (["frobnicate"], 2, "unknown command 'frobnicate'"),
        (["show", "fdb\nquit"], 2, "line break"),
        (["help", "x" * 5000], 2, "longer than 4096"),
        ([], 2, "the command is missing"),
        (["--timeout=soon", "help"], 2, "an option is wrong"),
        (["--socket=/proc/missing", "help"], 3, "No such file"),
    ])
    def test_the_exit_status_tells_failures_apart(self, network, words, status, complaint):
        _, control, _ = network
        done = control.run(*words)
        assert (done.returncode, done.stdout) == (status, "") and complaint in done.stderr
        done = control.run("--json", *words)
        answer = json.loads(done.stdout)
        assert (done.returncode, answer["ok"]) == (status, False) and complaint in answer["error"]

    def test_answers_come_in_json(self, network):
        switch, control, guests = network
        control("clear port stats all")
        switch.exchange(guests, 0, frame(1, 2))
        [port] = control.json("show", "port", "info", NAME)
        assert port.items() >= {"port": 0, "name": NAME, "socket": switch.sockets[0], "vlan": 10,
                                "state": "running", "link": True, "trunk": None}.items()
        assert control.json("show port xstats 1") == [{"port": 1, "name": None, **switch.xstats(1)}]
        assert (0, 10, mac(1)) in [(row["port"], row["vlan"], row["mac"].lower())
                                   for row in control.json("show fdb")]
        assert control.json("show config fwd")["mode"] == "l2"
        assert "MRG_RXBUF" in " ".join(control.json("show vhost 0")["features"])
        assert control.json("show capture")["file"] is None
        assert json.loads(control("--json", "help")) == {"ok": True, "output": control("help")}

    def test_slow_and_dead_clients_delay_nothing(self, network, lab):
        switch, control, guests = network
        for _ in range(40):
            raw_client(lab, control)
        deaf, halfway, dead = (raw_client(lab, control) for _ in range(3))
        deaf.sendall(b"help\n" * 2000)
        halfway.sendall(b"set port 0 vlan 1")
        dead.sendall(b"help\nset port 0 vlan 2")
        dead.close()
        for _ in range(3):
            assert control.json("show port info 0")[0]["vlan"] == 10
        assert switch.exchange(guests, 0, frame(1, 2)) == [[], [frame(1, 2, vlan=10)]]
        halfway.sendall(b"0\n")
        assert halfway.recv(100) == b"ok 0\n"
        answer = control("help").encode()
        expected = (b"ok %d\n" % len(answer) + answer) * 2000
        assert deaf.makefile("rb").read(len(expected)) == expected

    def test_a_second_switch_is_turned_away(self, network):
        _, control, _ = network
        done = run_switch(f"--control={control.path}")
        assert done.returncode == 1 and "is another switch running?" in done.stderr
        assert stat.S_IMODE(os.stat(control.path).st_mode) == 0o600 and control("help")

    def test_counters_reach_prometheus_and_telemetry(self, network, class_lab):
        switch, control, guests = network
        control("clear port stats all")
        switch.exchange(guests, 0, frame(1, 2), frame(1, 2), frame(1, 2, vlan=11))
        samples, family = {}, None
        for line in control("show metrics").splitlines():
            if typed := re.fullmatch(r"# TYPE (\w+) (counter|gauge)", line):
                family = typed[1]
            elif not line.startswith("# HELP "):
                label = r'\w+="[^"]*"'
                sample = re.fullmatch(rf"({family}\{{{label}(?:,{label})*\}}) ([\d.]+)", line)
                assert sample and sample[1] not in samples, line
                samples[sample[1].removeprefix("sluice_switch_")] = float(sample[2])
        assert samples.items() >= {
            f'rx_packets_total{{port="0",name="{NAME}"}}': 3,
            f'dropped_total{{port="0",name="{NAME}",reason="wrong_vlan"}}': 1,
            'tx_bytes_total{port="1",name=""}': 136, 'link_up{port="1",name=""}': 1}.items()
        assert telemetry(class_lab, "/sluice_switch/list") == [0, 1]
        assert telemetry(class_lab, f"/sluice_switch/stats,{NAME}").items() >= {
            "port": 0, "rx_good_packets": 3, "switch_wrong_vlan_dropped": 1}.items()
        assert telemetry(class_lab, "/sluice_switch/stats,7") is None

    def test_tshark_reads_a_filtered_capture(self, network, lab):
        switch, control, guests = network
        control("capture", "start", "all", "seen.pcapng", "udp or (vlan and udp)", cwd=lab.dir)
        assert "is running" in control.run("capture start 0 other", cwd=lab.dir).stderr
        payloads = [b"odd", bytes(range(256)) * 20]
        sent = [udp_frame(1, 2, 40000, payload) for payload in payloads]
        for each in sent[0], tcp_frame(1, 2, b"unwanted"), sent[1]:
            assert switch.exchange(guests, 0, each) == [[], [tagged(each, 10)]]
        assert control("capture stop") == "4 frames captured, 0 missed.\n"
        assert stat.S_IMODE((lab.dir / "seen.pcapng").stat().st_mode) == 0o600
        rows = tshark(lab.dir / "seen.pcapng", "frame.interface_name",
                      "frame.packet_flags_direction", "vlan.id", "udp.payload")
        assert [(name, int(direction, 16), *rest) for name, direction, *rest in rows] == [
            (*place, payload.hex()) for payload in payloads
            for place in ((NAME, 1, ""), ("1", 2, "10"))]

    def test_the_manual_lists_the_clients_options(self, network):
        options = re.findall(r"^  -\w, (--\w+)", network[1]("--help"), re.M)
        manual = (ROOT / "app/ctl/sluicectl.1").read_text().replace("\\-", "-")
        assert len(options) >= 5 and [each for each in options if each not in manual] == []


def test_access_goes_by_mode_and_group(lab):
    def as_nobody(group):
        program = ["setpriv", f"--reuid={NOBODY}", f"--regid={group}", "--clear-groups", copy]
        return Control(control.path, program).run("help", cwd="/")

    lab.dir.chmod(0o755)
    copy = shutil.copy(built("app/ctl/sluicectl"), lab.dir)
    switch, control = start(lab, 0, "--control-group=4242")
    assert as_nobody(4242).returncode == 0
    refused = as_nobody(NOBODY)
    assert refused.returncode == 3 and "--control-group" in refused.stderr
    control("quit")
    assert switch.wait() == 0 and not os.path.exists(control.path)


@pytest.mark.parametrize("options, key, reason", [
    ([], "switch_copy_reason", "only with --zero-copy"),
    (["--no-zero-copy"], "switch_copy_reason", "started with --no-zero-copy"),
    (["--zero-copy"], "copy_reason", "cannot be mapped for DMA"),
    (["--zero-copy", "--forward-mode=vmdq"], "switch_copy_reason", "does not sort in hardware")])
def test_a_nic_without_cleanup_gets_copies_and_the_switch_says_why(lab, options, key, reason):
    switch, control = start(lab, 0, "--enable-telemetry", *options,
                            env={"RUNTIME_DIRECTORY": str(lab.dir)})
    path = lab.socket()
    # The ring driver has no tx_done_cleanup, and receives what it has sent.
    switch.cmd(f"port add web socket {path}", "port attach net_ring0")
    if "--forward-mode=vmdq" not in options:
        switch.cmd("set fwd io")
    guest, sent = switch.connect(0, path), frame(1, 2, size=1514)
    guest.send(sent)
    guest.flush()
    if "--forward-mode=vmdq" not in options:
        assert guest.receive() == [sent]
    wait_until(lambda: reason in control("show vhost web"), "the reason")
    assert reason in control.json("show vhost web")[key]
    assert reason in telemetry(lab, "/sluice_switch/stats,web")[key]
    assert options == [] or switch.xstats(0)["rx_zero_copy_bytes"] == 0


def test_a_new_guest_carries_nothing_before_its_vlan_applies(lab):
    switch, control = start(lab, 1)
    trunk = switch.connect(0)
    # The switch connects to it, and it sends as soon as it can.
    guest = lab.enter_context(FrontEnd(lab.socket(), listen=True))
    assert control.run(f"port add web socket {guest.path},client=1 vlan 9999").returncode == 1
    assert switch.ports() == [0]
    adding = lab.spawn("sluicectl", [*control.program, "-s", control.path, "port", "add", "web",
                                     "socket", f"{guest.path},client=1", "vlan", 10])
    guest.start()
    guest.send(frame(1, BROADCAST))
    assert trunk.receive() == [frame(1, BROADCAST, vlan=10)] and adding.wait() == 0
    assert "already" in control.run(f"port add web socket {lab.socket()}").stderr
    assert "belongs to port 'web'" in control.run(f"port add db socket {guest.path}").stderr


def test_a_saved_file_rebuilds_the_switch(lab):
    saved = lab.dir / "saved"
    options = [f"--socket-path={lab.dir}/first", f"--config={saved}", "--nb-cores=2"]
    switch, control = start(lab, 0, *options)
    for command in [
            "port add gone socket gone", f"port add {NAME} socket one,socket-mode=0640 vlan 10",
            'port add "#2" socket "with blank" trunk 5,7-9,10 native 6 rate 2.5G broadcast 100',
            "port attach net_null0,no-rx=1", "port detach gone", f"set port 0 mac {mac(7)} down",
            f"set port 4 vlan 3 mirror {NAME}", "set promisc 4 off", "set burst 16",
            "set fdb age 30", f"set stream {NAME} 0 lcore 2", "save"]:
        control(command, cwd=lab.dir)
    text = saved.read_text()
    assert text == control("show config all") and text.startswith("version 1\n")
    # It is replaced and not rewritten, so that a reader or a crash never meets half of it.
    with open(saved) as before:
        control("set burst 8")
        control("save")
        assert before.read() == text != saved.read_text()
    assert list(lab.dir.glob("saved*")) == [saved]

    def state():
        # The null device makes up its address.
        ports = [{**port, "address": None} for port in control.json("show port info all")]
        return [ports, control("show config all"), switch.streams()[2, 0]]

    expected = state()
    assert run_switch("--check", *options).returncode == 0
    assert state() == expected
    switch.kill()
    switch, control = start(lab, 0, *options)
    assert state() == expected
    guests = [switch.connect(2, f"{lab.dir}/one"), switch.connect(3, f"{lab.dir}/with blank")]
    assert switch.exchange(guests, 0, frame(1, 2)) == [[], [frame(1, 2, vlan=10)]]
    switch.quit()

    # A port that is known only by its number must not get its neighbour's settings.
    done = run_switch(f"--socket-path={lab.dir}/newcomer", *options)
    assert done.returncode == 1 and "is port 1, and not 0" in done.stderr


@pytest.mark.parametrize("text, complaint", [
    ("port add a socket a vlan 10\nport add n device 0000:03:00.0\nset port a mirror n\n"
     "capture start a seen arp\nsave other\nstart\n", None),
    ("port add a socket a\n\nset port b vlan 10\n", "file, line 3: no port is named 'b'"),
    ("port add a socket a,queues=none\n", "file, line 1: cannot create a port"),
])
def test_check_starts_nothing(lab, text, complaint):
    (lab.dir / "file").write_text(text)
    done = run_switch("--check", "file", cwd=lab.dir)
    assert (done.returncode, done.stdout) == (1 if complaint else 0, ""), done.stderr
    assert (complaint or "") in done.stderr and os.listdir(lab.dir) == ["file"]
