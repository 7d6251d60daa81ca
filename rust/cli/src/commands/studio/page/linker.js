// The object linker: choose a producer, and the server says which consumers suit it.

import { fill, h } from "./dom.js";
import { TYPES, endLabel, pointName, shortType } from "./figures.js";
import { dialog, input, labelled, select, toast } from "./forms.js";
import { linkTable } from "./link-table.js";
import { picker } from "./picker.js";
import { ask, edit, endName, store } from "./store.js";

export const title = "Links";

function suggestName(owner, [other, key, label]) {
  const words = key === null ? "signal" : `${other} ${key === "@online" ? "online" : pointName(key, label)}`;
  const stem = words.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^_|_$/g, "");
  const taken = new Set(store.plant.links.flatMap(({ from, to }) => [endName(from), endName(to)]));
  let name = stem;
  for (let n = 2; taken.has(`${owner}.${name}`); n++) name = `${stem}_${n}`;
  return name;
}

/** Asks for the names and the type that the two ends lack. Resolves to whether they are linked. */
function connect(from, to) {
  const ends = { from, to };
  const accept = (form) => {
    const name = (side) => endName([ends[side][0], form[side]?.trim() ?? ends[side][1]]);
    return edit({ op: "link", from: name("from"), to: name("to"), type: form.type });
  };
  if (from[1] !== null && to[1] !== null) return accept({}).then(() => true, toast);
  const end = (side, label, other) => labelled(
    ends[side][1] === null ? `Name in ${ends[side][0]}` : label,
    ends[side][1] === null ? input(suggestName(ends[side][0], other), { name: side, required: true }) : endLabel(ends[side]));
  const type = from[3] ?? to[3];
  const body = [
    end("from", "Producer", to),
    end("to", "Consumer", from),
    labelled("Type", type ? h("span", null, shortType(type)) : select(TYPES, "u16", { name: "type" })),
  ];
  const answer = dialog({ title: "Name the new signal", verb: "Link", body, accept });
  document.querySelector("dialog input").select();
  return answer;
}

export function open(root, subject) {
  let [chosen, suitable, isDragging] = [null, null, false];
  const links = linkTable();
  const sources = picker({ side: "source", heading: "Producers", onchoose: onSource, onpress: drag });
  const targets = picker({ side: "target", heading: "Consumers", onchoose: onTarget });

  function drawPickers() {
    const { plant } = store;
    sources.show({ offers: plant.sources, chosen, note: chosen ? "Now choose a consumer" : "Drag one to a consumer", nothing: "Add a device first." });
    targets.show(chosen
      ? { offers: suitable ?? [], note: `${suitable?.length ?? "…"} compatible`,
        nothing: suitable ? "No free consumer has this type and can be reached from there." : "" }
      : { offers: plant.targets, note: "Those that are still free", nothing: "No consumer is free." });
    targets.element.classList.toggle("ready", chosen !== null);
  }

  async function choose(offer) {
    [chosen, suitable] = [offer, null];
    drawPickers();
    if (!offer) return;
    const answer = await ask("targets", { owner: offer[0], key: offer[1] }).catch(() => null);
    if (chosen !== offer) return;
    [chosen, suitable] = [answer && offer, answer];
    drawPickers();
  }

  async function onSource(offer, event) {
    if (isDragging) return;
    await choose(offer);
    // A click that a key has made.
    if (event.detail === 0) targets.focus();
  }

  async function onTarget(offer) {
    if (!chosen) return toast({ message: "choose a producer first" });
    if (!(await connect(chosen, offer))) return;
    links.reveal(store.plant.links.at(-1).link);
    // The producer stays chosen for further consumers, unless it was only a blank.
    if (chosen?.[1] === null) choose(null);
  }

  function drag(offer, start) {
    if (start.button !== 0 || start.pointerType === "touch") return;
    const ghost = h("div.ghost", null, offer[1] === null ? `New signal of ${offer[0]}` : endLabel(offer));
    const under = (event, selector) => document.elementFromPoint(event.clientX, event.clientY)?.closest(selector);
    const listening = new AbortController();
    let unfolding;
    const move = (event) => {
      if (!isDragging && Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > 6) {
        isDragging = true;
        root.append(ghost);
        choose(offer);
      }
      ghost.style.translate = `${event.clientX + 12}px ${event.clientY + 8}px`;
      clearTimeout(unfolding);
      const unfold = under(event, ".target .group")?.unfold;
      if (unfold) unfolding = setTimeout(unfold, 400);
    };
    const end = (event) => {
      listening.abort();
      ghost.remove();
      clearTimeout(unfolding);
      const target = isDragging && event.type === "pointerup" && under(event, ".target .offer");
      if (target) onTarget(target.offer);
      // The click that follows belongs to the drag.
      setTimeout(() => (isDragging = false));
    };
    for (const [name, listener] of Object.entries({ pointermove: move, pointerup: end, pointercancel: end })) {
      addEventListener(name, listener, { signal: listening.signal });
    }
  }

  const onkeydown = ({ key }) => {
    if (key !== "Escape" || !chosen) return;
    sources.element.querySelector("[aria-pressed=true]")?.focus();
    choose(null);
  };
  fill(root, h("div.workbench", { onkeydown }, sources.element, targets.element, links.element), links.side);
  if (subject?.[0] === "links") links.reveal(subject[1]);
  else if (subject) links.filter(`${subject[1]}.`);
  return {
    update() {
      links.update();
      choose(chosen);
    },
  };
}
