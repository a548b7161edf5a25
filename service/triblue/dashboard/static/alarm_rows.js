// Standing alarms with their buttons, and what the buttons do.

import { html } from "./dom.js";
import { alarmName, payloads, unixSeconds, utc } from "./format.js";
import { tracesLink } from "./parts.js";
import { askShelveTime } from "./shelve_dialog.js";
import { withUnit, wordsInUnit } from "./unit.js";

const TONES = new Map(Object.entries({ active: "bad", acknowledged: "warning", normal: "good" }));

let acceptable = []; // the kinds that can be accepted as the new normal
export const setAcceptable = (kinds) => (acceptable = kinds);

export const tone = (state) => TONES.get(state) ?? "muted";
export const standing = (source) =>
  payloads(source, "alarm").filter((alarm) => alarm.active || alarm.state === "shelved");

export function commandButton(source, alarm, action, text, classes = "") {
  const order = JSON.stringify([source.id, { action, kind: alarm.kind }]);
  return html(`button.${classes}`, { type: "button", "data-order": order }, text);
}

export function alarmRow(source, alarm, { named = false, shelves = true } = {}) {
  const button = (text, action) => commandButton(source, alarm, action, text);
  const shelved = alarm.state === "shelved";
  const when = shelved ? `until ${utc(unixSeconds(alarm.shelved_until))}` : `since ${utc(unixSeconds(alarm.since))}`;
  const at_s = unixSeconds(alarm.spike_time ?? alarm.raised_at ?? alarm.since);
  return html(
    `div.alarm.row.${tone(alarm.state)}`,
    {},
    html("strong", {}, "▲ ", named && `${source.id}: `, alarmName(alarm.kind)),
    html("span.small", {}, `${alarm.state} ${when}`, alarm.count > 1 && ` · ${alarm.count} times`),
    html("span.message", {}, alarm.sat && html("b", {}, `${alarm.sat} ${alarm.signal}, ${withUnit(alarm.size_ns)} · `), wordsInUnit(alarm.kind, alarm.message)),
    html(
      "span.row",
      {},
      alarm.active && tracesLink(source, at_s, alarm.sat, "button"),
      alarm.state === "active" && button("Acknowledge", "acknowledge"),
      shelves && alarm.active && acceptable.includes(alarm.kind) && button("Accept as normal", "accept"),
      shelved && button("Unshelve", "unshelve"),
      shelves && button(shelved ? "Extend…" : "Shelve…", "shelve"),
    ),
  );
}

/** The source and the command of the button that was clicked, or nothing. */
export async function commandOfClick(click) {
  const order = click.target.closest("[data-order]")?.dataset.order;
  // The second click of a double click may land on the button that took the first one's place.
  if (!order || click.detail > 1) return null;
  const [source, command] = JSON.parse(order);
  if (command.action !== "shelve") return [source, command];
  const duration_s = await askShelveTime(`${source}: ${alarmName(command.kind)}`);
  return duration_s && [source, { ...command, duration_s }];
}
