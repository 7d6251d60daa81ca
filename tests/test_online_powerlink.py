"""The online commands on a POWERLINK network that is idle, running, or reached by UDP."""

import os
import socket

import pytest

from rig import mn as epl
from rig.namespace import Cable, ip
from rig.online import Tool
from rig.process import PLANTS, Process
from rig.waiting import eventually

GUEST, NMT_REQUEST = 253, 3


class Host(epl.ManagingNode):
    """Also gives every other asynchronous slot to node 253."""

    guest_invitation = epl.IDENT
    is_guests_turn = False

    def _asynchronous_phase(self):
        self.is_guests_turn = not self.is_guests_turn
        if self.is_guests_turn:
            self._soa(self.guest_invitation, GUEST)
            self.guest_invitation = epl.STATUS
        else:
            super()._asynchronous_phase()

    def _note(self, frame):
        if frame[16] == GUEST:
            self.heard.append(frame)
            if frame[17] == epl.STATUS and frame[19] & 7:
                self.guest_invitation = NMT_REQUEST if frame[19] >> 3 == 7 else epl.INVITE
            elif frame[17] == NMT_REQUEST:
                self._send(epl.ASND, frame[19], bytes([epl.NMT_COMMAND, frame[18], 0]))
        elif frame[15] != GUEST:
            super()._note(frame)


@pytest.fixture
def hub(bench):
    """A segment with the gateway, and an interface each for an MN and for the commands."""
    bench.require_namespace()
    ip("link add hub up type bridge ageing_time 0")
    bench.defer(ip, "link delete hub")
    for name in ("gw", "mn", "pc"):
        ip(f"link add {name} up type veth peer name hub-{name}")
        bench.defer(ip, f"link delete {name}")
        ip(f"link set hub-{name} master hub up")
    bench.gateway("machine", backbone="eth:gw", cell=bench.bus())


def test_an_idle_network_gets_the_reduced_cycle_and_no_soc(bench, fieldspan, tshark, tmp_path):
    bench.gateway("machine", "--state", tmp_path, backbone=bench.cable(), cell=bench.bus())
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
    bench.defer(tap.close)
    tap.bind((Cable.GATEWAY, epl.ETHER_TYPE))
    tool = Tool(fieldspan, f"eth:{Cable.PEER}", "--timeout", "3s")
    tool.text("write", 1, "1006", 30_000)
    frames = []
    with pytest.raises(BlockingIOError):
        while True:
            frames.append(tap.recv(1600))
    assert {frame[14] for frame in frames} == {epl.SOA, epl.ASND}
    tshark.assert_well_formed(tshark.save_ethernet(tmp_path / "idle.pcap", frames))

    assert tool.json("read", 1, "1006")["value"] == 30_000
    assert [(it["node"], it["state"]) for it in tool.nodes().values()] == [(1, "PreOperational1")]
    assert "obey only resets" in tool.error("nmt", 1, "start")
    tool.text("nmt", 1, "reset")
    assert tool.json("read", 1, "1006")["value"] != 30_000

    plant = tmp_path / "plant.toml"
    text = (PLANTS / "machine.toml").read_text().replace("on_loss = 6", "on_loss = 2")
    plant.write_text(text.replace("drive.eds", str(PLANTS / "drive.eds")))
    assert tool.json("deploy", "gw", "--plant", plant)["state"] == "running"


@pytest.mark.usefixtures("hub")
@pytest.mark.parametrize("interface", ["pc", "mn"])
def test_a_running_network_gets_no_uninvited_frame(bench, fieldspan, interface):
    mn = bench.mn("mn")
    mn.boot()
    tool = Tool(fieldspan, f"eth:{interface}")
    scan = tool.json("scan")
    assert scan["passive"]
    states = {it["node"]: it["state"] for it in scan["nodes"]}
    assert states == {1: "Operational", 240: "Operational"}
    if interface == "pc":
        assert "does not invite node 253" in tool.error("read", 1, "1000")
    assert {frame[16] for frame in mn.heard} == {epl.CN}
    assert mn.cn_state == epl.OPERATIONAL


@pytest.mark.usefixtures("hub")
def test_an_invited_guest_reads_while_the_cycle_goes_on(bench, fieldspan):
    mn = Host("mn")
    bench.defer(mn.unplug)
    mn.boot()
    booted = len(mn.heard)
    assert Tool(fieldspan, "eth:pc").json("read", 1, "1006")["value"] == epl.CYCLE_US
    assert {frame[14] for frame in mn.heard if frame[16] != epl.CN} == {epl.ASND}
    assert {frame[17] for frame in mn.heard[booted:] if frame[14] == epl.PRES} == {epl.OPERATIONAL}
    Tool(fieldspan, "eth:pc").text("nmt", 1, "stop")
    assert mn.request(epl.STATUS)[20] == epl.STOPPED


@pytest.mark.usefixtures("hub")
def test_the_reduced_cycle_ends_when_an_mn_starts(bench, fieldspan):
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    bench.defer(tap.close)
    tap.bind(("mn", epl.ETHER_TYPE))
    tap.settimeout(10)
    reader = Process([fieldspan.binary, "read", "--via", "eth:pc", "9", "1000", "--timeout", "9s"])
    bench.defer(reader.child.kill)
    assert tap.recv(1600)[14] == epl.SOA
    bench.mn("mn")
    eventually(lambda: "an MN has started" in reader.output)


def test_a_tap_link_waits_for_its_carrier(bench, fieldspan):
    bench.require_namespace()
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        pytest.skip("needs /dev/net/tun")
    ip("tuntap add online mode tap")
    bench.defer(ip, "link delete online")
    ip("link set online up")
    bench.gateway("machine", backbone="eth:online", cell=bench.bus())
    tool = Tool(fieldspan, "tap:online", "--timeout", "5s")
    assert [tool.text("read", 1, "1008") for _ in range(2)] == ["gw", "gw"]


def test_sdo_over_udp(bench, fieldspan, tmp_path):
    if fieldspan.firmware:
        pytest.skip("veth leaves UDP checksums unfinished, and Zephyr checks them")
    link = bench.cable()
    ip(f"address add 192.168.100.253/24 dev {Cable.PEER}")
    gateway = bench.gateway("machine", "--state", tmp_path, backbone=link, cell=bench.bus())
    gateway.wait_for("BasicEthernet")
    tool = Tool(fieldspan, "udp:192.168.100.0", "--timeout", "2s")
    nodes = tool.nodes("--nodes", "1-4")
    assert [(it["node"], it["state"]) for it in nodes.values()] == [(1, "BasicEthernet")]
    for cycle in range(30_000, 30_005):
        tool.text("write", 1, "1006", cycle)
    assert tool.json("read", 1, "1006")["value"] == 30_004
    tool.text("read", 1, "2500:01", "--output", tmp_path / "running.cfg")
    assert tool.json("deploy", 1, tmp_path / "running.cfg")["state"] == "unchanged"
    assert "not node 2" in Tool(fieldspan, "udp:192.168.100.1").error("read", 2, "1006")
