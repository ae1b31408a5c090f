# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""What a release promised still holds. test/released has what each release's build showed.

Those records never change. If a test here fails, it is the product that has to be mended.
"""

import json
import re
import socket
import subprocess

import pytest

from harness import built, eal_args, output_of, released
from harness.scripted import FrontEnd, exchange, fresh_frames
from harness.switch import Switch

pytest_plugins = ["harness.scripted"]

FIRST = released.RELEASES / "0.1.0"
every_release = pytest.mark.parametrize(
    "release", sorted(released.RELEASES.glob("[0-9]*")), ids=lambda path: path.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def lost(then, now):
    """For two dictionaries of lists, return what each list has lost."""
    missing = {key: sorted(set(then[key]) - set(now[key])) for key in then}
    return {key: values for key, values in missing.items() if values}


def abi_breaks(lab, then, now):
    """Return abidiff's report on two descriptions, or "" if functions were only added."""
    paths = [lab.unique_path("library", ".abi") for _ in range(2)]
    for path, text in zip(paths, (then, now)):
        path.write_text(re.sub(r"version='DPDK_\d+'", "version='DPDK'", text))
    done = subprocess.run(["abidiff", "--no-default-suppression", "--no-added-syms", *paths],
                          text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    return f"status {done.returncode}\n{done.stdout}" if done.returncode else ""


@every_release
@pytest.mark.parametrize("library", released.TYPED_LIBRARIES)
def test_functions_and_public_types(lab, release, library):
    report = abi_breaks(lab, (release / f"{library}.abi").read_text(), released.abi(library))
    assert not report, report


@pytest.mark.parametrize("pattern, replacement", [
    (r"(name='sluice_ring_status' size-in-bits=)'\d+'", r"\1'8'"),
    (r"(name='SLUICE_QUEUE_COUNTERS' value=)'\d+'", r"\1'8'"),
    (r"(?s)(<function-decl name='sluice_enqueue'.*?)<parameter .*?/>", r"\1"),
    (r"sluice_port_open", "sluice_port_launch"),
], ids=["struct_grew", "enum_grew", "parameter_added", "function_removed"])
def test_a_break_would_be_seen(lab, pattern, replacement):
    other, count = re.subn(pattern, replacement, (FIRST / "libsluice.abi").read_text())
    assert count > 0
    assert re.search(r"\b[1-9]\d* (Removed|Changed)",
                     abi_breaks(lab, other, released.abi("libsluice")))


@every_release
def test_exported_symbols(release):
    def as_asked_for(names):
        # A program that asks for no version is served by any.
        return [*names, *(name.partition("@")[0] for name in names)]

    now = {library: as_asked_for(released.symbols(library)) for library in released.LIBRARIES}
    assert lost(recorded(release, "symbols"), now) == {}


@every_release
def test_headers_and_constants(lab, release):
    assert set(recorded(release, "headers")) <= {path.name for path in released.public_headers()}
    then = recorded(release, "constants")
    assert released.constants(lab, then) == then


@every_release
def test_devargs_are_accepted_and_offer_no_less(lab, release):
    then = recorded(release, "offers")
    now = released.offers(lab, then)
    assert {devargs: lost(then[devargs], now[devargs]) for devargs in then} == \
        {devargs: {} for devargs in then}


@every_release
def test_statistic_names(lab, release):
    assert lost(recorded(release, "statistics"), released.statistics(lab)) == {}


@every_release
def test_switch_options_are_listed(release):
    assert set(recorded(release, "switch-options")) <= set(released.switch_options())


def test_switch_options_take_effect(lab):
    switch = Switch(lab, 3, [
        "--interactive", "--auto-start", "--forward-mode=mac", "--port-topology=chained",
        "--eth-peer=1,52:54:00:0a:0b:0c", "--stats-period=3600", "--nb-cores=2", "--sleep",
        "--burst=8", "--rxq=2", "--txq=3", "--rxd=256", "--txd=256", "--max-pkt-len=2000",
        "--total-num-mbufs=32768", "--fdb-age=10", "--fdb-limit=77", "--vmdq-pools=4",
        "--vmdq-uplink=2", "--vmdq-software", "--zero-copy", "--txpkts=100", "--tx-first",
        "--record-core-cycles"])
    config = switch.cmd("show config fwd")
    assert "Mode mac, forwarding, bursts of 8, idle cores sleep" in config
    assert re.search(r"^ +0 +0 +\d+ +to port 1 queue \d+, peer 52:54:00:0A:0B:0C", config, re.M)
    assert re.search(r"^ +1 +0 +\d+ +to port 2 ", config, re.M)
    assert len(set(switch.streams().values())) == 2
    assert re.search(r"Rx queues: 2\s+Tx queues: 3", switch.cmd("show port info 0"))
    assert "may learn 77" in switch.cmd("show fdb")
    switch.quit()


def test_switch_options_for_management_tools(lab):
    program = built("sluice-switch")
    assert json.loads(output_of(program, "--print-capabilities"))["type"] == "net"
    assert output_of(program, "-V") == output_of(program, "--version")
    assert output_of(program, "-h") == output_of(program, "--help")

    path = lab.socket()
    listener = lab.enter_context(socket.socket(socket.AF_UNIX))
    listener.bind(path)
    listener.listen()
    Switch(lab, 0, [f"--fd={listener.fileno()}"], pass_fds=[listener.fileno()]).connect(0, path)

    guest = lab.enter_context(FrontEnd(lab.socket(), listen=True))
    client = Switch(lab, 0, ["--client", f"--socket-path={guest.path}"])
    guest.start()
    client.wait_link(0)


@pytest.mark.parametrize("way", ["--cmdline-file", "load"])
def test_a_command_file_of_version_1(lab, way):
    commands = FIRST / "commands.txt"
    options = ["--nb-cores=2", *([] if way == "load" else [f"{way}={commands}"])]
    switch = Switch(lab, 3, options, eal=eal_args(memory=512, lcores=3), start=False)
    if way == "load":
        switch.cmd(f"load {commands}")
    assert "Mode l2, forwarding, bursts of 16" in switch.cmd("show config fwd")
    assert switch.ports() == [0, 1, 3]
    assert switch.streams()[0, 0] == 2
    assert "VLAN: 10" in switch.cmd("show port info 0")
    assert "VLAN" not in switch.cmd("show port info 1")
    switch.quit()


@every_release
def test_packed_rings_that_a_killed_back_end_left(port, release):
    """QEMU knows no position in them, and sends that of a fresh ring."""
    for described in recorded(release, "packed-rings").values():
        with released.revive_guest(port.path, described) as guest:
            with port.echo.retrying():
                guest.start(base=guest.tx.FRESH_BASE)
                assert guest.receive(4) == list(map(bytes.fromhex, described["frames"]))
            guest.flush()
            exchange(guest, fresh_frames([64] * 3 * released.RING_SIZE), window=2)
            assert guest.stop() == [ring.base() for ring in guest.rings]
    assert port.drops() == {}
