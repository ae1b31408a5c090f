# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A port that carries no frames says why in the log, which is all that users of OVS have."""

import socket

import pytest

from harness import Testpmd, vhost
from harness.scripted import Feature, FrontEnd
from frontend import Connection, Listener, memfd


def connected(guest):
    guest.connect()
    guest.negotiate()


def without_memory(guest):
    """As QEMU with memory that has no file."""
    connected(guest)
    guest.send_features()


def with_private_memory(guest):
    """As QEMU with share=off, whose file never sees what the guest writes."""
    [region] = guest.memory.regions
    region.file.close()
    region.file = memfd(region.size)
    guest.start()


def without_a_log(guest):
    guest.features |= Feature.LOG_ALL
    guest.start()


def disabled(guest):
    guest.start()
    guest.enable(guest.tx, False)


def corrupt(guest):
    guest.start()
    guest.tx.publish(guest.tx.size)


STATES = [
    (lambda guest: None, "no connection. Start the front end"),
    (connected, "no driver in the guest. "),
    (without_memory, "memory not shared. .*share=on"),
    (with_private_memory, "memory not shared. .*share=on"),
    (without_a_log, "waiting for the front end. "),
    (disabled, "queue disabled. "),
    (corrupt, "ring broken. "),
    (FrontEnd.start, "port stopped. "),
]


def test_each_state_that_lasts_is_logged_once(lab):
    paths = [lab.socket() for _ in STATES]
    back_end = Testpmd(lab, [vhost(path, index) for index, path in enumerate(paths)])
    # Only a burst can find that a ring is corrupt.
    back_end.cmd(f"set portlist {[step for step, _ in STATES].index(corrupt)}", "start",
                 f"port stop {len(STATES) - 1}")
    guests = [lab.enter_context(FrontEnd(path, size=16, start=False)) for path in paths]
    for guest, (bring_about, _) in zip(guests, STATES):
        bring_about(guest)
    for index, (_, text) in enumerate(STATES):
        back_end.expect(f"eth_vhost{index}: state: {text}", 0)
    back_end.cmd("stop")

    # This takes further looks at all ports that are still being watched.
    since = back_end.mark()
    for guest in guests[:2]:
        guest.start()
    for index in range(2):
        back_end.expect(f"eth_vhost{index}: state: running", since)
    for index, (_, text) in enumerate(STATES):
        assert back_end.log().count(f"eth_vhost{index}: state: {text.partition('.')[0]}") == 1


def missing_directory(lab):
    return f"{lab.socket()}/socket"


def missing_socket(lab):
    return lab.socket()


def no_listener(lab):
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(path := lab.socket())
    return path


def stuck_listener(lab):
    listener = Listener(lab.socket())
    lab.callback(listener.close)
    listener.sock.listen(0)
    lab.enter_context(Connection.connect(listener.path))
    return listener.path


CAUSES = {missing_directory: "its directory does not exist", missing_socket: "there is no socket",
          no_listener: "nobody listens", stuck_listener: "the front end accepts no connections"}


@pytest.fixture(scope="module")
def clients(module_lab):
    paths = {cause: cause(module_lab) for cause in CAUSES}
    vdevs = [vhost(path, index, client=1) for index, path in enumerate(paths.values())]
    return Testpmd(module_lab, vdevs), paths


@pytest.mark.parametrize("cause", CAUSES, ids=lambda cause: cause.__name__)
def test_a_client_says_once_why_it_cannot_connect(clients, cause):
    back_end, paths = clients
    back_end.expect(f"cannot connect to {paths[cause]}: [^;]+; {CAUSES[cause]}", 0)
    # By now it has tried again many times.
    back_end.expect(f"eth_vhost{list(CAUSES).index(cause)}: state: no connection", 0)
    assert back_end.log().count(f"cannot connect to {paths[cause]}:") == 1
