# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Driving sluice-switch, and making frames for it."""

import concurrent.futures
import ctypes
import json
import re
import socket
import struct
import subprocess

from .dpdk import POLLER_NICE
from .paths import built
from .process import Process
from .scripted import FrontEnd, NetHeader, make_frame
from .system import output_of
from .wait import DEADLINE, wait_until

BROADCAST = "ff:ff:ff:ff:ff:ff"
PROMPT = "sluice> "
# The virtio-net headers of a tcp_frame() that is unfinished, and of one to be cut in thousands.
UNFINISHED = NetHeader(flags=1, csum_start=34, csum_offset=16)
LARGE = UNFINISHED._replace(gso_type=1, hdr_len=54, gso_size=1000)


def mac(number):
    return "52:54:00:00:%02x:%02x" % divmod(number, 256)


def frame(src, dst, number=0, vlan=None, size=64):
    """Return a frame between two addresses, or two stations given by number."""
    src, dst = (mac(each) if isinstance(each, int) else each for each in (src, dst))
    plain = make_frame(size, number, dst=dst, src=src)
    return plain if vlan is None else tagged(plain, vlan)


def tagged(plain, vlan, kind=0x8100):
    return plain[:12] + struct.pack("!HH", kind, vlan) + plain[12:]


class Switch(Process):
    """A switch at its prompt, and forwarding unless `start` is false. It has `guests` sockets."""

    # What the switch says unasked. Anything else in its name is a command's complaint.
    _NOTICE = r"vmdq: |port \d+: no VMDq pool|port \d+ takes frames of only"

    def __init__(self, lab, guests=0, args=(), *, eal=(), prefix=(), start=True, **options):
        self.lab = lab
        self.sockets = [self.new_socket() for _ in range(guests)]
        argv = [*prefix, built("sluice-switch"), *eal, *(["--"] if eal else []), "-i"]
        argv += [*(["-a"] if start else []), *(f"--socket-path={s}" for s in self.sockets), *args]
        options.setdefault("nice", POLLER_NICE)
        super().__init__(lab, "switch", argv, **options)
        self.expect(PROMPT)

    def new_socket(self):
        return self.lab.socket()

    def _run(self, command):
        since = self.mark()
        self.send(command)
        return self.expect(rf"\n((?s:.*)){PROMPT}", since)[1]

    def _complaint(self, output):
        return re.search(rf"^sluice-switch: (?!{self._NOTICE})((?s:.*))", output, re.M)

    def cmd(self, *commands):
        """Run commands, which must succeed, and return what they printed."""
        output = "".join(map(self._run, commands))
        assert not self._complaint(output), output
        return output

    def refusal(self, command):
        """Run a command, which must fail, and return the complaint."""
        output = self._run(command)
        assert self._complaint(output), f"{command!r} was accepted: {output}"
        return self._complaint(output)[1]

    def settle(self):
        """Return once the bursts under way have been sent: every `set` waits for that."""
        self.cmd("set eth-peer %d 02:00:00:00:00:00" % self.ports()[0])

    def ports(self):
        return list(map(int, re.findall(r"^Port (\d+)$", self.cmd("show port info all"), re.M)))

    def xstats(self, port):
        output = self.cmd(f"show port xstats {port}")
        return {name: int(value) for name, value in re.findall(r"^(\w+): (\d+)$", output, re.M)}

    def drops(self, port):
        """Return the switch's own reasons for dropping on a port, with their counts."""
        return {name[len("switch_"):-len("_dropped")]: count
                for name, count in self.xstats(port).items()
                if count and re.fullmatch(r"switch_\w+_dropped", name)}

    def fdb(self):
        """Return {(address, VLAN): port}."""
        rows = re.findall(r"^ *(\d+) +(\d+) +([0-9A-F:]{17})", self.cmd("show fdb"), re.M)
        return {(address.lower(), int(vlan)): int(port) for port, vlan, address in rows}

    def pools(self):
        """Return {port: pool} of the guests that have one."""
        rows = re.findall(r"^ *(\d+) .*(?:learned|configured) +pool (\d+)", self.cmd("show vmdq"),
                          re.M)
        return {int(port): int(pool) for port, pool in rows}

    def streams(self):
        """Return {(port, queue): lcore}."""
        rows = re.findall(r"^ *(\d+) +(\d+) +(\d+)", self.cmd("show config fwd"), re.M)
        return {(int(port), int(queue)): int(lcore) for port, queue, lcore in rows}

    def wait_link(self, port, up=True):
        status = f"Link status: {'up' if up else 'down'}"
        wait_until(lambda: status in self.cmd(f"show port info {port}"), f"{status} on {port}")

    def connect(self, port, socket=None, **options):
        """Put a scripted guest behind a port."""
        guest = self.lab.enter_context(FrontEnd(socket or self.sockets[port], **options))
        self.wait_link(port)
        return guest

    def connect_all(self, **options):
        return [self.connect(port, **options) for port in range(len(self.sockets))]

    def exchange(self, guests, sender, *frames):
        """Send frames from one scripted guest. Return all that each guest received."""
        for each in frames:
            guests[sender].send(each)
        guests[sender].flush()
        self.settle()
        return [guest.pending() for guest in guests]

    def quit(self):
        self.send("quit")
        assert self.wait() == 0

    def is_noise(self, line):
        return not line.strip() or line.endswith(": 0")


