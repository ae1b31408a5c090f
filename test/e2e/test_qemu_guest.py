# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A Linux guest's everyday life, on every kind of ring that QEMU can give it."""

import pytest

from harness import Lab, wait_until
from harness.rig import PACKED, SPLIT, Rig

QUEUES = 2
MULTIQUEUE = [{**SPLIT, "queues": QUEUES}, {**PACKED, "queues": QUEUES}]
PLAIN = {"mrg_rxbuf": "off", "indirect_desc": "off", "event_idx": "off"}
OPTIONAL = {"MRG_RXBUF", "INDIRECT_DESC", "EVENT_IDX", "VERSION_1"}

# Further NICs, and which of the optional features each leaves the driver.
VARIANTS = [
    ({**SPLIT, **PLAIN, "disable-modern": "on"}, set()),
    ({**PACKED, **PLAIN}, {"VERSION_1"}),
    ({**SPLIT, "rx_queue_size": 1024, "tx_queue_size": 1024, "server": True}, OPTIONAL),
]


@pytest.fixture(scope="module", params=[7, 10], ids="qemu{}".format)
def rig(request):
    with Lab() as lab:
        rig = Rig(lab, MULTIQUEUE + [nic for nic, _ in VARIANTS], {"tso": 1}, queues=QUEUES,
                  qemu=request.param, cpus=QUEUES)
        yield rig


def test_features(rig):
    expected = [OPTIONAL] * len(MULTIQUEUE) + [features for _, features in VARIANTS]
    assert [rig.guest.features(link.dev) & OPTIONAL for link in rig.links] == expected


def test_ping(rig):
    for link in rig.links:
        for size in 0, 57, 1472:
            output = rig.guest.run(f"ping -c 1 -W 100 -s {size} {link.host_address}")
            assert f"{size + 8} bytes from {link.host_address}" in output


def test_tcp_both_ways(rig):
    for transfer in rig.start_transfers(size=1_000_000):
        transfer.finish()
    rig.assert_unharmed()


def test_queue_count_changes_under_traffic(rig):
    links = rig.links[:len(MULTIQUEUE)]

    def second_queue_carries(link):
        # The guest transmits on the queue of the CPU that it runs on.
        before = rig.back_end.xstats(link.port)["rx_q1_good_packets"]
        rig.guest.run(f"taskset 2 ping -c 1 -W 1 {link.host_address}", check=False)
        return rig.back_end.xstats(link.port)["rx_q1_good_packets"] > before

    with rig.traffic(links):
        for count in 1, 2:
            for link in links:
                rig.guest.run(f"ethtool -L {link.dev} combined {count}")
            rig.wait_progress(links)
    for link in links:
        wait_until(lambda: second_queue_carries(link), "frames on the second queue")


def test_pause_and_link_loss_under_traffic(rig):
    links = rig.links[:len(MULTIQUEUE)]
    with rig.traffic(links):
        for _ in range(2):
            rig.guest.qmp("stop")
            rig.back_end.wait_link(links[0].port, up=False)
            rig.guest.qmp("cont")
            rig.wait_progress(links)
        # QEMU 7.2 may abort if the link of a busy packed ring goes down; see docs/migration.md.
        unplugged = links if rig.guest.major >= 10 else links[:1]
        for up in False, True:
            for index, link in enumerate(unplugged):
                rig.guest.qmp("set_link", name=f"nic{index}", up=up)
                rig.back_end.wait_link(link.port, up)


def test_driver_reload_under_traffic(rig):
    links = rig.links[:len(MULTIQUEUE)]
    with rig.traffic(links):
        rig.guest.run("rmmod virtio_net && insmod /modules/virtio_net.ko")
        rig.configure_guest()


def test_reboot_under_traffic(rig):
    rig.start_transfers(rig.links[:len(MULTIQUEUE)])
    rig.wait_progress(rig.links[:len(MULTIQUEUE)])
    rig.guest.reboot()
    rig.configure_guest()
    for transfer in rig.start_transfers(size=500_000):
        transfer.finish()
    rig.assert_unharmed()
