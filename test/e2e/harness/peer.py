# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""DPDK's virtio-user as a front end whose every frame is chosen and checked (test/peer)."""

import re
from collections import namedtuple

from .dpdk import eal_args, virtio_user
from .paths import built
from .process import Process
from .wait import wait_until

Tally = namedtuple("Tally", "sent received lost reordered corrupt")


def flawless(count):
    """Return the tally of a stream that came back whole and in order."""
    return Tally(sent=count, received=count, lost=0, reordered=0, corrupt=0)


class Peer(Process):
    """One virtio-user port. Keywords not named here are its device arguments.

    With server=1 the port exists only once a back end has connected: pass wait=False if that
    is still to be started, and call wait_ready() afterwards.
    """

    def __init__(self, lab, socket, queues=1, *, active_queues=None, hugepages=False, mtu=None,
                 eal=(), name="peer", wait=True, **devargs):
        self.queues = active_queues or queues
        self._frames_read = 0
        argv = [built("test/peer/peer"), *eal_args(hugepages, lcores=1), *eal]
        argv += ["--vdev", virtio_user(socket, queues=queues, **devargs)]
        super().__init__(lab, name, [*argv, "--", self.queues, mtu or 1500])
        if wait:
            self.wait_ready()

    def wait_ready(self):
        self.expect(r"^ready$")

    def _ask(self, *words):
        since = self.mark()
        super().send(" ".join(map(str, words)))
        return [int(word) for word in self.expect(r"^ok([ \d]*)\n", since)[1].split()]

    def send(self, frame, queue=0, segment=0):
        """Send these bytes, in mbufs of `segment` bytes if that is given."""
        wait_until(lambda: self._ask("send", queue, segment, bytes(frame).hex())[0],
                   f"room in queue {queue}")

    def _unread(self):
        found = re.findall(r"^frame (\d+) (\w*)\n", self.log(), re.MULTILINE)
        return [(int(queue), bytes.fromhex(data)) for queue, data in found[self._frames_read:]]

    def pending(self):
        """Take (queue, bytes) of the frames that have arrived and are not numbered."""
        frames = self._unread()
        self._frames_read += len(frames)
        return frames

    def receive(self, count=1):
        """Like pending(), but wait for and take exactly `count` frames."""
        wait_until(lambda: len(self._unread()) >= count, f"{count} frames at {self.name}")
        frames = self._unread()[:count]
        self._frames_read += count
        return frames

    def stream(self, id, count, queue=0, sizes=(60, 1514), segment=0, window=0,
               dst="02:00:00:00:00:02", src="02:00:00:00:00:01"):
        """Start sending `count` more numbered frames; 0 means until halt().

        A full ring delays them and loses none. In a loop back to this peer, `window` limits
        how many are under way.
        """
        self._ask("stream", id, count, queue, *sizes, segment, window, dst, src)

    def halt(self):
        self._ask("halt")

    def tally(self, id):
        return Tally(*self._ask("tally", id))

    def wait_received(self, id, count):
        wait_until(lambda: self.tally(id).received >= count,
                   f"{count} frames of stream {id} to be received")
        return self.tally(id)

    def received_per_queue(self):
        return [self._ask("received", queue)[0] for queue in range(self.queues)]

    def set_queues(self, count):
        """Restart the port with another queue count. virtio-user drops frames not yet read."""
        self._ask("queues", count)
        self.queues = count

    def quit(self):
        super().send("quit")
        status = self.wait()
        assert status == 0, f"{self.name} ended with status {status}"

    def report(self, lines=40):
        return "\n".join(line[:300] for line in super().report(lines).splitlines())
