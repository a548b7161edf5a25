// What the page shows is all in its address, after the #, so that any view can be bookmarked.

import { query } from "./server.js";

export const route = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
export const linkTo = (parameters) => `#${query({ unit: route().unit, ...parameters })}`;
export const linkWith = (changes) => linkTo({ ...route(), ...changes });
export const viewOf = (source) => ({ view: source.is_link ? "link" : "receiver", source: source.id });

export const TRACK_SPAN_S = 86400;
export const defaultSpan = (source) => (source.only_tracks ? TRACK_SPAN_S : 900);

/** The span of history to show: about the moment `at`, or else up to the latest data. */
export function shownWindow(source) {
  const { span, at } = route();
  const span_s = Number(span) >= 1 ? Number(span) : defaultSpan(source);
  const end_s = Number(at) + span_s / 2;
  const past = end_s < (source.data_time_s ?? Infinity);
  return { source: source.id, span_s, end_s: past ? end_s : null };
}
