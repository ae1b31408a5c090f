# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""What make install leaves, used with the build directory gone."""

import json
import os
import re
import subprocess

import pytest

from harness import ROOT, Testpmd, eal_args, output_of, vhost, wait_until
from harness.installation import Installation
from harness.peer import Peer, flawless

A, B = bytes.fromhex("02000000000a"), bytes.fromhex("02000000000b")
BODY = b"\x88\xb5" + bytes(range(200))


@pytest.fixture(scope="module")
def installed(module_lab):
    return Installation(module_lab)


def first_across(sender, receiver, frame):
    """Send a frame until one arrives, since the back end may not have seen the links come up."""
    def attempt():
        sender.send(frame)
        return receiver.pending()

    return wait_until(attempt, "a frame")[0][1]


def test_files(installed):
    files = (path for path in installed.staged.rglob("*") if not path.is_dir())
    assert {str(path.relative_to(installed.staged)) for path in files} == {
        "bin/sluice-switch",
        "bin/sluicectl",
        "include/rte_pmd_sluice.h",
        "include/sluice.h",
        "include/sluice_memory.h",
        "include/sluice_offload.h",
        "include/sluice_zero_copy.h",
        f"{installed.libdir}/libsluice.a",
        f"{installed.libdir}/libsluice.so",
        f"{installed.libdir}/libsluice.so.0",
        f"{installed.libdir}/libsluice.so.{installed.version}",
        *(f"{installed.libdir}/pkgconfig/{name}{half}.pc"
          for name in ("sluice", "sluice-pmd", "sluice-vhost") for half in ("", "-libs")),
        *(f"{installed.libdir}/sluice/{name}.{kind}"
          for name in ("librte_net_sluice", "libsluice-vhost-compat")
          for kind in ("a", "so", "wrap")),
        "lib/systemd/system/sluice-switch.service",
        "lib/sysusers.d/sluice-switch.conf",
        "share/man/man1/sluice-switch.1",
        "share/man/man1/sluicectl.1",
        "share/qemu/vhost-user/50-sluice-switch.json",
        "share/sluice/examples/reflector.c",
    }


def test_the_manual_lists_the_files(installed):
    page = (ROOT / "docs/install.md").read_text()
    names = {path.name for path in installed.staged.rglob("*") if not path.is_dir()}
    names.remove(f"libsluice.so.{installed.version}")
    assert [name for name in names if name not in page and "-libs.pc" not in name] == []


def test_the_packages_have_the_programs_version(installed):
    """With an older one, apt would not upgrade to them."""
    packaged = re.match(r"sluice \((.*?)\)", (ROOT / "debian/changelog").read_text())[1]
    assert output_of(installed.staged / "bin/sluicectl", "--version").split()[1] == packaged


def test_plugin_forwards_under_testpmd(lab, installed):
    socket = lab.socket()
    host = Testpmd(lab, [vhost(socket)], plugin=False, prefix=installed.inside,
                   eal=["-d", installed.lib / "sluice/librte_net_sluice.so"])
    assert "net_sluice" in host.cmd("show port info 0")
    host.start()
    guest = Peer(lab, socket)
    host.wait_link()
    guest.stream(1, 1000, window=64)
    assert guest.wait_received(1, 1000) == flawless(1000)


@pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
def test_example_reflects_frames(lab, installed, static):
    program = installed.compile("sluice", [installed.prefix / "share/sluice/examples/reflector.c"],
                                lab.dir / "reflector", static=static)
    socket = lab.socket()
    reflector = lab.spawn("reflector", [*program, *eal_args(lcores=1), "--", socket])
    wait_until(lambda: os.path.exists(socket), "the socket")
    guest = Peer(lab, socket)
    reflector.expect("the guest's link is up")
    assert first_across(guest, guest, B + A + BODY) == A + B + BODY
    assert reflector.stop() == 0
    assert not os.path.exists(socket)


def test_a_program_links_to_the_driver(lab, installed):
    source = lab.dir / "main.c"
    source.write_text("#include <rte_pmd_sluice.h>\n"
                      "int main(void) { return rte_pmd_sluice_port(0) != NULL; }\n")
    output_of(*installed.compile("sluice-pmd", [source], lab.dir / "main"))


def test_descriptor_names_a_net_back_end(installed):
    path = installed.staged / "share/qemu/vhost-user/50-sluice-switch.json"
    descriptor = json.loads(path.read_text())
    capabilities = json.loads(output_of(*installed.inside, descriptor["binary"],
                                        "--print-capabilities"))
    assert descriptor["type"] == capabilities["type"] == "net"


def test_the_units_group_is_declared(installed):
    """systemd does not start a unit whose group is missing."""
    unit = (installed.staged / "lib/systemd/system/sluice-switch.service").read_text()
    declared = (installed.staged / "lib/sysusers.d/sluice-switch.conf").read_text()
    assert re.findall(r"^g (\S+)", declared, re.M) == [re.search(r"^Group=(.*)", unit, re.M)[1]]


def test_the_units_command_joins_two_guests(lab, installed):
    unit = (installed.staged / "lib/systemd/system/sluice-switch.service").read_text()
    options = re.search(r'^Environment="OPTIONS=(.*)"$', unit, re.M)[1]
    command = re.search(r"^ExecStart=(.*)$", unit, re.M)[1].replace("$OPTIONS", options)
    argv = command.replace("/run/sluice", str(lab.dir)).split()
    switch = lab.spawn("switch", [*installed.inside, *argv], stdin=subprocess.DEVNULL,
                       env={"RUNTIME_DIRECTORY": str(lab.dir)})
    sockets = [lab.dir / "0.sock", lab.dir / "1.sock"]
    wait_until(lambda: all(socket.exists() for socket in sockets), "the sockets")
    a, b = (Peer(lab, socket) for socket in sockets)
    assert first_across(a, b, B + A + BODY) == B + A + BODY
    assert switch.stop() == 0
