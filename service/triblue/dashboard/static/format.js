// Numbers, times and names as text. All times are UTC.

const SYSTEM_NAMES = new Map(
  Object.entries({ G: "GPS", E: "Galileo", C: "BeiDou", R: "GLONASS", J: "QZSS", I: "NavIC", S: "SBAS" }),
);
const SYSTEM_ORDER = [...SYSTEM_NAMES.keys()];

export const systemName = (letter) => SYSTEM_NAMES.get(letter) ?? letter;
export const bySystem = (a, b) => SYSTEM_ORDER.indexOf(a[0]) - SYSTEM_ORDER.indexOf(b[0]);

export function fixed(value, decimals = 2) {
  if (value == null || Number.isNaN(value)) return "–";
  const digits = Math.abs(value).toFixed(decimals);
  const grouped = digits.replace(/\d(?=(\d{3})+(\.|$))/g, (digit, _, __, at) =>
    at < digits.length - decimals - 1 ? `${digit}\u202f` : digit,
  );
  return (value < 0 && Number(digits) ? "−" : "") + grouped;
}

const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

export function scientific(value, decimals = 1) {
  if (!value) return value === 0 ? "0" : "–";
  const [digits, power] = value.toExponential(decimals).split("e");
  const raised = String(Number(power)).replace("-", "⁻").replace(/\d/g, (digit) => SUPERSCRIPTS[digit]);
  return `${digits.replace("-", "−")}×10${raised}`;
}

/** With as many digits as its uncertainty gives a meaning. */
export function scientificWithSigma(value, sigma) {
  if (!value || !sigma) return scientific(value);
  const power = (x) => Math.floor(Math.log10(Math.abs(x)));
  return `${scientific(value, Math.min(Math.max(power(value) - power(sigma), 1), 9))} ± ${scientific(sigma)}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} d`;
}

export const unixSeconds = (isoTime) => Date.parse(isoTime) / 1000;

export function utc(seconds) {
  const moment = new Date(Math.round(seconds) * 1000);
  return Number.isNaN(moment.getTime()) ? "–" : moment.toISOString().slice(0, 19).replace("T", " ");
}

/** Only a plain word gets a capital. A name such as lab/roof or day.ubx stays as it was typed. */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]*([ ,:]|\.?$))/, (letter) => letter.toUpperCase());
export const direction = ({ azimuth_deg, elevation_deg }) =>
  azimuth_deg != null && `azimuth ${fixed(azimuth_deg, 0)}°, elevation ${fixed(elevation_deg, 0)}°`;
export const alarmName = (kind) => sentence((kind ?? "").replaceAll("_", " "));

/** The payloads of a source's topics that begin with the level `head`. */
export function payloads(source, head) {
  return Object.entries(source.topics)
    .filter(([topic]) => topic.split("/")[0] === head)
    .map(([, payload]) => payload);
}
