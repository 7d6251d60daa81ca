"""The gateway as a POWERLINK CN, between our test MN and a python-canopen drive."""

import struct
import subprocess

import pytest

from rig import mn as epl
from rig.drive import CONTROL, NODE, VELOCITY
from rig.namespace import Cable, ip
from rig.waiting import eventually, settles

RUNNING = {CONTROL: 0x000F, VELOCITY: -1500}
SAFE = {CONTROL: 6, VELOCITY: 0}
BACKBONE_STATUS, CELL_STATUS = 0x2010, 0x2011


class Machine:
    def __init__(self, bench, build, link):
        self._bench = bench
        self.files = build("machine")
        cell = bench.bus()
        self.drive = bench.drive(cell)
        self.gateway = bench.gateway("machine", backbone=link, cell=cell)
        self.drive.power_on()
        self.mn = None

    def connect_plc(self, interface=Cable.PEER):
        self.mn = self._bench.mn(interface)
        self.mn.outputs = self.files.pack({"plc.control": 0x000F, "plc.velocity": -1500})
        return self.mn

    def run(self, interface=Cable.PEER):
        self.connect_plc(interface).boot()
        self.expect_outputs(RUNNING)

    def expect_outputs(self, outputs):
        settles(lambda: self.drive.outputs, outputs)

    def feedback(self):
        inputs = self.mn.inputs
        names = ("plc.status", "plc.position", "plc.drive_online")
        return tuple(self.files.unpack(name, inputs) for name in names)

    def is_good(self, status_object, node):
        return bool(self.mn.sdo.read_number(status_object, node // 32 + 1) >> node % 32 & 1)


@pytest.fixture
def machine(bench, build):
    return Machine(bench, build, bench.cable())


def test_the_cn_boots_and_carries_values_both_ways(machine):
    machine.expect_outputs(SAFE)
    machine.run()
    frames = {name: row["frame"] for name, row in machine.files.signals.items()}
    assert frames["plc.control"] == frames["plc.velocity"] == "PReq"
    assert frames["plc.status"] == frames["plc.position"] == "PRes"

    for step in range(1, 4):
        machine.drive.report(0x0230 + step, 0x0102_0304 * step)
        settles(machine.feedback, (0x0230 + step, 0x0102_0304 * step, 1))
        machine.mn.outputs = machine.files.pack({"plc.control": step, "plc.velocity": -step})
        machine.expect_outputs({CONTROL: step, VELOCITY: -step})

    responses = [frame for frame in machine.mn.heard[:] if frame[14] == epl.PRES]
    assert {frame[17] for frame in responses if frame[18] & epl.RD} == {epl.OPERATIONAL}
    assert min(map(len, machine.mn.heard[:])) >= 60


def test_sdo_reads_writes_and_aborts(machine):
    mn = machine.connect_plc()
    ident = mn.identify()
    assert mn.sdo.read(0x1000, 0) == ident[40:44]
    assert mn.sdo.read(0x1018, 1) == ident[44:48]
    assert mn.sdo.read(0x1030, 5) == ident[6:12]
    assert mn.sdo.read(0x1F93, 1) == bytes([epl.CN])

    mn.sdo.write(0x1020, 1, b"\x01\x02\x03\x04")
    mn.sdo.write_in_segments(0x1020, 2, b"\x05", b"\x06\x07", b"\x08")
    assert mn.sdo.read(0x1020, 1) + mn.sdo.read(0x1020, 2) == bytes(range(1, 9))

    for code, attempt in [
        (0x06020000, lambda: mn.sdo.read(0x5FFF, 0)),
        (0x06090011, lambda: mn.sdo.read(0x1018, 9)),
        (0x06010002, lambda: mn.sdo.write(0x1000, 0, bytes(4))),
    ]:
        with pytest.raises(epl.AbortError, match=f"{code:08X}"):
            attempt()


def test_the_outputs_are_safe_while_rd_is_clear(machine):
    machine.run()
    assert machine.is_good(BACKBONE_STATUS, epl.MN)
    machine.mn.outputs_ready = False
    machine.expect_outputs(SAFE)
    assert not machine.is_good(BACKBONE_STATUS, epl.MN)
    machine.mn.outputs_ready = True
    machine.expect_outputs(RUNNING)


def test_the_outputs_are_safe_while_the_mn_is_lost(machine):
    machine.run()
    machine.mn.unplug()
    machine.expect_outputs(SAFE)
    machine.run()


def test_a_stopped_cn_is_safe_and_rejoins(machine):
    machine.run()
    machine.mn.command(epl.STOP, epl.STOPPED)
    machine.expect_outputs(SAFE)
    machine.mn.command(epl.ENTER_PRE_OP_2, epl.PRE_OP_2)
    machine.mn.command(epl.ENABLE_READY, epl.READY)
    machine.mn.command(epl.START, epl.OPERATIONAL)
    machine.expect_outputs(RUNNING)


def test_a_lost_drive_shows_in_its_signals_and_the_node_status(machine):
    machine.run()
    machine.drive.report(0x0237, 4711)
    settles(machine.feedback, (0x0237, 4711, 1))
    assert machine.is_good(CELL_STATUS, NODE)

    machine.drive.power_off()
    settles(machine.feedback, (0, 4711, 0))
    assert not machine.is_good(CELL_STATUS, NODE)

    machine.drive.power_on()
    settles(machine.feedback, (0x0240, 0, 1))
    machine.expect_outputs(RUNNING)
    assert machine.is_good(CELL_STATUS, NODE)


def test_the_mn_can_map_the_node_status_into_the_pres(machine):
    mn = machine.connect_plc()
    mn.configure()
    mn.sdo.write(0x1A00, 0, b"\x00")
    mn.sdo.write(0x1A00, 1, struct.pack("<HBxHH", CELL_STATUS, 1, 16, 32))
    mn.sdo.write(0x1A00, 0, b"\x01")
    mn.start()
    eventually(lambda: mn.inputs)
    settles(lambda: mn.inputs[2:6], struct.pack("<I", 1 << NODE))
    machine.drive.power_off()
    settles(lambda: mn.inputs[2:6], bytes(4))


def test_an_interface_may_go_down_or_be_replaced(machine):
    machine.run()
    machine.mn.unplug()
    ip(f"link set {Cable.GATEWAY} down")
    machine.gateway.wait_for("link is down")
    machine.expect_outputs(SAFE)
    ip(f"link set {Cable.GATEWAY} up")
    machine.gateway.wait_for("link is up again")
    machine.run()

    machine.mn.unplug()
    Cable().remove()
    machine.expect_outputs(SAFE)
    Cable().plug()
    machine.run()


def test_a_tap_link_carries_the_same_traffic(bench, build):
    bench.require_namespace()
    try:
        ip("tuntap add plk-tap mode tap")
    except subprocess.CalledProcessError:
        pytest.skip("needs access to /dev/net/tun")
    bench.defer(ip, "link delete plk-tap")
    machine = Machine(bench, build, "tap:plk-tap")
    machine.run("plk-tap")
    settles(machine.feedback, (0x0240, 0, 1))
