// Fields that edit one key of the plant file, dialogs, and messages.

import { button, fill, h } from "./dom.js";
import { edit, remove, setLiteral, setText } from "./store.js";

/** The linker marks names with backticks. */
export function words({ message, help }) {
  const marked = (text) => text.split("`").map((it, n) => (n % 2 ? h("code", null, it) : it));
  return [h("span.sentence", null, marked(message)), help && h("span.help", null, marked(help))];
}

export const notice = (problem) =>
  h("div.notice", { class: problem.error === false ? "warning" : "error" }, words(problem));

let toastTimer;

export function toast(error) {
  const element = fill(document.getElementById("toast"), words(error));
  element.hidden = false;
  element.onclick = () => (element.hidden = true);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(element.onclick, 8000);
}

export const labelled = (label, control, hint) =>
  h("label.field", { title: hint }, h("span", null, label), control);

/** An option is a value, or `[value, label]`. A value that is not among them is added. */
export function select(options, value, properties) {
  const pairs = options.map((it) => (Array.isArray(it) ? it : [it, it]));
  if (value && !pairs.some(([it]) => String(it) === String(value))) pairs.push([value, value]);
  return h("select", properties, pairs.map(([it, label]) =>
    h("option", { value: it, selected: String(it) === String(value ?? "") }, label)));
}

export const input = (value, properties) =>
  h("input", { type: "text", value: value ?? "", autocomplete: "off", spellcheck: "false", ...properties });

/** Sends the edits that a change of `control` makes. A refusal appears right below it. */
export function editing(control, editsFor, done) {
  control.addEventListener("change", async () => {
    const holder = control.closest(".field, td");
    holder.querySelector(".notice")?.remove();
    control.dataset.sent = "yes";
    const text = control.value.trim();
    await edit(editsFor(text)).then(() => done?.(text), (error) => {
      if (control.isConnected) holder.append(notice(error));
      else toast(error);
    });
  });
  return control;
}

/**
 * The fields of the table at `path`. Each spec has `key` and `label`, and perhaps `options`,
 * `flag`, `isText`, a `placeholder` for the default, a `hint`, and `also` for edits that go along.
 */
export function fields(path, written, specs) {
  return specs.filter(Boolean).map(({ key, label, options, flag, isText, placeholder, hint, also }) => {
    const [place, value] = [[...path, key], written?.[key]];
    const common = { name: key, "data-key": place.join("/") };
    if (flag) {
      const box = h("input", { type: "checkbox", checked: value === "true", ...common });
      const edits = () => [box.checked ? setLiteral(place, true) : remove(place), ...(also?.(box.checked) ?? [])];
      return labelled(label, editing(box, edits), hint);
    }
    const control = options ? select(options, value, common) : input(value, { placeholder, ...common });
    const own = (text) => (text === "" ? remove(place) : (isText ? setText : setLiteral)(place, text));
    return labelled(label, editing(control, (text) => [own(text), ...(also?.(text) ?? [])]), hint);
  });
}

/** It stays open, with the reason, while `accept` throws. Resolves to whether it was accepted. */
export function dialog({ title, body, verb, isDangerous, accept }) {
  const failure = h("div");
  const go = h("button", { type: "submit", class: isDangerous ? "danger solid" : "primary" }, verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    go.disabled = true;
    try {
      await accept?.(Object.fromEntries(new FormData(event.target)));
      element.close("accepted");
    } catch (error) {
      fill(failure, notice(error));
      go.disabled = false;
    }
  };
  // A stray Enter must not move a machine.
  const cancel = button("Cancel", () => element.close(), { autofocus: isDangerous });
  const element = h("dialog", { "aria-label": title },
    h("form", { onsubmit }, h("h2", null, title), body, failure, h("div.actions.end", null, cancel, go)));
  document.body.append(element);
  element.showModal();
  return new Promise((resolve) => element.addEventListener("close", () => {
    element.remove();
    resolve(element.returnValue === "accepted");
  }));
}
