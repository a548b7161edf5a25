// How strong the signals are, and what the receiver says of its antenna and of interference.

import { html } from "../dom.js";
import { fixed, unixSeconds, utc } from "../format.js";
import { table } from "../parts.js";

function strength({ frequency_mhz, satellites, cn0_dbhz, usual_cn0_dbhz, fall_db, lasting_fall_db, fallen }) {
  const tone = fallen ? "bad" : "";
  return [
    html(`th.${tone}`, {}, fallen && "▼ ", String(frequency_mhz)),
    html("td", {}, String(satellites)),
    [cn0_dbhz, usual_cn0_dbhz, fall_db, lasting_fall_db].map((value) => html(`td.${tone}`, {}, fixed(value, 1))),
  ];
}

function path({ number, gain_db, gain_percent, noise }) {
  const told = [
    gain_db != null && `gain ${fixed(gain_db, 0)} dB`,
    gain_percent != null && `gain ${fixed(gain_percent, 0)}%`,
    noise != null && `noise ${fixed(noise, 0)}`,
  ];
  return `path ${number}: ${told.filter((part) => part).join(", ") || "nothing"}`;
}

const LEGEND =
  "C/N0: the mean of the stronger half of the satellites · Usual: that over a day · " +
  "Fall: below the last ten minutes · Lasting fall: those ten minutes below the usual";

export function rfPanel({ topics: { rf } }) {
  if (!rf) return null;
  const flag = (name) => rf[name] != null && (rf[name] ? name : `no ${name}`);
  const said = [rf.antenna && `antenna ${rf.antenna}`, flag("jamming"), flag("spoofing"), ...rf.paths.map(path)].filter((part) => part);
  if (!said.length && !rf.frequencies.length) return null;
  const header = ["MHz", "Satellites", "C/N0", "Usual", "Fall", "Lasting fall"];
  return [
    html("div.row", {}, html("h2", {}, "Signal strength"), html("span.muted.small", {}, `dB-Hz and dB, at ${utc(unixSeconds(rf.time))}`)),
    rf.frequencies.length > 0 && [table("small.live", header, rf.frequencies.map(strength)), html("p.muted.small", {}, LEGEND)],
    said.length > 0 && html("p.small.live", {}, `The receiver says: ${said.join(" · ")}`),
    (rf.jamming || rf.spoofing) && html("p.muted.small", {}, "Receivers warn of jamming and spoofing on clean signals too. Look at the falls and the alarms."),
  ];
}
