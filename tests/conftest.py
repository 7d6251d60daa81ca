import functools
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from rig import namespace, wireshark
from rig.canbus import CanBus
from rig.drive import Drive
from rig.mn import ManagingNode
from rig.plugin import NO_NAMESPACE
from rig.process import Fieldspan


@pytest.fixture(scope="session")
def fieldspan(pytestconfig):
    binary = pytestconfig.getoption("--fieldspan").resolve()
    return Fieldspan(binary, pytestconfig.getoption("--firmware"))


@pytest.fixture(scope="session")
def build(fieldspan, tmp_path_factory):
    return functools.cache(lambda plant: fieldspan.build(plant, tmp_path_factory.mktemp(plant)))


@pytest.fixture
def tshark():
    if not wireshark.IS_INSTALLED:
        pytest.skip("needs tshark")
    return wireshark


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    """All that the gateway sends in a module's tests. tshark reads it when they are over."""
    frames = SimpleNamespace(can=[], ethernet=[])
    yield frames
    folder = tmp_path_factory.mktemp("sent")
    if wireshark.IS_INSTALLED and frames.can:
        wireshark.assert_well_formed(wireshark.save_can(folder / "can.pcap", frames.can))
    if wireshark.IS_INSTALLED and frames.ethernet:
        wireshark.assert_well_formed(wireshark.save_ethernet(folder / "epl.pcap", frames.ethernet))


class Bench:
    """Sets up the parts of a test, and takes them down in the reverse order."""

    def __init__(self, fieldspan, config, sent, cleanup):
        self._fieldspan = fieldspan
        self._no_namespace = config.stash[NO_NAMESPACE]
        self._sent = sent
        self.defer = cleanup.callback

    def require_namespace(self):
        if self._no_namespace:
            pytest.skip(self._no_namespace)

    def bus(self):
        bus = CanBus(self._fieldspan)
        self.defer(self._sent.can.extend, bus.heard)
        self.defer(bus.close)
        return bus

    def cable(self):
        self.require_namespace()
        cable = namespace.Cable()
        cable.plug()
        self.defer(cable.remove)
        return f"eth:{cable.GATEWAY}"

    def gateway(self, plant, *options, **networks):
        """Takes a bus or a link for each network, and waits for a boot-up on each bus."""
        links = {name: getattr(network, "link", network) for name, network in networks.items()}
        gateway = self._fieldspan.gateway(plant, links, *options)
        self.defer(gateway.stop)
        buses = [network for network in networks.values() if isinstance(network, CanBus)]
        gateway.wait_until(lambda: all(bus.heard for bus in buses))
        return gateway

    def drive(self, bus):
        drive = Drive(bus)
        self.defer(drive.power_off)
        return drive

    def mn(self, interface=namespace.Cable.PEER):
        mn = ManagingNode(interface)
        self.defer(self._sent.ethernet.extend, mn.heard)
        self.defer(mn.unplug)
        return mn


@pytest.fixture
def bench(fieldspan, pytestconfig, sent):
    with ExitStack() as cleanup:
        yield Bench(fieldspan, pytestconfig, sent, cleanup)
