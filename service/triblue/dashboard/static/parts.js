// Pieces that several views share.

import { html } from "./dom.js";
import { duration, fixed, sentence, utc } from "./format.js";
import { defaultSpan, linkTo, linkWith, route, viewOf } from "./route.js";
import { unit } from "./unit.js";

const STATES = new Map([
  ["streaming", ["good", "● Streaming"]],
  ["waiting", ["muted", "◌ Waiting"]],
  ["stale", ["warning", "◷ Stale"]],
  ["disconnected", ["bad", "✕ Disconnected"]],
  ["ended", ["muted", "■ Recording ended"]],
  ["unknown", ["warning", "? Not known"]],
  ["offline", ["bad", "✕ Station offline"]],
]);
const SPANS = { "15 min": 900, "1 h": 3600, "6 h": 21600, "24 h": 86400, "7 d": 604800, "30 d": 2592000 };
const OLD_DATA_S = 600;

export const empty = (why) => html("p.empty", {}, why);
export const isLive = (source) => source.state === "streaming";
export const staleClass = (source) => (source.has_outage ? "stale" : "");

/** With a counter, a receiver's times are those of the clock that starts the counter. */
export const clockName = (source) => (source.topics.status?.counter || source.topics.pps ? "Lab clock" : "Receiver clock");

export function titleRow(source) {
  const [own, words] = STATES.get(source.state) ?? ["warning", source.state];
  const tone = source.has_outage && own === "muted" ? "warning" : own;
  return html(
    "div.row",
    {},
    html("h1", {}, html("a", { href: linkTo(viewOf(source)) }, source.name)),
    html(`span.pill.${tone}`, {}, words),
    source.topics.status?.simulated && html("span.pill.muted", {}, "Simulated"),
    source.played && html("span.pill.muted", {}, "Played file"),
    identity(source),
  );
}

function identity(source) {
  const status = source.topics.status ?? {};
  const facts = source.is_link
    ? [status.a && `${status.a} − ${status.b}`]
    : [source.station, status.simulated ? status.protocol : (status.model ?? status.protocol), isLive(source) && status.satellites && `${status.satellites} satellites`];
  const time_s = source.data_time_s;
  const recorded = time_s != null && source.age_s != null && Date.now() / 1000 - source.age_s - time_s > OLD_DATA_S;
  facts.push(time_s != null && `${recorded ? "recorded " : ""}${utc(time_s)} UTC`);
  const none = time_s == null ? "no data yet" : "from the history";
  const age = source.age_s == null ? none : recorded ? `arrived ${duration(source.age_s)} ago` : `${duration(source.age_s)} old`;
  const ageWords = source.state !== "ended" && [" · ", html(`span.age.${source.has_outage ? "warning" : ""}`, {}, age)];
  return html("p.muted.identity", {}, facts.filter((fact) => fact).join(" · "), ageWords);
}

export function reason(source) {
  if (source.state === "unknown") return "The dashboard's server does not answer.";
  if (source.state === "offline") return "The station's daemon is not connected to the broker.";
  if (source.state === "stale") return `No measurement has arrived for ${duration(source.age_s)}.`;
  const said = source.topics.status?.reason;
  return said ? sentence(said) : null;
}

/** Why data is missing, if it is. That a recording has ended, or a folder waits, explains no empty panel. */
export const outage = (source) => (source.has_outage || source.data_time_s == null ? reason(source) : null);

/** While data flows, the status's reason is why there is no time. */
export const whyNoTime = (source) => (isLive(source) ? reason(source) : outage(source));

export function notes(source) {
  const { caveats, notice } = source.topics.status ?? {};
  return [
    reason(source) && html(`p.reason.${source.has_outage || isLive(source) ? "warning" : "muted"}`, {}, reason(source)),
    caveats && html("p.muted.small", {}, `Caveats: ${caveats}`),
    notice && html("p.muted.small", {}, `Notice: ${notice}`),
  ];
}

/** A row of links; `options` are [text, changes to the route, whether it is the current one]. */
export function choices(name, options) {
  const links = options.map(([text, changes, on]) => html("a", { href: linkWith(changes), "aria-current": on }, text));
  return links.length > 0 && html("div.choices", { role: "group", "aria-label": name }, links);
}

export function spanChoices(source, ...more) {
  const { span = String(defaultSpan(source)), at } = route();
  const spans = [...Object.entries(SPANS), ...more];
  return [
    choices("Span", spans.map(([text, value]) => [text, { span: value }, String(value) === span])),
    at && html("span.pill.warning", {}, `Around ${utc(Number(at))} UTC`),
    at && html("a.button", { href: linkWith({ at: null }) }, "Back to live"),
  ];
}

export function unitChoices() {
  return choices("Unit of multipath", [
    ["ns", { unit: null }, unit() === "ns"],
    ["m", { unit: "m" }, unit() === "m"],
  ]);
}

/** The verdict of the value above it. Its caveats are left out where the status's notes give the same. */
export function verdict(source, { lab_clock, caveats }) {
  if (lab_clock) return html("p.live.verdict.good", {}, "✓ Lab's clock");
  const why = caveats && !source.topics.status?.caveats?.includes(caveats) ? `: ${caveats}` : "";
  return html("p.live.verdict.warning", {}, `Not known to be the lab's clock${why}`);
}

/** A time in large digits, which shrink to fit their card. */
export function figure(caption, value_ns, sigma_ns, { decimals = 2, classes = "" } = {}) {
  const digits = fixed(value_ns, decimals);
  const style = `--characters:${Math.max(digits.length, 7)}`;
  const after = html("span.muted", {}, sigma_ns == null ? " ns" : ` ± ${fixed(sigma_ns, decimals)} ns`);
  return html("div.live", {}, html("p.muted", {}, caption), html(`p.figure.${classes}`, { style }, digits, after));
}

export function table(classes, header, rows) {
  const head = html("thead", {}, html("tr", {}, header.map((text) => html("th", {}, text))));
  const body = html("tbody", {}, rows.map((cells) => html("tr", {}, cells)));
  return html("div.scroll", {}, html(`table.${classes}`, {}, head, body));
}

export function tracesLink(source, at_s, sat, classes = "") {
  return html(`a.${classes}`, { href: linkTo({ ...viewOf(source), at: at_s, sat }) }, "Traces");
}
