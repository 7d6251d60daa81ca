"""NETWORK.NODE: the online commands through a gateway, to a python-canopen node behind it."""

import random

import pytest

from rig.fd import FdBus
from rig.namespace import Cable
from rig.online import Tool, device
from rig.process import PLANTS
from rig.waiting import settles

PLANT = PLANTS / "remote_access.toml"


@pytest.fixture
def cell(bench):
    return bench.bus()


@pytest.fixture
def start(bench, cell, tmp_path):
    def start(line, old="", new=""):
        text = PLANT.read_text().replace(old, new)
        (tmp_path / "plant.toml").write_text(text.replace("drive.eds", str(PLANTS / "drive.eds")))
        node = device(cell, 5)
        links = {"backbone": bench.cable(), "cell": cell, "line": line}
        gateway = bench.gateway(tmp_path / "plant", "--state", tmp_path / "state", **links)
        gateway.wait_until(lambda: node.nmt.state == "OPERATIONAL")
        return node

    return start


def exchange_a_file(tool, node, folder):
    data = random.Random(3).randbytes(700)
    (folder / "in").write_bytes(data)
    tool.text("write", "2.5", "2001", "--input", folder / "in")
    tool.text("read", "2.5", "2001", "--output", folder / "out")
    assert (folder / "out").read_bytes() == node.sdo[0x2001].raw == data


def test_from_canopen(bench, fieldspan, cell, start, tmp_path):
    line = bench.bus()
    node = start(line)
    tool = Tool(fieldspan, line, "--timeout", "2s")
    assert tool.json("read", "2.5", "1018:01")["value"] == 0xABCDEF
    assert "no gateway leads to network 9" in tool.error("read", "9.5", "1000")
    assert "--manager" in tool.error("nmt", "2.5", "stop")

    tool = Tool(fieldspan, line, "--plant", PLANT, "--network", "line", "--timeout", "3s")
    tool.text("write", "drive", "Modes of operation", -3)
    assert node.sdo[0x6060].raw == -3
    assert "node 2.5, entry 3000:00: abort 06020000h" in tool.error("read", "drive", "3000")
    exchange_a_file(tool, node, tmp_path)
    scan = tool.json("scan", "cell", "--nodes", "4-5,127")
    assert [(it["node"], it["name"]) for it in scan["nodes"]] == [(5, "Test drive"), (127, "gw")]
    tool.text("nmt", "drive", "stop")
    settles(lambda: cell.latest(0), b"\x02\x05")


def test_the_commands_leave_the_default_channel_to_the_plc(bench, fieldspan, start):
    line = bench.bus()
    start(line)
    tool = Tool(fieldspan, line, "--plant", PLANT, "--network", "line", "--timeout", "3s")
    indication = bytes.fromhex("F0 18 10 01 02 05 00 00")
    assert tool.json("read", "drive", "1018:01")["value"] == 0xABCDEF
    assert indication in line.payloads(0x6DF)

    # Without a plant the command asks the gateway for the channel.
    answers = line.watch(0x6DF)
    tool = Tool(fieldspan, line, "--router", 10, "--timeout", "3s")
    assert tool.json("read", "2.5", "1018:01")["value"] == 0xABCDEF
    assert bytes.fromhex("4B 04 21 01 DE 06 00 00") in line.payloads(0x58A)
    settles(answers, [indication, bytes.fromhex("43 27 E0 1C EF CD AB 00")])


def test_a_gateway_without_the_plants_channel_is_reached_on_its_default_one(
    bench, fieldspan, start, tmp_path
):
    line = bench.bus()
    start(line)
    # A second gateway moves the channel, and the running one does not know that.
    other = "[gateways.other]\nremote = 'read'\nports.line.node = 11\n"
    (tmp_path / "new.toml").write_text((tmp_path / "plant.toml").read_text() + other)
    tool = Tool(fieldspan, line, "--plant", tmp_path / "new.toml", "--network", "line")
    assert tool.json("read", "drive", "1018:01")["value"] == 0xABCDEF
    settles(lambda: line.latest(0x58A), bytes.fromhex("43 27 E0 1C EF CD AB 00"))


def test_from_canopen_fd(bench, fieldspan, start, tmp_path):
    line = FdBus(fieldspan)
    bench.defer(line.close)
    fd = 'id = 3\nprotocol = "canopen-fd"\ndata_bitrate = 2_000_000'
    node = start(line, 'id = 3\nprotocol = "canopen"', fd)
    exchange_a_file(Tool(fieldspan, line, "--fd", "--router", 10), node, tmp_path)


def test_from_powerlink(bench, fieldspan, start, tmp_path):
    node = start(bench.bus())
    tool = Tool(fieldspan, f"eth:{Cable.PEER}", "--plant", PLANT, "--timeout", "2s")
    exchange_a_file(tool, node, tmp_path)
    tool.text("flash", "drive", tmp_path / "in")
    assert node.data_store[0x1F50][1] == (tmp_path / "in").read_bytes()


def test_deploy_through_the_gateway_itself(bench, fieldspan, start):
    line = bench.bus()
    start(line, "node = 10", 'node = 10, heartbeat = "70ms"')
    tool = Tool(fieldspan, line, "--plant", PLANT, "--network", "line")
    assert tool.json("deploy", "cell.gw")["state"] == "running"
    assert tool.json("read", "gw", "1017")["value"] == 100


def test_a_gateway_that_allows_only_reads(bench, fieldspan, start):
    line = bench.bus()
    node = start(line, '"write"', '"read"')
    tool = Tool(fieldspan, line, "--router", 10)
    assert tool.text("read", "2.5", "1008") == "Test drive"
    assert "not allowed" in tool.error("write", "2.5", "6060", 1, "--type", "i8")
    assert node.sdo[0x6060].raw == 0
