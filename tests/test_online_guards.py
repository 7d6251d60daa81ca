"""What deploy and flash refuse or ask, with two gateways on one bus."""

import json
import os
import pty
import subprocess

import pytest
from test_online_update import entry
from test_storage import mcuboot_image

from rig.canbus import OPERATIONAL
from rig.online import Tool, device
from rig.process import ENVIRONMENT, PLANTS
from rig.waiting import PATIENCE, settles

LINK = """
[devices]
plc = { network = "left", node = 1 }
motor = { network = "right", node = 1 }
[[links]]
from = "plc.speed"
to = "motor.speed"
type = "u16"
"""


class Line:
    """A bus, the gateways on it, and files for them."""

    def __init__(self, bench, fieldspan, folder):
        self._bench, self._fieldspan, self._folder = bench, fieldspan, folder
        self.bus = bench.bus()
        self.tool = Tool(fieldspan, self.bus, "--timeout", "2s")

    def _plant(self, name, node, links):
        text = (PLANTS / "mirror.toml").read_text().replace("gateways.gw", f"gateways.{name}")
        path = self._folder / f"{name}-{node}-{len(links)}"
        path.with_suffix(".toml").write_text(text.replace("node = 10", f"node = {node}") + links)
        return path

    def file(self, name, node, links=LINK):
        plant = self._plant(name, node, links)
        return self._fieldspan.build(plant, plant).folder / f"{name}.cfg"

    def run(self, name, node, links=LINK):
        state, boot_ups = ("--state", self._folder / name), self.bus.watch(0x700 + node)
        plant, right = self._plant(name, node, links), self._bench.bus()
        gateway = self._bench.gateway(plant, *state, left=self.bus, right=right)
        gateway.wait_until(boot_ups)
        return gateway

    def state(self, node):
        return entry(self.bus, node, 0x2500, 3)

    def on_a_terminal(self, answer, *arguments):
        """The command's status, and whether it has asked."""
        master, terminal = pty.openpty()
        os.write(master, answer)
        command = [self._fieldspan.binary, *map(str, arguments), "--via", self.bus.link]
        streams = {"stdin": terminal, "stderr": terminal, "env": ENVIRONMENT}
        status = subprocess.call([*command, "--timeout", "2s"], timeout=3 * PATIENCE, **streams)
        os.write(terminal, b".")
        shown = os.read(master, 4096)
        os.close(master)
        os.close(terminal)
        return status, b"[y/N]" in shown


@pytest.fixture
def line(bench, fieldspan, tmp_path):
    return Line(bench, fieldspan, tmp_path)


def test_another_gateways_file_needs_force(line):
    line.run("belt", 11)
    file = line.file("saw", 10)
    assert "is gateway `belt`, and this configuration is for `saw`" in line.tool.error(
        "deploy", 11, file
    )
    assert "--force" in line.tool.error("deploy", 11, file, "--no-restart")
    assert line.state(11) == 0
    row = line.tool.json("deploy", 11, file, "--force")
    assert (row["node"], row["state"]) == (10, "running")


def test_a_node_id_that_is_alive_is_refused(line):
    line.run("belt", 11)
    device(line.bus, 5)
    stopped = line.bus.network.send_periodic(0x706, b"\x04", 0.05)
    errors = {node: line.tool.error("deploy", 11, line.file("belt", node)) for node in (5, 6)}
    stopped.stop()
    assert all(f"node {node}, which another node is" in text for node, text in errors.items())
    assert line.state(11) == 0


def test_a_twin_does_not_confirm_for_the_gateway_that_was_written_to(line):
    line.run("saw", 10)
    line.run("belt", 11)
    result = line.tool.call("deploy", 11, line.file("saw", 10), "--force", "--json")
    assert json.loads(result.stdout)["state"] == "unconfirmed"


def test_a_blank_gateway_takes_any_name_once(line):
    line.run("gw", 10, links="")
    assert line.tool.json("deploy", 10, line.file("saw", 12, links=""))["node"] == 12
    assert "is gateway `saw`" in line.tool.error("deploy", 12, line.file("belt", 12))


def test_so_does_one_in_safe_mode(fieldspan, line, tmp_path):
    if fieldspan.firmware:
        pytest.skip("needs the state folder of `fieldspan run`")
    gateway = line.run("belt", 11)
    line.tool.json("deploy", 11, line.file("belt", 11, LINK + "on_loss = 1"))
    gateway.wait_for("are saved")
    gateway.stop()
    for bank in (tmp_path / "belt").glob("bank-?.bin"):
        with bank.open("r+b") as file:
            file.seek(80)
            file.write(b"?")
    line.run("belt", 11)
    assert line.state(11) == 3
    assert line.tool.json("deploy", 11, line.file("saw", 11))["state"] == "running"


def test_a_terminal_is_asked_before_a_running_machine_stops(line, tmp_path):
    def start():
        line.bus.send(0, b"\x01\x0b")
        settles(lambda: line.bus.latest(0x70B), OPERATIONAL)

    line.run("belt", 11)
    files = [line.file("belt", 11, LINK + "on_loss = " + "1" * digits) for digits in (1, 2, 3)]
    assert line.on_a_terminal(b"", "deploy", 11, files[0]) == (0, False)
    start()
    (tmp_path / "image.bin").write_bytes(mcuboot_image(500)[0])
    assert line.on_a_terminal(b"\n", "flash", 11, tmp_path / "image.bin") == (1, True)
    assert line.on_a_terminal(b"n\n", "deploy", 11, files[1]) == (1, True)
    assert (line.state(11), entry(line.bus, 11, 0x1F51, 1)) == (1, 1)
    assert line.on_a_terminal(b"y\n", "deploy", 11, files[1]) == (0, True)
    start()
    assert line.on_a_terminal(b"", "deploy", 11, files[2], "--yes") == (0, False)
