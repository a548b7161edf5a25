// Standing alarms with their buttons, and what the buttons do.

import { html } from "./dom.js";
import { alarmName, payloads, unixSeconds, utc } from "./format.js";
import { tracesLink } from "./parts.js";
import { sendCommand } from "./server.js";

const TONES = new Map(Object.entries({ active: "bad", acknowledged: "warning", normal: "good" }));
const ACCEPTABLE = ["signal_loss", "site_change", "receiver_change", "system_time"]; // they compare with a learned normal
const SHELVES = { "Shelve 1 h": 3600, "Shelve 1 d": 86400 };

export const tone = (state) => TONES.get(state) ?? "muted";
export const standing = (source) =>
  payloads(source, "alarm").filter((alarm) => alarm.active || alarm.state === "shelved");

export function alarmRow(source, alarm, { named = false, shelves = true } = {}) {
  const button = (text, action, duration_s) => {
    const order = JSON.stringify([source.id, { action, kind: alarm.kind, duration_s }]);
    return html("button", { type: "button", "data-order": order }, text);
  };
  const shelved = alarm.state === "shelved";
  const when = shelved ? `until ${utc(unixSeconds(alarm.shelved_until))}` : `since ${utc(unixSeconds(alarm.since))}`;
  // In any state but this, `since` is when the operator acted.
  const raised_s = source.raised_s[alarm.kind] ?? (alarm.state === "active" && unixSeconds(alarm.since));
  return html(
    `div.alarm.row.${tone(alarm.state)}`,
    {},
    html("strong", {}, "▲ ", named && `${source.id}: `, alarmName(alarm.kind)),
    html("span.small", {}, `${alarm.state} ${when}`, alarm.count > 1 && ` · ${alarm.count} times`),
    html("span.message", {}, alarm.message),
    html(
      "span.row",
      {},
      alarm.active && raised_s && tracesLink(source, raised_s, "Traces", "button"),
      alarm.state === "active" && button("Acknowledge", "acknowledge"),
      shelves && alarm.active && ACCEPTABLE.includes(alarm.kind) && button("Accept as normal", "accept"),
      shelved && button("Unshelve", "unshelve"),
      shelves && !shelved && Object.entries(SHELVES).map(([text, seconds]) => button(text, "shelve", seconds)),
    ),
  );
}

/** Sends the command of the button that was clicked, if it was one. */
export async function handleCommandClick(click) {
  const order = click.target.closest("[data-order]")?.dataset.order;
  if (order) await sendCommand(...JSON.parse(order));
}
