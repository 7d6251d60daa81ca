"""The CiA 309-3 gateway on its TCP port, with a python-canopen node behind it."""

import base64
import contextlib
import socket

import pytest

from rig.online import LssDevice, Tool, device
from rig.process import Process
from rig.waiting import PATIENCE, settles


class Client:
    def __init__(self, bench, port):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE)
        self.lines = self.socket.makefile("rb")
        bench.defer(self.socket.close)
        bench.defer(self.lines.close)

    def line(self):
        line = self.lines.readline()
        assert line.endswith(b"\r\n")
        return line.decode().strip()

    def ask(self, request):
        self.socket.sendall(request.encode() + b"\r\n")
        return self.line()


@pytest.fixture
def bus(bench):
    return bench.bus()


@pytest.fixture
def connect(bench, fieldspan, bus):
    options = ["--listen", "127.0.0.1:0", "--events", "--timeout", "3s"]
    server = Process([fieldspan.binary, "ascii", "--via", bus.link, *options])
    bench.defer(server.stop)
    server.wait_for("\n")
    return lambda: Client(bench, int(server.output.splitlines()[0].rpartition(":")[2]))


def test_a_script(bus, connect):
    node, client = device(bus, 5), connect()
    table = base64.b64encode(bytes(range(200))).decode()
    for request, answer in (
        ("[1] 5 r 0x1018 1 u32", "[1] 11259375"),
        ("[2] r 0x1008 0 vs", "[2] ERROR:105"),
        ("[3] set node 5", "[3] OK"),
        ("[4] r 0x1008 0 vs", '[4] "Test drive"'),
        ("[5] 1 5 w 0x2000 0 r32 -0.25", "[5] OK"),
        ("[6] read 0x2000 0 r32", "[6] -0.25"),
        (f"[7] w 0x2001 0 d {table}", "[7] OK"),
        ("[8] r 0x2001 0 d", f"[8] {table}"),
        ("[9] r 0x3000 0 u8", "[9] ERROR:0x06020000"),
        ("[10] 0 start", "[10] OK"),
        ("[11] set sdo_timeout 50", "[11] OK"),
        ("[12] 6 r 0x1000 0 u32", "[12] ERROR:0x05040000"),
        ("[13] 200 start", "[13] ERROR:107"),
    ):
        assert client.ask(request) == answer
    assert (node.sdo[0x2000].raw, node.sdo[0x2001].raw) == (-0.25, bytes(range(200)))
    settles(lambda: node.nmt.state, "OPERATIONAL")
    assert connect().ask("[1] start") == "[1] ERROR:105", "each client has its own defaults"
    node.emcy.send(0x3210, 5, b"\1\2")
    bus.send(0x707, b"\0")
    assert [client.line(), client.line()] == ["1 5 EMCY 0x3210 0x05 1 2 0 0 0", "1 7 BOOT_UP"]


def test_lss(bus, connect):
    lss, client = LssDevice(bus, (1, 2, 3, 4)), connect()
    for request in ("switch_sel 1 2 3 4", "set_node 7", "conf_bitrate 0 4", "store"):
        assert client.ask(f"[1] lss_{request}") == "[1] OK"
    assert (client.ask("[2] lss_get_node"), lss.stored) == ("[2] 7", (7, 4))


@pytest.mark.parametrize("text", [b"POST / HTTP/1.1\r\n\r\n[1] 5 start\r\n", b"[1] 5 start"])
def test_a_web_page_or_half_a_line_commands_nothing(bus, connect, text):
    client = connect()
    client.socket.sendall(text)
    with contextlib.suppress(OSError):
        client.socket.shutdown(socket.SHUT_WR)
        assert client.lines.read() == b""
    assert connect().ask("[2] 6 stop") == "[2] OK"
    settles(lambda: bus.payloads(0), [b"\2\6"])


def test_it_listens_only_on_loopback(bench, fieldspan, bus):
    bench.require_namespace()
    assert "no authentication" in Tool(fieldspan, bus).error("ascii", "--listen", "0.0.0.0:0")
