# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Long runs, for faults too slow or too rare for the other tests."""

import contextlib
import itertools
import random
import re

from harness import DEADLINE, Lab, wait_until
from harness.peer import Peer, flawless
from harness.scripted import Echo, Port, check_echo, fresh_frames, send_burst
from frontend import Closed, Connection, Feature, FrontEnd, Memory, Request, orders
from frontend.protocol import message

ORDERS = [(orders.qemu, False), (orders.qemu, True), (orders.virtio_user, True),
          (orders.cloud_hypervisor, False), (orders.user_mode_linux, False),
          (orders.without_protocol_features, False)]
# The C library keeps some of what is freed. A leak of 32 bytes a cycle is still well above this.
SLACK_KIB = 128


def footprint(echo):
    heap = re.search(r"Total +:.*alloc: ([\d.]+).*count alloc: (\d+)", echo.cmd("dump_socket_mem"))
    return {"fds": echo.fd_count(), "mappings": len(echo.proc("maps").read_text().splitlines()),
            "eal_heap": heap.groups()}


def private_kib(echo):
    return int(re.search(r"Anonymous:\s+(\d+)", echo.proc("smaps_rollup").read_text())[1])


def run_cycles(echo, count):
    with Port(echo) as port:
        for cycle, (order, packed) in zip(range(count), itertools.cycle(ORDERS)):
            with FrontEnd(port.path, packed=packed, pairs=2, size=64, start=False) as guest:
                order(guest)
                check_echo(guest, cycle % 2)
                if cycle % 5 == 0:
                    guest.stop()
                else:
                    send_burst(guest, fresh_frames())
            echo.settle()
        assert port.counters()["connections"] == count


def test_connections_leave_nothing_behind(request):
    cycles = request.config.getoption("cycles")
    with Lab() as lab:
        echo = Echo(lab)
        run_cycles(echo, 120)
        before, kib_before = footprint(echo), private_kib(echo)
        run_cycles(echo, cycles)
        after, kib_after = footprint(echo), private_kib(echo)
        print(f"\n{cycles} cycles: {before}, {kib_before} KiB -> {after}, {kib_after} KiB")
        assert after == before
        assert kib_after <= kib_before + SLACK_KIB


def scribble_on_rings(guest, chance):
    for area in (area for ring in guest.rings for area in ring.areas):
        for _ in range(chance.randrange(8)):
            area.bytes[chance.randrange(area.size)] = chance.randrange(256)


def truncate_memory(guest, _):
    guest.memory.regions[0].file.truncate(0)
    guest.connection.wait_closed()


def send_noise(guest, chance):
    for _ in range(20):
        payload = chance.randbytes(chance.choice([0, 8, 16, 24, 32, 40]))
        fds = [guest.rx.call_fd] * chance.randrange(3)
        guest.connection.send(chance.randrange(45), payload, fds, flags=0x9)


def send_half_a_message(guest, chance):
    data = message(Request.SET_FEATURES, bytes(8))
    guest.connection.send_bytes(data[:chance.randrange(1, len(data))], [guest.rx.call_fd])


def leave_replies_unread(guest, _):
    guest.connection.send_bytes(message(Request.GET_FEATURES) * 2000)


def connect_again(guest, _):
    with Connection.connect(guest.path) as second:
        second.wait_closed()


def reconfigure(guest, chance):
    for _ in range(10):
        guest.send_memory()
        guest.enable(chance.choice(guest.rings), chance.randrange(2))
        guest.send_call(chance.choice(guest.rings))


ABUSES = [scribble_on_rings, truncate_memory, send_noise, send_half_a_message,
          leave_replies_unread, connect_again, reconfigure]


def abuse(path, chance):
    extra = chance.choice([0, Feature.IN_ORDER, Feature.EVENT_IDX | Feature.CSUM])
    with FrontEnd(path, packed=chance.randrange(2), size=64, extra=extra,
                  memory=Memory(size=4 << 20)) as guest, contextlib.suppress(Closed):
        send_burst(guest, fresh_frames([64, 1514, 9000] * 10), cuts=chance.choice([(), (12,)]))
        chance.choice(ABUSES)(guest, chance)


def test_a_bystander_loses_nothing(request):
    packets = request.config.getoption("packets")
    chance = random.Random(1)
    with Lab() as lab:
        echo = Echo(lab, [{}, {}])
        peer = Peer(lab, echo.paths[2], queue_size=1024)
        echo.wait_link(2)
        peer.stream(0, packets, sizes=(60, 256), window=512)
        abuses, received = 0, 0
        with Port(echo) as port:
            while received < packets:
                for _ in range(20):
                    abuse(port.path, chance)
                    abuses += 1
                wait_until(lambda: peer.tally(0).received > received, "progress", DEADLINE)
                tally = peer.tally(0)
                assert (tally.lost, tally.reordered, tally.corrupt) == (0, 0, 0)
                received = tally.received
        print(f"\n{peer.tally(0)} during {abuses} abusive connections")
        assert peer.tally(0) == flawless(packets)