class Control:
    """sluicectl, for the switch with this control socket."""

    def __init__(self, path, program=None):
        self.path = str(path)
        self.program = program or [built("sluicectl")]

    def run(self, *words, **options):
        return subprocess.run([*self.program, f"--socket={self.path}", *map(str, words)], text=True,
                              capture_output=True, timeout=DEADLINE, **options)

    def __call__(self, *words, **options):
        """Give a command, which must succeed, and return its output."""
        done = self.run(*words, **options)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    def json(self, *words):
        return json.loads(self("--json", *words))["result"]


def run_switch(*args, **options):
    """Run a switch that is to end by itself."""
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    return subprocess.run([built("sluice-switch"), *map(str, args)], capture_output=True, text=True,
                          timeout=DEADLINE, **options)


def tshark(path, *fields):
    """Return these fields of each frame of a capture file."""
    output = output_of("tshark", "-n", "-r", path, "-Tfields", *(f"-e{field}" for field in fields))
    return [tuple(line.split("\t")) for line in output.splitlines()]


class Wire:
    """A packet socket on an interface of a namespace. It sees the frames that arrive there."""

    _CLONE_NEWNET, _ETH_P_ALL, _SOL_PACKET, _PACKET_IGNORE_OUTGOING = 0x40000000, 3, 263, 23

    _PACKET_VNET_HDR = 15

    def __init__(self, lab, namespace, interface, headers=False):
        """With `headers`, frames in either direction start with a virtio-net header of 10 bytes."""
        # Only the thread enters the namespace; its socket stays there.
        with concurrent.futures.ThreadPoolExecutor(1) as thread:
            self.socket = lab.enter_context(thread.submit(self._open, namespace).result())
        self.socket.setsockopt(self._SOL_PACKET, self._PACKET_IGNORE_OUTGOING, 1)
        self.socket.setsockopt(self._SOL_PACKET, self._PACKET_VNET_HDR, headers)
        self.socket.bind((interface, self._ETH_P_ALL))
        self.socket.settimeout(DEADLINE)

    def _open(self, namespace):
        with open(f"/proc/{namespace.pid}/ns/net") as handle:
            assert ctypes.CDLL(None).setns(handle.fileno(), self._CLONE_NEWNET) == 0
        return socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)

    def send(self, data):
        self.socket.send(data)

    def receive(self, count=1):
        return [self.socket.recv(1 << 17) for _ in range(count)]


def quiet_veth(namespace, mtu=1500):
    """Join "uplink" and "far" in a namespace whose stack then sends nothing of its own."""
    namespace.run("sh", "-c", "echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6")
    namespace.run("ip", "link", "add", "uplink", "mtu", mtu, "type", "veth", "peer", "far", "mtu",
                  mtu)
    for name in "uplink", "far":
        namespace.run("ip", "link", "set", name, "up")
    for name in "uplink", "far":
        wait_until(lambda: "state UP" in namespace.run("ip", "link", "show", name), "a carrier")


def internet_sum(data):
    total = sum(struct.unpack(f"!{(len(data) + 1) // 2}H", data + b"\0" * (len(data) % 2)))
    while total >> 16:
        total = (total & 0xffff) + (total >> 16)
    return total


def tcp_frame(src, dst, payload, sequence=0, ident=0, finished=True):
    """Return a TCP frame over IPv4. An unfinished checksum holds only the pseudo-header's sum."""
    addresses = bytes([10, 0, 0, src, 10, 0, 0, dst])
    ip = struct.pack("!BBHHHBB", 0x45, 0, 40 + len(payload), ident, 0x4000, 64, 6)
    ip += struct.pack("!H", 0xffff - internet_sum(ip + addresses)) + addresses
    tcp = struct.pack("!HHIIBBH", 1000, 2000, sequence, 1, 0x50, 0x10, 4096)
    pseudo = addresses + struct.pack("!HH", 6, 20 + len(payload))
    checksum = 0xffff - internet_sum(pseudo + tcp + payload) if finished else internet_sum(pseudo)
    return frame(src, dst)[:12] + b"\x08\x00" + ip + tcp + struct.pack("!HH", checksum, 0) + payload


def udp_frame(src, dst, port, payload):
    """Return a datagram from a port to port 9, over IPv4 and without a checksum."""
    ip = struct.pack("!BBHHHBB", 0x45, 0, 28 + len(payload), 0, 0x4000, 64, 17)
    addresses = bytes([10, 0, 0, src, 10, 0, 0, dst])
    ip += struct.pack("!H", 0xffff - internet_sum(ip + addresses)) + addresses
    udp = struct.pack("!HHHH", port, 9, 8 + len(payload), 0)
    return frame(src, dst)[:12] + b"\x08\x00" + ip + udp + payload


def tcp_segments(src, dst, payload, size):
    """Return what segmenting tcp_frame(src, dst, payload) must give."""
    return [tcp_frame(src, dst, payload[at:at + size], sequence=at, ident=at // size)
            for at in range(0, len(payload), size)]
