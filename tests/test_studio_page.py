"""The studio's page in headless Chromium."""

import shutil
from pathlib import Path

import pytest

from rig import browser as chromium
from rig.browser import CONTROL, DELETE, DOWN, ENTER
from rig.studio import Studio
from rig.waiting import eventually, settles

EXAMPLE = Path(__file__).parent.parent / "examples" / "drive-cell"
BARE = """# A cell that has no drive yet.
format = 1

[networks.backbone]
id = 1
protocol = "powerlink"
cycle = "20ms"      # as in the PLC

[networks.cell]
id = 2
protocol = "canopen"
bitrate = 500_000

[gateways.gw]
ports.backbone = { node = 1 }
ports.cell = { node = 127, manager = true }

[devices.plc]
network = "backbone"
node = 240
"""
TYPED = f"""{BARE}
[devices.drive]
network = "cell"
node = 5
file = "drive.eds"
set = {{ "6060:00" = 3 }}

[[links]]
from = "drive.6041:00"
to = "plc.status"
on_loss = 8

[[links]]
from = "plc.control"
to = "drive.6040:00"
"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium.CHROMIUM and chromium.DRIVER):
        pytest.skip("needs chromium and chromedriver")
    browser = chromium.Browser()
    yield browser
    browser.close()


@pytest.fixture
def visit(bench, fieldspan, browser):
    def leave():
        errors = browser.errors()
        browser.open("about:blank")
        assert errors == []

    def visit(plant, *options):
        studio = Studio(fieldspan, plant, *options)
        bench.defer(studio.process.stop)
        bench.defer(leave)
        browser.open(studio.url)
        return studio

    return visit


@pytest.fixture
def plant(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "typed") / "plant.toml"


def keyed(key):
    return f'[data-key="{key}"]'


def built(fieldspan, plant):
    out = plant.parent / "out"
    fieldspan.succeed("build", plant, "-o", out)
    # The report names the plant file by its path.
    return {it.name: it.read_bytes().replace(bytes(plant.parent), b"") for it in out.iterdir()}


def test_from_a_bare_plant_to_a_fault(fieldspan, browser, visit, plant, tmp_path):
    drawn = tmp_path / "plant.toml"
    drawn.write_text(BARE)
    visit(drawn)
    browser.click("button", "Add device")
    browser.send("dialog [type=file]", EXAMPLE / "drive.eds")
    browser.type("dialog [name=node]", "127" + ENTER)
    browser.find("dialog .notice", "127")
    browser.type("dialog [name=node]", "5" + ENTER)
    browser.find(".node", "drive")
    browser.click(".side button", "Dictionary")
    browser.type(".pane:not(.members) .search", "modes of")
    browser.type(keyed("set/6060:00"), "3" + ENTER)
    browser.find("input.set")

    browser.click("#tabs [name=links]")
    browser.pick_up(keyed("source/drive.6041:00"))
    browser.find(".target .note", "3 compatible")
    assert browser.texts(".target .address") == ["", "6040:00", ""]
    browser.drop_on(keyed("target/plc/new"))
    browser.type("dialog [name=to]", "status" + ENTER)
    browser.find("tr.link", " ms")
    browser.type(keyed("links/0/on_loss"), "8" + ENTER)
    browser.find("tr.link td:nth-child(6)", "8")
    # The second link needs no mouse.
    browser.send(keyed("source/plc/new"), ENTER)
    browser.find(".target .offer:focus", "Controlword")
    browser.press(ENTER)
    browser.find("dialog")
    browser.press("control" + ENTER)
    browser.find("tr.link", "Controlword")
    browser.click("#save")
    settles(drawn.read_text, TYPED)
    plant.write_text(TYPED)
    assert built(fieldspan, drawn) == built(fieldspan, plant)

    def status():
        return browser.texts('[data-value="plc.status"]')

    browser.click("#tabs [name=live]")
    browser.find(".nodes .note", "4 of 4 operational")
    browser.click('[data-value="plc.status"]')
    for value in ("567", "1591"):
        browser.type(keyed("force/drive.6041:00"), value + ENTER)
        settles(status, [value])
    browser.find(".lane .scale", "1591")
    browser.click("[data-node=drive] button", "Unplug")
    browser.find("[data-node=drive] .fault", "node 5")
    settles(status, ["8"])
    browser.click("[data-node=drive] button", "Plug in")
    settles(status, ["1591"])
    browser.click("[data-node=drive] button", "Wrong device")
    browser.find("[data-node=drive] .fault", "is the wrong device")


def test_an_error_shows_at_its_link_and_undo_takes_it_back(browser, visit, plant):
    visit(plant)
    browser.click(keyed("network/cell"))
    load = browser.texts(".side .figure")
    browser.click(".side option", "125 kbit/s")
    eventually(lambda: browser.texts(".side .figure") != load)
    browser.click("#tabs [name=links]")
    browser.click(keyed("link/0/0"))
    browser.press(DOWN)
    browser.type(keyed("links/1/on_loss"), "70000" + ENTER)
    browser.find(f"{keyed('link/1/0')}.error + .remark", "not 70000")
    browser.send(keyed("link/2/0"), CONTROL + "z")
    browser.find(".verdict", "The plant builds")
    browser.send(keyed("link/2/0"), DELETE)
    browser.find(".link-list .note", "7 links")
    browser.click("#tabs [name=topology]")
    browser.click(keyed("node/io"))
    browser.type(keyed("name"), "valves" + ENTER)
    browser.find(".side h2", "valves")
    browser.click(".side button", "Remove")
    browser.click("dialog .danger")
    browser.find(".sizes", "2 devices · 4 links")
    plant.write_text(plant.read_text() + "# typed elsewhere\n")
    browser.find("#banner", "changed outside")


def test_networks_and_gateways_are_added_to_a_new_plant(browser, visit, tmp_path):
    studio = visit(tmp_path / "new.toml", "--new")
    browser.click("button", "Add network")
    browser.click("dialog option", "POWERLINK")
    browser.click("dialog .primary")
    browser.find(".network", "POWERLINK")
    browser.click(".side option", "CANopen FD")
    browser.find(".network", "CANopen FD")
    browser.click("button", "Add gateway")
    browser.click("dialog .primary")
    browser.find(".sizes", "2 networks · 2 gateways")
    assert studio.view["builds"]
    browser.click("#tabs [name=file]")
    browser.send("textarea", "nonsense" + CONTROL + ENTER)
    browser.find(".problem.error")
    browser.click("#undo")
    browser.find(".verdict", "The plant builds")


def test_names_from_device_files_stay_text(browser, visit, plant):
    markup = "<img src=x onerror=alert(1)>"
    eds = plant.with_name("drive.eds")
    text = eds.read_text().replace("=Statusword", f"={markup}")
    eds.write_text(text.replace("ProductName=", f"ProductName={markup}"))
    visit(plant)
    for view in ("topology", "links", "dictionary", "live"):
        browser.click(f"#tabs [name={view}]")
        browser.find(f".{view}-view", markup)
        assert browser.texts("main img") == []


def test_a_change_of_the_real_network_asks_first(bench, browser, visit, plant):
    cell = bench.bus()
    bench.drive(cell).power_on()
    visit(plant, "--via", cell.link)
    browser.click("#tabs [name=network]")
    browser.click(".scan button")
    browser.find(".scan tr", "is in the plant, but does not answer")
    browser.click(".nmt option", "drive")
    browser.click(".nmt button")
    browser.find("dialog", 'Send "start" to drive (node 5 of cell)?')
    # Enter is Cancel.
    browser.press(ENTER)
    browser.click(".nmt option", "stop")
    browser.click(".nmt button")
    browser.click("dialog .danger")
    settles(lambda: cell.payloads(0), [b"\x02\x05"])
