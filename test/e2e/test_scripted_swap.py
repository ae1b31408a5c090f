# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Rings that pass between the stock driver and Sluice while their guest runs on."""

import itertools

import pytest

from harness import Lab, Testpmd, vhost
from harness.scripted import Echo, Feature, FrontEnd, exchange, fresh_frames, send_burst

pytest_plugins = ["harness.scripted"]

CHAINED = {"cuts": (12, 40)}
# The options of the guest, the layout of its frames, and whether it reuses ids as Linux does.
GUESTS = {
    "single": ({}, {}, False),
    "linux": ({}, {"cuts": (12,), "indirect": True}, True),
    "chained": ({"receive_layout": (12, 100)}, CHAINED, False),
    "linux_chained": ({"receive_layout": (12, 50, 100)}, CHAINED, True),
    "in_order": ({"extra": Feature.IN_ORDER}, {}, False),
    "in_order_chained": ({"extra": Feature.IN_ORDER}, {"cuts": (12,)}, False),
}


@pytest.fixture(scope="module")
def stock():
    with Lab() as lab:
        yield Echo(lab, plugin=False, name="stock")


def make_guest(owner, path, kind, **options):
    more, layout, reuse_ids = GUESTS[kind]
    guest = owner.enter_context(FrontEnd(path, start=False, **options, **more))
    for ring in guest.rings:
        ring.reuse_ids = reuse_ids
    return guest, layout


def move(guest, stock, path, base=None):
    guest.disconnect()
    # It hangs up first, and only then leaves the rings.
    stock.wait_link(1, up=False)
    guest.path = path
    guest.start(base)


def test_the_stock_driver_is_killed_and_sluice_takes_its_sockets(lab):
    cases = [*itertools.product(GUESTS, [True], (5, 100, 300)), ("linux", False, 100)]
    paths = [lab.socket() for _ in cases]
    vdevs = [vhost(path, index) for index, path in enumerate(paths)]
    stock = Testpmd(lab, vdevs, ["--port-topology=loop"], plugin=False, name="stock")
    guests = [make_guest(lab, path, kind, packed=packed)
              for path, (kind, packed, _) in zip(paths, cases)]
    for guest, _ in guests:
        guest.start()
    stock.start()
    for (guest, layout), (*_, count) in zip(guests, cases):
        exchange(guest, fresh_frames([64] * count), **layout)
    stock.kill()

    sluice = Testpmd(lab, vdevs, ["--port-topology=loop"])
    waiting = fresh_frames([64] * 3)
    for guest, layout in guests:
        send_burst(guest, waiting, **layout)
        guest.disconnect(wait=False)
        guest.start(base=guest.tx.FRESH_BASE)
    sluice.start()
    for guest, layout in guests:
        assert guest.receive(len(waiting)) == waiting
        exchange(guest, fresh_frames([64] * 300), **layout)
        assert guest.stop() == [ring.base() for ring in guest.rings]


@pytest.mark.parametrize("kind", GUESTS)
def test_every_position_that_the_stock_driver_leaves_is_found(stock, port, kind):
    """Hanging up leaves a ring as a kill does. It goes back with the base that Sluice reports."""
    guest, layout = make_guest(port, stock.paths[1], kind, packed=True, size=13)
    for count in itertools.islice(itertools.cycle((1, 2, 3, 4, 7)), 15):
        move(guest, stock, stock.paths[1])
        exchange(guest, fresh_frames([64] * count), window=3, **layout)
        move(guest, stock, port.path, guest.tx.FRESH_BASE)
        assert guest.stop() == [ring.base() for ring in guest.rings]
        guest.start()
        exchange(guest, fresh_frames([64] * 2), **layout)
        assert guest.stop() == [ring.base() for ring in guest.rings]


@pytest.mark.parametrize("kind", GUESTS)
def test_a_mark_that_the_stock_driver_left_in_place_does_not_mislead(stock, port, kind):
    guest, layout = make_guest(port, port.path, kind, packed=True, size=32)
    guest.start()
    for path, base in (stock.paths[1], None), (port.path, guest.tx.FRESH_BASE):
        move(guest, stock, path, base)
        exchange(guest, fresh_frames([64] * 9), window=3, **layout)
    assert guest.stop() == [ring.base() for ring in guest.rings]
