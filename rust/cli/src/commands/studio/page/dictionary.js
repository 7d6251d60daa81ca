// The dictionary browser and device configurator.

import { arrows, button, count, empty, fill, h, matcher, moreRows, redraw, search, table } from "./dom.js";
import { endLabel, pdoMeters, shortType } from "./figures.js";
import { editing, input, notice, select } from "./forms.js";
import { ask, endName, groupBy, nodes, problemsAt, remove, setLiteral, setText, store } from "./store.js";

export const title = "Dictionary";
const PAGE = 150;
const FILTERS = {
  "All entries": () => true,
  "Application": (it) => it.address >= "2000",
  "Process data": (it) => it.sends || it.receives,
  "Writable": (it) => it.writable,
  "Written at boot": (it) => it.boot !== null || it.set !== undefined,
};
let chosen = null;

function bootValue(entry, node) {
  if (node.gateway || !entry.writable) return entry.boot;
  const path = ["devices", node.name, "set", entry.key ?? entry.address];
  const field = input(entry.set, {
    class: entry.set === undefined ? "" : "set", placeholder: entry.boot,
    "data-key": `set/${entry.address}`, "aria-label": `Boot value of ${entry.name}`,
    title: entry.boot !== null && entry.set === undefined ? "The linker writes this" : null,
  });
  return editing(field, (text) => {
    if (text === "") return entry.key ? remove(path) : [];
    return (entry.numeric ? setLiteral : setText)(path, text);
  });
}

/** The first entry of an array or record gets the object's name above it. */
function rows(entries, node) {
  return entries.map((entry, n) => [
    entry.object !== null && entries[n - 1]?.address.slice(0, 4) !== entry.address.slice(0, 4)
      && h("tr.object", null, h("td.address", null, entry.address.slice(0, 4)), h("td", { colspan: 7 }, entry.object)),
    row(entry, node),
  ]);
}

function row(entry, node) {
  const { address, name, object, type, access, sends, receives, low, high } = entry;
  const limits = low === null && high === null ? "" : `${low ?? ""} … ${high ?? ""}`;
  return h("tr", { class: object === null ? "" : "sub" },
    h("td.address", null, address), h("td.label", null, name), h("td.type", { title: type }, shortType(type)),
    h("td", null, access),
    h("td", null, sends && receives ? "both" : sends ? "sends" : receives ? "receives" : ""),
    h("td.value.label", null, limits),
    h("td.value", { title: entry.default }, entry.default), h("td.value", null, bootValue(entry, node)));
}

function pdoCard({ frame, sends, bytes, cyclic, event_timer_ms, peers, contents }, ends) {
  const when = cyclic ? "each cycle" : event_timer_ms ? `on change, and every ${event_timer_ms} ms` : "on change";
  const share = (bits) => `${(100 * bits) / (8 * bytes)}%`;
  return h("div.pdo", null,
    h("div.head", null, h("code", null, frame), h("span", null, `${sends ? "to" : "from"} ${peers.join(", ")}`)),
    h("div.muted", null, `${count(bytes, "byte")}, ${when}`),
    h("div.bits", null, contents.map(([name, offset, bits]) =>
      h("span", { title: name, style: { left: share(offset), width: share(bits) } }))),
    contents.map(([name, offset, bits]) => h("div.meter", null,
      h("span.name", null, ends.has(name) ? endLabel(ends.get(name)) : name),
      h("span.figure", null, `bits ${offset}–${offset + bits - 1}`))));
}

function mapping({ pdos, writes }, node) {
  if (!pdos) return h("p.muted", null, "The mapping is known once the plant builds.");
  const ends = new Map(store.plant.links.flatMap(({ from, to }) => [from, to]).map((it) => [endName(it), it]));
  return [
    pdoMeters(node),
    h("h3", null, "PDO mapping"),
    pdos.length ? pdos.map((it) => pdoCard(it, ends)) : h("p.muted", null, "No link uses this node."),
    writes.length > 0 && h("details", null,
      h("summary", null, `${count(writes.length, "write")} at boot, in order`),
      writes.map(([address, name, value]) => h("div.meter", { title: name },
        h("span.name", null, h("code", null, address), " ", name), h("span.figure", null, value)))),
  ];
}

export function open(root, subject) {
  chosen = subject ?? chosen;
  const [members, list, side, note] = [h("div.scroll"), h("div.scroll"), h("aside.side.scroll"), h("span.note")];
  let [node, answer, limit, asked] = [null, null, PAGE, 0];
  const anew = () => {
    limit = PAGE;
    list.scrollTop = 0;
    drawEntries();
  };
  const field = search("Search entries", anew);
  const filter = select(Object.keys(FILTERS), "", { "aria-label": "Show", onchange: anew });
  const nodeField = search("Search nodes", drawMembers);

  function drawEntries() {
    if (!answer) return;
    const matches = matcher(field.value);
    const found = answer.entries.filter((it) => FILTERS[filter.value](it) && matches(it.address, it.object, it.name));
    // What the machine needs comes before what the bus needs.
    found.sort((a, b) => FILTERS.Application(b) - FILTERS.Application(a));
    note.textContent = `${found.length} of ${answer.entries.length}`;
    const headings = ["Address", "Name", "Type", "Access", "PDO", "Limits", "Default", "Boot value"];
    const nothing = node.gateway ? "A port's dictionary is known once the plant builds." : "This device has no file.";
    redraw(list,
      found.length
        ? table(headings, rows(found.slice(0, limit), node), { class: "entries" })
        : empty(answer.entries.length ? "Nothing matches." : nothing),
      moreRows(found.length - limit, () => {
        limit += PAGE;
        drawEntries();
      }));
  }

  function drawMembers() {
    const matches = matcher(nodeField.value);
    const choose = (name) => {
      [chosen, limit, list.scrollTop] = [name, PAGE, 0];
      update();
    };
    const member = (it) => button([h("span.name", null, it.gateway ?? it.name), h("span.type", null, it.node)],
      () => choose(it.name), { class: "offer", "data-key": `member/${it.name}`, "aria-pressed": String(it.name === chosen) });
    const found = groupBy(nodes().filter((it) => matches(it.name, it.node)), (it) => it.network);
    redraw(members, [...found].map(([network, own]) => h("div", null, h("div.group", null, network), own.map(member))));
  }

  async function update() {
    const [all, turn] = [nodes(), ++asked];
    const next = all.find((it) => it.name === chosen) ?? all.find((it) => it.file) ?? all[0];
    chosen = next?.name;
    drawMembers();
    const fresh = next && await ask("dictionary", { node: chosen }).catch(() => null);
    if (turn !== asked) return;
    [node, answer] = [next, fresh];
    if (!answer) return [list, side].forEach((it) => fill(it));
    drawEntries();
    redraw(side, h("h2", null, h("small", null, node.product || (node.gateway ? "Gateway port" : "Device")), node.name),
      problemsAt("devices", node.name).map(notice), mapping(answer, node));
  }

  fill(root,
    h("nav.pane.members", { onkeydown: arrows("input, button") }, h("div.toolbar", null, nodeField), members),
    h("section.pane", null, h("div.toolbar", null, h("h2", null, "Entries"), note, filter, field), list),
    side);
  return { update };
}
