"""`fieldspan bus`, with python-can and with plain sockets."""

import contextlib
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import can
import pytest

from rig import canbus
from rig.waiting import PATIENCE


@pytest.fixture
def server(fieldspan):
    process, process.port = fieldspan.bus()
    yield process
    process.stop()


@pytest.fixture
def connect(server):
    with contextlib.ExitStack() as clients:
        address = ("127.0.0.1", server.port)
        yield lambda: clients.enter_context(socket.create_connection(address, PATIENCE))


def receive(client, size):
    data = bytearray()
    while len(data) < size:
        chunk = client.recv(size - len(data))
        assert chunk, "the bus closed the connection"
        data += chunk
    return bytes(data)


def burst(can_id, count):
    return b"".join(b"t%03X4%08X\r" % (can_id, number) for number in range(count))


def test_python_can_exchanges_every_kind_of_frame(server):
    kinds = [
        {"data": b"\x01\x02"},
        {"is_remote_frame": True, "dlc": 1},
        {"is_fd": True, "data": bytes(range(12))},
        {"is_fd": True, "bitrate_switch": True, "data": bytes(range(64))},
    ]
    with canbus.join(server.port) as sender, canbus.join(server.port) as receiver:
        for can_id, extended in ((0x7FF, False), (0x1234_5678, True)):
            for kind in kinds:
                message = can.Message(arbitration_id=can_id, is_extended_id=extended, **kind)
                sender.send(message)
                assert receiver.recv(PATIENCE).equals(message, timestamp_delta=None)
        sender.send(can.Message(arbitration_id=1, is_fd=True, data=b"\xff" * 33))
        assert receiver.recv(PATIENCE).data == b"\xff" * 33 + bytes(15)


def test_only_frames_are_passed_on_and_never_to_their_sender(connect):
    first, second = connect(), connect()
    first.sendall(b"C\rS6\rY2\rO\r\rnonsense\rt1232AA\r\xff\x00\rt1231aa\r")
    assert receive(second, 8) == b"t1231AA\r"
    second.sendall(b"t0800\r")
    assert receive(first, 6) == b"t0800\r"


def test_bursts_arrive_whole_and_in_one_order(connect):
    bursts = {can_id: burst(can_id, 20_000) for can_id in (0x181, 0x182, 0x183)}
    senders = [connect() for _ in bursts]
    listeners = [connect(), connect()]
    with ThreadPoolExecutor(len(bursts)) as pool:
        list(pool.map(socket.socket.sendall, senders, bursts.values()))

    total = sum(map(len, bursts.values()))
    order = receive(listeners[0], total).splitlines(keepends=True)
    assert receive(listeners[1], total) == b"".join(order)
    for sender, (can_id, own) in zip(senders, bursts.items(), strict=True):
        prefix = b"t%03X" % can_id
        assert b"".join(line for line in order if line.startswith(prefix)) == own
        others = b"".join(line for line in order if not line.startswith(prefix))
        assert receive(sender, len(others)) == others


def test_the_last_frames_of_a_client_that_leaves_arrive(connect):
    listener, sender = connect(), connect()
    frames = burst(0x181, 5000)
    sender.sendall(frames)
    sender.close()
    assert receive(listener, len(frames)) == frames


def test_a_client_that_never_reads_is_dropped_and_holds_nobody_up(server, connect):
    stuck, sender, listener = connect(), connect(), connect()
    megabyte = (b"b181F" + b"5A" * 64 + b"\r") * 7800
    for _ in range(64):
        sender.sendall(megabyte)
        assert receive(listener, len(megabyte)) == megabyte
        if "does not read" in server.output:
            break
    server.wait_for(f"{stuck.getsockname()[1]}: disconnected")


def test_a_port_in_use_is_an_error(fieldspan, server):
    result = fieldspan.call("bus", "--listen", f"127.0.0.1:{server.port}")
    assert result.returncode == 1
    assert f"cannot listen on 127.0.0.1:{server.port}" in result.stderr


def test_ctrl_c_ends_it_cleanly(server, connect):
    client = connect()
    server.wait_for("joined")
    server.stop(signal.SIGINT)
    assert client.recv(1) == b""
