# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""TCP between two real Linux kernels under QEMU's emulation."""

import contextlib
from collections.abc import Iterator, Sequence

from process import Failure
from vm.guest import Guest, Nic

from .contenders import Contender
from .machine import output_of
from .results import Round
from .rig import Meter, Rig
from .turns import OFFLOADS, TakeTurns

WARM_UP_SECONDS = 1
NEEDED_FEATURES = {"CSUM", "GUEST_CSUM", "HOST_TSO4", "GUEST_TSO4", "MRG_RXBUF"}
# What each end of test/guest/transfer prints last: the bytes, and their hash.
DIGEST = r"^\d+ [0-9a-f]{16}$"


def _boot(rig: Rig, relay: TakeTurns, links: int, packed: bool) -> list[Guest]:
    """Return two guests with a NIC for each contender. Link n is the subnet 10.0.n.0/24."""
    guests = [Guest(rig, [Nic(relay.sockets / f"{link}.{end}", packed="on" if packed else "off")
                          for link in range(links)], wait=False) for end in range(2)]
    for end, guest in enumerate(guests):
        guest.wait_boot()
        output_of("taskset", "--all-tasks", "--pid", "--cpu-list", rig.host.front_cpu,
                  guest.process.pid)
        for link, peer in enumerate(guests[1 - end].nics):
            guest.configure(f"10.0.{link}.{end + 1}/24", dev=f"eth{link}")
            # ARP would give up before the first turn forwards anything.
            guest.run(f"arp -s 10.0.{link}.{2 - end} {peer.mac}")
            missing = {*NEEDED_FEATURES, *["RING_PACKED"] * packed} - guest.features(f"eth{link}")
            if missing:
                raise Failure(f"the guest's eth{link} lacks {', '.join(sorted(missing))}")
    return guests


@contextlib.contextmanager
def stream(rig: Rig, *, contenders: Sequence[Contender], ring: str) -> Iterator[Meter]:
    """One stream through each contender, all at once between the same two guests."""
    def meter(seconds: float) -> list[Round]:
        rounds = [each for each in relay.rounds(seconds)
                  if all(turn["cycles_per_byte"] for turn in each.turns.values())]
        if not rounds:
            raise Failure("a TCP stream has stalled")
        return rounds

    relay = TakeTurns(rig, [each.variant(each.label, *OFFLOADS) for each in contenders], "relay",
                      [])
    links = range(len(contenders))
    client, server = _boot(rig, relay, len(links), ring == "packed")
    receivers = [server.start("transfer", "receive", "tcp", 5000 + link) for link in links]
    for receiver in receivers:
        receiver.expect("listening")
    senders = [client.start("transfer", "send", "tcp", 5000 + link, f"10.0.{link}.2", 1 << 60)
               for link in links]
    relay.rounds(WARM_UP_SECONDS)
    yield meter

    relay.process.send("3600")  # The streams need forwarding to end.
    for contender, sender, receiver in zip(contenders, senders, receivers):
        sender.terminate()
        if sender.expect(DIGEST)[0] != receiver.expect(DIGEST)[0]:
            raise Failure(f"the stream through {contender.label} arrived changed")
