# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""What a build shows to those who depend on it. A release's answers are kept in test/released.

To record a release, build it, and run this in test/e2e:

    SLUICE_BUILD=ITS_BUILD /usr/bin/python3 -m harness.released ../released/VERSION
"""

import grp
import json
import os
import re
import socket
import sys
from pathlib import Path

from .dpdk import POLLER_NICE, Testpmd, eal_args
from .lab import Lab
from .paths import BUILD, ROOT, built, preloading
from .scripted import Echo, FrontEnd, exchange, make_frames, send_burst
from .switch import Switch
from .system import output_of
from .wait import DEADLINE

from frontend import Buffer, Connection, Listener, Memory, Request
from frontend.ring import Chain

RELEASES = ROOT / "test/released"

# Those whose types are Sluice's to keep. The third library's are DPDK's.
TYPED_LIBRARIES = {"libsluice": "lib/libsluice.so", "librte_net_sluice": "librte_net_sluice.so"}
LIBRARIES = {**TYPED_LIBRARIES, "libsluice-vhost-compat": "libsluice-vhost-compat.so"}


def abi(library):
    """Return libabigail's description of a library's functions and public types, without paths."""
    text = output_of(
        "abidw", "--suppressions", RELEASES / "opaque.suppr", "--exported-interfaces-only",
        "--drop-undefined-syms", "--no-corpus-path", "--no-comp-dir-path", "--no-show-locs",
        "--short-locs", "--no-elf-needed", "--no-parameter-names", "--type-id-style", "hash",
        built(TYPED_LIBRARIES[library]))
    assert "<function-decl" in text, f"{library} has no debugging information"
    return text


def symbols(library):
    """Return NAME, or NAME@VERSION, for each export. A version of DPDK's reads "DPDK"."""
    listing = output_of("nm", "--dynamic", "--defined-only", built(LIBRARIES[library]))
    names = re.findall(r" [TWi] (\S+)", listing)
    return sorted(re.sub(r"@DPDK_\d+", "@DPDK", name.replace("@@", "@")) for name in names)


def public_headers():
    installed = json.loads((BUILD / "meson-info/intro-installed.json").read_text())
    return [Path(source) for source in installed if source.endswith(".h")]


def constants(lab, names=None):
    """Return the values of macros and enumerators; by default, of all in the public headers."""
    headers = public_headers()
    if names is None:
        text = "".join(header.read_text() for header in headers)
        names = re.findall(r"^(?:#define (?=\w+ )|\t)(SLUICE_\w+)", text, re.M)
    source, program = lab.unique_path("constants", ".c"), lab.unique_path("constants")
    source.write_text("\n".join([
        *(f'#include "{header.name}"' for header in headers), "int main(void) {",
        *(f'printf("{name} %lld\\n", (long long){name});' for name in names), "}"]))
    output_of("cc", source, "-o", program, *(f"-I{header.parent}" for header in headers),
              *output_of("pkg-config", "--cflags", "libdpdk").split())
    return {name: int(value) for name, value in map(str.split, output_of(program).splitlines())}


# Every name of the driver and every key, with {path}, {fd} and {group} to be filled in.
DEVARGS = [
    "net_sluice,iface={path}",
    "net_vhost,iface={path},queues=4",
    "eth_vhost,iface={path},client=1",
    "eth_vhost,fd={fd}",
    "eth_vhost,iface={path},socket-mode=0660,socket-group={group}",
    "eth_vhost,iface={path},tso=1",
    "eth_vhost,iface={path},tso=1,linear-buffer=1",
    "eth_vhost,iface={path},tso=1,linear-buffer=1,ext-buffer=1,legacy-ol-flags=1",
    "eth_vhost,iface={path},iommu-support=1",
    "eth_vhost,iface={path},postcopy-support=1",
    "eth_vhost,iface={path},config-space=1",
    "eth_vhost,iface={path},zero-copy=1",
    "eth_vhost,iface={path},client=0,tso=0,zero-copy=0,queues=0x10",
]


def _bits(word):
    return [bit for bit in range(64) if word >> bit & 1]


def offers(lab, templates):
    """Make a port of each string of devargs, and return the feature bits that each offers."""
    vdevs, connect, fds = [], [], []
    for index, template in enumerate(templates):
        path = lab.socket()
        if "{fd}" in template or "client=1" in template:
            listener = Listener(path)
            lab.callback(listener.close)
        if "{fd}" in template:
            fds.append(listener.sock.fileno())
        connect.append(listener.accept if "client=1" in template
                       else lambda path=path: Connection.connect(path))
        devargs = template.format(path=path, fd=fds[-1] if fds else None,
                                  group=grp.getgrgid(os.getegid()).gr_name)
        vdevs.append(devargs.replace(",", f"{index},", 1))
    back_end = Testpmd(lab, vdevs, pass_fds=fds)
    assert back_end.cmd("show port info all").count("Driver name: net_sluice") == len(vdevs)
    found = {}
    for template, open_connection in zip(templates, connect):
        with open_connection() as connection:
            found[template] = {"virtio": _bits(connection.get(Request.GET_FEATURES)),
                               "protocol": _bits(connection.get(Request.GET_PROTOCOL_FEATURES))}
    return found


