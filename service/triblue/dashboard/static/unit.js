// The unit that multipath is shown in. It arrives in ns.

import { fixed } from "./format.js";
import { route } from "./route.js";

const METRES_PER_NS = 0.299792458;

export const unit = () => (route().unit === "m" ? "m" : "ns");
export const inUnit = (value_ns) => (value_ns == null || unit() === "ns" ? value_ns : value_ns * METRES_PER_NS);
export const withUnit = (value_ns) => `${fixed(inUnit(value_ns))} ${unit()}`;
