"""A port with `configure = false`, under python-canopen and our Python MN."""

import shutil
import struct

import canopen
import pytest
from test_storage import mcuboot_image

from rig import mn as epl
from rig.canbus import download, read, write
from rig.drive import CONTROL
from rig.online import Tool
from rig.process import PLANTS
from rig.waiting import settles

LOCKED = 0x08000021


@pytest.fixture
def start(bench, fieldspan, tmp_path):
    """Runs a plant with one port locked, and returns its build and its running drive."""

    def start(plant, port, **links):
        text = (PLANTS / f"{plant}.toml").read_text().replace(port, f"{port}, configure = false")
        (tmp_path / "plant.toml").write_text(text.replace("drive.eds", str(PLANTS / "drive.eds")))
        cell = bench.bus()
        drive = bench.drive(cell)
        drive.power_on()
        options = ("--state", tmp_path / "state")
        gateway = bench.gateway(tmp_path / "plant", *options, cell=cell, **links)
        gateway.wait_until(lambda: drive.state == "OPERATIONAL")
        return fieldspan.build(tmp_path / "plant", tmp_path / "out"), drive, cell

    return start


def test_a_canopen_plc_boots_the_port_and_cannot_configure_it(bench, fieldspan, start, tmp_path):
    line = bench.bus()
    build, drive, cell = start("cell", "{ node = 10", line=line)
    node = line.network.add_node(10, build.eds("line"))
    assert read(node, 0x2007) == 0
    write(node, 0x1017, 0, 70, 2)
    node.rpdo.read()
    node.rpdo[1].save()
    node.nmt.state = "OPERATIONAL"
    sending = line.network.send_periodic(
        node.rpdo[1].cob_id, build.pack({"plc.control": 15, "plc.velocity": 1}), 0.05
    )
    bench.defer(sending.stop)
    settles(lambda: drive.outputs.get(CONTROL), 15)

    file = (build.folder / "gw.cfg").read_bytes()
    for entry, data, block in (
        ((0x2500, 1), file, False),
        ((0x2500, 1), file, True),
        ((0x1F50, 1), mcuboot_image(500)[0], False),
        ((0x2210, 1), bytes(4), False),
        ((0x2102, 9), b"\x07\x01", False),
        ((0x1010, 1), b"save", False),
    ):
        with pytest.raises(canopen.SdoAbortedError) as refusal:
            download(node, entry, data, block)
        assert refusal.value.code == LOCKED

    plants = shutil.copytree(PLANTS, tmp_path / "plants")  # The build writes a lock.
    fieldspan.succeed("build", plants / "cell.toml", "-o", tmp_path / "open")
    unlocking = tmp_path / "open" / "gw.cfg"
    assert "configure = false" in Tool(fieldspan, line).error("deploy", 10, unlocking, "--force")
    assert (
        Tool(fieldspan, cell, "--timeout", "3s").json("deploy", 127, unlocking)["state"]
        == "running"
    )
    assert Tool(fieldspan, line, "--timeout", "3s").json("read", 10, "2007")["value"]


def test_an_mn_boots_the_port_and_cannot_configure_it(bench, start):
    build, drive, _ = start("machine", "backbone = { node = 1", backbone=bench.cable())
    mn = bench.mn()
    mn.outputs = build.pack({"plc.control": 15})
    mn.configure()
    count, first = mn.sdo.read(0x1600, 0), mn.sdo.read(0x1600, 1)
    mn.sdo.write(0x1600, 0, b"\0")
    mn.sdo.write(0x1600, 1, first)
    for index, subindex, data in (
        (0x1600, 1, mn.sdo.read(0x1600, 2)),
        (0x2210, 1, bytes(4)),
        (0x2500, 1, (build.folder / "gw.cfg").read_bytes()[:100]),
        (0x2610, 1, b"\1\0"),
    ):
        with pytest.raises(epl.AbortError) as refusal:
            mn.sdo.write(index, subindex, data)
        assert refusal.value.code == LOCKED
    mn.sdo.write(0x1600, 0, count)

    refusals = mn.sdo.write_multiple(0x2210, 1, bytes(4))
    assert refusals == struct.pack("<HBBI", 0x2210, 1, 0x80, LOCKED)
    # tshark reads on beyond the end of such a list, and calls the frame malformed.
    mn.heard.remove(next(frame for frame in mn.heard if frame[30:38] == refusals))
    mn.start()
    settles(lambda: drive.outputs.get(CONTROL), 15)
