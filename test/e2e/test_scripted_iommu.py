# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A guest behind a virtual IOMMU."""

import pytest

from harness.scripted import (MIXED_SIZES, both_layouts, check_echo, exchange, fresh_frames,
                              send_burst)
from frontend import (DEFAULT_PROTOCOL, PAGE, Buffer, Desc, Feature, Iommu, Protocol, Region,
                      Request)
from frontend.protocol import IOTLB, Access, IotlbType

pytest_plugins = ["harness.scripted"]
ALSO_WITH_ZERO_COPY = True

IOTLB_ENTRIES = 8192
ELSEWHERE = 1 << 44  # IOVAs that the IOMMU does not answer for.


def behind_iommu(port, **options):
    return port.guest(extra=Feature.ACCESS_PLATFORM,
                      protocol=DEFAULT_PROTOCOL | Protocol.BACKEND_REQ, **options)


def wait_miss(guest, iova, access):
    guest.wait(lambda: any(missed // PAGE == iova // PAGE and wanted & access
                           for missed, wanted in guest.iommu.misses), f"a miss at {iova:#x}")


def post_at(ring, iova, length):
    ring.post([Buffer(iova - Iommu.OFFSET, length, ring.index % 2 == 0)])


@both_layouts
@pytest.mark.parametrize("indirect", [False, True], ids=["direct", "indirect"])
def test_everything_is_fetched_by_misses(full_port, packed, indirect):
    """Each part of these rings spans several entries."""
    with full_port.echo.retrying():
        guest = behind_iommu(full_port, packed=packed, size=2048, stock=64,
                             receive_layout=(700, 900), receive_indirect=indirect)
        exchange(guest, fresh_frames((*MIXED_SIZES, 9000) * 40), window=16, cuts=(12,),
                 indirect=indirect)
    counters = full_port.counters()
    assert counters["rx_q0_iotlb_misses"] and counters["tx_q0_iotlb_hits"]
    assert full_port.drops() == {}


def test_the_iommu_is_optional(full_port):
    check_echo(full_port.guest())


@both_layouts
def test_a_miss_consumes_nothing_and_blocks_nobody(full_port, packed):
    guest = behind_iommu(full_port, packed=packed)
    guest.iommu.map_everything()
    frames = fresh_frames([100] * 3)
    page = guest.memory.alloc(PAGE, PAGE)
    guest.memory.write(page, guest.with_header(frames[1]))
    guest.send(frames[0])
    post_at(guest.tx, ELSEWHERE, 112)
    guest.send(frames[2])
    assert guest.receive() == frames[:1]
    wait_miss(guest, ELSEWHERE, Access.READ)
    full_port.echo.settle()
    guest.connection.barrier()
    assert guest.pending() == [] and len(guest.tx.outstanding) == 2
    guest.iommu.update(ELSEWHERE, PAGE, page, Access.READ)
    assert guest.receive(2) == frames[1:]
    assert full_port.drops() == {}


@both_layouts
def test_permissions_are_obeyed(full_port, packed):
    guest = behind_iommu(full_port, packed=packed, stock=0)
    guest.iommu.map_everything()
    source, target = guest.memory.alloc(PAGE, PAGE), guest.memory.alloc(PAGE, PAGE)
    [frame] = fresh_frames([100])
    guest.memory.write(source, guest.with_header(frame))
    guest.iommu.update(ELSEWHERE, PAGE, source, Access.WRITE)
    guest.iommu.update(ELSEWHERE + PAGE, PAGE, target, Access.READ)
    guest.rx.post_raw([(ELSEWHERE + PAGE, PAGE, Desc.WRITE)], [Buffer(target, PAGE, True)])
    post_at(guest.tx, ELSEWHERE, 112)
    with full_port.echo.retrying():
        wait_miss(guest, ELSEWHERE, Access.READ)
        assert guest.tx.outstanding
        guest.iommu.update(ELSEWHERE, PAGE, source, Access.READ)
        guest.flush()
        wait_miss(guest, ELSEWHERE + PAGE, Access.WRITE)
        assert not any(guest.memory.read(target, PAGE))
        guest.iommu.update(ELSEWHERE + PAGE, PAGE, target, Access.WRITE)
        assert guest.receive() == [frame]


@both_layouts
def test_a_buffer_spans_entries_that_are_not_neighbours(full_port, packed):
    guest = behind_iommu(full_port, packed=packed)
    guest.iommu.map_everything()
    second, _, first = (guest.memory.alloc(PAGE, PAGE) for _ in range(3))
    [frame] = fresh_frames([500])
    data = guest.with_header(frame)
    guest.memory.write(first + PAGE - 5, data[:5])
    guest.memory.write(second, data[5:])
    guest.iommu.update(ELSEWHERE, PAGE, first)
    guest.iommu.update(ELSEWHERE + PAGE, PAGE, second)
    post_at(guest.tx, ELSEWHERE + PAGE - 5, len(data))
    assert guest.receive() == [frame]


