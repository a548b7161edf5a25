// Arithmetic on traces, which hold null where a value is missing.

export const known = (values) => values.filter((value) => value != null);
export const minus = (a, b) => a.map((value, i) => (value == null || b[i] == null ? null : value - b[i]));

function mean(values) {
  const some = known(values);
  return some.length ? some.reduce((sum, value) => sum + value) / some.length : null;
}

export function deviation(values) {
  const some = known(values);
  const centre = mean(some);
  const squares = some.reduce((sum, value) => sum + (value - centre) ** 2, 0);
  return some.length > 1 ? Math.sqrt(squares / (some.length - 1)) : null;
}

export function quantile(values, share) {
  const sorted = known(values).sort((a, b) => a - b);
  return sorted[Math.floor(share * (sorted.length - 1))] ?? null;
}

/** The least of 1, 2, 5, 10 ... times `least` that holds `value`. */
export function roundUp(value, least) {
  const decade = least * 10 ** Math.floor(Math.log10(Math.max(value ?? 0, least) / least));
  return [1, 2, 5, 10].map((factor) => factor * decade).find((limit) => limit >= value) ?? decade;
}

/** The trace cut where data is missing, as lists of indices, so that no line is drawn across a gap. */
export function runs(times) {
  const steps = times.map((time, i) => time - times[i - 1]);
  const longest = 2.5 * quantile(steps.slice(1), 0.5);
  // Three like steps in a row are a slower pace, as where age has thinned the history, and not gaps.
  const alike = (i, j) => steps[i] < 1.5 * steps[j] && steps[j] < 1.5 * steps[i];
  const paced = (i) => [i - 1, i, i + 1].some((middle) => alike(middle, middle - 1) && alike(middle, middle + 1));
  const found = [];
  times.forEach((_, i) => (i && (steps[i] <= longest || paced(i)) ? found.at(-1).push(i) : found.push([i])));
  return found;
}
