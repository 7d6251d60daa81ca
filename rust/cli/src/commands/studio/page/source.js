// The plant file as text: for the keys that have no field, and for a file that cannot be read.

import { button, fill, h } from "./dom.js";
import { toast } from "./forms.js";
import { change, store } from "./store.js";

export const title = "File";

export function open(root, line) {
  const gutter = h("pre.gutter", { "aria-hidden": "true" });
  const area = h("textarea", { spellcheck: "false", wrap: "off", "aria-label": "The plant file" });
  /** The revision that the text is made from. Typing must not overwrite a later one. */
  let revision;

  function number() {
    const wrong = store.plant.problems.find((it) => it.error)?.line;
    const numbers = area.value.split("\n").map((_, n) => `${n + 1}\n`);
    const at = wrong ? wrong - 1 : numbers.length;
    fill(gutter, numbers.slice(0, at).join(""), h("mark", null, numbers[at]), numbers.slice(at + 1).join(""), "\n\n");
    gutter.scrollTop = area.scrollTop;
  }

  function take() {
    revision = store.status.revision;
    area.defaultValue = store.plant.text;
    if (area.value !== store.plant.text) area.value = store.plant.text;
    number();
  }

  function apply() {
    const text = area.value;
    if (area.defaultValue === store.plant.text) revision = store.status.revision;
    if (text !== area.defaultValue) change("text", { text, revision }).catch(toast);
  }

  function update() {
    if (area.value === area.defaultValue || area.value === store.plant.text) take();
    if (!line) return;
    const lines = area.value.split("\n");
    const start = lines.slice(0, line - 1).reduce((sum, it) => sum + it.length + 1, 0);
    area.focus();
    area.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
    area.scrollTop = (line - 8) * parseFloat(getComputedStyle(area).lineHeight);
    line = null;
  }

  area.addEventListener("input", number);
  area.addEventListener("scroll", () => (gutter.scrollTop = area.scrollTop));
  area.addEventListener("blur", apply);
  area.addEventListener("keydown", ({ key, ctrlKey }) => key === "Enter" && ctrlKey && area.blur());
  const keepFocus = (event) => event.preventDefault();
  fill(root, h("section.pane", null,
    h("div.toolbar", null, h("h2", null, "Plant file"),
      h("span.note", null, "What you type is checked when you leave the text, or with Ctrl+Enter."),
      button("Discard typing", take, { onpointerdown: keepFocus }), button("Check", () => area.blur())),
    h("div.editor", null, gutter, area)));
  return { update };
}
