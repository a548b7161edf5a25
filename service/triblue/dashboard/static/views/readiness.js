// What stands between a receiver and a lab's time, each with its cure. The server makes the list.

import { html } from "../dom.js";

function item({ title, text, passed, command, config }) {
  return html(
    `div.check.${passed ? "live" : ""}`,
    {},
    html(`b.${passed ? "good" : "warning"}`, {}, passed ? "✓ " : "✕ ", title),
    html("p.small", {}, text),
    command && html("code.small.command", {}, command),
    config && [html("p.small.muted", {}, "In the config, under its [[receiver]]:"), html("code.small.config", {}, config)],
  );
}

export function readiness({ checks, topics }) {
  if (!checks?.length) return null;
  const title = topics.status.lab_clock ? "What makes this the lab's time" : "Between this receiver and the lab's time";
  return [html("h2", {}, title), html("div.checks", {}, checks.map(item))];
}
