"""`fieldspan run` itself: its options, its signals and its links."""

import shutil
import signal
import socket
import subprocess

import pytest

from rig import canbus
from rig.process import ENVIRONMENT, PLANTS
from rig.waiting import PATIENCE, settles

NOWHERE = "slcan:/dev/null"


@pytest.mark.parametrize(
    ("options", "explanation"),
    [
        ([f"--attach=cell={NOWHERE}"], "network `backbone` is not attached"),
        ([f"--attach=cel={NOWHERE}"], "its networks are: backbone, cell"),
        ([f"--attach=cell={NOWHERE}"] * 2, "`cell` is attached twice"),
        ([f"--attach=cell={NOWHERE}", f"--attach=backbone={NOWHERE}"], "cannot share"),
        (["--attach=cell=eth:none", f"--attach=backbone={NOWHERE}"], "POWERLINK needs Ethernet"),
        ([f"--attach=cell={NOWHERE}", "--attach=backbone=eth:no-such-link"], "No such device"),
        (["--attach=cell=can0"], "socketcan:IFACE"),
        (["--attach=cell"], "NETWORK=LINK"),
        (["--gateway=other"], "give --gateway with one of: gw"),
    ],
)
def test_a_wrong_option_is_explained(fieldspan, options, explanation):
    result = fieldspan.call("run", PLANTS / "machine.toml", *options)
    assert result.returncode in (1, 2)
    assert explanation in result.stderr


def test_a_bus_that_is_not_there_is_explained(fieldspan):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        left = f"--attach=left=slcan:127.0.0.1:{not_listening.getsockname()[1]}"
        result = fieldspan.call("run", PLANTS / "mirror.toml", left, f"--attach=right={NOWHERE}")
    assert result.returncode == 1
    assert "start `fieldspan bus --listen" in result.stderr


@pytest.mark.skipif(not shutil.which("setpriv"), reason="needs setpriv")
def test_a_missing_privilege_is_explained(fieldspan, bench):
    links = [f"--attach=backbone={bench.cable()}", f"--attach=cell={NOWHERE}"]
    without_privilege = ["setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw"]
    command = [*without_privilege, fieldspan.binary, "run", PLANTS / "machine.toml", *links]
    result = subprocess.run(
        command, capture_output=True, text=True, env=ENVIRONMENT, timeout=PATIENCE, check=False
    )
    assert result.returncode == 1
    assert "CAP_NET_RAW" in result.stderr


@pytest.mark.parametrize("request_", [signal.SIGINT, signal.SIGTERM], ids=lambda item: item.name)
def test_a_signal_ends_it_cleanly(bench, request_):
    left = bench.bus()
    bench.gateway("mirror", left=left, right=bench.bus()).stop(request_)
    left.server.wait_for(": left")


def test_it_outlives_its_bus_and_keeps_its_state(fieldspan, bench):
    first, port = fieldspan.bus()
    bench.defer(first.stop)
    with canbus.join(port) as manager:
        gateway = bench.gateway("mirror", left=f"slcan:127.0.0.1:{port}", right=bench.bus())
        assert manager.recv(PATIENCE).data == canbus.BOOT_UP
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as manager:
        # Start the node, and set its heartbeat to 50 ms.
        manager.sendall(b"t0002010A\rt60A82B17100032000000\r")
        assert manager.recv(1) == b"t"
    first.stop()
    gateway.wait_for("link is down")

    second, _ = fieldspan.bus(port)
    bench.defer(second.stop)
    with canbus.join(port) as manager:
        gateway.wait_for("link is up again")
        settles(lambda: manager.recv(PATIENCE).data, canbus.OPERATIONAL)


def test_one_of_several_gateways_must_be_named(fieldspan, tmp_path):
    plant = tmp_path / "two.toml"
    second = "[gateways.second]\nports.right = { node = 21 }\nports.left = { node = 11 }\n"
    plant.write_text((PLANTS / "mirror.toml").read_text() + second)
    assert "give --gateway with one of: gw, second" in fieldspan.call("run", plant).stderr
    for name, first_port in (("gw", "left"), ("second", "right")):
        result = fieldspan.call("run", plant, "--gateway", name)
        assert f"network `{first_port}` is not attached" in result.stderr
