"""deploy and flash against our gateway. python-canopen checks the outcome."""

import zlib

import canopen
import pytest
from test_storage import mcuboot_image

from rig.canbus import join, read
from rig.online import Tool, device
from rig.process import PLANTS


@pytest.fixture
def left(bench, tmp_path):
    bus = bench.bus()
    bench.gateway("mirror", "--state", tmp_path / "state", left=bus, right=bench.bus())
    return bus


@pytest.fixture
def tool(fieldspan, left):
    return Tool(fieldspan, left, "--timeout", "3s")


def edited(tmp_path, old, new):
    path = tmp_path / "edited.toml"
    path.write_text((PLANTS / "mirror.toml").read_text().replace(old, new))
    return path


def entry(bus, node, index, subindex):
    """Reads on a connection of its own, where no answer to the command is still waiting."""
    with canopen.Network(join(bus.port)).connect() as network:
        return read(network.add_node(node, canopen.ObjectDictionary()), index, subindex)


def test_deploy_from_the_plant_and_again(left, tool, tmp_path):
    path = edited(tmp_path, "node = 10", 'node = 10, heartbeat = "70ms"')
    plant = ("--plant", path, "--network", "left")
    assert "runs configuration" in tool.call("scan", "--nodes", 10, *plant).stdout
    assert tool.json("deploy", "gw", "--no-restart", *plant)["state"] == "waiting"
    assert entry(left, 10, 0x1017, 0) != 70
    assert tool.json("deploy", "gw", *plant)["state"] == "running"
    assert entry(left, 10, 0x1017, 0) == 70
    boot_ups = left.watch(0x70A)
    assert tool.json("deploy", "gw", *plant)["state"] == "unchanged"
    assert b"\0" not in boot_ups()
    assert "matches the plant" in tool.text("scan", "--nodes", 10, *plant)


def test_deploy_follows_a_new_node_id(fieldspan, left, tool, tmp_path):
    fieldspan.succeed("build", edited(tmp_path, "node = 10", "node = 11"), "-o", tmp_path)
    row = tool.json("deploy", 10, tmp_path / "gw.cfg")
    assert (row["node"], row["state"]) == (11, "running")
    crc = zlib.crc32((tmp_path / "gw.cfg").read_bytes()[:-4])
    assert row["crc"] == crc == entry(left, 11, 0x2500, 5)


def test_what_cannot_be_deployed_changes_nothing(build, left, tool, tmp_path):
    good = build("mirror").folder / "gw.cfg"
    body = good.read_bytes()[:-4]
    (tmp_path / "torn.cfg").write_bytes(body)
    assert "cannot deploy" in tool.error("deploy", 10, tmp_path / "torn.cfg")
    device(left, 5)
    assert "not a Fieldspan gateway" in tool.error("deploy", 5, good)
    # Whole, but with a value for an entry that does not exist.
    body = body.replace(b"\x17\x10\x00", b"\x17\x10\x09")
    (tmp_path / "bad.cfg").write_bytes(body + zlib.crc32(body).to_bytes(4, "little"))
    assert "has refused the configuration" in tool.error("deploy", 10, tmp_path / "bad.cfg")
    assert entry(left, 10, 0x2500, 5) == zlib.crc32(good.read_bytes()[:-4])


def test_flash(fieldspan, left, tool, tmp_path):
    image, identity = mcuboot_image(20_000)
    (tmp_path / "torn.bin").write_bytes(image[:-50])
    assert "has not taken the image" in tool.error("flash", 10, tmp_path / "torn.bin")
    (tmp_path / "image.bin").write_bytes(image)
    # An emulated firmware has no boot loader to start the image.
    options = ["--no-start"] if fieldspan.firmware else []
    assert tool.json("flash", 10, tmp_path / "image.bin", *options)["program"] == identity
    assert entry(left, 10, 0x1F56, 1) == identity
