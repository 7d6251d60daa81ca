// The links of the plant, each with its problems, and the settings of the selected one.

import { arrows, button, count, empty, h, matcher, moreRows, redraw, search, table } from "./dom.js";
import { TYPES, endLabel, loadMeter, pdoMeters, shortType } from "./figures.js";
import { fields, notice, toast } from "./forms.js";
import { edit, endName, nodes, problemsAt, store, unlink } from "./store.js";

const PAGE = 100;
const keyOf = (row) => `link/${row.link}/${row.target}`;
const drop = (row) => edit(unlink([row])).catch(toast);

const TYPE = { key: "type", label: "Type", options: [["", "That of the producer"], ...TYPES] };
const SETTINGS = [
  { key: "on_loss", label: "On loss", placeholder: "0", hint: "The safe value when the producer is lost, or hold" },
  { key: "deadline", label: "Deadline", placeholder: "none, or such as 5ms", hint: "It is an error if the link may be slower" },
  { key: "priority", label: "Priority", options: [["", "Normal"], ["high", "High"], ["low", "Low"]] },
  { key: "transmission", label: "Sent", options: [["", "Automatic"], ["event", "On change"], ["sync", "At each SYNC"]] },
  { key: "inhibit", label: "Least gap", placeholder: "none, or such as 2ms", hint: "The inhibit time of its PDOs" },
];

function details(row) {
  const loads = [h("h3", null, "Bus load"), store.plant.networks.map((it) => loadMeter(it))];
  if (!row) return [h("h2", null, "Links"), h("p.muted", null, "Select a link to see its way and its settings."), loads];
  const owners = new Set([row.from[0], row.to[0], ...(row.via ?? [])]);
  const users = nodes().filter((it) => owners.has(it.gateway ?? it.name) && (it.gateway || it.file) && it.pdo_use);
  return [
    h("h2", null, h("small", null, `Link · ${shortType(row.type) || "no type"}`), endLabel(row.from), h("br"), "→ ", endLabel(row.to)),
    problemsAt("links", row.link).map(notice),
    row.targets > 1 && h("p.muted", null, `These settings hold for all ${row.targets} consumers of this link.`),
    fields(["links", row.link], row.written, [row.from[2] === null && row.to[2] === null && TYPE, ...SETTINGS]),
    row.stages && [
      h("h3", null, "Latency, worst case", h("span.figure", null, row.latency)),
      row.stages.map(([network, frame, time]) =>
        h("div.meter", null, h("span.name", null, `${network}, in ${frame}`), h("span.figure", null, time))),
    ],
    loads,
    users.length > 0 && [h("h3", null, "PDO use"), users.map((it) => pdoMeters(it, `${it.name} `))],
  ];
}

export function linkTable() {
  const [list, side, note] = [h("div.scroll"), h("aside.side.scroll"), h("span.note")];
  let [selected, first, limit] = [null, 0, PAGE];
  const field = search("Search links", () => {
    [first, limit] = [0, PAGE];
    update();
  });

  function rows(row) {
    const problems = problemsAt("links", row.link);
    const choose = ({ target }) => {
      if (selected === keyOf(row)) return;
      selected = keyOf(row);
      list.querySelector("[aria-selected=true]")?.setAttribute("aria-selected", false);
      target.setAttribute("aria-selected", true);
      redraw(side, details(row));
    };
    const onkeydown = ({ key, repeat }) => key === "Delete" && !repeat && drop(row);
    const unlinker = button("×", ({ detail }) => detail < 2 && drop(row), {
      class: "icon", title: "Remove this link", "aria-label": "Remove this link",
      onpointerdown: (event) => event.preventDefault(),
    });
    const severity = problems.some((it) => it.error) ? "error" : problems.length ? "warning" : "";
    return [
      h("tr.link", {
        class: severity, tabindex: 0, "data-key": keyOf(row), "aria-selected": String(selected === keyOf(row)),
        onfocus: choose, onkeydown,
      },
      h("td", null, endLabel(row.from)), h("td.arrow", null, "→"), h("td", null, endLabel(row.to)),
      h("td.type", null, shortType(row.type)),
      h("td", null, row.via ? row.via.join(", ") || "direct" : "–"),
      h("td.number", null, row.holds ? "hold" : (row.written.on_loss ?? "0")),
      h("td.number", null, row.latency ?? "–"), h("td", null, unlinker)),
      row.target === row.targets - 1 && problems.map((it) => h("tr.remark", null, h("td", { colspan: 8 }, notice(it)))),
    ];
  }

  function update() {
    const { links } = store.plant;
    const matches = matcher(field.value);
    const found = links.filter(({ from, to }) => matches(endName(from), from[2] ?? "", endName(to), to[2] ?? ""));
    first = Math.min(first, Math.max(0, found.length - 1));
    note.textContent = found.length === links.length ? count(links.length, "link") : `${found.length} of ${links.length}`;
    const widen = (before, after) => () => {
      [first, limit] = [first - before, limit + before + after];
      update();
    };
    const headings = ["Producer", "", "Consumer", "Type", "Through", "On loss", "Latency", ""];
    redraw(list,
      first > 0 && button(`${first} earlier`, widen(Math.min(first, PAGE), 0), { class: "more" }),
      found.length
        ? table(headings, found.slice(first, first + limit).map(rows), { class: "links" })
        : empty(links.length ? "Nothing matches." : "There are no links yet. Drag a producer onto a consumer."),
      moreRows(found.length - first - limit, widen(0, PAGE)));
    redraw(side, details(links.find((row) => keyOf(row) === selected)));
  }

  return {
    element: h("section.pane.link-list", { onkeydown: arrows("input, tr.link") },
      h("div.toolbar", null, h("h2", null, "Links"), note, field), list),
    side,
    update,
    filter: (text) => (field.value = text),
    reveal(link) {
      const position = store.plant.links.findIndex((row) => row.link === link);
      if (position < 0) return;
      [field.value, selected] = ["", keyOf(store.plant.links[position])];
      [first, limit] = [position - (position % PAGE), PAGE];
      update();
      list.querySelector("[aria-selected=true]").scrollIntoView({ block: "center" });
    },
  };
}