def switch_options():
    """Return each option of the switch as --help spells it, with "=" if it takes a value."""
    usage = output_of(built("sluice-switch"), "--help")
    columns = re.findall(r"^  ((?:-\w, )?--[\w-]+=?)", usage, re.M)
    return [option for column in columns for option in column.split(", ")]


def _telemetry_keys(lab):
    keys = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as channel:
        channel.settimeout(DEADLINE)
        channel.connect(str(lab.dir / "dpdk/rte/dpdk_telemetry.v2"))
        channel.recv(1 << 16)
        for command in "/sluice/list", "/sluice/info,0", "/sluice/ring,0,0", "/sluice/region,0,0":
            channel.send(command.encode())
            [(name, reply)] = json.loads(channel.recv(1 << 16)).items()
            assert reply, f"{command} is not answered"
            keys += [f"{name} {key}" for key in reply] if isinstance(reply, dict) else [name]
    return keys


def statistics(lab):
    """Return the names that the switch, its driver and the librte_vhost layer report."""
    eal = [word for word in eal_args() if word != "--no-telemetry"]
    switch = Switch(lab, 1, eal=eal, start=False, env={"RUNTIME_DIRECTORY": str(lab.dir)})
    switch.connect(0)
    path = lab.socket()
    program = lab.spawn("vhost-echo", [
        *preloading("libsluice-vhost-compat.so"), built("test/programs/vhost-echo"),
        *eal_args(lcores=1), "--", path], nice=POLLER_NICE)
    program.expect("^listening")
    lab.enter_context(FrontEnd(path))
    program.expect("^serving")
    return {"xstats": list(switch.xstats(0)), "telemetry": _telemetry_keys(lab),
            "librte_vhost": re.findall(r"^statistic (\w+)", program.log(), re.M)}


# A guest whose back end is killed. Its buffers lie in the first part of its memory.
RING_SIZE = 13
BUFFER_SPACE = 1 << 20
RECEIVE_LAYOUT = (12, 116)


def _packed_guest(path, memory=None, **options):
    return FrontEnd(path, packed=True, size=RING_SIZE, receive_layout=RECEIVE_LAYOUT,
                    memory=memory, **options)


def abandon_packed_rings(lab, echoed):
    """Kill a back end that has echoed some frames, and describe what it leaves in the guest.

    The guest has yet to look at the last two echoes, and sends two more frames afterwards.
    """
    back_end = Echo(lab)
    guest = lab.enter_context(_packed_guest(back_end.paths[1]))
    frames = make_frames(range(60, 62 + echoed))
    exchange(guest, frames[:-4], window=2, cuts=(12,))
    send_burst(guest, frames[-4:-2], cuts=(12,))
    back_end.wait_xstat("tx_good_packets", echoed, port=1)
    back_end.kill()
    send_burst(guest, frames[-2:], cuts=(12,))
    return {"frames": [frame.hex() for frame in frames[-4:]],
            "rings": [_describe(ring) for ring in guest.rings]}


def _describe(ring):
    return {
        "descriptors": ring.descriptors.bytes.hex(" ", 16).split(),
        "driver": ring.driver.bytes.hex(),
        "device": ring.device.bytes.hex(),
        "posted": ring.posted,
        "reaped": ring.reaped,
        "outstanding": [
            {"id": chain.id[0],
             "buffers": [[buffer.address, ring.memory.read(buffer.address, buffer.length).hex()]
                         for buffer in chain.buffers]}
            for chain in ring.outstanding],
    }


def revive_guest(path, described):
    """Return a guest, not yet connected, in the state that abandon_packed_rings() described."""
    memory = Memory()
    memory.alloc(BUFFER_SPACE)
    guest = _packed_guest(path, memory, stock=0, start=False)
    guest.stock = None
    for ring, state in zip(guest.rings, described["rings"]):
        ring.descriptors.bytes[:] = bytes.fromhex("".join(state["descriptors"]))
        ring.driver.bytes[:] = bytes.fromhex(state["driver"])
        ring.device.bytes[:] = bytes.fromhex(state["device"])
        ring.posted, ring.reaped = state["posted"], state["reaped"]
        for chain in state["outstanding"]:
            buffers = []
            for address, contents in chain["buffers"]:
                memory.write(address, bytes.fromhex(contents))
                buffers.append(Buffer(address, len(contents) // 2, ring is guest.rx))
            ring.outstanding.append(Chain([chain["id"]], buffers, len(buffers), None))
            ring.free_ids.remove(chain["id"])
            ring.room -= len(buffers)
    return guest


def record(directory):
    def store(name, value):
        # One line for each list of numbers.
        text = re.sub(r"\[[\d,\s]+\]", lambda match: json.dumps(json.loads(match[0])),
                      json.dumps(value, indent=1))
        (directory / f"{name}.json").write_text(text + "\n")

    for library in TYPED_LIBRARIES:
        (directory / f"{library}.abi").write_text(abi(library))
    store("symbols", {library: symbols(library) for library in LIBRARIES})
    store("headers", sorted(header.name for header in public_headers()))
    store("switch-options", switch_options())
    with Lab() as lab:
        store("constants", constants(lab))
        store("offers", offers(lab, DEVARGS))
        store("statistics", statistics(lab))
        # Each frame takes two slots, so these end in the first, second and third lap.
        store("packed-rings", {echoed: abandon_packed_rings(lab, echoed) for echoed in (5, 9, 16)})


if __name__ == "__main__":
    record(Path(sys.argv[1]))
