// The topology: the diagram, and beside it the settings of what is selected.

import { addDevice, addGateway, addNetwork } from "./adding.js";
import { diagram } from "./diagram.js";
import { button, h, redraw } from "./dom.js";
import { inspector } from "./inspector.js";

export const title = "Topology";
let selected = null;

export function open(root, subject) {
  selected = subject ?? selected;
  const choose = (it) => {
    selected = it;
    update();
  };
  const update = () => redraw(root,
    h("section.pane", null,
      h("div.toolbar", null,
        button("Add device", () => addDevice(null, choose), { class: "primary", "data-key": "add-device" }),
        button("Add gateway", () => addGateway(choose)),
        button("Add network", () => addNetwork(choose))),
      h("div.scroll.canvas", null, diagram({
        selected,
        choose,
        tools: ({ name }) => button("+ Device", () => addDevice(name, choose), { class: "small" }),
      }))),
    h("aside.side.scroll", null, inspector(selected, choose)));
  if (subject) {
    requestAnimationFrame(() => root.querySelector("[aria-pressed=true]")?.scrollIntoView({ block: "center" }));
  }
  return { update };
}
