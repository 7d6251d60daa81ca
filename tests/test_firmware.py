"""What only the Zephyr image has: its shell, its watchdog, and its note of a failure."""

import pytest

from rig.canbus import BOOT_UP
from rig.process import PLANTS
from rig.waiting import eventually, settles


@pytest.fixture
def image(fieldspan):
    if not fieldspan.firmware:
        pytest.skip("needs --firmware")
    return fieldspan.firmware


def ask(gateway, command, answer):
    start = len(gateway.output)
    # The shell starts after the ports, and drops what was typed before.
    gateway.wait_until(lambda: "uart:~$" in gateway.output[start:] or gateway.type("\n"))
    gateway.type(f"fieldspan {command}\n")
    gateway.wait_until(lambda: answer in gateway.output[start:])


def test_a_file_that_is_no_image_is_explained(fieldspan):
    links = ["--attach=left=slcan:/dev/null", "--attach=right=slcan:/dev/zero"]
    for path, explanation in [
        ("missing.exe", "cannot read the firmware"),
        (PLANTS / "mirror.toml", "is not Fieldspan built for an emulator"),
        ("/bin/sh", "is not Fieldspan built for an emulator"),
    ]:
        result = fieldspan.call("run", PLANTS / "mirror.toml", *links, "--firmware", path)
        assert result.returncode == 1
        assert explanation in " ".join(result.stderr.split())


def test_a_plant_with_more_ports_than_the_board_is_refused(fieldspan, image, tmp_path):
    plant = tmp_path / "three.toml"
    third = """ports.far = { node = 30 }
        [networks.far]
        id = 9
        protocol = "canopen"
        bitrate = 125_000"""
    plant.write_text((PLANTS / "mirror.toml").read_text() + third)
    links = [f"--attach={name}=slcan:/dev/{name}" for name in ("left", "right", "far")]
    result = fieldspan.call("run", plant, *links, "--firmware", image)
    assert result.returncode == 1
    assert "can-2 does not exist" in " ".join(result.stderr.split())


@pytest.mark.usefixtures("image")
def test_the_shell_shows_the_machine(bench):
    cell = bench.bus()
    drive = bench.drive(cell)
    gateway = bench.gateway("cell", line=bench.bus(), cell=cell)
    drive.power_on()
    gateway.wait_for("node 5 is Operational")
    ask(gateway, "ports", "cell: canopen, network 2, node 127, 500000 bit/s")
    ask(gateway, "nodes", "cell: node 5 is good, state 05h")
    ask(gateway, "errors", "last failure of the firmware: none")
    ask(gateway, "ascii [7] 2 5 r 0x6060 0 i8", "[7] 3")
    ask(gateway, "ascii [8] 2 5 r 0x5FFF 0 u8", "[8] ERROR:0x06020000")
    drive.power_off()
    gateway.wait_for("node 5 is lost")
    ask(gateway, "nodes", "cell: node 5 is not good")
    ask(gateway, "errors", "cell: error 8130h")
    ask(gateway, "counters", "cell: nodes lost 1")


@pytest.mark.usefixtures("image")
def test_the_shell_reads_and_writes_the_dictionary(bench):
    left = bench.bus()
    gateway = bench.gateway("mirror", left=left, right=bench.bus())
    ask(gateway, "read right 2000:01", "2000:01 = 2 (0x2)")
    ask(gateway, "write left 1017 0x32", "1017:00 = 50")
    settles(lambda: left.latest(0x70A), b"\x7f")
    ask(gateway, "write left 1017 70000", "refused: 0609")
    ask(gateway, "read left 5FFF", "refused: 06020000h")
    for mistake in ("read lft 1017", "read left 11017", "write left 1017 5x", "write left 1017 -1"):
        ask(gateway, mistake, "give a network's name")
    ask(gateway, "read left 1017", "1017:00 = 50")


@pytest.mark.parametrize(
    ("failure", "cause"),
    [("hang", "the cycle work queue stopped feeding its watchdog"), ("crash", "fatal error 3")],
)
def test_a_failure_resets_the_board(bench, image, failure, cause):
    left = bench.bus()
    gateway = bench.gateway("mirror", left=left, right=bench.bus())
    boot_ups = left.watch(0x70A)
    ask(gateway, f"provoke {failure}", cause)
    eventually(lambda: BOOT_UP in boot_ups())
    # native_sim resets by starting a new process, with new memory.
    if image.suffix == ".elf":
        gateway.wait_for("the last run failed")
        ask(gateway, "errors", cause)
