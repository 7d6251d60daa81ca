// The live view: nodes, values, a plot and events, from the simulator or the real network.

import { button, empty, fill, h, matcher, moreRows, redraw, search, table } from "./dom.js";
import { endLabel, percent } from "./figures.js";
import { input, notice, toast } from "./forms.js";
import { order } from "./network.js";
import { drawPlot } from "./plot.js";
import { ask, endName, groupBy, nodes, store } from "./store.js";

export const title = "Live";
const [PAGE, EVENTS, LANES, PERIOD_MS] = [60, 300, 6, 200];
/** Link ends by name. They stay while other views are shown. */
const plotted = new Map();
let origin = null;

const act = (action, name, value) => ask("act", { action, name, value }).catch(toast);

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Each of these returns an element, and a function that brings it up to a picture. */
function nodeRow(node, isSimulated) {
  const [state, fault] = [h("span.state"), h("div.fault")];
  let now = {};
  const tool = (label, action, hint) => button(label, () => act(action(), node.name), { class: "small", title: hint });
  const cable = tool("Unplug", () => (now.unplugged ? "replug" : "unplug"), "The node runs on without its cable");
  const power = tool("Switch off", () => (now.off ? "on" : "off"));
  const swap = !node.gateway && node.file && tool("Wrong device", () => "swap", "Swaps in another kind, until you restart");
  const element = h("div.member", { "data-node": node.name, tabindex: isSimulated ? 0 : null },
    h("span.lamp"), h("span.name", null, h("span.id", null, node.node), node.gateway ?? node.name), state, fault,
    isSimulated && h("div.tools", null, cable, power, swap));
  return [element, (picture) => {
    now = picture.nodes[node.name] ?? { state: isSimulated ? "" : "Not on this link" };
    const health = now.operational ? "good" : now.fault || now.unplugged || now.off ? "bad" : "waiting";
    element.className = `member ${picture.nodes[node.name] ? health : ""}`;
    setText(state, now.unplugged ? "Unplugged" : now.state);
    setText(fault, now.fault ?? "");
    setText(cable, now.unplugged ? "Plug in" : "Unplug");
    setText(power, now.off ? "Switch on" : "Switch off");
  }];
}

function valueCell(end) {
  if (end[1] === "@online") return [null, () => {}];
  const name = endName(end);
  const toggle = () => {
    if (!plotted.delete(name)) plotted.set(name, end);
    if (plotted.size > LANES) plotted.delete(plotted.keys().next().value);
  };
  const element = button("", toggle, { class: "reading", "data-value": name });
  return [element, ({ values }) => {
    const [text, isStale] = values[name] ?? ["–"];
    setText(element, text);
    element.classList.toggle("stale", Boolean(isStale));
    const hex = /^\d+$/.test(text) ? `0x${BigInt(text).toString(16).toUpperCase()}. ` : "";
    element.title = isStale ? "The last value heard; it may be out of date" : `${hex}Click to plot it`;
    element.setAttribute("aria-pressed", plotted.has(name));
  }];
}

function forceCell(end) {
  const name = endName(end);
  if (end[1] === "@online") return [null, () => {}];
  const onkeydown = ({ key, target }) => key === "Enter" && target.value && act("force", name, target.value);
  const field = input("", { placeholder: "value ⏎", "aria-label": `Force ${name}`, "data-key": `force/${name}`, onkeydown });
  const sweep = button("Sweep", () => act("sweep", name), { class: "small", title: "Moves the value up and down" });
  return [h("div.force", null, field, sweep), ({ swept }) => sweep.setAttribute("aria-pressed", Boolean(swept?.includes(name)))];
}

const eventRow = ([time, who, text, isFault]) => h("div.event", { class: isFault ? "fault" : "" },
  h("span.time", null, time.toFixed(3)), h("span", null, h("strong", null, who), ": ", text));

