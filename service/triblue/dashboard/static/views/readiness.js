// What stands between a receiver and a lab's time, each with the command that cures it.

import { html } from "../dom.js";
import { fixed, sentence } from "../format.js";

/** Each check gives its title, what is so, and the cure if something is amiss. */
function clock(status, source) {
  const pulse = source.topics.pps;
  if (!status.caveat_clock) return ["Clock", pulse ? "Tied to the lab's by the counter." : "Runs on the lab's reference."];
  if (pulse) return ["Counter", sentence(pulse.reason ?? "it does not tie the receiver to the lab yet") + ".", "triblue run PORT --configure --counter COUNTER"];
  if (status.protocol === "ubx") {
    return ["Clock", "A u-blox runs on its crystal. Put a counter between the lab's pulse and its own.", "triblue run PORT --configure --counter COUNTER"];
  }
  const now = status.clock === "unknown" ? "What drives it is not known." : `It is ${status.clock === "free" ? "free-running" : status.clock}.`;
  return ["Clock", `${now} Feed it the lab's 10 MHz and pulse, and say so in the config.`, 'clock = "external"'];
}

function position(status) {
  if (!status.caveat_position) return ["Position", "Given, and not contradicted by the measurements."];
  const now =
    status.position_error_m != null
      ? `The measurements put the antenna ${fixed(status.position_error_m, 1)} m away.`
      : status.position_source ? "It is not surveyed." : "There is none.";
  return ["Position", `${now} Survey a day's recording, and enter the line that it prints.`, "triblue survey RECORDING"];
}

function delays(status) {
  const cure = "triblue calibrate REFERENCE RECORDING";
  if (status.caveat_receiver) return ["Delays", "They are those of the receiver that was here before. Calibrate this one, or accept the alarm.", cure];
  if (status.caveat_delays) return ["Delays", "Not calibrated. Record some days beside a calibrated receiver on the same clock.", cure];
  return ["Delays", "Calibrated."];
}

function signals(status) {
  if (status.gps_l5_missing) return ["GPS L5", "Not tracked, so there is no third frequency. This tells how to switch it on.", "triblue probe PORT"];
  if (status.caveat_signals) return ["Signals", "They give no pair of bands with broadcast delays. See what the receiver can track.", "triblue probe PORT"];
  return ["Signals", "Two bands or more."];
}

function item([title, text, command]) {
  return html(
    `div.check.${command ? "" : "live"}`,
    {},
    html(`b.${command ? "warning" : "good"}`, {}, command ? "✕ " : "✓ ", title),
    html("p.small", {}, text),
    command && html("code.small", {}, command),
  );
}

/** Nothing before the first epoch, nor for a daemon too old to tell its caveats apart. */
export function readiness(source) {
  const { status } = source.topics;
  if (!status?.epochs || status.caveat_clock == null) return null;
  const title = status.lab_clock ? "This receiver gives the lab's time" : "Between this receiver and the lab's time";
  return [html(`h2.${status.lab_clock ? "live" : ""}`, {}, title), html("div.checks", {}, [clock, position, delays, signals].map((check) => item(check(status, source))))];
}
