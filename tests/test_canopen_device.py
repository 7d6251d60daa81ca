"""The gateway as a plain CANopen device, with python-canopen as its manager."""

import struct
from itertools import pairwise
from types import SimpleNamespace

import canopen
import pytest

from rig.canbus import BOOT_UP, OPERATIONAL, PRE_OPERATIONAL, STOPPED, read, remap, write
from rig.waiting import eventually, settles

HEARTBEAT, EMCY, SYNC = 0x70A, 0x08A, 0x080
IN_U8, IN_U16, IN_U32 = 0xA040, 0xA100, 0xA200
OUT_U8, OUT_U16, OUT_U32 = 0xA4C0, 0xA580, 0xA680


@pytest.fixture
def mirror(bench, build):
    buses = {"left": bench.bus(), "right": bench.bus()}
    bench.gateway("mirror", **buses)
    sides = {}
    for (name, bus), node_id in zip(buses.items(), (10, 20), strict=True):
        bus.node = bus.network.add_node(node_id, build("mirror").eds(name))
        sides[name] = bus
    return SimpleNamespace(**sides)


@pytest.fixture
def bus(mirror):
    return mirror.left


@pytest.fixture
def node(bus):
    return bus.node


def start(*buses):
    for bus in buses:
        bus.node.nmt.state = "OPERATIONAL"
        catch_up(bus)


def catch_up(bus):
    """Frames are handled in order, so by this answer all earlier ones have had their effect."""
    read(bus.node, 0x1000)


def test_the_generated_eds_describes_the_running_dictionary(node):
    checked = 0
    for index, entry in node.object_dictionary.items():
        if index > 0x1400 and index not in (0x1600, 0x1800, 0x1A00, 0x2000):
            continue
        is_variable = isinstance(entry, canopen.objectdictionary.ODVariable)
        for variable in [entry] if is_variable else entry.values():
            # 1003h has no entries until there has been an error; 1010h depends on the board.
            if index in (0x1003, 0x1010):
                continue
            if variable.readable and variable.default not in (None, ""):
                actual = variable.decode_raw(node.sdo.upload(index, variable.subindex))
                assert actual == variable.default, f"{index:04X}h:{variable.subindex:02X}"
                checked += 1
    assert checked > 30


def test_nmt_commands_show_in_the_heartbeat(bus, node):
    assert bus.payloads(HEARTBEAT)[0] == BOOT_UP
    write(node, 0x1017, 0, 50, 2)
    for command, state in [
        ("PRE-OPERATIONAL", PRE_OPERATIONAL),
        ("OPERATIONAL", OPERATIONAL),
        ("STOPPED", STOPPED),
        ("PRE-OPERATIONAL", PRE_OPERATIONAL),
    ]:
        node.nmt.state = command
        settles(lambda: bus.latest(HEARTBEAT), state)

    bus.send(0, [0x01, 11])
    catch_up(bus)
    assert eventually(bus.watch(HEARTBEAT))[0] == PRE_OPERATIONAL
    bus.network.nmt.state = "OPERATIONAL"
    settles(lambda: bus.latest(HEARTBEAT), OPERATIONAL)


@pytest.mark.parametrize("reset", ["RESET", "RESET COMMUNICATION"])
def test_a_reset_boots_with_the_power_on_values(bus, node, reset):
    power_on = read(node, 0x1017)
    write(node, 0x1017, 0, 12345, 2)
    heartbeats = bus.watch(HEARTBEAT)
    node.nmt.state = reset
    eventually(lambda: BOOT_UP in heartbeats())
    assert read(node, 0x1017) == power_on


def test_a_stopped_node_serves_no_sdo(bus, node):
    answers = bus.watch(0x58A)
    node.nmt.state = "STOPPED"
    bus.send(0x60A, bytes.fromhex("40 1810 01 00000000"))
    node.nmt.state = "PRE-OPERATIONAL"
    catch_up(bus)
    assert [answer[1:4] for answer in answers()] == [b"\x00\x10\x00"]


def test_guarding_toggles_and_its_end_is_an_emergency(bus, node):
    write(node, 0x1017, 0, 0, 2)
    catch_up(bus)
    answers = [bus.ask(HEARTBEAT, b"", HEARTBEAT, remote=True) for _ in range(3)]
    assert answers == [b"\x7f", b"\xff", b"\x7f"]

    write(node, 0x100C, 0, 100, 2)
    write(node, 0x100D, 0, 2, 1)
    bus.send(HEARTBEAT, remote=True)
    assert eventually(lambda: node.emcy.active)[0].code == 0x8130


