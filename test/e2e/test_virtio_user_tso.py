# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""TCP through stock testpmd to virtio-user, from a guest with TSO and from one without."""

import random

import pytest

from harness import Testpmd, vhost
from harness.frames import MSS, send_tcp
from harness.peer import Peer
from harness.scripted import Feature, FrontEnd
from harness.switch import tcp_segments


@pytest.mark.parametrize("tso", [0, 1], ids=["tso_off", "tso_on"])
def test_tcp_arrives_in_finished_segments(lab, tso):
    paths = [lab.socket(), lab.socket()]
    host = Testpmd(lab, [vhost(path, index, tso=tso) for index, path in enumerate(paths)])
    sender = lab.enter_context(FrontEnd(paths[0], extra=Feature.CSUM | Feature.HOST_TSO4 * tso))
    receiver = Peer(lab, paths[1])
    host.wait_link(1)
    host.start()

    payload = random.Random(1).randbytes(20000 if tso else MSS)
    send_tcp(sender, payload)
    segments = tcp_segments(1, 2, payload, MSS)
    assert [frame for _, frame in receiver.receive(len(segments))] == segments

    receiver.send(segments[0])
    assert sender.receive() == segments[:1]


@pytest.mark.parametrize("few", [{"size": 8}, {"stock": 8}], ids=["ring_of_8", "8_buffers"])
def test_segments_arrive_as_the_guest_refills(lab, few):
    """testpmd hands the frame over whole and only once. virtio-user has no ring so small."""
    paths = [lab.socket(), lab.socket()]
    host = Testpmd(lab, [vhost(paths[0], 0, tso=1, lro=1), vhost(paths[1], 1)])
    sender = lab.enter_context(FrontEnd(paths[0], extra=Feature.CSUM | Feature.HOST_TSO4))
    receiver = lab.enter_context(FrontEnd(paths[1], **few))
    host.wait_link(1)
    host.start()

    payload = random.Random(2).randbytes(60000)
    send_tcp(sender, payload)
    segments = tcp_segments(1, 2, payload, MSS)
    assert receiver.receive(len(segments)) == segments
    assert host.xstats(0)["rx_good_packets"] == 1
