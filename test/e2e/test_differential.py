# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The stock driver and Sluice get the same messages and frames.

A trial does something to a port and returns what it saw. Both drivers must give the same, unless
the trial names a row of docs/from-stock.md, and then each must give what is recorded here.
"""

import contextlib
import random
import re

import pytest

from harness import ROOT, Lab
from harness.frames import MSS, TAKES_OFFLOADS, finished, send_tcp, with_tags
from harness.scripted import Echo, FrontEnd, exchange, make_frame, make_frames, send_burst
from harness.switch import tcp_frame, tcp_segments
from frontend import (DEFAULT_FEATURES, DEFAULT_PROTOCOL, Closed, Connection, Feature, Memory,
                      NetHeader, Protocol, Region, Request, memfd)
from frontend.protocol import LOG, STATE, U64, memory_table

PORTS = {
    "plain": {},
    "tso": {"tso": 1},
    "legacy": {"tso": 1, "legacy_ol_flags": 1, "linear_buffer": 1, "ext_buffer": 1},
    "linear": {"tso": 1, "linear_buffer": 1},
    "iommu": {"iommu_support": 1, "postcopy_support": 1},
    "mtu": {},
}
TRIALS = []
ACCEPTED, REFUSED, CLOSED = "accepted", "refused", "closed"


class Side(contextlib.ExitStack):
    """One trial's use of one driver's port."""

    def __init__(self, echo, port):
        super().__init__()
        self.echo = echo
        self.index = 1 + list(PORTS).index(port)
        self.path = echo.paths[self.index]
        # The stock driver hangs up first, and only then leaves the rings.
        self.callback(echo.wait_link, self.index, up=False)

    def guest(self, **options):
        guest = self.enter_context(FrontEnd(self.path, **options))
        if options.get("start", True):
            self.echo.wait_link(self.index)
        return guest

    def connect(self, protocol=DEFAULT_PROTOCOL):
        guest = self.guest(start=False, protocol=protocol)
        guest.connect()
        guest.negotiate()
        guest.send_features()
        return guest.connection

    def info(self, field):
        return re.search(rf"^{field}: (.*)", self.echo.cmd(f"show port info {self.index}"), re.M)[1]


def trial(name, action, *args, port="plain", row=None, stock=None, sluice=None, **options):
    TRIALS.append(pytest.param(lambda side: action(side, *args, **options), port, row,
                               [stock, sluice], id=name))


# Messages

def outcome(connection, request, payload=b"", fds=()):
    try:
        accepted = connection.attempt(request, payload, fds)
        connection.barrier()
    except Closed:
        return CLOSED
    return ACCEPTED if accepted else REFUSED


def answer(side, request, payload=b"", protocol=0):
    return outcome(side.connect(DEFAULT_PROTOCOL | protocol), request, payload)


def table_of(side, count):
    memory = Memory([Region(index << 20, 1 << 16) for index in range(1, count + 1)])
    side.callback(memory.close)
    return outcome(side.connect(), Request.SET_MEM_TABLE, memory_table(memory.regions),
                   [region.file for region in memory.regions])


def status_after(side, status):
    connection = side.connect(DEFAULT_PROTOCOL | Protocol.STATUS)
    connection.set(Request.SET_STATUS, status)
    return connection.get(Request.GET_STATUS)


def dirty_log_reply(side):
    connection = side.connect(DEFAULT_PROTOCOL | Protocol.LOG_SHMFD)
    with memfd(4096) as log:
        return len(connection.ask(Request.SET_LOG_BASE, LOG.pack(4096, 0), [log]))


def bases_after_traffic(side, packed):
    guest = side.guest(packed=packed, size=16)
    exchange(guest, make_frames([64] * 21), window=4)
    return guest.stop()


def announcement(side):
    guest = side.guest(protocol=DEFAULT_PROTOCOL | Protocol.RARP)
    guest.connection.set(Request.SEND_RARP, bytes.fromhex("0200000000070000"))
    [frame] = guest.receive()
    return frame[:42], len(frame)


def second_connection(side):
    side.guest()
    with contextlib.closing(Connection.connect(side.path)) as second:
        result = outcome(second, Request.SET_OWNER)
        second.hang_up()
    return result


def link_without_driver_ok(side):
    guest = side.guest(protocol=DEFAULT_PROTOCOL | Protocol.STATUS, start=False)
    guest.start()
    side.echo.settle()
    return side.info("Link status")


for size in 0, 1, 100, 256, 32768, 65536:
    trial(f"ring_of_{size}", answer, Request.SET_VRING_NUM, STATE.pack(0, size))
for mtu in 67, 68, 65535, 65536:
    trial(f"mtu_{mtu}", answer, Request.NET_SET_MTU, U64.pack(mtu), Protocol.NET_MTU)
trial("last_ring", answer, Request.SET_VRING_NUM, STATE.pack(255, 256))
trial("no_such_ring", answer, Request.SET_VRING_NUM, STATE.pack(256, 256),
      row="A request for a ring beyond 255", stock=CLOSED, sluice=REFUSED)
for count in 1, 8:
    trial(f"table_of_{count}", table_of, count)
trial("table_of_9", table_of, 9, row="Memory regions", stock=REFUSED, sluice=ACCEPTED)
trial("owner_again", answer, Request.SET_OWNER)
trial("owner_reset", answer, Request.RESET_OWNER)
trial("feature_not_offered", answer, Request.SET_FEATURES, U64.pack(DEFAULT_FEATURES | 1 << 62))
trial("protocol_not_offered", answer, Request.SET_PROTOCOL_FEATURES,
      U64.pack(DEFAULT_PROTOCOL | 1 << 62))
trial("enable_before_set_up", answer, Request.SET_VRING_ENABLE, STATE.pack(0, 1))
trial("unknown_request", answer, 200)
trial("status", status_after, 0xb)
trial("dirty_log", dirty_log_reply, row="The reply to `SET_LOG_BASE`", stock=0, sluice=LOG.size)
trial("split_bases", bases_after_traffic, False)
trial("packed_bases", bases_after_traffic, True, row="The base of a packed ring",
      stock=[5, 5], sluice=[5 << 16 | 5] * 2)
trial("rarp", announcement)
trial("second_connection", second_connection,
      row="A second connection", stock=ACCEPTED, sluice=CLOSED)
trial("link_without_driver_ok", link_without_driver_ok,
      row="The link rises", stock="down", sluice="up")
trial("driver_name", Side.info, "Driver name",
      row="`driver_name`", stock="net_vhost", sluice="net_sluice")
for field in "MAC address", "Link speed", "Link duplex", "Promiscuous mode", "MTU":
    trial(field.lower().replace(" ", "_"), Side.info, field)


# Frames

UNMERGED = DEFAULT_FEATURES & ~Feature.MRG_RXBUF
LAST = make_frame(64, 0xe0f)


def returned(guest):
    """Return all that comes back of what has been sent. A last frame follows in its own burst."""
    guest.flush()
    guest.send(LAST)
    guest.wait(lambda: LAST in guest.inbox, "the last frame")
    return guest.pending()[:-1]


def random_traffic(side, seed, **options):
    """Return each frame that came back, with its header. Sizes and layouts follow from the seed."""
    dice = random.Random(seed)
    guest = side.guest(**options)
    seen = []
    for burst in range(8):
        sizes = [dice.choice((60, 64, 1514, dice.randint(14, 2000))) for _ in range(16)]
        cuts = sorted(dice.sample(range(1, 26), dice.randint(0, 3)))
        send_burst(guest, make_frames(sizes, 16 * burst), cuts=cuts, indirect=dice.random() < .3)
        seen += [(frame, frame.header[:-1]) for frame in guest.receive(len(sizes))]
    return seen


def passes(side, size, tags=0, mtu=None, **options):
    """Tell whether a frame of this size, tags included, comes back."""
    guest = side.guest(start=False, extra=Feature.MTU if mtu else 0,
                       protocol=DEFAULT_PROTOCOL | Protocol.NET_MTU, **options)
    guest.connect()
    guest.negotiate()
    if mtu:
        guest.connection.set(Request.NET_SET_MTU, mtu)
    guest.start()
    frame = with_tags(make_frame(size - 4 * tags), tags)
    guest.send(frame)
    frames = returned(guest)
    assert frames in ([], [frame])
    return bool(frames)


def passes_behind_one_too_long(side):
    guest = side.guest(features=UNMERGED)
    frames = make_frames([2040, 64])
    send_burst(guest, frames)
    return returned(guest) == frames[1:]


def passes_at_mtu_1500(side, size, tags=0):
    side.echo.cmd(f"port config mtu {side.index} 1500")
    return passes(side, size, tags)


def tcp(side, size, takes, tags=0):
    """Return the form in which unfinished TCP comes back. An unmarked frame is of no use."""
    guest = side.guest(extra=Feature.CSUM | Feature.HOST_TSO4 | takes)
    payload = random.Random(size).randbytes(size)
    send_tcp(guest, payload, tags)
    frames = returned(guest)
    segments = [with_tags(frame, tags) for frame in tcp_segments(1, 2, payload, MSS)]
    if list(map(finished, frames)) == segments:
        return "unfinished" if frames[0].header.flags & 1 else "finished"
    if [frame[-size:] for frame in frames] == [payload]:
        return "large" if frames[0].header.gso_size == MSS else "unmarked"
    return "damaged" if frames else "lost"


def header_passes(side, header):
    guest = side.guest(extra=Feature.CSUM)
    guest.send(tcp_frame(1, 2, bytes(100), finished=False), header=header)
    return bool(returned(guest))


def calls(side, packed, extra, wanted):
    guest = side.guest(packed=packed, extra=extra)
    side.echo.settle()
    exchange(guest, make_frames([64]))
    side.echo.settle()
    for ring in guest.rings:
        ring.calls()
        if extra:
            ring.call_after(1 if wanted else 100)
        else:
            ring.want_calls(wanted)
    exchange(guest, make_frames([64]))
    side.echo.settle()
    return [ring.calls() > 0 for ring in guest.rings]


def counted(side):
    guest = side.guest()
    side.echo.cmd(f"clear port xstats {side.index}", f"clear port stats {side.index}")
    frames = make_frames([60, 64, 65, 128, 256, 512, 1024, 1518, 1519])
    exchange(guest, frames + [make_frame(dst=mac) for mac in ("ff" * 6, "01005e000001")])
    side.echo.settle()
    pattern = r"[rt]x_(good_\w+|q0_(good_\w+|\w+cast_packets|(under)?size_\w+))"
    return {name: count for name, count in side.echo.xstats(side.index).items()
            if re.fullmatch(pattern, name)}


GUESTS = {
    "split": {},
    "packed": {"packed": True},
    "split_in_order": {"extra": Feature.IN_ORDER},
    "packed_in_order": {"packed": True, "extra": Feature.IN_ORDER},
    "merged": {"receive_layout": (512,)},
    "unmerged": {"features": UNMERGED, "receive_layout": (12, 2048)},
    "indirect": {"packed": True, "receive_layout": (12, 100, 2000), "receive_indirect": True},
    "legacy": {"features": Feature.INDIRECT_DESC | Feature.ANY_LAYOUT},
}
for seed, (name, options) in enumerate(GUESTS.items()):
    trial(f"traffic_{name}", random_traffic, seed, **options)
DROPPED = {"stock": True, "sluice": False}
for size in 14, 1518, 2049, 9018, 65535:
    trial(f"frame_of_{size}", passes, size)
for size in 13, 65700:
    trial(f"frame_of_{size}", passes, size, row="A frame of an impossible length", **DROPPED)
for size in 2048, 2049:
    trial(f"linear_frame_of_{size}", passes, size, port="linear")
trial("external_frame", passes, 60000, port="legacy")
trial("beyond_an_unmerged_buffer", passes, 2040, features=UNMERGED)
trial("behind_one_too_long", passes_behind_one_too_long,
      row="A frame too long for the guest's buffer", stock=False, sluice=True)
trial("two_tags_at_the_guests_mtu", passes, 1522, tags=2, mtu=1500)
trial("beyond_the_guests_mtu", passes, 1523, mtu=1500, row="The guest's MTU", **DROPPED)
trial("no_tag_at_the_ports_mtu", passes_at_mtu_1500, 1518, port="mtu")
trial("two_tags_at_the_ports_mtu", passes_at_mtu_1500, 1522, tags=2, port="mtu")
trial("beyond_the_ports_mtu", passes_at_mtu_1500, 1519, port="mtu", row="The port's MTU", **DROPPED)

for name, takes in ("bare", 0), ("offloading", TAKES_OFFLOADS):
    trial(f"small_tcp_to_{name}_guest", tcp, 100, takes, port="tso")
    trial(f"large_tcp_to_{name}_guest", tcp, 20000, takes, port="tso",
          row="Large frames", stock="unmarked", sluice="finished")
trial("two_tags_on_tcp", tcp, 100, TAKES_OFFLOADS, tags=2, port="tso")
for size, form in (100, "unfinished"), (20000, "large"):
    trial(f"legacy_{form}_to_offloading_guest", tcp, size, TAKES_OFFLOADS, port="legacy")
    trial(f"legacy_{form}_to_bare_guest", tcp, size, 0, port="legacy",
          row="An offload that the receiving guest lacks", stock=form, sluice="finished")
trial("legacy_two_tags_on_tcp", tcp, 100, TAKES_OFFLOADS, tags=2, port="legacy",
      row="Offloads under two VLAN tags", stock="unmarked", sluice="finished")
for name, header in (("checksum_outside", NetHeader(flags=1, csum_start=34, csum_offset=1000)),
                     ("tso_not_negotiated", NetHeader(1, 1, 54, 50, 34, 16))):
    trial(name, header_passes, header, row="A wrong offload header", **DROPPED)

for packed in False, True:
    for extra in 0, Feature.EVENT_IDX:
        for wanted in False, True:
            trial(f"calls_{'packed' if packed else 'split'}_{'event_idx' if extra else 'flag'}_"
                  f"{'wanted' if wanted else 'unwanted'}", calls, packed, extra, wanted)
trial("statistics", counted)


@pytest.fixture(scope="module")
def drivers():
    with Lab() as lab:
        held_back = [{**devargs, "stock_offer": 1} for devargs in PORTS.values()]
        yield (Echo(lab, PORTS.values(), plugin=False, name="stock"),
               Echo(lab, [*PORTS.values(), *held_back], name="sluice"))


PAGE = (ROOT / "docs/from-stock.md").read_text()


def row_of(label):
    [row] = re.findall(rf"^\| {re.escape(label)} \|.*", PAGE, re.M)
    return row


@pytest.mark.parametrize("action, port, row, expected", TRIALS)
def test_a_difference_is_gone_or_listed(drivers, action, port, row, expected):
    def result(echo):
        with Side(echo, port) as side:
            return action(side)

    stock, sluice = map(result, drivers)
    if row is None:
        assert sluice == stock
    else:
        assert [stock, sluice] == expected
        assert row_of(row)


def offer(path):
    connection = Connection.connect(path)
    answers = [connection.get(request) for request in (
        Request.GET_FEATURES, Request.GET_PROTOCOL_FEATURES, Request.GET_QUEUE_NUM)]
    connection.hang_up()
    return answers


def names(kind, bits):
    return {kind(1 << bit).name for bit in range(64) if bits >> bit & 1}


@pytest.mark.parametrize("index", range(1, len(PORTS) + 1), ids=PORTS)
def test_offers_differ_only_as_listed(drivers, index):
    stock, sluice = (offer(echo.paths[index]) for echo in drivers)
    assert offer(drivers[1].paths[index + len(PORTS)]) == stock

    assert not stock[0] & ~sluice[0] and stock[2] == sluice[2]
    assert names(Feature, sluice[0] ^ stock[0]) <= set(re.findall(r"\w+", row_of("Features")))
    assert names(Protocol, sluice[1] ^ stock[1]) == \
        set(re.findall(r"`(\w+)`", row_of("Protocol features")))
