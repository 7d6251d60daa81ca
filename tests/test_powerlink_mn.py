"""The gateway as the POWERLINK MN of a second gateway, with python-canopen at both ends."""

import socket
import struct
import threading

import canopen
import pytest

from rig import mn as epl
from rig.canbus import read, write
from rig.drive import CONTROL, MODE, NODE
from rig.namespace import Cable
from rig.process import PLANTS
from rig.waiting import settles

ETHERTYPE, ALL_PROTOCOLS = b"\x88\xab", 3
WINDOW, CELL = 0x2100, 2
# The predefined PDOs of the panel, which is node 1.
TO_PANEL, FROM_PANEL = 0x201, 0x181


@pytest.fixture
def cable(bench, sent):
    """The links for both ends of a cable, and the POWERLINK frames on it."""
    near, frames, is_over = bench.cable(), [], threading.Event()
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_PROTOCOLS))
    tap.bind((Cable.PEER, ALL_PROTOCOLS))
    tap.settimeout(0.05)

    def listen():
        with tap:
            while not is_over.is_set():
                try:
                    frame = tap.recv(2000)
                except TimeoutError:
                    continue
                if frame[12:14] == ETHERTYPE:
                    frames.append(frame)

    listener = threading.Thread(target=listen)
    listener.start()
    bench.defer(sent.ethernet.extend, frames)
    bench.defer(listener.join)
    bench.defer(is_over.set)
    return near, f"eth:{Cable.PEER}", frames


def expect_data_both_ways(line, drive, status):
    def controlword():
        line.send(FROM_PANEL, struct.pack("<H", 15))
        return drive.outputs.get(CONTROL)

    settles(controlword, 15)
    drive.report(status, 0)
    settles(lambda: line.latest(TO_PANEL), struct.pack("<H", status))


def test_the_mn_runs_a_gateway_through_loss_and_return(bench, cable, fieldspan):
    near, far, _ = cable
    line, cell = bench.bus(), bench.bus()
    drive = bench.drive(cell)
    mn = bench.gateway("managing", "--gateway", "mn", line=line, backbone=near)
    mn.wait_for("waits for mandatory node 1")
    cn = fieldspan.gateway("managing", {"backbone": far, "cell": cell.link}, "--gateway", "cn")
    try:
        drive.power_on()
        expect_data_both_ways(line, drive, 0x0237)
        port = line.network.add_node(10, canopen.ObjectDictionary())
        for register, (value, size) in enumerate([(CELL, 1), (NODE, 1), (MODE, 2), (0, 1)]):
            write(port, WINDOW, register + 1, value, size)
        assert read(port, WINDOW, 5) == 3
    finally:
        cn.stop()
    settles(lambda: line.latest(TO_PANEL), struct.pack("<H", 0xDEAD))
    mn.wait_for("node 1 is lost")

    drive.outputs.clear()
    bench.gateway("managing", "--gateway", "cn", backbone=far, cell=cell)
    expect_data_both_ways(line, drive, 0x0637)


def test_the_mn_configures_a_cn_from_its_xdd(bench, cable, build, tshark, tmp_path):
    near, far, frames = cable
    xdd = build("machine").folder / "gw.backbone.xdd"
    head = (PLANTS / "managing.toml").read_text().partition("[gateways.cn]")[0]
    (tmp_path / "plant.toml").write_text(
        f"""{head}
        [devices]
        panel = {{ network = "line", node = 1 }}
        machine = {{ network = "backbone", node = 1, file = '{xdd}', mandatory = true }}
        [[links]]
        from = "machine.plc.status"
        to = "panel.status"
        [[links]]
        from = "panel.control"
        to = "machine.plc.control"
        """
    )
    line, cell = bench.bus(), bench.bus()
    drive = bench.drive(cell)
    bench.gateway("machine", backbone=far, cell=cell)
    drive.power_on()
    bench.gateway(tmp_path / "plant", line=line, backbone=near)
    expect_data_both_ways(line, drive, 0x0237)

    # The CN's own mapping is longer each way, so these sizes are the MN's doing.
    tshark.assert_decodes(
        tshark.save_ethernet(tmp_path / "mn.pcap", frames[:]),
        {"epl.src": epl.MN, "epl.asnd.sdo.cmd.data.index": 0x1A00},
        {"epl.src": epl.MN, "epl.asnd.sdo.cmd.data.index": 0x1020},
        {"epl.dest": 1, "epl.preq.rd": 1, "epl.preq.size": 2},
        {"epl.src": 1, "epl.pres.stat": epl.OPERATIONAL, "epl.pres.size": 2},
    )


def test_tshark_reads_the_simulated_measurement_plant(fieldspan, tshark, tmp_path):
    plant, capture = PLANTS / "../../examples/measurement/plant.toml", tmp_path / "sim.pcapng"
    fieldspan.succeed("sim", plant, "--for", "3s", "--pcap", capture)
    tshark.assert_well_formed(capture)
    tshark.assert_decodes(
        capture,
        {"epl.dest": 2, "epl.asnd.sdo.cmd.data.index": 0x2000},
        {"epl.dest": 4, "epl.preq.ms": 1, "epl.preq.rd": 1},
        {"epl.src": 1, "epl.pres.stat": epl.OPERATIONAL, "epl.pres.size": 6},
    )
