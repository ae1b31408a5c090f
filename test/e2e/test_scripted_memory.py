# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Guest memory: where it comes from, how it is mapped, and how it changes under traffic."""

import os
import random
import re

import pytest

from harness import reserve_hugepages
from harness.scripted import Echo, Port, both_layouts, check_echo, fresh_frames, send_burst
from frontend import DEFAULT_PROTOCOL, PAGE, Buffer, Memory, Protocol, Region, Request, memfd
from frontend.protocol import single_region

pytest_plugins = ["harness.scripted"]
ALSO_WITH_ZERO_COPY = True

MIB = 1 << 20
SLOTS = DEFAULT_PROTOCOL | Protocol.CONFIGURE_MEM_SLOTS


def echo_through(guest, address, size=1000):
    """Send a frame from an address, and receive it just behind. The guest must have no stock."""
    [frame] = fresh_frames([size])
    guest.memory.write(address, guest.with_header(frame))
    guest.rx.post([Buffer(address + 12 + size, 12 + size, True)])
    guest.tx.post([Buffer(address, 12 + size)])
    assert guest.receive() == [frame]


def check_both_ends(port, file, offset, size):
    memory = Memory([Region(0, MIB), Region(1 << 32, size, file, offset)])
    guest = port.guest(stock=0, memory=memory)
    echo_through(guest, 1 << 32)
    echo_through(guest, (1 << 32) + size - 2 * 1012)


@pytest.mark.parametrize("offset", [0, 1, PAGE, 3 * PAGE + 100, (1 << 32) + PAGE])
@pytest.mark.parametrize("kind", ["memfd", "plain"])
def test_files_are_mapped_at_any_offset(port, lab, kind, offset):
    file = memfd(0) if kind == "memfd" else open(lab.unique_path("guest"), "w+b")
    file.truncate(offset + 10_000)
    check_both_ends(port, file, offset, 10_000)


@pytest.mark.parametrize("offset, size", [(0, 4 * MIB), (0xc0000, MIB), (2 * MIB - 100, 5000)])
def test_hugepages_are_mapped_at_any_offset(echo, offset, size):
    with reserve_hugepages(2), Port(echo) as port:
        check_both_ends(port, memfd(4 * MIB, flags=os.MFD_HUGETLB), offset, size)


def test_the_hosts_largest_pages_are_mapped_at_any_offset(port):
    """That is 1 GiB on most hosts. Nothing touches the region, so no such page need be free."""
    sizes = [int(name[10:-2]) << 10 for name in os.listdir("/sys/kernel/mm/hugepages")]
    page = max(sizes)
    file = memfd(2 * page, flags=os.MFD_HUGETLB | (page.bit_length() - 1) << os.MFD_HUGE_SHIFT)
    guest = port.guest(memory=Memory([Region(0, 4 * MIB), Region(1 << 32, MIB, file, page + PAGE)]))
    check_echo(guest)


def test_eight_regions_share_a_file(port):
    file = memfd(8 * MIB)
    regions = [Region(place << 30, MIB, file, (7 - place) * MIB) for place in range(8)]
    guest = port.guest(memory=Memory(regions), stock=0)
    for region in regions:
        echo_through(guest, region.end - PAGE)


def test_memory_is_not_faulted_in_locked_or_dumped(lab):
    with Port(Echo(lab, args=["--mlockall"], memory=128)) as port:
        assert re.search(r"VmLck:\s+[1-9]", port.echo.proc("status").read_text())
        guest = port.guest(memory=Memory(size=1 << 30))
        check_echo(guest)
        assert os.fstat(guest.memory.regions[0].file.fileno()).st_blocks * 512 < 8 * MIB
        mappings = re.findall(r"memfd:guest.*?VmFlags:([^\n]*)",
                              port.echo.proc("smaps").read_text(), re.S)
        assert len(mappings) == 2
        for flags in mappings:
            assert "dd" in flags.split() and "lo" not in flags.split()


