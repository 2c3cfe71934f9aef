// Numbers, lengths and times as the page shows them.

const UNITS = { w: 604_800, d: 86_400, h: 3600, m: 60, s: 1, ms: 0.001 };

export function number(value, roundingMode = "halfExpand") {
  if (value === null || value === undefined) return "–";
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en", { ...digits, roundingMode });
}

export const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });

export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

/** Rounded outward, so that they still hold. Null where they leave no room. */
export function bounds({ lower, upper }, format = number) {
  if (lower === upper) return null;
  if (upper === null) return `${format(lower, "floor")} or more`;
  return lower === null ? `up to ${format(upper, "ceil")}` : `${format(lower, "floor")} – ${format(upper, "ceil")}`;
}

/** The seconds in a length such as 15m or 1h30m. */
export function lengthOf(text) {
  return [...text.matchAll(/([\d.]+)\s*(ms|[smhdw])/g)].reduce((sum, [, count, unit]) => sum + count * UNITS[unit], 0);
}

export const secondsOf = (time) => Date.parse(time) / 1000;

export function duration(seconds) {
  const units = { year: 31_557_600, day: 86_400, hour: 3600, minute: 60 };
  const [name, size] = Object.entries(units).find(([, each]) => seconds >= 2 * each) ?? ["second", 1];
  return plural(Math.round(seconds / size), name);
}

function clock(timeZone, seconds, hasSeconds) {
  const year = new Date(seconds * 1000).getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  const parts = { year, day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" };
  return new Intl.DateTimeFormat("en-GB", { ...parts, second: hasSeconds ? "2-digit" : undefined, timeZone });
}

export const moment = (time, zone, hasSeconds) => clock(zone, secondsOf(time), hasSeconds).format(new Date(time));

export function range(from, until, zone) {
  const hasSeconds = secondsOf(until) - secondsOf(from) < 60;
  return clock(zone, secondsOf(from), hasSeconds).formatRange(new Date(from), new Date(until));
}

/** As a `datetime-local` input takes it. Swedish is the locale that writes ISO's order. */
export function localTime(time, timeZone) {
  const parts = { dateStyle: "short", timeStyle: "short", timeZone };
  return new Intl.DateTimeFormat("sv-SE", parts).format(new Date(time)).replace(" ", "T");
}

export function percent(share, roundingMode = "halfExpand") {
  return share === null
    ? "–"
    : share.toLocaleString("en", { style: "percent", maximumSignificantDigits: 3, roundingMode });
}

/** A second quantity of a result, such as `share`, with its bounds. */
export function quantity(result, name) {
  return { value: result[name], lower: result[`${name}_lower`], upper: result[`${name}_upper`] };
}

/** How a value compares with the one before, if there is one. Bounds that overlap show no change for certain. */
export function change(result) {
  const before = quantity(result, "before");
  if (before.value === undefined) return null;
  if (before.value === null || result.value === null) return "nothing to compare with";
  const was = `${number(before.value)} before`;
  if (result.value === before.value && !bounds(result) && !bounds(before)) return `the same as before`;
  const isClear =
    (result.lower ?? -Infinity) > (before.upper ?? Infinity) ||
    (result.upper ?? Infinity) < (before.lower ?? -Infinity);
  if (!isClear) return `no clear change from ${was}`;
  const by = before.value > 0 ? ` ${percent(Math.abs(result.value / before.value - 1))}` : "";
  return `${result.value > before.value ? "▲" : "▼"}${by} from ${was}`;
}
