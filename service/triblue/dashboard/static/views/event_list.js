// A receiver's spikes, clock steps and jumps in the shown span, newest first. A spike leads to its traces.

import { html } from "../dom.js";
import { fixed, sentence, unixSeconds, utc } from "../format.js";
import { empty, table } from "../parts.js";
import { linkWith } from "../route.js";

const MAX_ROWS = 50;

function row(event) {
  const at = unixSeconds(event.time);
  const href = linkWith({ at, sat: event.sat, system: null, span: null });
  const direction = event.azimuth_deg != null && `${fixed(event.azimuth_deg, 0)}°, ${fixed(event.elevation_deg, 0)}°`;
  return [
    html("td", {}, html("a", { href }, utc(at))),
    html("td.message", {}, sentence(event.message)),
    html("td", {}, direction),
  ];
}

export function eventList(events) {
  const listed = events.filter((event) => ["spike", "clock_step", "clock_jump"].includes(event.kind)).reverse();
  const note = listed.length > MAX_ROWS ? `all satellites, the latest ${MAX_ROWS}` : "all satellites";
  return [
    html("div.row", {}, html("h2", {}, "Spikes, clock steps and jumps"), html("span.muted.small", {}, note)),
    listed.length
      ? table("log.small", ["Time, UTC", "", "Azimuth, elevation"], listed.slice(0, MAX_ROWS).map(row))
      : empty("None has arrived for this span."),
  ];
}
