"""What reaches a python-canopen drive when it misbehaves, and when the gateway leaves it."""

import signal

import pytest

from rig.canbus import write
from rig.cell import Cell
from rig.drive import CONTROL, NODE, START, STATUS, VELOCITY
from rig.waiting import eventually, settles

RUNNING, SAFE = {CONTROL: 15, VELOCITY: 1500}, {CONTROL: 6, VELOCITY: 0}
TO_DRIVE, FROM_DRIVE, REQUEST = 0x200 + NODE, 0x180 + NODE, 0x600 + NODE
PROGRAM_CONTROL = 0x1F51


@pytest.fixture
def cell(bench, build):
    return Cell(bench, build)


@pytest.fixture
def running(cell):
    cell.boot_drive()
    cell.command(15, 1500)
    settles(lambda: cell.drive.outputs, RUNNING)
    return cell


@pytest.mark.parametrize("request_to_end", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_values_on_loss(running, fieldspan, request_to_end):
    if fieldspan.firmware and fieldspan.firmware.suffix == ".elf":
        pytest.skip("stopping QEMU is a power cut")
    running.gateway.child.send_signal(request_to_end)
    settles(lambda: running.drive.outputs, SAFE)
    settles(running.gateway.child.poll, 0)


@pytest.mark.parametrize("command", [0x02, 0x80])
def test_a_halted_manager_port_leaves_them_and_resumes(running, command):
    running.bus.send(0, [command, 127])
    settles(lambda: running.drive.outputs, SAFE)
    running.bus.send(0, [START, 127])
    settles(lambda: running.drive.outputs, RUNNING)


def test_a_stopped_program_drives_nothing(running):
    write(running.port, PROGRAM_CONTROL, 1, 0, 1)
    settles(lambda: running.drive.outputs, SAFE)
    running.drive.controlwords.clear()
    running.command(31, 1500)
    write(running.port, PROGRAM_CONTROL, 1, 1, 1)
    settles(running.drive_is_good, True)
    running.command(7, 0)
    settles(lambda: running.drive.outputs, {CONTROL: 7, VELOCITY: 0})
    assert 31 not in running.drive.controlwords


def test_a_drive_that_has_rebooted_gets_no_pdo_until_it_is_started(running):
    heard = running.bus.heard
    earlier = len(heard)
    running.drive.power_off()
    running.drive.power_on()

    def frames_until_start():
        running.command(15, len(heard))
        frames = [(it.arbitration_id, bytes(it.data)) for it in heard[earlier:]]
        start = (0, bytes([START, NODE]))
        return start in frames and [can_id for can_id, _ in frames[: frames.index(start)]]

    ids = eventually(frames_until_start)
    assert TO_DRIVE not in ids[ids.index(REQUEST) :]


def test_a_drive_that_will_not_start_is_named_and_made_safe_by_sdo(cell):
    nmt = cell.drive.node.nmt
    obey = nmt.on_command
    nmt.on_command = lambda can_id, data, time: data[0] == START or obey(can_id, data, time)
    written = []
    cell.drive.node.add_write_callback(lambda index, data, **_: written.append((index, data)))
    cell.drive.power_on()
    cell.gateway.wait_for("refuses to start")
    assert (CONTROL, b"\x06\x00") in written
    assert not cell.drive_is_good()


def test_a_short_pdo_is_a_loss(running):
    running.drive.report(0x0237, 4711)
    settles(running.feedback, (0x0237, 4711, 1))
    running.bus.send(FROM_DRIVE, b"\x37")
    settles(running.feedback, (0, 4711, 1))


def test_a_drive_that_sends_only_on_change_is_asked(cell):
    cell.drive.sends_on_start = False
    cell.drive.node.object_dictionary[STATUS].default = 0x0631
    cell.boot_drive()
    settles(cell.feedback, (0x0631, 0, 1))


def test_a_stored_cob_id_is_turned_off_as_it_is(cell):
    cell.drive.node.object_dictionary[0x1400][1].default = 0x4000_0201
    written = []
    cell.drive.node.add_write_callback(
        lambda index, subindex, data, **_: (
            (index, subindex) == (0x1400, 1) and written.append(int.from_bytes(data, "little"))
        )
    )
    cell.boot_drive()
    assert written == [0xC000_0201, 0x4000_0000 | TO_DRIVE]
