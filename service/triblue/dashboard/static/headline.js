// The values that a view leads with. The server has chosen them.

import { html } from "./dom.js";
import { bySystem, duration, fixed, scientificWithSigma, sentence, systemName, utc } from "./format.js";
import { clockName, figure, isLive, verdict } from "./parts.js";
import { route } from "./route.js";
import { get } from "./server.js";

/** Those that are known to be the lab's clock come first. */
export const headlines = (source) =>
  source.headlines.toSorted((a, b) => Boolean(b.lab_clock) - Boolean(a.lab_clock) || bySystem(a.system, b.system));

/** The headline of the time that a view shows. */
export class ShownHeadline {
  #past = { key: null, headline: null };

  of(source, topic) {
    if (route().at) return this.#past.key === topic + route().at ? this.#past.headline : null;
    return source.headlines.find((each) => each.system === topic.split("/")[1]);
  }

  async load(source, topic) {
    const { at } = route();
    if (at) this.#past = { key: topic + at, headline: await get("headline", { source: source.id, topic, end_s: at }) };
  }
}

/** A value that is not of this moment says when it was. */
function dated(source, headline, caption) {
  const current = isLive(source) && source.headlines.includes(headline) && !source.only_tracks;
  return current ? caption : `${caption}, at ${utc(headline.time_s)}`;
}

function frequency({ frequency_offset, frequency_sigma, frequency_window_s }) {
  if (frequency_offset == null) return null;
  const value = html("b", {}, scientificWithSigma(frequency_offset, frequency_sigma));
  return html("p.live.frequency", {}, "Frequency offset ", value, ` over ${duration(frequency_window_s)}`);
}

const settling = (headline) => headline.settling && html("span.warning.settling", {}, " · its level is still settling");

function trackHeadline(source, headline) {
  const caption = `${systemName(headline.system)} REFSYS of the last track, ${headline.estimate}`;
  return [figure(dated(source, headline, caption), headline.value_ns), verdict(source, headline)];
}

export function clockHeadline(source, headline) {
  if (source.only_tracks) return trackHeadline(source, headline);
  const { system, value_ns, sigma_ns, utc_ns, utc_sigma_ns, estimate } = headline;
  const name = `${clockName(source)} − ${systemName(system)} time`;
  const by = estimate === "phase" ? "by the phase" : "by the codes";
  const whyNoUtc = source.headlines.includes(headline) && source.topics[`clock/${system}`]?.utc_reason;
  return [
    utc_ns == null
      ? figure(dated(source, headline, name), value_ns, sigma_ns)
      : figure(dated(source, headline, `${clockName(source)} − UTC as ${systemName(system)} broadcasts it`), utc_ns, utc_sigma_ns),
    verdict(source, headline),
    frequency(headline),
    html(
      "p.live.muted.small",
      {},
      utc_ns == null ? sentence(by) : `${name}, ${by}: ${fixed(value_ns)} ± ${fixed(sigma_ns)} ns`,
      settling(headline),
      utc_ns == null && whyNoUtc && ` · no UTC: ${whyNoUtc}`,
    ),
  ];
}

export function linkHeadline(source, headline) {
  const { system, estimate, value_ns, sigma_ns, continuous_s } = headline;
  const caption = dated(source, headline, `A − B by ${systemName(system)}, ${estimate}`);
  return [
    figure(caption, value_ns, sigma_ns, { decimals: estimate === "phase" ? 3 : 2 }),
    verdict(source, headline),
    frequency(headline),
    continuous_s != null && html("p.live.muted.small", {}, `After ${duration(continuous_s)} of unbroken phase`, settling(headline)),
  ];
}
