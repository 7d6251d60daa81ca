"""ARP, ping and SDO over UDP on a POWERLINK port, with the host's IP stack as the peer."""

import socket
import struct

import pytest

from rig.namespace import Cable, ip

SO_NO_CHECK = 11
HEADER = bytes.fromhex("06000005")


@pytest.fixture
def address(bench):
    """A gateway that hears no MN, and so goes to Basic Ethernet after 5 s."""
    link = bench.cable()
    ip(f"address add 192.168.100.240/24 dev {Cable.PEER}")
    bench.gateway("machine", backbone=link, cell=bench.bus())
    return "192.168.100.1"


def ask(client, request):
    """Repeats a request until the port may answer."""
    client.settimeout(0.5)
    for _ in range(40):
        try:
            client.send(request)
            return client.recv(2000)
        except OSError:
            continue
    pytest.fail("no answer")


def test_the_port_answers_ping_and_sdo(address):
    with socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP) as ping:
        ping.connect((address, 0))
        reply = ask(ping, bytes.fromhex("0800 c7fc 0001 0002 3000"))
        assert reply[20:] == bytes.fromhex("0000 cffc 0001 0002 3000")

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        # A veth device leaves checksums to hardware that it does not have.
        client.setsockopt(socket.SOL_SOCKET, SO_NO_CHECK, 1)
        client.connect((address, 3819))

        def sdo(layers):
            answer = ask(client, HEADER + bytes.fromhex(layers))
            assert answer[:4] == HEADER
            return answer[4:]

        assert sdo("00010000") == bytes.fromhex("01010000")
        assert sdo("01020000") == bytes.fromhex("02020000")
        assert sdo("02060000 00 01 00 02 0400 0000 08100000")[12:] == b"gw"
        (features,) = struct.unpack("<I", sdo("060a0000 00 02 00 02 0400 0000 821f0000")[12:])
        assert features & 2, "1F82h states SDO over UDP"