@pytest.mark.parametrize(("behaviour", "state"), [(0, PRE_OPERATIONAL), (1, OPERATIONAL)])
def test_a_lost_heartbeat_is_an_emergency_until_it_returns(bus, node, behaviour, state):
    write(node, 0x1029, 1, behaviour, 1)
    write(node, 0x1017, 0, 50, 2)
    write(node, 0x1016, 1, 3 << 16 | 300, 4)
    start(bus)
    bus.send(0x703, OPERATIONAL)
    (error,) = eventually(lambda: node.emcy.active)
    assert (error.code, error.register) == (0x8130, 0x11)
    assert read(node, 0x1001) == 0x11
    assert read(node, 0x1003, 1) & 0xFFFF == 0x8130
    assert eventually(bus.watch(HEARTBEAT))[0] == state

    emergencies = bus.watch(EMCY)
    bus.send(0x703, OPERATIONAL)
    assert eventually(emergencies)[0][:3] == bytes(3)


def test_it_produces_sync_with_a_counter(bus, node):
    write(node, 0x1019, 0, 3, 1)
    write(node, 0x1006, 0, 20_000, 4)
    write(node, 0x1005, 0, 0x4000_0080, 4)
    eventually(lambda: len(bus.payloads(SYNC)) >= 7)
    assert b"".join(bus.payloads(SYNC)[:7]) == bytes([1, 2, 3, 1, 2, 3, 1])


def test_a_synchronous_tpdo_follows_every_third_sync(bus, node):
    remap(node.tpdo[1], 0x18A, [(IN_U16, 1)], transmission_type=3)
    start(bus)
    counts = []
    for _ in range(9):
        bus.network.sync.transmit()
        catch_up(bus)
        catch_up(bus)
        counts.append(len(bus.payloads(0x18A)))
    steps = [after - before for before, after in pairwise([0, *counts])]
    assert sum(steps) == 3
    assert steps == steps[:3] * 3


def test_an_event_timer_repeats_a_tpdo(bus, node):
    node.tpdo[1].event_timer = 20
    remap(node.tpdo[1], 0x18A, [(IN_U32, 1)])
    start(bus)
    settles(lambda: bus.payloads(0x18A)[:5], [bytes(4)] * 5)


def test_the_mirror_carries_remapped_pdos_both_ways(mirror):
    left, right = mirror.left, mirror.right
    remap(left.node.rpdo[1], 0x211, [(OUT_U32, 1), (OUT_U16, 3)])
    # The same six bytes of the image, seen through other types and in another order.
    remap(right.node.tpdo[1], 0x191, [(IN_U8, 6), (IN_U8, 5), (IN_U16, 2), (IN_U16, 1)])
    remap(right.node.rpdo[1], 0x212, [(OUT_U16, 1)])
    remap(left.node.tpdo[1], 0x192, [(IN_U16, 1)])
    start(left, right)

    left.send(0x211, bytes.fromhex("11223344 5566"))
    settles(lambda: right.latest(0x191), bytes.fromhex("66 55 3344 1122"))
    right.send(0x212, struct.pack("<H", 0xBEEF))
    settles(lambda: left.node.tpdo[1][0].raw, 0xBEEF)

    left.node.nmt.state = "PRE-OPERATIONAL"
    settles(lambda: right.latest(0x191), bytes(6))


def test_a_synchronous_rpdo_takes_effect_at_the_next_sync(mirror):
    left, right = mirror.left, mirror.right
    remap(left.node.rpdo[1], 0x211, [(OUT_U16, 1)], transmission_type=1)
    start(left, right)
    left.send(0x211, b"\x34\x12")
    catch_up(left)
    assert read(right.node, IN_U16, 1) == 0
    left.network.sync.transmit()
    settles(lambda: read(right.node, IN_U16, 1), 0x1234)


def test_a_short_rpdo_is_an_emergency_and_changes_nothing(bus, node):
    remap(node.rpdo[1], 0x211, [(OUT_U32, 1)])
    start(bus)
    bus.send(0x211, b"\x01\x02\x03\x04")
    bus.send(0x211, b"\xff\xff")
    assert eventually(lambda: node.emcy.log)[0].code == 0x8210
    assert read(node, OUT_U32, 1) == 0x04030201


def test_an_impossible_mapping_is_refused(node):
    write(node, 0x1800, 1, 0x8000_018A, 4)
    write(node, 0x1A00, 0, 0, 1)
    with pytest.raises(canopen.SdoAbortedError, match="06040041"):
        write(node, 0x1A00, 1, 0x1000_0020, 4)
    for subindex in (1, 2, 3):
        write(node, 0x1A00, subindex, IN_U32 << 16 | subindex << 8 | 32, 4)
    with pytest.raises(canopen.SdoAbortedError, match="06040042"):
        write(node, 0x1A00, 0, 3, 1)
