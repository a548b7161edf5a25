// A window of history that follows the data: asks only for what is new, and drops what has left the window.

import { get, query } from "../server.js";

const RELOAD_MS = 60000; // picks up what arrived late
const OVERLAP_S = 30; // topics of one window do not arrive together

export class Traces {
  byKey = new Map(); // key -> { time_s: [], column: [] ... }
  #asked = null;
  #loadedAt = 0;

  async load(parameters) {
    const asked = query(parameters);
    const whole = asked !== this.#asked || performance.now() - this.#loadedAt > RELOAD_MS;
    const after_s = whole ? 0 : Math.max(this.end_s - OVERLAP_S, 0);
    this.#asked = null; // until the answer is in, so that a failure leads to a whole load
    const { traces, ...bounds } = await get("traces", { ...parameters, after_s });
    // A replay began again, or the history has grown so long that it is thinned more.
    if (!whole && (bounds.end_s < after_s || bounds.step_s !== this.step_s)) return this.load(parameters);
    if (whole) {
      this.byKey.clear();
      this.#loadedAt = performance.now();
    }
    Object.assign(this, bounds);
    this.#asked = asked;
    this.#merge(new Map(Object.entries(traces)), after_s);
    return this;
  }

  #merge(fresh, after_s) {
    for (const [key, old] of this.byKey) {
      const kept = (_, i) => old.time_s[i] > this.start_s && old.time_s[i] <= after_s;
      const added = fresh.get(key);
      const columns = Object.entries(old).map(([name, all]) => [name, all.filter(kept).concat(added?.[name] ?? [])]);
      fresh.set(key, Object.fromEntries(columns));
    }
    const filled = [...fresh].filter(([, trace]) => trace.time_s.length);
    this.byKey = new Map(filled.sort(([a], [b]) => (a < b ? -1 : 1)));
  }
}
