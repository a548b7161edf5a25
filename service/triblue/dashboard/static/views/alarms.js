// Standing alarms, the state of every other one, and the history of transitions.

import { alarmRow, commandButton, standing, tone } from "../alarm_rows.js";
import { fill, html } from "../dom.js";
import { alarmName, payloads, unixSeconds, utc } from "../format.js";
import { empty, table, tracesLink } from "../parts.js";
import { address, get } from "../server.js";
import { wordsInUnit } from "../unit.js";

const pill = (state, text) => html(`span.pill.${tone(state)}`, {}, text);

function states(source) {
  // A retained "normal" says nothing once the station has gone.
  const state = (alarm) => (["offline", "unknown"].includes(source.state) && alarm.state === "normal" ? "unknown" : alarm.state);
  const button = (alarm) => commandButton(source, alarm, "shelve", `${alarmName(alarm.kind)}: ${state(alarm)}`, `pill.${tone(state(alarm))}`);
  const pills = payloads(source, "alarm").map(button);
  return pills.length > 0 && html("div.row", {}, html("b", {}, source.id), pills);
}

function transition({ source: id, event, at_s }) {
  const source = { id, is_link: id.split("/").length === 3 };
  return [
    html("td", {}, utc(unixSeconds(event.time))),
    html("td", {}, id),
    html("td", {}, alarmName(event.alarm)),
    html("td", {}, pill(event.state, event.state ?? "new direction")),
    html("td", {}, at_s && tracesLink(source, at_s, event.sat)),
    html("td.message", {}, wordsInUnit(event.alarm, event.message)),
  ];
}

export class AlarmsView {
  #now = html("section.panel", { id: "standing" });
  #states = html("section.panel", { id: "states" });
  #history = html("section.panel", { id: "history" });
  element = html("div.stack", {}, this.#now, this.#states, this.#history);
  plots = [];

  show({ sources }) {
    const rows = sources.flatMap((source) => standing(source).map((alarm) => alarmRow(source, alarm, { named: true })));
    const silent = sources.filter((source) => source.has_outage || source.data_time_s == null).map((source) => source.id);
    const unjudged = silent.length ? ` No data comes from ${silent.join(", ")}.` : "";
    const why = sources.length ? `No alarm is raised.${unjudged}` : "No station has published to the broker yet.";
    fill(this.#now, html("h2", {}, "Standing alarms"), rows.length ? rows : empty(why));
    const heading = html("div.row", {}, html("h2", {}, "All alarms"), html("span.muted.small", {}, "Click one to shelve it, as before work on the roof."));
    fill(this.#states, sources.length > 0 && heading, sources.map(states));
  }

  async load() {
    const transitions = await get("alarms");
    const csv = html("a.small.push", { href: address("alarms.csv"), download: "triblue-alarms.csv" }, "CSV");
    fill(
      this.#history,
      html("div.row", {}, html("h2", {}, "History"), csv),
      transitions.length
        ? table("log", ["Time, UTC", "Source", "Alarm", "State", "", "Message"], transitions.map(transition))
        : empty("No alarm has changed its state while this dashboard was listening."),
    );
  }
}