export function open(root) {
  origin ??= store.status.via ? "network" : "simulation";
  const [head, members, signals, plot, events] = [h("div.toolbar"), h("div.scroll"), h("div.scroll"), h("div.plot"), h("div.scroll.events")];
  const [clock, tally, trouble] = [h("span.note"), h("span.note"), h("div")];
  let painters = { nodes: [], signals: [] };
  let [picture, names, limit, isOpen] = [null, [], PAGE, true];
  const field = search("Search signals", () => {
    limit = PAGE;
    drawSignals();
  });
  const faultsOnly = h("input", { type: "checkbox", onchange: () => events.classList.toggle("faults", faultsOnly.checked) });
  const keep = (kind, [element, paint]) => {
    painters[kind].push(paint);
    if (picture) paint(picture);
    return element;
  };

  function drawSignals() {
    const [matches, isSimulated] = [matcher(field.value), origin === "simulation"];
    const found = store.plant.links.filter(({ from, to }) => matches(endName(from), from[2] ?? "", endName(to), to[2] ?? ""));
    const shown = found.slice(0, limit);
    [painters.signals, names] = [[], shown.flatMap(({ from, to }) => [endName(from), endName(to)])];
    const cell = (part) => h("td", null, keep("signals", part));
    const rows = shown.map(({ from, to }) => h("tr", null,
      h("td", null, endLabel(from)), cell(valueCell(from)), h("td.arrow", null, "→"),
      h("td", null, endLabel(to)), cell(valueCell(to)), isSimulated && cell(forceCell(from))));
    const headings = ["Producer", "Value", "", "Consumer", "Value", ...(isSimulated ? ["Force the producer"] : [])];
    redraw(signals, found.length ? table(headings, rows, { class: "signals" }) : empty("There is no such link."),
      moreRows(found.length - limit, () => {
        limit += PAGE;
        drawSignals();
      }));
  }

  function update() {
    const [{ via }, isSimulated] = [store.status, origin === "simulation"];
    const choice = (name, label) => button(label, () => {
      [origin, picture] = [name, null];
      update();
    }, { "aria-pressed": String(origin === name) });
    fill(head,
      via ? h("div.switch", null, choice("network", `Network ${via.network}`), choice("simulation", "Simulation"))
        : h("h2", null, "Simulation"),
      clock,
      isSimulated
        ? button("Restart", () => ask("restart").catch(toast))
        : button("Ask the manager for boot failures", () => order({ job: "boot" })));
    painters.nodes = [];
    members.classList.toggle("crowded", nodes().length > 8);
    redraw(members, [...groupBy(nodes(), (it) => it.network)].map(([network, own]) => {
      const [load, position] = [h("span.type"), store.plant.networks.findIndex((it) => it.name === network)];
      keep("nodes", [load, ({ loads }) => setText(load, loads?.[position] === undefined ? "" : `load ${percent(loads[position])}`)]);
      return h("div", null, h("div.group", null, h("span.name", null, network), load),
        own.map((node) => keep("nodes", nodeRow(node, isSimulated))));
    }));
    const ends = new Set(store.plant.links.flatMap(({ from, to }) => [endName(from), endName(to)]));
    [...plotted.keys()].filter((name) => !ends.has(name)).forEach((name) => plotted.delete(name));
    drawSignals();
  }

  function paint(next) {
    if (next.epoch !== picture?.epoch) fill(events);
    picture = next;
    [...painters.nodes, ...painters.signals].forEach((it) => it(picture));
    events.prepend(...picture.events.slice(-EVENTS).reverse().map(eventRow));
    [...events.children].slice(EVENTS).forEach((it) => it.remove());
    const states = Object.values(picture.nodes);
    setText(tally, `${states.filter((it) => it.operational).length} of ${states.length} operational`);
    setText(clock, origin === "simulation"
      ? `${picture.time.toFixed(1)} s since power-on`
      : picture.job?.running ? "Not listening while a job runs" : `Listening on ${store.status.via.link}, by the saved plant`);
    const report = picture.job?.kind === "boot" && picture.job;
    const problem = picture.trouble ? { message: picture.trouble } : report?.error;
    fill(trouble, problem ? notice(problem) : report?.result && h("div.notice.result", null, report.result.text));
    drawPlot(plot, [...plotted].map(([name, end]) => [endLabel(end), picture.traces[name] ?? []]), picture.time);
  }

  async function follow() {
    if (!isOpen) return;
    const asked = origin;
    try {
      const next = await ask(asked, { names, plot: [...plotted.keys()], epoch: picture?.epoch, events: picture?.event_count });
      if (asked === origin) paint(next);
      root.classList.remove("frozen");
    } catch (error) {
      fill(trouble, notice(error));
      root.classList.add("frozen");
    }
    setTimeout(follow, PERIOD_MS);
  }

  const pane = (name, heading, tools, body) =>
    h("section.pane", { class: name }, h("div.toolbar", null, h("h2", null, heading), tools), body);
  fill(root, h("div.head", null, head, trouble),
    pane("nodes", "Nodes", tally, members),
    pane("values", "Signals", [h("span.note"), field], signals),
    pane("chart", "Plot", null, plot),
    pane("log", "Events", [h("span.note"), h("label", null, faultsOnly, " Faults only")], events));
  setTimeout(follow);
  return { update, close: () => (isOpen = false) };
}
