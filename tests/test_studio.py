"""The studio's server: saving, its guards, what it offers, and a real network behind it."""

import os
import shutil
import struct

import pytest
from test_storage import mcuboot_image

from rig.process import PLANTS
from rig.studio import Studio, setting
from rig.waiting import eventually, settles

NODE = ("devices", "drive", "node")
FILE = ("devices", "drive", "file")


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant").mkdir()
    shutil.copy(PLANTS / "drive.eds", tmp_path / "plant")
    return shutil.copyfile(PLANTS / "cell.toml", tmp_path / "plant" / "cell.toml")


@pytest.fixture
def start(bench, fieldspan):
    def start(*arguments):
        studio = Studio(fieldspan, *arguments)
        bench.defer(studio.process.stop)
        return studio

    return start


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_saving_changes_only_what_was_edited(start, plant, encoding, line_end):
    text = plant.read_text().replace("node = 5", "node   = 5  # Förderband").replace("\n", line_end)
    plant.write_bytes(text.encode(encoding))
    studio = start(plant)
    studio.set(*NODE, to=6)
    assert plant.read_bytes() == text.encode(encoding)
    studio.ask("save")
    assert plant.read_bytes() == text.replace("= 5  #", "= 6  #").encode(encoding)
    studio.ask("undo")
    studio.ask("save")
    assert plant.read_bytes() == text.encode(encoding)


def test_saving_replaces_the_file_in_one_step_and_keeps_its_link_and_mode(start, plant):
    plant.chmod(0o640)
    link = plant.with_name("link.toml")
    link.symlink_to(plant)
    before, studio = plant.read_text(), start(link)
    with plant.open() as reader:
        studio.set(*NODE, to=6)
        studio.ask("save")
        assert reader.read() == before
    assert link.is_symlink() and "node = 6" in plant.read_text()
    assert plant.stat().st_mode & 0o777 == 0o640
    assert sorted(os.listdir(plant.parent)) == ["cell.toml", "drive.eds", "link.toml"]


def test_an_edit_made_outside_is_never_overwritten(start, plant):
    studio = start(plant)
    plant.write_text(plant.read_text() + "# first\n")
    assert studio.view["text"].endswith("# first\n")
    studio.set(*NODE, to=6)
    outside = plant.read_text() + "# second\n"
    plant.write_text(outside)
    assert studio.status["conflict"]
    assert "changed outside" in studio.refusal("save")
    assert plant.read_text() == outside and "node = 6" in studio.view["text"]
    studio.ask("reload")
    assert studio.view["text"] == outside and not studio.status["undo"]


def test_an_edit_of_an_old_revision_or_against_the_reader_changes_nothing(start, plant):
    studio = start(plant)
    old = studio.status["revision"]
    studio.set(*NODE, to=6)
    assert "changed meanwhile" in studio.refusal("edit", edits=[setting(NODE, 7)], revision=old)
    assert "127" in studio.refusal("edit", edits=[setting(NODE, 127)])
    assert studio.view["devices"][1]["node"] == 6


def test_a_broken_file_opens_as_text_and_a_new_one_builds(start, fieldspan, plant):
    good = plant.read_text()
    plant.write_text(good.replace("format = 1", "format = = 1"))
    studio = start(plant)
    assert [it["line"] for it in studio.view["problems"]] == [2]
    assert studio.ask("text", text=good)["plant"]["builds"]
    new = plant.with_name("new.toml")
    assert "--new" in fieldspan.call("studio", new).stderr
    assert "exists" in fieldspan.call("studio", plant, "--new").stderr
    start(new, "--new").ask("save")
    fieldspan.succeed("build", new, "-o", plant.parent / "out")


