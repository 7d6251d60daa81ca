"""`scan --plant` against devices whose PDOs are not the plant's."""

import json
import re
import struct

import pytest

from rig.fd import FdBus, UsdoServer
from rig.namespace import Cable
from rig.online import Tool
from rig.process import PLANTS

CELL = ("--network", "cell", "--nodes", 5, "--timeout", "2s")
CONTROL, VELOCITY, MODE = 0x60400010, 0x60FF0020, 0x60600008


def differences(tool):
    result = tool.call("scan", "--json")
    rows = json.loads(result.stdout)["differences"]
    assert result.returncode == bool(rows)
    return [row["text"] for row in rows if row["kind"] == "pdo"]


def test_each_parameter_of_a_booted_device_is_compared(bench, fieldspan):
    bus = bench.bus()
    drive = bench.drive(bus)
    drive.power_on()
    tool = Tool(fieldspan, bus, "--plant", PLANTS / "cell.toml", *CELL)
    assert differences(tool) == [
        "RPDO 1 (1400h) is off, and the plant has it at 205h",
        "TPDO 1 (1800h) is off, and the plant has it at 185h",
    ]
    gateway = bench.gateway("cell", line=bench.bus(), cell=bus)
    gateway.wait_until(lambda: drive.state == "OPERATIONAL")
    sdo = drive.node.sdo
    sdo[0x1800][1].raw |= 1 << 30
    assert differences(tool) == []

    sdo[0x1400][1].raw, sdo[0x1600][1].raw, sdo[0x1800][2].raw = 0x333, MODE, 7
    assert differences(tool) == [
        "RPDO 1 (1400h) has CAN-ID 333h, and the plant gives 205h",
        "RPDO 1 (1400h) has the mapping [6060:00/8, 60FF:00/32], "
        "and the plant gives [6040:00/16, 60FF:00/32]",
        "TPDO 1 (1800h) has transmission type 7, and the plant gives 255",
    ]
    assert "node 5 (drive) RPDO 1 (1400h) has CAN-ID 333h" in tool.call("scan").stdout


@pytest.mark.parametrize("boot", ["true", "false"])
def test_a_fixed_mapping_and_a_stray_pdo_on_canopen_fd(bench, fieldspan, tmp_path, boot):
    eds = (PLANTS / "drive.eds").read_text().replace("0x80000200", "0x200")
    for sub, value in enumerate([2, CONTROL, VELOCITY]):
        fixed = rf"\1AccessType=ro\nDefaultValue={value}"
        eds = re.sub(
            rf"(?s)(\[1600sub{sub}\].*?)AccessType=rw\nDefaultValue=0", fixed, eds, count=1
        )
    (tmp_path / "drive.eds").write_text(eds)
    (tmp_path / "plant.toml").write_text(f"""format = 1
        gateways.gw.ports.cell = {{ node = 127, manager = true }}
        devices.drive = {{ network = "cell", node = 5, file = "drive.eds", boot = {boot} }}
        links = [{{ from = "gw.control", to = "drive.6040:00" }}]
        [networks.cell]
        id = 1
        protocol = "canopen-fd"
        bitrate = 500_000
        data_bitrate = 2_000_000""")
    bus = FdBus(fieldspan)
    bench.defer(bus.close)
    entries = UsdoServer(bus, 5).entries

    def give(index, can_id, *mapping):
        entries.update({(index, 1): struct.pack("<I", can_id), (index, 2): b"\xff"})
        entries[index + 0x200, 0] = bytes([len(mapping)])
        for sub, entry in enumerate(mapping, 1):
            entries[index + 0x200, sub] = struct.pack("<I", entry)

    tool = Tool(fieldspan, bus, "--plant", tmp_path / "plant.toml", *CELL)
    give(0x1400, 0x205, CONTROL, VELOCITY)
    assert differences(tool) == []
    give(0x1400, 0x205, VELOCITY, CONTROL)
    give(0x1401, 0x305, MODE)
    give(0x1800, 0x185, MODE)
    assert differences(tool) == [
        "RPDO 1 (1400h) has the mapping [60FF:00/32, 6040:00/16], "
        "and the plant gives [6040:00/16, 60FF:00/32]",
        "RPDO 2 (1401h) is on at 305h, and the plant has it off",
        "TPDO 1 (1800h) is on at 185h, and the plant has it off",
    ]


def test_a_powerlink_mapping(bench, build, fieldspan, tmp_path):
    """A gateway plays the device, and its XDD is the device's file."""
    bench.gateway("machine", backbone=bench.cable(), cell=bench.bus())
    built = build("machine")
    (xdd,) = built.folder.glob("*.xdd")
    (tmp_path / "plant.toml").write_text(f"""format = 1
        networks.rig = {{ id = 1, protocol = "powerlink", cycle = "20ms" }}
        gateways.mn.ports.rig = {{ node = 240, manager = true }}
        devices.io = {{ network = "rig", node = 1, file = "{xdd}" }}
        links = [{{ from = "mn.control", to = "io.A580:01" }}]""")
    tool = Tool(fieldspan, f"eth:{Cable.PEER}", "--timeout", "3s")
    scanner = Tool(
        fieldspan,
        f"eth:{Cable.PEER}",
        "--timeout",
        "3s",
        "--plant",
        tmp_path / "plant.toml",
        "--nodes",
        1,
    )
    receive, transmit = differences(scanner)
    assert receive.startswith("RPDO 1 (1400h) has the mapping [")
    assert receive.endswith("and the plant gives [A580:01/16@0]")
    assert transmit.endswith("and the plant gives []")
    for entry, value in (
        ("1A00:00", 0),
        ("1600:00", 0),
        ("1600:01", 16 << 48 | 0x01A580),
        ("1600:00", 1),
    ):
        tool.text("write", 1, entry, value)
    assert differences(scanner) == []
