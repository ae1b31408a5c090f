# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A front end and its guest, together."""

import collections
import itertools
import socket
import time

from .connection import DEADLINE, Closed, Connection, Listener
from .frames import NetHeader, Received
from .iommu import Iommu
from .memory import Memory
from .protocol import (ADDRESSES, NEED_REPLY, REPLY, STATE, U64, VERSION, BackEndRequest, Feature,
                       Protocol, Request, memory_table, single_region)
from .ring import Buffer, PackedRing, SplitRing

DEFAULT_FEATURES = (Feature.VERSION_1 | Feature.MRG_RXBUF | Feature.INDIRECT_DESC | Feature.MQ
                    | Feature.PROTOCOL_FEATURES)
DEFAULT_PROTOCOL = Protocol.MQ | Protocol.REPLY_ACK


class FrontEnd:
    """A virtio-net guest behind a socket. It has no thread: things happen in poll().

    It connects and starts at once unless `start` is false, or `listen` is true, in which case
    start() waits for the back end. `features` and `protocol` must be on offer; `extra` adds to
    the features. A receive buffer is a chain of pieces with the lengths in `receive_layout`. Each
    receive ring is kept stocked with `stock` of them, by default as many as fit.
    """

    def __init__(self, path, *, listen=False, pairs=1, size=256, packed=False,
                 features=DEFAULT_FEATURES, extra=0, protocol=DEFAULT_PROTOCOL, memory=None,
                 receive_layout=(2048,), receive_indirect=False, stock=None, byte_order="little",
                 start=True):
        self.path = path
        self.pairs = pairs
        self.features = Feature(features | extra | (Feature.RING_PACKED if packed else 0))
        self.protocol = Protocol(protocol if self.features & Feature.PROTOCOL_FEATURES else 0)
        self.memory = memory or Memory()
        self.receive_layout = receive_layout
        self.receive_indirect = receive_indirect
        self.stock = stock
        self.byte_order = byte_order
        self.listener = Listener(path) if listen else None
        self.connection = self.channel = None
        self.iommu = Iommu(self) if self.features & Feature.ACCESS_PLATFORM else None
        self.notices = []  # Messages from the back end's channel, other than the IOMMU's.
        self.inbox = collections.deque()
        self.rings = []
        self.make_rings(size)
        if start and not listen:
            self.start()

    def make_rings(self, size):
        """Lay out fresh rings for the present features, as a driver does when it loads."""
        for ring in self.rings:
            ring.close()
        layout = PackedRing if self.features & Feature.RING_PACKED else SplitRing
        self.rings = [layout(self.memory, index, size, bool(self.features & Feature.IN_ORDER),
                             self.byte_order, Iommu.OFFSET if self.iommu else 0)
                      for index in range(2 * self.pairs)]
        self.header_size = 12 if self.features & (Feature.VERSION_1 | Feature.MRG_RXBUF) else 10
        self._pieces = [collections.deque() for _ in range(self.pairs)]
        self._own = set()  # Buffers to free once they are used.
        for pair in range(self.pairs):
            self.refill(pair)

    @property
    def rx(self):
        """The first pair's receive ring, in the guest's sense."""
        return self.rings[0]

    @property
    def tx(self):
        return self.rings[1]

    def close(self):
        self.disconnect()
        if self.listener:
            self.listener.close()
        for ring in self.rings:
            ring.close()
        self.memory.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    # The control path

    def start(self, base=None):
        """Connect if need be, negotiate and start every ring. Also serves to reconnect."""
        if not self.connection:
            self.connect()
            self.negotiate()
        self.send_features()
        self.send_memory()
        for ring in self.rings:
            self.start_ring(ring, base)
        if self.features & Feature.PROTOCOL_FEATURES:
            for ring in self.rings:
                self.enable(ring)
        self.connection.barrier()

    def stop(self):
        """Stop every ring and return their positions."""
        return [self.connection.get_base(ring.index) for ring in self.rings]

    def connect(self):
        self.connection = self.listener.accept() if self.listener else Connection.connect(self.path)
        return self.connection

    def disconnect(self, wait=True):
        """Leave the rings as they are. With `wait`, return once the back end has noticed."""
        if self.connection and wait:
            self.connection.hang_up()
        for connection in filter(None, (self.connection, self.channel)):
            connection.close()
        self.connection = self.channel = None

    def negotiate(self):
        self.connection.set(Request.SET_OWNER)
        offer = self.connection.get(Request.GET_FEATURES)
        missing = int(self.features) & ~offer
        assert not missing, f"the back end does not offer {Feature(missing)!r}"
        # A back end that could promise to keep the order is held to it.
        for ring in self.rings:
            ring.any_order = not offer & Feature.IN_ORDER
        if self.features & Feature.PROTOCOL_FEATURES:
            missing = int(self.protocol) & ~self.connection.get(Request.GET_PROTOCOL_FEATURES)
            assert not missing, f"the back end does not offer {Protocol(missing)!r}"
            self.connection.set(Request.SET_PROTOCOL_FEATURES, self.protocol)
            self.connection.acks = bool(self.protocol & Protocol.REPLY_ACK)
        if self.protocol & Protocol.BACKEND_REQ:
            self.open_channel()

    def open_channel(self):
        ours, theirs = socket.socketpair()
        with theirs:
            self.connection.set(Request.SET_BACKEND_REQ_FD, fds=[theirs])
        if self.channel:
            self.channel.close()
        self.channel = Connection(ours)

    def send_features(self):
        self.connection.set(Request.SET_FEATURES, self.features)

    def send_memory(self):
        if self.protocol & Protocol.CONFIGURE_MEM_SLOTS:
            for region in self.memory.regions:
                self.add_region(region)
        else:
            self.send_table(self.memory.regions)

    def send_table(self, regions):
        self.connection.set(Request.SET_MEM_TABLE, memory_table(regions),
                            [region.file for region in regions])

    def add_region(self, region):
        self.connection.set(Request.ADD_MEM_REG, single_region(region), [region.file])

    def remove_region(self, region):
        self.connection.set(Request.REM_MEM_REG, single_region(region))

    def start_ring(self, ring, base=None):
        if self.byte_order == "big":
            self.connection.set_state(Request.SET_VRING_ENDIAN, ring.index, 1)
        self.send_size(ring)
        self.send_base(ring, base)
        self.send_addresses(ring)
        self.send_call(ring)
        self.send_err(ring)
        self.send_kick(ring)

    def send_size(self, ring):
        self.connection.set_state(Request.SET_VRING_NUM, ring.index, ring.size)

    def send_base(self, ring, base=None):
        self.connection.set_state(Request.SET_VRING_BASE, ring.index,
                                  ring.base() if base is None else base)

    def ring_addresses(self, ring):
        """Return where the back end finds the descriptors, the device area and the driver area."""
        return [area.address + Iommu.OFFSET if self.iommu
                else self.memory.user_address(area.address)
                for area in (ring.descriptors, ring.device, ring.driver)]

    def send_addresses(self, ring, log=False, log_address=None):
        if log_address is None:
            log_address = ring.device.address
        self.connection.set(Request.SET_VRING_ADDR, ADDRESSES.pack(
            ring.index, log, *self.ring_addresses(ring), log_address))

    def send_kick(self, ring):
        self.connection.set_fd(Request.SET_VRING_KICK, ring.index, ring.kick_fd)

    def send_call(self, ring):
        self.connection.set_fd(Request.SET_VRING_CALL, ring.index, ring.call_fd)

    def send_err(self, ring):
        self.connection.set_fd(Request.SET_VRING_ERR, ring.index, ring.err_fd)

    def enable(self, ring, enabled=True):
        self.connection.set_state(Request.SET_VRING_ENABLE, ring.index, enabled)

    def _serve_channel(self):
        while self.channel and self.channel.readable():
            try:
                request, flags, payload, _ = self.channel.receive()
            except Closed:
                self.channel.close()
                self.channel = None
                return
            if request == BackEndRequest.IOTLB_MSG:
                self.iommu.on_message(payload)
            else:
                ring = STATE.unpack(payload)[0] if payload else None
                self.notices.append((BackEndRequest(request), ring))
            if flags & NEED_REPLY:
                self.channel.send(request, U64.pack(0), flags=VERSION | REPLY)

    # The data path

    def _alloc(self, length, writable=False):
        buffer = Buffer(self.memory.alloc(length), length, writable)
        self._own.add(buffer)
        return buffer

    def _release(self, buffers):
        for buffer in self._own.intersection(buffers):
            self._own.remove(buffer)
            self.memory.free(buffer.address, buffer.length)

    def refill(self, pair=0):
        ring = self.rings[2 * pair]
        slots = 1 if self.receive_indirect else len(self.receive_layout)
        stock = ring.size if self.stock is None else self.stock
        posted = ring.posted
        while ring.room >= slots and len(ring.outstanding) < stock:
            ring.post([self._alloc(length, True) for length in self.receive_layout],
                      self.receive_indirect)
        if ring.posted != posted:
            ring.kick()

    def with_header(self, frame, header=NetHeader()):
        return header.pack(self.header_size, self.tx.prefix) + frame

    def send(self, frame, pair=0, header=NetHeader(), cuts=(), indirect=False, kick=True):
        """Transmit a frame, waiting for room if need be.

        Header and frame are split into descriptors at the offsets in `cuts`.
        """
        ring = self.rings[2 * pair + 1]
        data = self.with_header(frame, header)
        edges = [0, *(cut for cut in cuts if cut <= len(data)), len(data)]
        slots = 1 if indirect else len(edges) - 1
        if ring.room < slots:
            self.wait(lambda: ring.room >= slots, f"room on ring {ring.index}")
        buffers = []
        for start, end in itertools.pairwise(edges):
            buffers.append(self._alloc(end - start))
            self.memory.write(buffers[-1].address, data[start:end])
        ring.post(buffers, indirect)
        if kick:
            ring.kick()

    def _contents(self, used):
        assert used.length <= sum(buffer.length for buffer in used.buffers), "used length too long"
        data = b""
        for buffer in used.buffers:
            data += self.memory.read(buffer.address, min(buffer.length, used.length - len(data)))
        return data

    def _collect(self, pair):
        pieces = self._pieces[pair]
        for used in self.rings[2 * pair].reap():
            # An empty one is a buffer that the device could not use.
            if used.length:
                pieces.append(self._contents(used))
            self._release(used.buffers)
        while pieces:
            header = NetHeader.unpack(pieces[0][:self.header_size], self.tx.prefix)
            count = header.num_buffers if self.features & Feature.MRG_RXBUF else 1
            assert 1 <= count <= len(pieces), f"{len(pieces)} buffers were published for {header}"
            frame = Received(b"".join(pieces.popleft() for _ in range(count))[self.header_size:])
            frame.header, frame.pair = header, pair
            self.inbox.append(frame)

    def poll(self):
        """Answer the back end, move what arrived to `inbox`, and recycle buffers."""
        self._serve_channel()
        for pair in range(self.pairs):
            for used in self.rings[2 * pair + 1].reap():
                self._release(used.buffers)
            self._collect(pair)
            self.refill(pair)

    def wait(self, condition, what):
        """Poll until condition() is true, and return its result."""
        deadline = time.monotonic() + DEADLINE
        for naps in itertools.count():
            expired = time.monotonic() > deadline
            self.poll()
            if result := condition():
                return result
            assert not expired, f"waited {DEADLINE} s for {what}"
            time.sleep(min(0.0001 * naps, 0.005))

    def flush(self):
        """Wait until the back end has taken everything sent."""
        self.wait(lambda: not any(ring.outstanding for ring in self.rings[1::2]),
                  "the transmit rings to empty")

    def receive(self, count=1):
        """Wait for `count` frames, from any pair, and return them."""
        self.wait(lambda: len(self.inbox) >= count, f"{count} frames")
        return [self.inbox.popleft() for _ in range(count)]

    def pending(self):
        """Return the frames that have arrived, without waiting."""
        self.poll()
        return self.receive(len(self.inbox))