def under_traffic(port, guest, change, turns=30):
    with port.echo.retrying():
        for turn in range(turns):
            frames = fresh_frames([1514] * 100)
            send_burst(guest, frames)
            change(turn)
            assert guest.receive(len(frames)) == frames
    assert port.drops() == {}


@both_layouts
def test_the_table_is_replaced_under_traffic(port, packed):
    guest = port.guest(packed=packed)
    [main] = guest.memory.regions
    spare = [Region((place + 1) << 32, MIB) for place in range(7)]

    def change(turn):
        # A region that grows has to be mapped anew, with the rings in it.
        main.file.truncate(main.size + turn * PAGE)
        grown = Region(main.guest_address, main.size + turn * PAGE, main.file)
        guest.send_table([*spare[:turn % 8], grown])

    under_traffic(port, guest, change)
    assert len(port.echo.guest_mappings()) <= 9


def test_a_new_table_may_put_another_file_at_the_same_address(port):
    guest = port.guest(stock=0, memory=Memory([Region(0, MIB), Region(1 << 32, MIB)]))
    echo_through(guest, 1 << 32)
    guest.memory.regions.pop().close()
    guest.memory.add(Region(1 << 32, MIB))
    guest.send_memory()
    echo_through(guest, 1 << 32)


@both_layouts
def test_all_slots_are_usable_and_no_more(port, packed):
    file = memfd(509 * PAGE)
    places = random.Random(1).sample(range(1, 509), 508)
    guest = port.guest(packed=packed, protocol=SLOTS, stock=0, memory=Memory([Region(0, MIB)]))
    for place in places:
        guest.add_region(guest.memory.add(Region(place << 24, PAGE, file, place * PAGE)))
    extra = Region(1 << 40, PAGE, file)
    assert not guest.connection.attempt(Request.ADD_MEM_REG, single_region(extra), [file])
    for place in places:
        echo_through(guest, place << 24, 100)
    guest.remove_region(guest.memory.regions[200])
    guest.add_region(guest.memory.add(extra))
    echo_through(guest, extra.guest_address)


@both_layouts
def test_slots_come_and_go_under_traffic(port, packed):
    guest = port.guest(packed=packed, protocol=SLOTS, memory=Memory([Region(1 << 32, 16 * MIB)]))
    spare = [Region(place << 30, MIB) for place in (0, 5, 1, 6, 2)]

    def change(turn):
        action = guest.remove_region if turn // 5 % 2 else guest.add_region
        action(spare[turn % 5])

    under_traffic(port, guest, change)


@both_layouts
def test_the_slot_under_a_ring_may_be_briefly_absent(port, packed):
    guest = port.guest(packed=packed, protocol=SLOTS)
    [main] = guest.memory.regions

    def change(_):
        guest.remove_region(main)
        guest.add_region(main)

    under_traffic(port, guest, change, turns=10)
    assert guest.rx.errors() == guest.tx.errors() == 0


def test_slots_extend_a_table(port):
    guest = port.guest(protocol=SLOTS, stock=0, start=False)
    guest.connect()
    guest.negotiate()
    guest.send_table(guest.memory.regions)
    guest.start()
    guest.add_region(guest.memory.add(Region(1 << 32, MIB)))
    echo_through(guest, 1 << 32)


def test_repeating_a_slot_change_is_harmless(port):
    guest = port.guest(protocol=SLOTS, stock=0)
    before = port.echo.holdings()
    region = guest.memory.add(Region(1 << 32, MIB, offset=PAGE))
    guest.add_region(region)
    guest.add_region(region)
    echo_through(guest, 1 << 32)
    # Removal comes with no offset, and from some front ends with an fd.
    nameless = Region(region.guest_address, region.size, region.file)
    guest.connection.set(Request.REM_MEM_REG, single_region(nameless), [region.file])
    guest.remove_region(nameless)
    guest.connection.barrier()
    assert port.echo.holdings() == before
    guest.tx.post([Buffer(1 << 32, 100)])
    guest.flush()
    assert port.drops() == {"rx_bad_address_dropped": 1}
