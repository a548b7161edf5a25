// The unit that multipath is shown in. It arrives in ns.

import { fixed } from "./format.js";
import { route } from "./route.js";

const METRES_PER_NS = 0.299792458;

export const unit = () => (route().unit === "m" ? "m" : "ns");
export const inUnit = (value_ns) => (value_ns == null || unit() === "ns" ? value_ns : value_ns * METRES_PER_NS);
export const withUnit = (value_ns) => `${fixed(inUnit(value_ns))} ${unit()}`;

const IN_METRES = /(?:([\d.]+) to )?([\d.]+) m\b/g;

/** The daemon words multipath in metres. In ns a figure has one decimal fewer, so that it claims no more. */
export function wordsInUnit(alarmKind, message) {
  if (unit() === "m" || !["multipath", "site_change"].includes(alarmKind)) return message;
  const inNs = (digits) => (digits / METRES_PER_NS).toFixed(Math.max((digits.split(".")[1]?.length ?? 0) - 1, 0));
  return message.replace(IN_METRES, (_, from, to) => `${from ? `${inNs(from)} to ` : ""}${inNs(to)} ns`);
}
