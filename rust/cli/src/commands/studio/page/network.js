// Network access. The server words the question for each job that changes something.

import { addDevice } from "./adding.js";
import { button, fill, h, table } from "./dom.js";
import { BIT_RATES } from "./figures.js";
import { dialog, input, labelled, notice, select, toast } from "./forms.js";
import { ask, groupBy, nodes, show, store } from "./store.js";

export const title = "Network";
const COMMANDS = ["start", "stop", "pre-operational", "reset", "reset communication"];

/** Resolves to whether the job has started. */
export async function order(job, upload) {
  const request = { ...job, revision: store.status.revision };
  try {
    const { question } = await ask("job", request, upload);
    return !question || await dialog({
      title: "This changes the real network",
      body: h("p", null, question),
      verb: "Yes, do it",
      isDangerous: true,
      accept: () => ask("job", { ...request, confirmed: question }, upload),
    });
  } catch (error) {
    toast(error);
    return false;
  }
}

function scanResult({ nodes: found, differences, passive }, network) {
  const [answers, remarks] = [groupBy(found, (it) => it.node), groupBy(differences, (it) => it.node)];
  const hex = (number) => h("td.value", null, number?.toString(16).toUpperCase().padStart(8, "0") ?? "–");
  const row = (id) => {
    const [[node = {}], own] = [answers.get(id) ?? [], remarks.get(id) ?? []];
    const planned = nodes().find((it) => it.network === network && it.node === id);
    const adopt = () => addDevice(network, (path) => show("topology", path), id);
    return h("tr", null,
      h("td.number", null, id), h("td", null, planned?.gateway ?? planned?.name ?? own[0]?.name), h("td", null, node.name),
      h("td", null, node.state ?? "–"), hex(node.device_type), hex(node.vendor), hex(node.product), hex(node.serial),
      h("td.verdict", { class: own.length ? "bad" : "good" },
        own.length ? own.map((it) => h("div", null, it.text)) : "matches",
        own[0]?.kind === "unexpected" && button("Add to the plant", adopt, { class: "small" })));
  };
  const ids = [...new Set([...answers.keys(), ...remarks.keys()])].sort((a, b) => a - b);
  return [
    h("div.notice", { class: differences.length ? "warning" : "result" }, differences.length
      ? `${network} differs from the saved plant at ${remarks.size} of ${ids.length} nodes.`
      : `${network} matches the saved plant.`,
    passive && " The MN does not let this host send, so this is only what was overheard."),
    table(["Node", "In the plant", "Calls itself", "State", "Type", "Vendor", "Product", "Serial", "Comparison"], ids.map(row)),
  ];
}

function outcome({ kind, running, progress = ["starting", 0, 0], result, error }, network) {
  const [step, done, total] = progress;
  if (running) return h("div.progress", null, h("progress", total ? { value: done, max: total } : null), step);
  if (error) return notice(error);
  return kind === "scan" ? scanResult(result, network) : h("div.notice.result", null, h("span.sentence", null, result.text));
}

function offline() {
  return h("section.card.offline", null,
    h("h2", null, "No network is attached"),
    h("p", null, "To scan a network, compare it with the plant, deploy, download programs, and use NMT and LSS, name the link when you start the studio:"),
    h("pre", null, ["socketcan:can0", "slcan:/dev/ttyACM0", "eth:enp3s0"]
      .map((link) => `fieldspan studio ${store.status.path.split("/").pop()} --via ${link}`).join("\n")),
    h("p.muted", null, "Until then, Live runs the plant in the simulator."));
}

/** The last outcome of each kind of job, and the network of the last scan. */
const outcomes = {};
let scanned = null;

export function open(root) {
  const { via } = store.status;
  if (!via) return { update: () => fill(root, offline()) };
  let [slots, isOpen] = [{}, true];
  scanned ??= via.network;

  function card(job, heading, about, verb, controls) {
    const onsubmit = async (event) => {
      event.preventDefault();
      const { image, at, ...form } = Object.fromEntries(new FormData(event.target));
      if (job === "deploy") form.node = at.trim() || form.gateway;
      if (await order({ job, ...form }, image) && job === "scan") scanned = form.network;
    };
    slots[job] = h("div.outcome", { role: "status" }, outcomes[job] && outcome(outcomes[job], scanned));
    return h("form.card", { class: job, onsubmit },
      h("h2", null, heading), h("p.muted", null, about),
      h("div.controls", null, controls, h("div.actions", null, h("button", { class: job === "scan" ? "primary" : "" }, verb))),
      slots[job]);
  }

  function update() {
    const { networks, gateways } = store.plant;
    const members = nodes().sort((a, b) => (a.network !== via.network) - (b.network !== via.network))
      .map((it) => [`${it.network}.${it.node}`, `${it.gateway ?? it.name} (${it.network}, node ${it.node})`]);
    const everyone = networks.map(({ name }) => [`${name}.all`, `All nodes of ${name}`]);
    fill(root, h("div.scroll.cards", null,
      card("scan", "Scan and compare", `Finds the nodes through ${via.link}, and compares them with the saved plant. It writes no entry.`, "Scan",
        labelled("Network", select(networks.map((it) => it.name), scanned, { name: "network" }))),
      card("deploy", "Deploy", "Gives a gateway its configuration from the saved plant, and checks that it runs.", "Deploy…", [
        labelled("Gateway", select(gateways.map((it) => it.name), "", { name: "gateway", required: true })),
        labelled("Its node ID now", input("", { name: "at", placeholder: "as in the plant" })),
      ]),
      card("flash", "Program download", "Replaces the firmware of a gateway or a device.", "Download…", [
        labelled("Node", select(members, "", { name: "node" })),
        labelled("Program file", h("input", { type: "file", name: "image", required: true })),
        labelled("Program number", input("", { name: "program", placeholder: "1" })),
      ]),
      card("nmt", "Start, stop, reset (NMT)", "A manager may undo the command.", "Send…", [
        labelled("Node", select([...members, ...everyone], "", { name: "node" })),
        labelled("Command", select(COMMANDS, "", { name: "command" })),
      ]),
      networks.find((it) => it.name === via.network)?.can
        && card("lss", "Node ID and bit rate (LSS)", "For CANopen devices that have no switches.", "Set…", [
          labelled("Its node ID now", input("", { name: "node", placeholder: "it has none" })),
          labelled("New node ID", input("", { name: "new_node", placeholder: "unchanged" })),
          labelled("New bit rate", select([["", "Unchanged"], ...BIT_RATES], "", { name: "bitrate" })),
          labelled("Step, in ms", input("", { name: "step", placeholder: "50" }), "The wait for each answer"),
        ])));
  }

  async function follow() {
    if (!isOpen) return;
    const { job } = await ask("network").catch(() => ({}));
    if (job && slots[job.kind] && JSON.stringify(job) !== JSON.stringify(outcomes[job.kind])) {
      outcomes[job.kind] = job;
      fill(slots[job.kind], outcome(job, scanned));
    }
    setTimeout(follow, 250);
  }

  setTimeout(follow);
  return { update, close: () => (isOpen = false) };
}
