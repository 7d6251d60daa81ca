// A searchable list of link ends, by owner. An offer is `[owner, key, label, type, isUsed]`.

import { arrows, empty, h, matcher, moreRows, redraw, search } from "./dom.js";
import { pointName, shortType } from "./figures.js";
import { endName, groupBy } from "./store.js";

/** With more rows than this, owners start folded. */
const UNFOLDED = 60;
const PAGE = 200;

export function picker({ side, heading, onchoose, onpress }) {
  const [list, note] = [h("div.scroll"), h("span.note")];
  const opened = new Map();
  let state = { offers: [] };
  let limit = PAGE;
  const field = search(`Search ${heading.toLowerCase()}`, () => {
    opened.clear();
    limit = PAGE;
    draw();
  });

  function row(offer) {
    const [, key, label, type, isUsed] = offer;
    const element = h("button.offer", {
      class: key === null ? "new" : isUsed && side === "source" ? "used" : "",
      "data-key": `${side}/${key === null ? `${offer[0]}/new` : endName(offer)}`,
      "aria-pressed": String(Boolean(state.chosen) && endName(state.chosen) === endName(offer)),
      title: label,
      onclick: (event) => onchoose(offer, event),
      onpointerdown: onpress && ((event) => onpress(offer, event)),
    },
    h("span.pin"),
    h("span.name", null, key === null ? "New signal…" : pointName(key, label)),
    h("span.address", null, label === null ? "" : key),
    h("span.type", null, shortType(type)));
    element.offer = offer;
    return element;
  }

  function draw() {
    const matches = matcher(field.value);
    const found = state.offers.filter((it) => matches(endName(it), it[2] ?? "", shortType(it[3])));
    const groups = groupBy(found, (it) => it[0]);
    let rows = 0;
    const group = ([owner, offers]) => {
      const isOpen = opened.get(owner) ?? (found.length <= UNFOLDED || groups.size === 1);
      const shown = isOpen ? offers.slice(0, Math.max(0, limit - rows)) : [];
      rows += isOpen ? offers.length : 0;
      const toggle = () => {
        opened.set(owner, !isOpen);
        draw();
      };
      const head = h("button.group", { "aria-expanded": String(isOpen), "data-key": `${side}/${owner}`, onclick: toggle },
        h("span.name", null, owner), h("span.type", null, offers.length));
      head.unfold = isOpen ? null : toggle;
      const more = () => {
        limit += PAGE;
        draw();
      };
      return h("div", null, head, shown.map(row), isOpen && moreRows(offers.length - shown.length, more));
    };
    redraw(list, found.length ? [...groups].map(group) : empty(field.value ? "Nothing matches." : state.nothing));
  }

  const element = h("section.pane.picker", { class: side, "aria-label": heading, onkeydown: arrows("input, button") },
    h("div.toolbar", null, h("h2", null, heading), note, field), list);
  return {
    element,
    focus: () => (list.querySelector(".offer") ?? field).focus(),
    /** `next` has `offers`, the `chosen` one, a `note`, and words for when there is `nothing`. */
    show(next) {
      state = next;
      note.textContent = next.note;
      draw();
    },
  };
}
