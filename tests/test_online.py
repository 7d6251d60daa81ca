"""scan, read, write, nmt, lss and flash on CAN, against python-canopen nodes and our gateway."""

import json
import random
import struct

import pytest

from rig.fd import FdBus, UsdoServer
from rig.online import LssDevice, Tool, device
from rig.process import PLANTS
from rig.waiting import settles

DRIVE = PLANTS / "drive.eds"
CELL = ("--plant", PLANTS / "cell.toml", "--network", "cell")


@pytest.fixture
def bus(bench):
    return bench.bus()


@pytest.fixture
def tool(fieldspan, bus):
    return Tool(fieldspan, bus, "--timeout", "2s")


@pytest.fixture
def fast(bench, fieldspan):
    bus = FdBus(fieldspan)
    bench.defer(bus.close)
    return bus


def test_scan_only_reads_and_writes_a_plant_that_builds(fieldspan, bus, tool, tmp_path):
    device(bus, 5)
    device(bus, 127, 'x"\n[devices.forged]').sdo[0x1018][2].od.default = 0x999
    stopped = bus.network.send_periodic(0x709, b"\x04", 0.05)
    plant = tmp_path / "plant.toml"
    nodes = tool.nodes("--write-plant", plant, "--files", PLANTS, "--bitrate", "250k")
    stopped.stop()
    assert list(nodes) == [5, 9, 127]
    identity = {"device_type": 0x20192, "vendor": 0xABCDEF, "product": 0x402, "serial": None}
    assert nodes[5] | identity | {"name": "Test drive"} == nodes[5]
    assert (nodes[9]["state"].lower(), nodes[9]["vendor"]) == ("stopped", None)
    assert {frame.data[0] for frame in bus.heard} == {0x40, 0x60, 0x70}

    text = plant.read_text()
    assert "bitrate = 250000" in text
    assert "\n[devices.forged]" not in text
    fieldspan.succeed("build", plant, "-o", tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").glob("node*.dcf")] == ["node5.dcf"]
    assert "exists already" in tool.error("scan", "--write-plant", plant)


def test_scan_reports_what_differs_from_the_plant(bench, bus, tool):
    def differences():
        result = tool.call("scan", *CELL, "--json", "--nodes", "5-6,127")
        rows = json.loads(result.stdout)["differences"]
        assert result.returncode == bool(rows)
        return {(row["node"], row["kind"]) for row in rows}

    drive = bench.drive(bus)
    drive.power_on()
    assert differences() == {(5, "setting"), (5, "pdo"), (127, "missing")}
    gateway = bench.gateway("cell", line=bench.bus(), cell=bus)
    gateway.wait_until(lambda: drive.state == "OPERATIONAL")
    assert differences() == set()
    device(bus, 6)
    drive.node.sdo[0x1018][2].od.default = 0x403
    assert differences() == {(5, "identity"), (6, "unexpected")}


def test_values_are_typed_by_the_file_the_profile_or_the_option(bus, tool):
    node = device(bus, 5)
    tool.text("write", "drive", "Target velocity", -1500, *CELL)
    tool.text("write", 5, "0x6060:0", -2, "--file", DRIVE)
    tool.text("write", 5, "2000sub0", 1.5, "--type", "f32")
    tool.text("write", 5, "6040:00", "0x0F")
    written = [node.sdo[index].raw for index in (0x60FF, 0x6060, 0x2000, 0x6040)]
    assert written == [-1500, -2, 1.5, 15]

    row = tool.json("read", "cell.drive", "60FF:00", *CELL)
    assert (row["value"], row["name"], row["data"]) == (-1500, "Target velocity", "24 FA FF FF")
    assert tool.text("read", 5, "1018:01") == "11259375 (0x00ABCDEF)"
    assert tool.text("read", 5, "1008") == "Test drive"
    assert tool.text("read", 5, "2000", "--type", "f32") == "1.5"
    assert "is no UNSIGNED8" in tool.error("read", 5, "1018:01", "--type", "u8")


def test_a_doubtful_write_is_not_sent(bus, tool):
    device(bus, 5)
    assert "-128 to 127" in tool.error("write", 5, "6060", 128, "--file", DRIVE)
    assert "integer or a real" in tool.error("write", 5, "2000", 3)
    assert "--file or --plant" in tool.error("write", 5, "Gain", 3)
    assert "1 to 127" in tool.error("write", 133, "6060", 3, "--type", "i8")
    assert "not a node" in tool.error("nmt", 0, "start")
    assert [frame.data[0] for frame in bus.heard] == [0x40]


def test_an_abort_and_silence_are_explained(fieldspan, bus, tool):
    device(bus, 5)
    assert "06020000h (no such object)" in tool.error("read", 5, "3000")
    assert "06010002h (read-only entry)" in tool.error("write", 5, "1018:01", 1)
    assert "no answer" in Tool(fieldspan, bus).error("read", 6, "1000", "--timeout", "50ms")


def test_a_file_goes_both_ways_and_becomes_a_program(bus, tool, tmp_path):
    node, data = device(bus, 5), random.Random(1).randbytes(1000)
    (tmp_path / "in").write_bytes(data)
    tool.text("write", 5, "2001", "--input", tmp_path / "in")
    tool.text("read", 5, "2001", "--output", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == node.sdo[0x2001].raw == data

    writes = []
    node.add_write_callback(lambda index, data, **_: writes.append((index, bytes(data))))
    result = tool.call("flash", 5, tmp_path / "in")
    assert (result.returncode, "writing 100%" in result.stderr) == (0, True), result.stderr
    assert writes == [(0x1F51, b"\0"), (0x1F51, b"\3"), (0x1F50, data), (0x1F51, b"\1")]
    assert "no program 2" in tool.error("flash", 5, tmp_path / "in", "--program", 2)


def test_nmt(bus, tool):
    for command in ("start", "stop", "preop", "reset"):
        tool.text("nmt", 5, command)
    tool.text("nmt", "all", "reset-comm")
    settles(lambda: [it.hex() for it in bus.payloads(0)], ["0105", "0205", "8005", "8105", "8200"])


def test_lss_names_one_device_at_a_time(bus, tool):
    first, second = LssDevice(bus, (1, 2, 3, 0x80000004)), LssDevice(bus, (1, 2, 4, 5))
    row = tool.json("lss", "--set-node", 12, "--set-bitrate", "250k", "--step", "80ms")
    assert (row["revision"], row["serial"], row["node"]) == (3, 0x80000004, None)
    settles(lambda: (first.stored, second.stored, first.selected), ((12, 3), None, False))
    device(bus, 5)
    assert "in use" in tool.error("lss", "--identity", "1:2:4:5", "--set-node", 5)
    settles(lambda: (second.node, second.selected), (0xFF, False))


def test_lss_renames_a_gateway(bench, bus, tool, tmp_path):
    bench.gateway("mirror", "--state", tmp_path, left=bus, right=bench.bus())
    assert "becomes node 33" in tool.text("lss", "--node", 10, "--set-node", 33)
    tool.text("nmt", 10, "reset-comm")
    settles(lambda: bus.latest(0x700 + 33), b"\x7f")


def test_canopen_fd(fieldspan, fast, tmp_path):
    server, data = UsdoServer(fast, 9), random.Random(2).randbytes(500)
    server.entries |= {(0x1018, 1): struct.pack("<I", 77), (0x2001, 0): b""}
    tool = Tool(fieldspan, fast, "--fd", "--timeout", "2s")
    (row,) = tool.nodes().values()
    assert (row["node"], row["device_type"], row["vendor"]) == (9, 0x20192, 77)
    (tmp_path / "in").write_bytes(data)
    tool.text("write", 9, "2001", "--input", tmp_path / "in")
    assert server.entries[0x2001, 0] == data
    assert bytes.fromhex(tool.json("read", 9, "2001")["data"]) == data
    assert all(frame.is_fd for frame in fast.heard)


def test_a_scan_sees_through_a_bridge_from_either_side(bench, fieldspan, bus, fast, tmp_path):
    device(bus, 5)
    UsdoServer(fast, 9)
    bench.gateway("bridge", classic=bus, fast=fast)
    fast.send(0x709, b"\0")
    bus.send(0x705, b"\0")
    # FD first: the bridge keeps FD clients out while a classic one is at work.
    for side, options, own in ((fast, ("--fd",), 127), (bus, (), 126)):
        nodes = Tool(fieldspan, side, "--timeout", "2s", *options).nodes()
        assert {5, 9, own} <= set(nodes) <= {5, 9, 126, 127}
        assert nodes[5]["device_type"] == nodes[9]["device_type"] == 0x20192, nodes
