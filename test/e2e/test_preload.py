# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The preloaded library beneath DPDK's own vhost driver, and the operator's options for it."""

import pytest

from harness import Testpmd, vhost
from harness.ovs import preload
from harness.scripted import Feature, FrontEnd, Protocol, both_layouts, check_echo, make_frame
from frontend import Connection, Request

# Arguments of the stock driver, which it turns into flags and calls of the library.
DEVARGS = [{}, {"tso": 1}, {"tso": 1, "linear_buffer": 1}, {"iommu_support": 1, "queues": 4},
           {"tso": 1, "linear_buffer": 1, "ext_buffer": 1, "legacy_ol_flags": 1}]


def stock_driver(lab, ports, options=None, **more):
    """Start testpmd with the stock driver, on Sluice unless `options` is None."""
    if options is not None:
        more.update(prefix=preload(), env={"SLUICE_VHOST_OPTIONS": options})
    vdevs = [vhost(path, index, **devargs) for index, (path, devargs) in enumerate(ports.items())]
    return Testpmd(lab, vdevs, ["--port-topology=loop"], plugin=False, **more)


def offer(path):
    """Return a socket's features, protocol features and, if it can tell them, memory slots."""
    connection = Connection.connect(path)
    features = connection.get(Request.GET_FEATURES)
    protocol = connection.get(Request.GET_PROTOCOL_FEATURES)
    slots = None
    if protocol & Protocol.CONFIGURE_MEM_SLOTS:
        connection.set(Request.SET_PROTOCOL_FEATURES, Protocol.CONFIGURE_MEM_SLOTS)
        slots = connection.get(Request.GET_MAX_MEM_SLOTS)
    connection.hang_up()
    return features, protocol, slots


@both_layouts
def test_stock_ports_work_under_the_preload(lab, packed):
    ports = {lab.socket(): {}, lab.socket(): {"queues": 2}}
    host = stock_driver(lab, ports, options="")
    host.start()
    for index, path in enumerate(ports):
        assert f"{path}: Sluice takes this socket" in host.log()
        assert "net_vhost" in host.cmd(f"show port info {index}")
        for _ in range(2):
            host.wait_link(index, up=False)
            with FrontEnd(path, packed=packed) as guest:
                host.wait_link(index)
                guest.send(make_frame())
                assert guest.receive() == [make_frame()]
                check_echo(guest)
                assert host.xstats(index)["rx_q0_size_1024_1518_packets"] >= 1
    assert "not supported" not in host.log()
    host.quit()


def test_stock_offer_is_the_stock_librarys(lab):
    offers = []
    for options in (None, "stock-offer=1"):
        ports = {lab.socket(): devargs for devargs in DEVARGS}
        host = stock_driver(lab, ports, options)
        assert ("Sluice takes this socket" in host.log()) == bool(options)
        offers.append([offer(path) for path in ports])
    assert offers[0] == offers[1]


def test_options_apply_to_the_sockets_that_they_name(lab):
    plain, masked, both = (str(lab.dir / name) for name in ("plain", "vm:1", "vm:2"))
    stock_driver(lab, dict.fromkeys((plain, masked, both), {}), options=(
        f"mem-slots=100; */vm:*:feature-mask=~{Feature.RING_PACKED:#x},mem-slots=8;"
        f"{both}:protocol-feature-mask={Protocol.MQ | Protocol.REPLY_ACK:#x};"))
    features, protocol, slots = offer(plain)
    assert features & Feature.RING_PACKED and slots == 100
    unpacked = features & ~int(Feature.RING_PACKED)
    assert offer(masked) == (unpacked, protocol, 8)
    assert offer(both) == (unpacked, Protocol.MQ | Protocol.REPLY_ACK, None)


@pytest.mark.parametrize("setting, cure", [
    ("stock=1", "stock-offer, feature-mask"),
    ("stock-offer", "0 or 1"),
    ("mem-slots=510", "a number from 1 to 509"),
    ("non-temporal=yes", "0, 1 or auto"),
    ("backoff=2", "0 or 1"),
    ("feature-mask=1234", "the bits to allow"),
])
def test_a_wrong_option_fails_the_socket_and_says_why(lab, setting, cure):
    path = lab.socket()
    host = stock_driver(lab, {path: {}}, options=setting, wait=False)
    host.expect(f"{path}: '{setting.split('=')[0]}' in SLUICE_VHOST_OPTIONS is wrong; give {cure}")
    assert "Sluice takes this socket" not in host.log()
