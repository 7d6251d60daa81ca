// The frame around the views: tabs, saving, undo and the list of problems.

import * as dictionary from "./dictionary.js";
import { button, count, fill, h } from "./dom.js";
import { dialog, toast, words } from "./forms.js";
import * as linker from "./linker.js";
import * as live from "./live.js";
import * as network from "./network.js";
import * as source from "./source.js";
import { change, show, store, subscribe } from "./store.js";
import * as topology from "./topology.js";

/** Each has a `title`, and `open(root, subject)`, which returns `update` and perhaps `close`. */
const VIEWS = { topology, links: linker, dictionary, live, network, file: source };
const byId = (id) => document.getElementById(id);
let shown = {};

function open(wanted, subject) {
  // A plant that cannot be read has nothing but its text.
  const name = !store.plant.networks ? "file" : Object.hasOwn(VIEWS, wanted) ? wanted : "topology";
  shown.close?.();
  const root = h("div.view", { class: `${name}-view` });
  fill(byId("view"), root);
  shown = { name, ...VIEWS[name].open(root, subject) };
  shown.update();
  history.replaceState(null, "", `#${name}`);
  drawTabs();
}

function drawTabs() {
  for (const tab of byId("tabs").children) {
    tab.disabled = !store.plant.networks && tab.name !== "file";
    tab.setAttribute("aria-current", tab.name === shown.name);
  }
}

function download() {
  const href = URL.createObjectURL(new Blob([store.plant.text], { type: "text/plain" }));
  h("a", { href, download: store.status.path.split("/").pop() }).click();
}

const reload = () => dialog({
  title: "Load the file again",
  body: h("p", null, "Your unsaved changes in the studio will be lost."),
  verb: "Load the file",
  isDangerous: true,
  accept: () => change("reload"),
});

function drawStatus() {
  const { path, dirty, conflict, undo, redo } = store.status;
  document.title = `${dirty ? "• " : ""}${path.split("/").pop()} – Fieldspan studio`;
  byId("path").textContent = path.split("/").slice(-2).join("/");
  byId("path").title = path;
  byId("saved").textContent = dirty ? "Not saved" : "Saved";
  byId("saved").className = dirty ? "dirty" : "";
  [byId("undo").disabled, byId("redo").disabled, byId("save").disabled] = [!undo, !redo, false];
  byId("save").classList.toggle("primary", dirty);
  const [banner, kind] = [byId("banner"), store.isLost ? "lost" : conflict ? "conflict" : ""];
  if (banner.className === kind) return;
  [banner.className, banner.hidden] = [kind, !kind];
  fill(banner,
    h("span", null, store.isLost
      ? "The studio does not answer. This page is no longer up to date."
      : "The plant file has been changed outside the studio. Saving will not overwrite it."),
    button("Download my version", download),
    !store.isLost && button("Load the file again", reload));
}

function drawProblems() {
  const { problems, builds, networks, gateways, devices, links } = store.plant;
  const visit = ({ at, line }) => (at ? show(at[0] === "links" ? "links" : "topology", at) : show("file", line));
  const row = (problem) => button(
    [h("span.line", null, problem.line ? `line ${problem.line}` : "file"), words(problem)],
    () => visit(problem), { class: `problem ${problem.error ? "error" : "warning"}` });
  const warnings = problems.filter((it) => !it.error);
  const sizes = networks && Object.entries({ network: networks, gateway: gateways, device: devices, link: links })
    .map(([noun, list]) => count(list.length, noun)).join(" · ");
  const wasOpen = byId("problems").querySelector("details")?.open;
  fill(byId("problems"),
    problems.filter((it) => it.error).map(row),
    h("div.summary", null,
      h("span.verdict", { class: builds ? "good" : "bad" }, builds ? "The plant builds" : "The plant does not build"),
      warnings.length > 0 && h("details", { open: wasOpen },
        h("summary", null, count(warnings.length, "warning")), h("div.list", null, warnings.map(row))),
      h("span.sizes", null, sizes)));
}

function act(name) {
  // What is being typed counts, so its field must report first.
  if (name === "save" && document.activeElement.matches("input, textarea")) document.activeElement.blur();
  change(name).catch(toast);
}

function onKey(event) {
  if (!(event.ctrlKey || event.metaKey) || document.querySelector("dialog")) return;
  const name = { s: "save", z: event.shiftKey ? "redo" : "undo", y: "redo" }[event.key.toLowerCase()];
  const { value, defaultValue, type } = event.target;
  const isTyping = ["text", "search", "textarea"].includes(type) && value !== defaultValue;
  if (!name || (name !== "save" && isTyping)) return;
  event.preventDefault();
  act(name);
}

fill(byId("tabs"), Object.entries(VIEWS).map(([name, { title }]) => button(title, () => open(name), { name, disabled: true })));
for (const name of ["undo", "redo", "save"]) byId(name).onclick = () => act(name);
addEventListener("keydown", onKey);
addEventListener("show", ({ detail }) => open(detail.view, detail.subject));
addEventListener("hashchange", () => store.plant && open(location.hash.slice(1)));

// A press elsewhere ends an edit. Drawing its result before the release would swallow that click.
let release = null;
addEventListener("pointerdown", ({ target, button }) => {
  if (button !== 0 || target.closest("select")) return;
  release = new Promise((resolve) => {
    addEventListener("pointerup", () => setTimeout(resolve), { once: true });
    setTimeout(resolve, 500);
  });
});

subscribe(async (isNew) => {
  if (!store.plant) return;
  drawStatus();
  if (!isNew) return;
  await release;
  drawProblems();
  if (!shown.name || (!store.plant.networks && shown.name !== "file")) open(location.hash.slice(1));
  else shown.update();
  drawTabs();
  performance.mark("drawn");
});

// This is also how an edit in another tab or program gets here.
(async function follow() {
  await change("plant").catch(console.warn);
  setTimeout(follow, 1000);
})();