@pytest.mark.parametrize("start, size", [(PAGE, PAGE), (0, 3 * PAGE), (-PAGE, 3 * PAGE),
                                         (-ELSEWHERE // 2, 2**64 - ELSEWHERE // 2)])
def test_an_invalidated_entry_is_not_used(full_port, start, size):
    guest = behind_iommu(full_port)
    guest.iommu.map_everything()
    old, new = guest.memory.alloc(3 * PAGE, PAGE), guest.memory.alloc(PAGE, PAGE)
    frames = fresh_frames([100, 100])
    guest.memory.write(old + PAGE, guest.with_header(frames[0]))
    guest.memory.write(new, guest.with_header(frames[1]))
    guest.iommu.update(ELSEWHERE, 3 * PAGE, old)
    post_at(guest.tx, ELSEWHERE + PAGE, 112)
    assert guest.receive() == frames[:1]
    guest.iommu.invalidate(ELSEWHERE + start, size)
    post_at(guest.tx, ELSEWHERE + PAGE, 112)
    wait_miss(guest, ELSEWHERE + PAGE, Access.READ)
    guest.iommu.update(ELSEWHERE + PAGE, PAGE, new)
    assert guest.receive() == frames[1:]


@both_layouts
def test_everything_is_invalidated_under_traffic(full_port, packed):
    with full_port.echo.retrying():
        guest = behind_iommu(full_port, packed=packed, size=64)
        for _ in range(10):
            frames = fresh_frames([1514] * 40)
            send_burst(guest, frames)
            guest.iommu.invalidate(0, 2**64 - 1)
            assert guest.receive(len(frames)) == frames


@both_layouts
def test_an_invalidated_ring_is_left_alone(full_port, packed):
    guest = behind_iommu(full_port, packed=packed)
    guest.iommu.map_everything()
    check_echo(guest)
    page = (guest.tx.descriptors if packed else guest.tx.device).address + Iommu.OFFSET
    guest.iommu.misses.clear()
    guest.iommu.invalidate(page, PAGE)
    frames = fresh_frames()
    send_burst(guest, frames)
    wait_miss(guest, page, Access.READ | Access.WRITE)
    full_port.echo.settle()
    assert guest.tx.reap() == []
    guest.iommu.map_everything()
    assert guest.receive(len(frames)) == frames


def test_a_stop_empties_the_iotlb(full_port):
    guest = behind_iommu(full_port)
    guest.iommu.update(ELSEWHERE, PAGE, guest.memory.alloc(PAGE, PAGE))
    guest.stop()
    guest.start()
    guest.iommu.map_everything()
    post_at(guest.tx, ELSEWHERE, 112)
    wait_miss(guest, ELSEWHERE, Access.READ)


def test_an_entry_does_not_outlive_its_memory(full_port):
    guest = behind_iommu(full_port)
    spare = guest.memory.add(Region(1 << 32, PAGE))
    guest.send_memory()
    guest.iommu.update(ELSEWHERE, PAGE, spare.guest_address)
    guest.memory.write(spare.guest_address, guest.with_header(*fresh_frames([100])))
    guest.memory.regions.pop().close()
    guest.send_memory()
    guest.iommu.map_everything()
    post_at(guest.tx, ELSEWHERE, 112)
    full_port.echo.settle()
    assert guest.pending() == []
    assert full_port.counters()["memory_fault_errors"] == 0


def test_the_iotlb_is_bounded(full_port):
    guest = behind_iommu(full_port, size=4096, stock=0)
    page = guest.memory.store(guest.with_header(*fresh_frames([100])))
    iovas = [ELSEWHERE + 2 * PAGE * place for place in range(IOTLB_ENTRIES + 1000)]
    guest.connection.acks = False
    for iova in iovas:
        guest.iommu.update(iova, 112, page)
    guest.connection.acks = True
    guest.iommu.map_everything()
    unused = iter(iovas)

    def missed():
        while guest.tx.room and (iova := next(unused, None)):
            post_at(guest.tx, iova, 112)
        return any(iova >= ELSEWHERE for iova, _ in guest.iommu.misses)

    guest.wait(missed, "a miss on an evicted entry")


def test_an_unread_channel_blocks_nobody(full_port):
    guest = behind_iommu(full_port)
    guest.iommu.map_everything()
    page = guest.memory.store(guest.with_header(*fresh_frames([100])))
    channel, guest.channel = guest.channel, None
    with channel:
        for place in range(600):
            iova = ELSEWHERE + 2 * PAGE * place
            post_at(guest.tx, iova, 112)
            exchange(full_port.echo.bystander, fresh_frames([64]))
            guest.iommu.update(iova, 112, page)
            guest.flush()


@pytest.mark.parametrize("fields", [
    (0, 0, 0, Access.READ, IotlbType.UPDATE),
    (2**64 - PAGE, 2 * PAGE, 0, Access.READ, IotlbType.UPDATE),
    (0, PAGE, 0, 7, IotlbType.UPDATE),
    (0, PAGE, 0, Access.READ, IotlbType.MISS),
    (0, PAGE, 0, Access.READ, 9),
], ids=["empty", "wrapping", "bad_access", "miss", "bad_type"])
def test_a_bad_iotlb_message_is_refused(full_port, fields):
    guest = behind_iommu(full_port)
    guest.iommu.map_everything()
    iova, size, _, access, kind = fields
    payload = IOTLB.pack(iova, size, guest.memory.regions[0].user_address, access, kind)
    assert not guest.connection.attempt(Request.IOTLB_MSG, payload)
    check_echo(guest)


@both_layouts
def test_receive_buffers_are_asked_for_again_after_a_flush(full_port, packed):
    """No frame is needed to prompt that, and so the next one is not handed back."""
    guest = behind_iommu(full_port, packed=packed)
    with full_port.echo.retrying():
        check_echo(guest)
    guest.iommu.misses.clear()
    guest.iommu.invalidate(0, 2**64 - 1)
    wait_miss(guest, guest.rx.outstanding[0].buffers[0].address + Iommu.OFFSET, Access.WRITE)
    check_echo(guest)
