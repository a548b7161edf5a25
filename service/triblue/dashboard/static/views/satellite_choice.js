// Which satellite the receiver view shows, and when its latest pass was.

import { bySystem } from "../format.js";
import { route, shownWindow } from "../route.js";
import { get } from "../server.js";

const PASS_SEARCH_S = 86400;
const PASS_MARGIN_S = 240; // the server finds its ends to within two minutes
const PASS_REFRESH_MS = 60000;

/** The first system's satellite with the most signals and, among those, the highest. */
function best(source, system) {
  const rows = (source.topics.signals?.rows ?? []).filter((row) => !system || row.sat[0] === system);
  const heights = new Map(source.topics.satellites?.rows.map((row) => [row.sat, row.elevation_deg]));
  const worth = (sat) => 100 * rows.filter((row) => row.sat === sat).length + (heights.get(sat) ?? 0);
  return [...new Set(rows.map((row) => row.sat))].sort((a, b) => bySystem(a, b) || worth(b) - worth(a))[0];
}

/** The satellite that was highest for longest in the shown span of the history. */
async function bestRecorded(source, system) {
  const { traces } = await get("traces", { ...shownWindow(source), topic: "satellites", keys: system });
  const worth = (sat) => traces[sat].elevation_deg.reduce((sum, degrees) => sum + (degrees ?? 1), 0);
  return Object.keys(traces).sort((a, b) => bySystem(a, b) || worth(b) - worth(a))[0];
}

export class SatelliteChoice {
  #picked = { key: null, sat: null }; // stays until it sets, so that the plots do not hop
  #pass = { key: null };

  /** The operator's choice, or else that of a standing alarm, or else ours. */
  of(source) {
    const { sat: asked, system, at } = route();
    const key = JSON.stringify([system, at]);
    if (key !== this.#picked.key) this.#picked = { key, sat: null };
    const rows = source.topics.signals?.rows ?? [];
    if (!at && !rows.some((row) => row.sat === this.#picked.sat)) {
      this.#picked.sat = best(source, system) ?? this.#picked.sat;
    }
    const spiking = !at && !system ? source.topics["alarm/multipath"]?.sat : null;
    const sat = asked ?? spiking ?? this.#picked.sat;
    return { sat, system: sat?.[0] ?? system ?? source.systems.toSorted(bySystem)[0] ?? "G" };
  }

  /** As `of`, but asks the history where the live data cannot tell. */
  async settle(source) {
    if (!this.of(source).sat) {
      const picked = this.#picked;
      picked.sat = await bestRecorded(source, route().system);
    }
    return this.of(source);
  }

  /** Null if the history has no pass of `sat`. */
  async passWindow(source, sat) {
    const key = JSON.stringify([sat, route().at]);
    if (sat && (key !== this.#pass.key || performance.now() - this.#pass.foundAt > PASS_REFRESH_MS)) {
      const search = { ...shownWindow(source), topic: "satellites", keys: sat, span_s: PASS_SEARCH_S };
      const [pass] = await get("passes", search);
      const until_s = pass?.end_s + PASS_MARGIN_S;
      const end_s = until_s < source.data_time_s ? until_s : null; // null follows a pass that goes on
      const shown = pass && { source: source.id, span_s: until_s - pass.start_s + PASS_MARGIN_S, end_s };
      this.#pass = { key, shown, foundAt: performance.now() };
    }
    return sat && this.#pass.shown;
  }
}
