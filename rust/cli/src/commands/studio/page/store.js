// The server's last word on the plant, and the requests that change it.

export const store = { status: {}, plant: null, isLost: false };

const listeners = [];
export const subscribe = (listener) => listeners.push(listener);

export class Refusal extends Error {
  constructor({ message, help }) {
    super(message);
    this.help = help;
  }
}

export async function ask(name, request = {}, upload) {
  const line = JSON.stringify(request);
  const response = await fetch(`api/${name}`, {
    method: "POST",
    headers: { "Content-Type": upload ? "application/octet-stream" : "application/json" },
    body: upload ? new Blob([line, "\n", upload]) : line,
  }).catch(() => {
    throw new Error("the studio does not answer");
  });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(answer);
  return answer;
}

let queue = Promise.resolve();

/** One at a time, so that each is made on the revision that the one before has left. */
export function change(name, request) {
  const done = queue.then(async () => {
    let plant = null;
    try {
      const answer = await ask(name, { revision: store.status.revision, ...request });
      plant = answer.plant;
      Object.assign(store, { status: answer.status, plant: plant ?? store.plant, isLost: false });
    } catch (error) {
      store.isLost = !(error instanceof Refusal);
      throw error;
    } finally {
      listeners.forEach((listener) => listener(plant !== null));
    }
  });
  queue = done.catch(() => {});
  return done;
}

/** All of them are one step of undo. */
export function edit(...parts) {
  const edits = parts.flat().filter(Boolean);
  // After another edit, a position in a list may be that of a different link.
  const isByPosition = edits.some(({ op, path }) => op === "remove" && typeof path.at(-1) === "number");
  return change("edit", isByPosition ? { edits, revision: store.status.revision } : { edits });
}

export const setText = (path, text) => ({ op: "set", path, text });
export const setLiteral = (path, literal) => ({ op: "set", path, literal: String(literal) });
export const remove = (path) => ({ op: "remove", path });

/** Takes rows of the link table out. From the end, so that no position moves under the next. */
export function unlink(rows) {
  const edits = [];
  for (const [link, own] of [...groupBy(rows, (row) => row.link)].reverse()) {
    if (own.length === own[0].targets) edits.push(remove(["links", link]));
    else edits.push(...own.reverse().map((row) => remove(["links", link, "to", row.target])));
  }
  return edits;
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

/** A link end is `[owner, key, label]`. This is what the plant file calls it. */
export const endName = ([owner, key]) => `${owner}.${key}`;

export const problemsAt = (kind, name) =>
  store.plant.problems.filter(({ at }) => at?.[0] === kind && at[1] === name);

/** Every device and every gateway's port, under the name that the server knows it by. */
export function nodes() {
  const { devices, gateways } = store.plant;
  const ports = gateways.flatMap(({ name, ports }) =>
    ports.map((port) => ({ ...port, name: `${name}.${port.network}`, gateway: name })));
  return [...ports, ...devices];
}

/** Goes to another view, which shows `subject`. */
export function show(view, subject) {
  dispatchEvent(new CustomEvent("show", { detail: { view, subject } }));
}
