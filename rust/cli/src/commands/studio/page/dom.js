// Building elements. Every string becomes a text node, so no name is ever taken for markup.

function build(element, classes, properties, children) {
  if (classes.length) element.setAttribute("class", classes.join(" "));
  for (const [name, value] of Object.entries(properties ?? {})) {
    if (value === undefined || value === null || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "class") element.classList.add(...value.split(" ").filter(Boolean));
    else if (name === "style") Object.assign(element.style, value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

/** `h("div.card.wide", { title: "x", onclick }, child, "text", [more])` */
export function h(selector, properties, ...children) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag), classes, properties, children);
}

export function svg(selector, properties, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return build(element, classes, properties, children);
}

export function fill(element, ...children) {
  const present = (child) => child !== null && child !== undefined && child !== false;
  element.replaceChildren(...children.flat(Infinity).filter(present));
  return element;
}

/** Draws again. The element with the same `data-key` gets the focus, and panes their scrolling. */
export function redraw(element, ...children) {
  const active = document.activeElement;
  const key = element.contains(active) ? active.dataset.key : undefined;
  const typed = active?.value !== active?.defaultValue && active.type === "text" && active.value;
  const panes = [...element.querySelectorAll(".scroll")].map((it) => [it.scrollLeft, it.scrollTop]);
  fill(element, children);
  element.querySelectorAll(".scroll").forEach((it, n) => panes[n] && it.scrollTo(...panes[n]));
  const heir = key && element.querySelector(`[data-key="${CSS.escape(key)}"]`);
  if (!heir) return;
  heir.focus({ preventScroll: true });
  if (typed && !active.dataset.sent) heir.value = typed;
  else if (heir.type === "text") heir.select();
}

export const button = (label, onclick, properties) =>
  h("button", { type: "button", onclick, ...properties }, label);

export const table = (headings, rows, properties) =>
  h("table", properties,
    h("thead", null, h("tr", null, headings.map((it) => h("th", null, it)))),
    h("tbody", null, rows));

export const empty = (...words) => h("p.empty", null, words);

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export const search = (label, oninput) =>
  h("input.search", { type: "search", placeholder: label, "aria-label": label, oninput });

/** A test for texts that have all the words of a search. */
export function matcher(query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  return (...texts) => {
    const all = words.length ? texts.join(" ").toLowerCase() : "";
    return words.every((word) => all.includes(word));
  };
}

/** The end of a long table: it calls `more` when it scrolls into view. */
export function moreRows(left, more) {
  if (left <= 0) return null;
  const element = button(`${left} more`, more, { class: "more" });
  const observer = new IntersectionObserver((entries) => {
    if (!entries.some((it) => it.isIntersecting)) return;
    observer.disconnect();
    more();
  });
  observer.observe(element);
  return element;
}

/** Up and Down move the focus among the items of a list. */
export function arrows(selector) {
  return (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    const items = [...event.currentTarget.querySelectorAll(selector)];
    items[items.indexOf(document.activeElement) + step]?.focus();
    event.preventDefault();
  };
}
