# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A saved configuration at the next start, when the host or the options may have changed."""

import os
import subprocess

from harness import built
from harness.scripted import FrontEnd
from harness.switch import BROADCAST, Control, Switch, Wire, frame, quiet_veth


def start(lab, *args, **options):
    return Switch(lab, 0, ["--sleep", f"--config={lab.dir}/saved", *args], **options)


def restart(switch, *args, **options):
    switch.cmd("save")
    switch.quit()
    return start(switch.lab, *args, **options)


def test_a_detached_port_of_the_options_stays_away(lab):
    gone, kept, new = (lab.socket() for _ in range(3))
    options = [f"--socket-path={gone}", f"--socket-path={kept}"]
    switch = start(lab, *options)
    switch.cmd("port detach 0", f"port add web socket {new} vlan 10")
    expected = switch.cmd("show config all", "show port summary all")
    for _ in range(2):
        switch = restart(switch, *options)
        assert switch.cmd("show config all", "show port summary all") == expected
        assert not os.path.exists(gone)
    switch.cmd("set port 1 name db")
    assert restart(switch, options[1]).ports() == [0, 1]


def test_options_hold_where_no_command_overrode_them(lab):
    switch = start(lab, "--nb-cores=2", "--fdb-age=5")
    switch.cmd("set fdb age 7")
    switch = restart(switch, "--burst=8", "--fdb-age=9")
    assert "bursts of 8" in switch.cmd("show config fwd")
    assert "set fdb age 7\n" in switch.cmd("show config all")


def test_an_uplink_keeps_its_vlans_though_the_options_ask_for_vmdq(lab):
    switch = start(lab, "--forward-mode=vmdq")
    switch.cmd("set fwd l2", "port add lan device net_null0,no-rx=1 trunk 10,20")
    switch = restart(switch, "--forward-mode=vmdq")
    assert "Settings: trunk 10,20\n" in switch.cmd("show port info lan")


def test_guests_do_not_wait_for_an_interface_that_comes_late(lab, netns):
    paths = [lab.socket(), lab.socket()]
    (lab.dir / "saved").write_text(f"port add a socket {paths[0]}\nport add b socket {paths[1]}\n"
                                   "port add lan uplink uplink\n")
    # Frames on another interface are none of its business meanwhile.
    netns.run(*"ip link set lo up".split())
    switch = Switch(lab, 0, ["--sleep", f"--config={lab.dir}/saved"], prefix=netns.prefix)
    assert "port 2 is down until" in switch.log()
    guests = [switch.connect(port, path) for port, path in enumerate(paths)]
    Wire(lab, netns, "lo").send(frame(9, BROADCAST))
    assert switch.exchange(guests, 0, frame(1, BROADCAST)) == [[], [frame(1, BROADCAST)]]
    quiet_veth(netns)
    switch.wait_link("lan")
    wire = Wire(lab, netns, "far")
    wire.send(frame(3, 1))
    assert guests[0].receive() == [frame(3, 1)]
    guests[0].send(frame(1, 3))
    assert wire.receive() == [frame(1, 3)]
    address = netns.run(*"ip -brief link show uplink".split()).split()[2]
    assert address.upper() in switch.cmd("show port info lan")


def test_nothing_is_forwarded_before_the_saved_vlans_apply(lab):
    paths = [lab.socket(), lab.socket()]
    os.mkfifo(lab.dir / "pause")
    (lab.dir / "first").write_text(f"start\nload {lab.dir}/pause\n")
    (lab.dir / "saved").write_text("set port 0 vlan 10\n")
    lab.spawn("switch", [built("sluice-switch"), "--sleep", f"--cmdline-file={lab.dir}/first",
                         f"--config={lab.dir}/saved", *(f"--socket-path={path}" for path in paths)],
              stdin=subprocess.DEVNULL).expect("^Forwarding in")
    tenant = lab.enter_context(FrontEnd(paths[0]))
    tenant.send(frame(1, BROADCAST))
    trunk = lab.enter_context(FrontEnd(paths[1]))
    (lab.dir / "pause").write_text("")
    assert trunk.receive() == [frame(1, BROADCAST, vlan=10)]


def test_a_path_with_a_wide_blank_is_read_back(lab):
    path, control = f"{lab.dir}/\u5ba2\u3000a\u00a0b", Control(lab.socket())
    switch = start(lab, f"--control={control.path}")
    assert "no blank" in control.run("port", "add", "a\u3000b", "socket", path).stderr
    control("port", "add", "web", "socket", path)
    restart(switch, f"--control={control.path}")
    assert control.json("show port info web")[0]["socket"] == path
    (lab.dir / "pasted").write_text(f'port add web socket\u00a0"{path}"\u00a0vlan 7\n', "utf-8")
    control("load", lab.dir / "pasted")
    assert control.json("show port info web")[0]["vlan"] == 7


def test_a_ports_arguments_are_not_silently_kept(lab):
    path = lab.socket()
    switch = start(lab, f"--socket-path={path},socket-mode=0666,tso=0")
    assert "detach it first" in switch.refusal(f"port add web socket {path},socket-mode=0600")
    switch.cmd(f"port add web socket {path},tso=0 vlan 10")
    restart(switch, f"--socket-path={path},socket-mode=0600")
    assert os.stat(path).st_mode & 0o777 == 0o600
