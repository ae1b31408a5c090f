# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""VDUSE against a real kernel. All tests share one machine, and those of a class run in order.

test/unit/test_vduse.c has what no kernel sends or permits.
"""

import re

import pytest

from harness import DEADLINE, built, vhost, wait_until
from harness.network import Transfer, checksum_errors
from harness.ovs import SCHEMA, VSWITCHD, preload
from harness.peer import flawless
from harness.rig import driver_complaints
from harness.switch_vm import PeerInside
from harness.vduse_vm import (POLLER, Interface, Machine, Program, SwitchInside, TestpmdInside,
                              node)

SIZE = 256 << 10
MAC = "02:00:00:00:00:0a"
NO_PACKED = "~0x400000000"


@pytest.fixture(scope="module")
def machine(module_lab):
    return Machine(module_lab)


def join(machine, first, second):
    """Return the interfaces of two devices, the second in a namespace, once they can talk."""
    pair = Interface(machine, first, 1), Interface(machine, second, 2, contained=True)
    pair[0].ping(pair[1])
    return pair


def talk(one, other):
    Transfer(one, other, other.address, SIZE).finish()
    Transfer(other, one, one.address6, SIZE).finish()
    assert checksum_errors(one) == checksum_errors(other) == {}


def wait_traffic(interface):
    before = interface.received()
    wait_until(lambda: interface.received() > before + 20, f"frames on {interface.name}")


def test_each_obstacle_is_named_with_its_cure(machine):
    def complaint(name="net0"):
        output = testpmd.cmd(f"port attach {vhost(node(name))}", "port start 0")
        testpmd.cmd("port detach 0")
        return re.search(rf"SLUICE: eth_vhost0: cannot create {node(name)}: (.*)", output)[1]

    testpmd = TestpmdInside(machine, [], prefix=["setpriv", "--bounding-set=-all"])
    assert "needs CAP_NET_ADMIN" in complaint()
    assert "give a name other than 'control'" in complaint("control")
    machine.run(f"chmod 0 {node('control')}")
    assert "give this user access to /dev/vduse/control" in complaint()
    machine.run("rmmod vduse")
    assert "run 'modprobe vduse'" in complaint()
    machine.load("vduse")
    testpmd.quit()


class TestUnderTestpmd:
    """Ports 0 and 1 forward to each other, with split and packed rings. Port 2 is a loop."""

    @staticmethod
    def serve(machine):
        testpmd = TestpmdInside(machine, [
            vhost(node("split"), 0, tso=1, whole_uso=1, mac=MAC, mtu=9000, feature_mask=NO_PACKED),
            vhost(node("packed"), 1, tso=1, whole_uso=1, queues=2),
            vhost(node("loop"), 2)], ["--enable-lro"])
        testpmd.start()
        return testpmd

    @pytest.fixture(scope="class")
    def rig(self, machine):
        class Rig:
            testpmd = self.serve(machine)
            at_rest = testpmd.holdings()
            machine.add("split")
            machine.add("packed")
            split, packed = join(machine, "split", "packed")

        return Rig

    def test_the_kernel_takes_what_is_offered(self, rig):
        common = {"CSUM", "GUEST_CSUM", "HOST_TSO4", "HOST_TSO6", "GUEST_TSO4", "HOST_USO",
                  "MRG_RXBUF", "STATUS", "INDIRECT_DESC", "EVENT_IDX", "ACCESS_PLATFORM"}
        split, packed = rig.split.features(), rig.packed.features()
        assert common <= split & packed
        assert (split - packed, packed - split) == ({"MAC", "MTU"}, {"RING_PACKED"})
        assert MAC in rig.split.link() and "mtu 9000" in rig.split.link()
        assert "eth_vhost1: offering one queue pair, as this kernel forbids" in rig.testpmd.log()

    def test_tcp_crosses_in_large_frames(self, rig):
        talk(rig.split, rig.packed)
        for port in 0, 1:
            stats = rig.testpmd.xstats(port)
            assert stats["rx_q0_size_1519_max_packets"] and stats["tx_q0_size_1519_max_packets"]
            assert not {name for name in stats if re.search("dropped|errors", name) and stats[name]}

    def test_udp_crosses_in_large_frames(self, rig):
        rig.packed.run(f"ethtool --offload {rig.packed.name} tx-udp-segmentation on")
        rig.testpmd.cmd("clear port xstats all")
        Transfer(rig.packed, rig.split, rig.split.address, SIZE // 4, "uso").finish()
        assert rig.testpmd.xstats(1)["rx_q0_size_1519_max_packets"]
        assert rig.testpmd.xstats(0)["tx_q0_size_1519_max_packets"]

    def test_the_carrier_follows_the_port(self, rig):
        assert rig.testpmd.link_up(0)
        rig.testpmd.cmd("stop", "port stop 0")
        rig.split.wait_carrier(False)
        rig.testpmd.cmd("port start 0", "start")
        rig.split.wait_carrier(True)
        rig.split.ping(rig.packed)

    def test_a_name_in_use_is_left_alone(self, rig):
        output = rig.testpmd.cmd("stop", f"port attach {vhost(node('split'), 3)}", "port start 3",
                                 "port detach 3", "start")
        assert re.search("cannot open /dev/vduse/split: .*another port or process serves", output)
        rig.split.ping(rig.packed)

    def test_a_transfer_survives_kill_and_restart(self, machine, rig):
        transfers = [Transfer(rig.split, rig.packed, rig.packed.address),
                     Transfer(rig.packed, rig.split, rig.split.address)]
        wait_traffic(rig.packed)
        rig.testpmd.kill_inside()
        # They would keep the one CPU from the new process.
        machine.run("kill -STOP $(pidof transfer)")
        rig.testpmd = self.serve(machine)
        machine.run("kill -CONT $(pidof transfer)")
        assert len(re.findall("took over /dev/vduse/(?:split|packed)", rig.testpmd.log())) == 2
        rig.split.ping(rig.packed)
        for transfer in transfers:
            transfer.finish()
        assert driver_complaints(machine) == []

    def test_virtio_user_through_vhost_vdpa(self, machine, rig):
        path = machine.add_vhost_vdpa("loop")
        for packed in 0, 1:
            peer = PeerInside(machine, path, hugepages=False, packed_vq=packed)
            peer.wait_ready()
            peer.stream(1, 600, window=128)
            assert peer.wait_received(1, 600) == flawless(600)
            peer.quit()
        machine.delete("loop")

    def test_qemu_through_vhost_vdpa(self, machine, rig):
        """Its boot ROM asks for an address, and cannot accept one that it has not received."""
        machine.delete("packed")
        machine.run(f"printf 'start 10.0.0.50\\nend 10.0.0.50\\ninterface {rig.split.name}\\n"
                    "lease_file /tmp/leases\\n' >/tmp/udhcpd.conf; touch /tmp/leases")
        server = Program(machine, "udhcpd", ["udhcpd", "-f", "-a", 1, "/tmp/udhcpd.conf"])
        qemu = Program(machine, "qemu", [
            "/usr/bin/qemu-system-x86_64", "-nodefaults", "-display", "none", "-m", 32,
            "-machine", "memory-backend=ram", "-boot", "n",
            "-object", "memory-backend-memfd,id=ram,size=32M,share=on",
            "-netdev", f"vhost-vdpa,id=net,vhostdev={machine.add_vhost_vdpa('packed')}",
            "-device", "virtio-net-pci,netdev=net,iommu_platform=on,disable-legacy=on,vectors=0"])
        server.expect("sending ACK to 10.0.0.50", timeout=2 * DEADLINE)
        server.kill_inside()
        qemu.signal("TERM")
        assert qemu.wait() == 0
        machine.unbind("packed")
        machine.bind("packed")

    def test_drivers_come_and_go_under_traffic_and_leak_nothing(self, machine, rig):
        def reload_virtio_net():
            machine.run("rmmod virtio_net")
            machine.load("virtio_net")

        def reset():
            for name in "split", "packed":
                machine.unbind(name)
                machine.bind(name)

        for upset in reload_virtio_net, reset, lambda: machine.delete("split", "packed"):
            split, packed = join(machine, "split", "packed")
            Transfer(split, packed, packed.address)
            Transfer(packed, split, split.address)
            wait_traffic(packed)
            upset()
            machine.run("kill -KILL $(pidof transfer)", check=False)
        assert rig.testpmd.holdings() == rig.at_rest
        assert driver_complaints(machine) == []

    def test_a_clean_exit_removes_the_devices_that_are_free(self, machine, rig):
        machine.add("split")
        interface = Interface(machine, "split", 1)
        interface.wait_carrier(True)
        rig.testpmd.quit()
        assert machine.devices() == {"split"}
        assert re.search("/dev/vduse/split stays, as it is attached.*'vdpa dev del split'",
                         rig.testpmd.log())
        interface.wait_carrier(False)

    def test_a_device_that_broke_unserved_is_replaced_once_it_is_free(self, machine):
        machine.run("echo 1 >/sys/class/vduse/split/msg_timeout")
        machine.unbind("split")
        testpmd = TestpmdInside(machine, [vhost(node("split"))])
        testpmd.expect("/dev/vduse/split is broken.*'vdpa dev del split'")
        machine.delete("split")
        testpmd.expect("created /dev/vduse/split")
        testpmd.quit()
        assert machine.devices() == set()


class TestUnderTheSwitch:
    """Its cores sleep, so only kicks bring frames in."""

    @pytest.fixture(scope="class")
    def switch(self, machine):
        return SwitchInside(machine, [node("left") + f",mac={MAC}", node("right")], ["--sleep"])

    def test_show_vhost_names_each_missing_step(self, machine, switch):
        assert "vdpa dev add name NAME" in switch.wait_state(0, "not on the vDPA bus")
        machine.add("left", driver=None)
        assert "modprobe virtio_vdpa" in switch.wait_state(0, "no vDPA bus driver")
        machine.run("rmmod virtio_net")
        machine.bind("left")
        assert "modprobe virtio_net" in switch.wait_state(0, "no virtio driver")
        machine.load("virtio_net")
        assert "ip link set" in switch.wait_state(0, "interface down")
        assert MAC in Interface(machine, "left", 9).link()
        assert "VDUSE device:       /dev/vduse/left" in switch.wait_state(0, "running")

    def test_a_broken_device_is_replaced_once_it_is_free(self, machine, switch):
        machine.add("right")
        switch.signal("STOP")
        wait_until(lambda: "(stopped)" in switch.proc_inside("status"), "the switch to stop")
        machine.run("echo 1 >/sys/class/vduse/right/msg_timeout")
        machine.unbind("right")
        switch.signal("CONT")
        assert "'vdpa dev del right'" in switch.wait_state(1, "VDUSE device broken")
        machine.delete("right")
        switch.wait_state(1, "not on the vDPA bus")
        machine.add("right")

    def test_a_port_that_is_added_later_gets_its_address_and_mtu(self, machine, switch):
        switch.cmd(f"port add late socket {node('late')},mac=02:00:00:00:00:77,mtu=9000")
        machine.add("late")
        link = Interface(machine, "late", 8).link()
        machine.delete("late")
        switch.cmd("port detach late")
        assert "02:00:00:00:00:77" in link and "mtu 9000" in link

    def test_two_interfaces_talk(self, machine, switch):
        left, right = join(machine, "left", "right")
        talk(left, right)
        assert switch.xstats(1)["tx_q0_size_1519_max_packets"]
        machine.delete("left", "right")
        switch.quit()
        assert not {"left", "right"} & machine.devices()


def test_ovs_through_the_preload_and_the_driver(machine):
    def vsctl(words):
        return machine.run(f"OVS_RUNDIR=/run /usr/bin/ovs-vsctl --timeout=120 {words}")

    eal = ("--no-pci --no-telemetry --no-huge --legacy-mem -m 256 --no-shconf "
           f"-d {built('librte_net_sluice.so')}")
    daemon = [*POLLER, "OVS_RUNDIR=/run"]
    machine.run(f"/usr/bin/ovsdb-tool create /run/conf.db {SCHEMA}")
    database = Program(machine, "ovsdb",
                       [*daemon, "ovsdb-server", "--remote=punix:/run/db.sock", "/run/conf.db"])
    vsctl("--retry --no-wait init -- set Open_vSwitch . other_config:dpdk-init=true "
          f"other_config:dpdk-extra='{eal}' other_config:per-port-memory=true "
          "other_config:pmd-maxsleep=500")
    vswitchd = Program(machine, "vswitchd", [*daemon, *preload(), VSWITCHD, "--disable-system",
                                             "-vsyslog:off", "-vconsole:info"])
    vsctl("add-br br0 -- set Bridge br0 datapath_type=netdev "
          "-- add-port br0 native -- set Interface native type=dpdkvhostuserclient "
          f"options:vhost-server-path={node('native')} "
          "-- add-port br0 pmd -- set Interface pmd type=dpdk "
          f"options:dpdk-devargs={vhost(node('pmd'))}")
    for name in "native", "pmd":
        vswitchd.expect(f"created {node(name)}")
        machine.add(name)
    talk(*join(machine, "native", "pmd"))
    machine.delete("native", "pmd")
    vsctl("del-br br0")
    wait_until(lambda: not {"native", "pmd"} & machine.devices(), "OVS to remove its devices")
    for program in vswitchd, database:
        program.kill_inside()
