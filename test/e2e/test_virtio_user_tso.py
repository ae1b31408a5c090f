# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""TCP through stock testpmd to virtio-user, from a guest with TSO and from one without."""

import random

import pytest

from harness import Testpmd, vhost
from harness.peer import Peer
from harness.scripted import Feature, FrontEnd, NetHeader
from harness.switch import tcp_frame, tcp_segments

MSS = 1400
NEEDS_CSUM, GSO_TCPV4 = 1, 1
UNFINISHED = NetHeader(flags=NEEDS_CSUM, csum_start=34, csum_offset=16)
LARGE = UNFINISHED._replace(gso_type=GSO_TCPV4, hdr_len=54, gso_size=MSS)


@pytest.mark.parametrize("tso", [0, 1], ids=["tso_off", "tso_on"])
def test_tcp_arrives_in_finished_segments(lab, tso):
    paths = [lab.socket(), lab.socket()]
    host = Testpmd(lab, [vhost(path, index, tso=tso) for index, path in enumerate(paths)])
    sender = lab.enter_context(FrontEnd(paths[0], extra=Feature.CSUM | Feature.HOST_TSO4 * tso))
    receiver = Peer(lab, paths[1])
    host.wait_link(1)
    host.start()

    payload = random.Random(1).randbytes(20000 if tso else MSS)
    sender.send(tcp_frame(1, 2, payload, finished=False), header=LARGE if tso else UNFINISHED)
    segments = tcp_segments(1, 2, payload, MSS)
    assert [frame for _, frame in receiver.receive(len(segments))] == segments

    receiver.send(segments[0])
    assert sender.receive() == segments[:1]
