// Networks as rails with their nodes hanging below, and a line between the ports of each gateway.

import { h, svg } from "./dom.js";
import { describeNetwork, loadMeter } from "./figures.js";
import { groupBy, nodes, problemsAt, store } from "./store.js";

const severity = (problems) => (problems.some((it) => it.error) ? "error" : problems.length ? "warning" : "");

function role(node) {
  if (!node.gateway) return node.product || node.file || "no file";
  const { bridge, ports } = store.plant.gateways.find((it) => it.name === node.gateway);
  const kind = bridge ? "bridge" : ports.length > 1 ? "gateway" : "controller";
  return node.manager ? `${kind}, manager` : kind;
}

/** `choose` gets `[kind, name]`, and `selected` is one. `tools` adds to a network's heading. */
export function diagram({ selected, choose, tools }) {
  const marks = (kind, name) => ({
    class: severity(problemsAt(kind, name)),
    "aria-pressed": String(selected?.[0] === kind && selected[1] === name),
    onclick: () => choose([kind, name]),
  });
  const touched = store.plant.links.map(({ from, to }) => [from[0], to[0]]).filter((ends) => ends.includes(selected?.[1]));
  const peers = new Set(selected?.[0] === "networks" ? [] : touched.flat());
  const card = (node) => {
    const name = node.gateway ?? node.name;
    return h("div.drop", { class: peers.has(name) && name !== selected[1] ? "peer" : "" },
      h(node.gateway ? "button.node.gateway" : "button.node", {
        ...marks(node.gateway ? "gateways" : "devices", name),
        "data-key": `node/${node.name}`, "data-gateway": node.gateway, title: `${name}: ${role(node)}`,
      }, h("span.id", null, node.node), h("span.name", null, name), h("span.role", null, role(node))));
  };
  const members = groupBy(nodes(), (it) => it.network);
  const rails = store.plant.networks.map((network) => {
    const own = members.get(network.name) ?? [];
    own.sort((a, b) => !a.gateway - !b.gateway || a.node - b.node);
    return h("section.rail", { class: network.written.protocol },
      h("header", null,
        h("button.network", { ...marks("networks", network.name), "data-key": `network/${network.name}` },
          h("strong", null, network.name), h("span", null, describeNetwork(network))),
        loadMeter(network, "load"), tools(network)),
      h("div.drops", null, own.map(card)));
  });
  const wires = svg("svg.wires", { "aria-hidden": "true" });
  const element = h("div.diagram", null, wires, rails);
  new ResizeObserver(() => drawWires(element, wires, selected)).observe(element);
  return element;
}

/** Each wire leaves its card downwards, and runs in a lane of the left margin. */
function drawWires(element, wires, selected) {
  const LANES = 6;
  const origin = element.getBoundingClientRect();
  const gateways = groupBy(element.querySelectorAll("[data-gateway]"), (it) => it.dataset.gateway);
  const joined = [...gateways].filter(([, cards]) => cards.length > 1);
  wires.replaceChildren(...joined.map(([name, cards], n) => {
    const [lane, dip] = [34 - 5 * (n % LANES), 4 + 2 * (n % 3)];
    const ends = cards.map((card) => {
      const { left, bottom } = card.getBoundingClientRect();
      return [left - origin.left + 18, bottom - origin.top];
    });
    const stubs = ends.map(([x, y]) => `M${x} ${y}v${dip}H${lane}`).join("");
    const isChosen = selected?.[0] === "gateways" && selected[1] === name;
    const d = `${stubs}M${lane} ${ends[0][1] + dip}V${ends.at(-1)[1] + dip}`;
    return svg("path", { d, class: isChosen ? "chosen" : "" });
  }));
}
