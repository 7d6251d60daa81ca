// The settings of one network, gateway or device.

import { freeNode, newPort, protocolKeys } from "./adding.js";
import { button, count, h } from "./dom.js";
import { BIT_RATES, DATA_RATES, PROTOCOLS, loadMeter, pdoMeters } from "./figures.js";
import { dialog, editing, fields, input, labelled, notice, select, toast } from "./forms.js";
import { edit, nodes, problemsAt, remove, setLiteral, show, store, unlink } from "./store.js";

/** The node ID of every POWERLINK manager. */
const MN = 240;
const NODE = { key: "node", label: "Node ID" };
const MANDATORY = { key: "mandatory", label: "Mandatory", flag: true, hint: "The network does not start without it" };
const heartbeat = (placeholder) =>
  ({ key: "heartbeat", label: "Heartbeat", placeholder, hint: "A time, or off. A node is lost after three periods" });

const isCan = (name) => store.plant.networks.find((it) => it.name === name).can;
const linksOf = (name) => store.plant.links.filter(({ from, to }) => from[0] === name || to[0] === name);

function removal(path, links = []) {
  const accept = () => edit(unlink(links), remove(path));
  const body = h("p", null, `Its ${count(links.length, "link")} will be removed too.`);
  const onclick = () => (links.length
    ? dialog({ title: `Remove ${path[1]}`, body, verb: "Remove", isDangerous: true, accept })
    : accept().catch(toast));
  return button("Remove", onclick, { class: "danger" });
}

function network(it, path) {
  const at = (key) => [...path, key];
  const members = nodes().filter(({ network }) => network === it.name);
  return [
    fields(path, it.written, [
      { key: "protocol", label: "Protocol", options: Object.entries(PROTOCOLS),
        also: (protocol) => protocolKeys(at, protocol, it.written) },
      { key: "id", label: "Number", hint: "The network's number in remote addresses" },
      it.can && { key: "bitrate", label: "Bit rate", options: BIT_RATES },
      it.data_bitrate > 0 && { key: "data_bitrate", label: "Data bit rate", options: DATA_RATES },
      { key: "cycle", label: it.can ? "SYNC period" : "Cycle", placeholder: "none: send on change" },
      it.can && { key: "refresh", label: "Refresh", placeholder: "100ms", hint: "How often unchanged values are sent" },
    ]),
    h("h3", null, "Load"),
    loadMeter(it, `${count(members.length, "node")}, ${count(it.pdos ?? 0, "PDO")}`),
    members.length === 0 && h("div.actions", null, removal(path)),
  ];
}

function gateway(it, path) {
  const ports = [...path, "ports"];
  const others = store.plant.networks.filter(({ name }) => !it.ports.some((port) => port.network === name));
  const port = (port) => [
    h("h3", null, `Port on ${port.network}`,
      button("Dictionary", () => show("dictionary", `${it.name}.${port.network}`), { class: "small" }),
      it.ports.length > 1
        && button("Remove", () => edit(remove([...ports, port.network])).catch(toast), { class: "small danger" })),
    fields([...ports, port.network], it.written.ports?.[port.network], [
      NODE,
      { key: "manager", label: "Manager", flag: true, hint: "It boots, starts and supervises the network",
        also: (manages) => (isCan(port.network) ? [] : [
          setLiteral([...ports, port.network, "node"], manages ? MN : freeNode(port.network)),
        ]) },
      isCan(port.network) && heartbeat("100ms"),
    ]),
    pdoMeters(port),
  ];
  const adder = select([["", "Choose a network"], ...others.map(({ name }, n) => [n, name])]);
  return [
    fields(path, it.written, [{
      key: "remote", label: "Routed access", hint: "Whether tools may reach other networks through it",
      options: [["", "None"], ["read", "Read"], ["write", "Read and write"]],
    }]),
    others.length > 0 && labelled("Add a port", editing(adder, (n) => (n ? newPort(ports, others[n]) : []))),
    it.ports.map(port),
    h("div.actions", null,
      button(count(linksOf(it.name).length, "link"), () => show("links", path)), removal(path, linksOf(it.name))),
  ];
}

function device(it, path) {
  return [
    fields(path, it.written, [
      { key: "file", label: "Device file", isText: true, placeholder: "none: set up elsewhere" },
      { key: "network", label: "Network", isText: true, options: store.plant.networks.map(({ name }) => name) },
      NODE,
      isCan(it.network) && heartbeat(it.file ? "500ms" : "not supervised"),
      MANDATORY,
      it.file && isCan(it.network)
        && { key: "store", label: "Store settings", flag: true, hint: "It saves its boot values, and boots faster" },
    ]),
    it.pdo_use && [h("h3", null, "PDO use"), pdoMeters(it)],
    h("div.actions", null,
      button("Dictionary", () => show("dictionary", it.name)),
      button(count(linksOf(it.name).length, "link"), () => show("links", path)),
      removal(path, linksOf(it.name))),
  ];
}

const KINDS = { networks: ["Network", network], gateways: ["Gateway", gateway], devices: ["Device", device] };

function nameField(path, choose) {
  const field = input(path[1], { "data-key": "name" });
  const rename = (text) => (text === path[1] ? [] : { op: "rename", path, text });
  return labelled("Name", editing(field, rename, (text) => choose([path[0], text])));
}

export function inspector(selected, choose) {
  const it = selected && store.plant[selected[0]].find(({ name }) => name === selected[1]);
  if (!it) {
    return [
      h("h2", null, "The plant"),
      h("p.muted", null, "Select a network, a gateway or a device to see its settings. The nodes that it is linked with get a dot."),
      h("h3", null, "Bus load"),
      store.plant.networks.map((network) => loadMeter(network)),
    ];
  }
  const [kind, body] = KINDS[selected[0]];
  return [
    h("h2", null, h("small", null, [kind, it.vendor, it.product].filter(Boolean).join(" · ")), it.name),
    problemsAt(...selected).map(notice),
    selected[0] !== "networks" && nameField(selected, choose),
    body(it, selected),
  ];
}
