# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""One end of a vhost-user socket."""

import collections
import contextlib
import os
import select
import socket

from .protocol import (HEADER, NEED_REPLY, NO_FD, REPLY, STATE, U64, VERSION, Request, message)

# Only a failing test waits this long.
DEADLINE = float(os.environ.get("SLUICE_FRONTEND_DEADLINE", 120))

Message = collections.namedtuple("Message", "request flags payload fds")


class Closed(Exception):
    """The back end closed the connection."""


class Connection:
    """Sends any bytes with any fds, and is strict about what comes back."""

    def __init__(self, sock):
        self.sock = sock
        self.sock.settimeout(DEADLINE)
        self.acks = False  # Whether set() asks for an acknowledgement.

    @classmethod
    def connect(cls, path):
        with contextlib.ExitStack() as undo:
            sock = undo.enter_context(socket.socket(socket.AF_UNIX))
            sock.connect(str(path))
            undo.pop_all()
        return cls(sock)

    def close(self):
        self.sock.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def send_bytes(self, data, fds=()):
        """`fds` holds numbers or files."""
        fds = [fd if isinstance(fd, int) else fd.fileno() for fd in fds]
        try:
            sent = socket.send_fds(self.sock, [data], fds) if fds else 0
            if sent < len(data):
                self.sock.sendall(data[sent:])
        except (BrokenPipeError, ConnectionResetError) as error:
            raise Closed from error

    def send(self, request, payload=b"", fds=(), flags=VERSION):
        self.send_bytes(message(request, payload, flags), fds)

    def readable(self, timeout=0):
        poller = select.poll()
        poller.register(self.sock, select.POLLIN)
        return bool(poller.poll(timeout * 1000))

    def receive(self):
        """Read a message. Some front ends need it to have been sent in one piece."""
        try:
            header, fds, _, _ = socket.recv_fds(self.sock, HEADER.size, 8)
        except ConnectionResetError as error:
            raise Closed from error
        if not header:
            raise Closed
        request, flags, size = HEADER.unpack(header)
        assert not size or self.readable(), "the payload did not come with its header"
        payload = self.sock.recv(size) if size else b""
        assert len(payload) == size, "the payload came in pieces"
        return Message(request, flags, payload, fds)

    def reply(self, request):
        """Read the reply to a request."""
        reply = self.receive()
        assert (reply.request, reply.flags) == (request, VERSION | REPLY), f"unexpected {reply}"
        return reply

    def ask(self, request, payload=b"", fds=(), flags=VERSION):
        """Send a request that has a reply of its own, and return the reply's payload."""
        self.send(request, payload, fds, flags)
        reply = self.reply(request)
        assert not reply.fds
        return reply.payload

    def get(self, request):
        return U64.unpack(self.ask(request))[0]

    def attempt(self, request, payload=b"", fds=()):
        """Ask for an acknowledgement, and tell whether it reports success."""
        return U64.unpack(self.ask(request, payload, fds, VERSION | NEED_REPLY))[0] == 0

    def set(self, request, payload=b"", fds=()):
        """Send a request that must succeed. A number stands for a 64-bit payload."""
        if isinstance(payload, int):
            payload = U64.pack(payload)
        if self.acks:
            assert self.attempt(request, payload, fds), f"{Request(request).name} was refused"
        else:
            self.send(request, payload, fds)

    def set_state(self, request, ring, number):
        self.set(request, STATE.pack(ring, number))

    def set_fd(self, request, ring, fd):
        if fd is None:
            self.set(request, ring | NO_FD)
        else:
            self.set(request, ring, [fd])

    def get_base(self, ring):
        index, base = STATE.unpack(self.ask(Request.GET_VRING_BASE, STATE.pack(ring, 0)))
        assert index == ring
        return base

    def barrier(self):
        """Return once the back end has handled everything sent so far."""
        self.get(Request.GET_FEATURES)

    def wait_closed(self):
        """Wait for the back end to hang up, with nothing more said."""
        with contextlib.suppress(Closed):
            raise AssertionError(f"expected the connection to close, got {self.receive()}")

    def hang_up(self):
        """Close, and return only when the back end has done so too."""
        with contextlib.suppress(OSError):
            self.sock.shutdown(socket.SHUT_WR)
        with contextlib.suppress(ConnectionResetError):
            while self.sock.fileno() >= 0 and self.sock.recv(1 << 16):
                pass
        self.close()


class Listener:
    """The socket of a front end whose back end is the client."""

    def __init__(self, path):
        self.path = str(path)
        self.sock = socket.socket(socket.AF_UNIX)
        self.sock.bind(self.path)
        self.sock.listen()
        self.sock.settimeout(DEADLINE)

    def accept(self):
        return Connection(self.sock.accept()[0])

    def close(self):
        self.sock.close()
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self.path)
