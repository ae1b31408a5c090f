# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Offloads that no guest under QEMU reaches: jumbo linear buffers, testpmd's GSO, and USO."""

import struct

import pytest

from harness import Testpmd, vhost
from harness.scripted import Feature, FrontEnd, NetHeader, make_frame
from harness.switch import frame, internet_sum, tcp_frame, tcp_segments

IP_START, L4_START = 14, 34
JUMBO = ["--max-pkt-len=9018", "--enable-scatter"]


def test_jumbo_segments_fit_linear_external_buffers(lab):
    path = lab.socket()
    back_end = Testpmd(lab, [vhost(path, tso=1, linear_buffer=1, ext_buffer=1)], JUMBO[:1])
    back_end.start()
    guest = lab.enter_context(FrontEnd(path, extra=Feature.CSUM | Feature.HOST_TSO4))
    payload = make_frame(30000)
    guest.send(tcp_frame(1, 2, payload, finished=False),
               header=NetHeader(flags=1, gso_type=1, hdr_len=54, gso_size=8960,
                                csum_start=L4_START, csum_offset=16))
    assert guest.receive(4) == tcp_segments(1, 2, payload, 8960)


def udp_frame(payload, ident=0, finished=True):
    addresses = bytes([10, 0, 0, 1, 10, 0, 0, 2])
    udp = struct.pack("!HHH", 1000, 2000, 8 + len(payload))
    pseudo = addresses + struct.pack("!HH", 17, 8 + len(payload))
    ip = struct.pack("!BBHHHBB", 0x45, 0, 28 + len(payload), ident, 0, 64, 17)
    ip += struct.pack("!H", 0xffff - internet_sum(ip + addresses)) + addresses
    checksum = 0xffff - internet_sum(pseudo + udp + payload) if finished else internet_sum(pseudo)
    return frame(1, 2)[:12] + b"\x08\x00" + ip + udp + struct.pack("!H", checksum) + payload


@pytest.mark.parametrize("whole_uso, guest_uso", [(1, Feature.GUEST_USO4), (1, 0),
                                                  (0, Feature.GUEST_USO4)],
                         ids=["whole", "cut_at_enqueue", "cut_at_dequeue"])
def test_udp_segmentation(lab, whole_uso, guest_uso):
    path = lab.socket()
    back_end = Testpmd(lab, [vhost(path, tso=1, whole_uso=whole_uso)], ["--enable-lro"])
    back_end.start()
    guest = lab.enter_context(FrontEnd(
        path, extra=Feature.CSUM | Feature.GUEST_CSUM | Feature.HOST_USO | guest_uso))
    payload = make_frame(3000)
    sent = udp_frame(payload, finished=False)
    header = NetHeader(flags=1, gso_type=5, hdr_len=42, gso_size=1201, csum_start=L4_START,
                       csum_offset=6)
    guest.send(sent, header=header)
    if whole_uso and guest_uso:
        [received] = guest.receive()
        assert (received, received.header._replace(num_buffers=0)) == (sent, header)
    else:
        assert guest.receive(3) == [udp_frame(payload[at:at + 1201], at // 1201)
                                    for at in range(0, len(payload), 1201)]
    assert back_end.xstats()["rx_good_packets"] == (1 if whole_uso else 3)


def test_fragments_from_testpmds_gso_arrive(lab):
    """Each fragment carries the whole datagram's request for a checksum."""
    path = lab.socket()
    back_end = Testpmd(lab, [vhost(path)], JUMBO)
    back_end.cmd("port stop 0", "csum set ip hw 0", "csum set udp hw 0", "set port 0 gso on",
                 "set gso segsz 1034", "port start 0")
    back_end.start("csum")
    guest = lab.enter_context(FrontEnd(path))
    sent = udp_frame(make_frame(2992))
    guest.send(sent)

    fragments = guest.receive(3)
    assert all(internet_sum(each[IP_START:L4_START]) == 0xffff for each in fragments)
    datagram = b"".join(each[L4_START:] for each in fragments)
    # Once it is in fragments nobody can finish the checksum, and IPv4 allows it to be left out.
    whole = sent[L4_START:]
    assert datagram in (whole, whole[:6] + bytes(2) + whole[8:])
