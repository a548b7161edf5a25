// A receiver's spikes, clock steps and jumps in the shown span, newest first. A spike leads to its traces.

import { fill, html } from "../dom.js";
import { direction, sentence, unixSeconds, utc } from "../format.js";
import { empty, table } from "../parts.js";
import { linkWith } from "../route.js";
import { get, query } from "../server.js";
import { withUnit } from "../unit.js";

const PAGE_ROWS = 20;
const filters = (sat) => ({
  All: {},
  Spikes: { kinds: "spike" },
  "This satellite": { kinds: "spike", keys: sat ?? "none" },
  Clock: { kinds: "clock_step,clock_jump" },
});

export const spikeWords = ({ sat, signal, signals, size_ns }) =>
  `${sat} ${signal}: multipath of ${withUnit(size_ns)}${signals === signal ? "" : `, on ${signals}`}`;

function row(event) {
  const at = unixSeconds(event.time);
  const href = linkWith({ at, span: null, ...(event.sat && { sat: event.sat, system: null }) });
  return [
    html("td", {}, html("a", { href }, utc(at))),
    html("td.message", {}, event.kind === "spike" ? spikeWords(event) : sentence(event.message)),
    html("td.muted", {}, direction(event)),
  ];
}

export class EventList {
  element = html("section.panel.whole", { id: "events" });
  #filter = "All";
  #first = 0;
  #asked = {}; // what the last load was given
  #chosen = null;

  constructor() {
    this.element.onclick = ({ target: { dataset } }) => {
      if (dataset.filter) this.#filter = dataset.filter;
      if (dataset.first) this.#first = Number(dataset.first);
      if (dataset.filter || dataset.first) this.load(this.#asked.shown, this.#asked.sat);
    };
  }

  async load(shown, sat) {
    this.#asked = { shown, sat };
    const chosen = { ...shown, ...filters(sat)[this.#filter] };
    if (query(chosen) !== this.#chosen) this.#first = 0;
    this.#chosen = query(chosen);
    const first = this.#first;
    const { total, events } = await get("events", { ...chosen, first, count: PAGE_ROWS });
    if (query(chosen) !== this.#chosen || first !== this.#first) return; // a click came meanwhile
    const filter = (name) => html("button", { "data-filter": name, "aria-pressed": name === this.#filter }, name);
    const turn = (text, to, possible) => html("button", { "data-first": to, disabled: possible ? null : "" }, text);
    fill(
      this.element,
      html(
        "div.row",
        {},
        html("h2", {}, "Spikes, clock steps and jumps"),
        html("span.row.small", {}, Object.keys(filters(sat)).map(filter)),
        total > 0 &&
          html(
            "span.row.small.push",
            {},
            html("span.muted", {}, `${Math.min(first + 1, total)} to ${Math.min(first + PAGE_ROWS, total)} of ${total}`),
            turn("Newer", Math.max(first - PAGE_ROWS, 0), first > 0),
            turn("Older", first + PAGE_ROWS, first + PAGE_ROWS < total),
          ),
      ),
      total ? table("log.small", ["Time, UTC", "", ""], events.map(row)) : empty("None has arrived for this span."),
    );
  }
}