def test_only_its_own_page_is_served(start, fieldspan, plant):
    studio = start(plant)
    own = f"localhost:{studio.port}"
    assert studio.request("POST", "/api/plant", "{}", Host=own, Origin=f"http://{own}")[0] == 200
    for headers in (
        {"Host": "example.org"},
        {"Host": f"127.0.0.1.example.org:{studio.port}"},
        {"Origin": "http://example.org"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{studio.port + 1}"},
    ):
        assert studio.request("GET", "/", **headers)[0] == 403, headers
        assert studio.request("POST", "/api/plant", "{}", **headers)[0] == 403, headers
    assert studio.request("POST", "/api/plant", "{}", **{"Content-Type": "text/plain"})[0] == 403
    assert studio.request("POST", "/api/plant", "[")[0] == 400
    for path in ("/cell.toml", "/../cell.toml", "/api/save"):
        assert studio.request("GET", path)[0] == 404
    assert "not a loopback" in fieldspan.call("studio", plant, "--listen", "0.0.0.0:0").stderr


def test_only_the_plants_own_files_are_touched(start, plant, tmp_path):
    eds = (PLANTS / "drive.eds").read_bytes()
    (tmp_path / "other.eds").write_bytes(eds)
    (plant.parent / "link.eds").symlink_to(tmp_path / "other.eds")
    studio = start(plant)
    assert studio.ask("files") == ["drive.eds"]
    for path in ("../other.eds", str(tmp_path / "other.eds"), "link.eds", "cell.toml"):
        assert "plant's folder" in studio.refusal("edit", edits=[setting(FILE, path)])
    for name in ("../new.eds", "cell.toml"):
        studio.refusal("upload", eds, name=name)
    studio.refusal("upload", b"\0\1\2", name="junk.eds")
    assert studio.ask("upload", eds, name="drive.eds") == "drive.eds"
    assert studio.ask("upload", eds + b"\n", name="drive.eds") == "drive-2.eds"
    studio.ask("upload", eds, name="unused.eds")
    studio.set(*FILE, to="drive-2.eds")
    studio.ask("save")
    assert sorted(os.listdir(plant.parent)) == ["cell.toml", "drive-2.eds", "drive.eds", "link.eds"]
    assert (plant.parent / "drive.eds").read_bytes() == eds
    # What the user has typed into the file is the plant's own.
    plant.write_text(plant.read_text().replace("drive-2.eds", "../other.eds"))
    assert studio.view["builds"]


def test_a_cdc_that_the_plant_names_is_read(start, plant):
    (plant.parent / "mnobd.cdc").write_bytes(struct.pack("<IHBII", 1, 0x1006, 0, 4, 10_000))
    plant.write_text(
        """format = 1
        networks.rig = { id = 1, protocol = "powerlink", cycle = "10ms" }
        gateways.gw.ports.rig = { node = 240, manager = true, cdc = "mnobd.cdc" }"""
    )
    assert start(plant).view["builds"]


def test_what_is_offered_is_what_links(start, plant):
    """Tries every pair, so the offers and the linker cannot drift apart."""
    text = plant.read_text().partition("[[links]]")[0]
    text += '[networks.island]\nid = 3\nprotocol = "canopen"\nbitrate = 500_000\n'
    for name, network, node in (("twin", "cell", 6), ("far", "island", 1), ("near", "island", 2)):
        text += f'[devices.{name}]\nnetwork = "{network}"\nnode = {node}\nfile = "drive.eds"\n'
    plant.write_text(text + '[[links]]\nfrom = "plc.control"\nto = "twin.6040:00"\n')
    studio = start(plant)
    view, verdicts = studio.view, set()
    for owner, key in (("drive", "6041:00"), ("far", "6064:00"), ("plc", "control")):
        offered = {tuple(it[:2]) for it in studio.ask("targets", owner=owner, key=key)}
        for target, name in [it[:2] for it in view["targets"]] + [("twin", "6040:00")]:
            link = {"op": "link", "from": f"{owner}.{key}", "to": f"{target}.{name or 'new'}"}
            builds = studio.ask("edit", edits=[link])["plant"]["builds"]
            studio.ask("undo")
            # A PLC needs no gateway to talk to itself.
            if (owner, target) != ("plc", "plc"):
                assert builds == ((target, name) in offered), link
            verdicts.add(builds)
    assert verdicts == {True, False}


def test_a_real_network_is_watched_and_changed_only_when_confirmed(bench, start, plant):
    cell = bench.bus()
    drive = bench.drive(cell)
    studio = start(plant, "--via", cell.link, "--network", "cell", "--timeout", "3s")
    bench.gateway("cell", line=bench.bus(), cell=cell)

    def picture():
        return studio.ask("network", names=["drive.6041:00"])

    eventually(lambda: "does not answer" in studio.job("boot")["text"])
    assert "does not answer" in eventually(lambda: picture()["nodes"]["drive"]["fault"])
    drive.power_on()
    eventually(lambda: picture()["nodes"]["drive"]["operational"])
    drive.report(0x237, 0)
    settles(lambda: picture()["values"].get("drive.6041:00"), ["567", False])
    cell.send(0x85, bytes.fromhex("1042 08 0000000000"))
    eventually(lambda: any("device temperature" in it[2] for it in picture()["events"]))
    scan = studio.job("scan", network="cell")
    assert ([it["node"] for it in scan["nodes"]], scan["differences"]) == ([5, 127], [])

    commands = cell.watch(0)
    stop = {"job": "nmt", "node": "cell.9", "command": "stop"}
    assert "node 9 of cell" in studio.ask("job", **stop)["question"]
    assert "question" in studio.ask("job", confirmed=True, **stop)
    studio.job("nmt", node="cell.9", command="start")
    eventually(lambda: b"\x01\x09" in commands())
    assert b"\x02\x09" not in commands()

    eventually(lambda: picture()["nodes"]["drive"]["operational"])
    drive.power_off()
    settles(lambda: picture()["nodes"]["drive"]["fault"], "has fallen silent")
    assert picture()["values"]["drive.6041:00"][1], "the value is marked as stale"


def test_deploy_flash_and_lss(bench, start, tmp_path):
    left = bench.bus()
    bench.gateway("mirror", "--state", tmp_path / "state", left=left, right=bench.bus())
    plant = shutil.copy(PLANTS / "mirror.toml", tmp_path)
    studio = start(plant, "--via", left.link, "--network", "left", "--timeout", "3s")
    studio.set("gateways", "gw", "ports", "left", "node", to=11)
    assert "save the plant" in studio.refusal("job", job="deploy", gateway="gw", node="10")
    studio.ask("save")
    assert "node 11 runs" in studio.job("deploy", gateway="gw", node="10")["text"]
    eventually(lambda: left.payloads(0x70B))
    assert "has started" in studio.job("flash", mcuboot_image(2000)[0], node="gw")["text"]
    assert "becomes node 12" in studio.job("lss", node="11", new_node="12", step="3000")["text"]
    studio.job("nmt", node="11", command="reset communication")
    eventually(lambda: left.payloads(0x70C))


def test_powerlink_is_overheard(bench, build, start):
    cable = bench.cable()
    bench.gateway("machine", backbone=cable, cell=bench.bus())
    studio = start(PLANTS / "machine.toml", "--via", cable)
    assert "PreOperational1" in studio.ask("job", job="scan", network="backbone")["question"]
    mn = bench.mn()
    mn.outputs = build("machine").pack({"plc.control": 15, "plc.velocity": -1500})
    mn.boot()

    def picture():
        return studio.ask("network", names=["plc.velocity"])

    settles(lambda: picture()["values"].get("plc.velocity"), ["-1500", False])
    eventually(lambda: all(picture()["nodes"][it]["operational"] for it in ("plc", "gw.backbone")))
    mn.outputs_ready = False
    settles(lambda: picture()["values"]["plc.velocity"], ["-1500", True])
