// The dialogs that add a device, a gateway or a network. `added` gets its `[kind, name]`.

import { h } from "./dom.js";
import { BIT_RATES, PROTOCOLS } from "./figures.js";
import { dialog, input, labelled, select, toast } from "./forms.js";
import { ask, edit, nodes, remove, setLiteral, setText, store } from "./store.js";

const networkNamed = (name) => store.plant.networks.find((it) => it.name === name);

function firstFree(taken, from = 1, step = 1) {
  while (taken.includes(from)) from += step;
  return from;
}

export function freeNode(network, ...search) {
  const joined = nodes().filter((it) => networkNamed(it.network).logical === networkNamed(network).logical);
  return firstFree(joined.map((it) => it.node), ...search);
}

function freeName(stem, named = [...store.plant.devices, ...store.plant.gateways]) {
  const taken = new Set(named.map((it) => it.name.toLowerCase()));
  let name = stem;
  for (let n = 2; taken.has(name); n++) name = stem + n;
  return name;
}

async function add(kind, name, keys, added) {
  const path = [kind, name.trim()];
  await edit({ op: "add", path }, keys((...key) => [...path, ...key]));
  added(path);
}

export async function addDevice(network, added, node) {
  const { networks } = store.plant;
  const files = await ask("files").catch(toast);
  if (!files) return;
  network ??= (networks.findLast((it) => it.can) ?? networks[0]).name;
  const name = input(freeName("device"), { name: "name", required: true });
  const id = input(node ?? freeNode(network), { name: "node", required: true });
  const suggest = (path) => {
    const stem = path.split("/").pop().replace(/\.\w+$/, "").toLowerCase().replace(/[^\w-]+/g, "_");
    if (stem && name.value === name.defaultValue) name.value = name.defaultValue = freeName(stem);
  };
  const file = select([["", "None: it is set up elsewhere, like a PLC"], ...files], "", {
    name: "file",
    onchange: () => {
      upload.value = "";
      suggest(file.value);
    },
  });
  const upload = h("input", {
    type: "file",
    accept: ".eds,.dcf,.xdd,.xdc",
    onchange: () => {
      file.disabled = upload.files.length > 0;
      suggest(upload.files[0]?.name ?? "");
    },
  });
  const onchange = ({ target }) => {
    if (id.value === id.defaultValue) id.value = id.defaultValue = freeNode(target.value);
  };
  dialog({
    title: "Add a device",
    verb: "Add",
    body: [
      labelled("Device file", file),
      labelled("Or a new file", upload, "An EDS, DCF, XDD or XDC. Saving copies it beside the plant file."),
      labelled("Name", name),
      labelled("Network", select(networks.map((it) => it.name), network, { name: "network", onchange })),
      labelled("Node ID", id),
    ],
    async accept(form) {
      const [picked] = upload.files;
      const path = picked ? await ask("upload", { name: picked.name }, picked) : form.file;
      await add("devices", form.name, (at) => [
        setText(at("network"), form.network), setLiteral(at("node"), form.node), path && setText(at("file"), path),
      ], added);
    },
  });
}

/** A new port manages a CAN network that has no manager yet. */
export function newPort(path, { name, can }) {
  const manages = can && !nodes().some((it) => it.network === name && it.manager);
  const node = can ? freeNode(name, 127, -1) : freeNode(name);
  return [setLiteral([...path, name, "node"], node), manages && setLiteral([...path, name, "manager"], true)];
}

export function addGateway(added) {
  const { networks } = store.plant;
  const boxes = networks.map((_, n) => h("input", { type: "checkbox", checked: n >= networks.length - 2 }));
  dialog({
    title: "Add a gateway",
    verb: "Add",
    body: [
      labelled("Name", input(freeName("gw"), { name: "name", required: true })),
      networks.map(({ name }, n) => labelled(`Port on ${name}`, boxes[n])),
    ],
    accept: (form) => add("gateways", form.name, (at) =>
      networks.filter((_, n) => boxes[n].checked).flatMap((it) => newPort(at("ports"), it)), added),
  });
}

/** The keys that a network needs with this protocol, and no others. */
export function protocolKeys(at, protocol, written = {}) {
  const needed = protocol === "powerlink"
    ? { cycle: "20ms" }
    : { bitrate: "500_000", ...(protocol === "canopen-fd" && { data_bitrate: "2_000_000" }) };
  const unwanted = ["bitrate", "data_bitrate"].filter((key) => key in written && !(key in needed));
  const missing = Object.entries(needed).filter(([key]) => !(key in written));
  return [...unwanted.map((key) => remove(at(key))), ...missing.map(([key, it]) => setLiteral(at(key), it))];
}

export function addNetwork(added) {
  const { networks } = store.plant;
  const bitrate = select(BIT_RATES, 500_000, { name: "bitrate" });
  const onchange = ({ target }) => (bitrate.disabled = target.value === "powerlink");
  dialog({
    title: "Add a network",
    verb: "Add",
    body: [
      labelled("Name", input(freeName("bus", networks), { name: "name", required: true })),
      labelled("Protocol", select(Object.entries(PROTOCOLS), "canopen", { name: "protocol", onchange })),
      labelled("Bit rate", bitrate),
    ],
    accept: (form) => add("networks", form.name, (at) => [
      setLiteral(at("id"), firstFree(networks.map((it) => it.id))),
      setText(at("protocol"), form.protocol),
      ...protocolKeys(at, form.protocol),
      form.bitrate && setLiteral(at("bitrate"), form.bitrate),
    ], added),
  });
}
