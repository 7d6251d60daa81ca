// The linker's figures, and the words for protocols and types.

import { h } from "./dom.js";

export const PROTOCOLS = { canopen: "CANopen", "canopen-fd": "CANopen FD", powerlink: "POWERLINK" };

export const rate = (bits) => (bits >= 1e6 ? `${bits / 1e6} Mbit/s` : `${bits / 1e3} kbit/s`);
const rates = (...kilobits) => kilobits.map((it) => [it * 1e3, rate(it * 1e3)]);
export const BIT_RATES = rates(10, 20, 50, 125, 250, 500, 800, 1000);
export const DATA_RATES = rates(1000, 2000, 4000, 5000, 8000);

export const percent = (share) => `${(100 * share).toFixed(share < 0.1 ? 1 : 0)} %`;

export const TYPES = ["bool", "u8", "u16", "u32", "u64", "i8", "i16", "i32", "i64", "f32", "f64"];

/** As the plant file spells it: `u16` for UNSIGNED16. */
export const shortType = (type) =>
  (type ?? "").replace("UNSIGNED", "u").replace("INTEGER", "i").replace("REAL", "f").replace("BOOLEAN", "bool")
    .replace(/OCTET_STRING|DOMAIN/, "bytes").replace(/.*_STRING/, "text");

export function describeNetwork({ written, can, bitrate, data_bitrate }) {
  const speed = can && rate(bitrate) + (data_bitrate ? ` + ${rate(data_bitrate)}` : "");
  const cycle = written.cycle && `cycle ${written.cycle}`;
  return [PROTOCOLS[written.protocol] ?? written.protocol, speed, cycle].filter(Boolean).join(" · ");
}

export function meter(label, value, share, peak = share) {
  const width = (it) => ({ width: `${Math.min(100, 100 * it)}%` });
  return h("div.meter", { class: peak > 0.8 ? "high" : "" },
    h("span.name", null, label), h("span.figure", null, value),
    h("span.track", null, h("span.peak", { style: width(peak) }), h("span.steady", { style: width(share) })));
}

export function loadMeter({ name, load }, label = name) {
  if (!load) return meter(label, "–", 0);
  return meter(label, `${percent(load[0])}, peak ${percent(load[1])}`, ...load);
}

export function pdoMeters({ pdo_use }, prefix = "") {
  return (pdo_use ?? []).map(({ used, available }, n) => {
    const label = prefix + ["receives", "sends"][n];
    if (available) return meter(label, `${used} of ${available} PDOs`, used / available);
    return h("div.meter", null, h("span.name", null, label), h("span.figure", null, `${used} PDO${used === 1 ? "" : "s"}`));
  });
}

/** A link end: its owner, then its name. */
export const endLabel = ([owner, key, label]) =>
  h("span.end-name", { title: `${owner}.${key}${label ? ` (${label})` : ""}` },
    h("span.owner", null, owner), " ", pointName(key, label));

/** Arrays often repeat their name in each entry. */
export function pointName(key, label) {
  if (key === "@online") return "is online";
  const [, object, entry] = label?.match(/^(.+?)\.(\D.*)$/) ?? [];
  if (!entry) return label ?? key;
  return entry.startsWith(object) ? entry : `${object} › ${entry}`;
}
