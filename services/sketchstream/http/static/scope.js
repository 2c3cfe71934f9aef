// What the page is about: a stream, a range, filters, and perhaps one meter.

import { filtersOf } from "./filters.js";
import { lengthOf, secondsOf } from "./format.js";
import { chosen } from "./url.js";

const STEPS = "1s 5s 10s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 7d 30d".split(" ");
const QUIET_SECONDS = 300;
// With fewer panes than this in the range, rows give a chart finer points.
const FEW_PANES = 12;
const MOST_POINTS_ON_ROWS = 120;

/** `status` tells where the data is. If it is old, the window ends there and not at an empty present. */
export function scopeOf(stream, live, status) {
  const pane = lengthOf(stream.resolutions[0].pane);
  const usual = ["1h", "24h", "7d", "30d"].find((length) => lengthOf(length) >= 60 * pane);
  const age = status.newest ? Date.now() / 1000 - secondsOf(status.newest) : 0;
  const isOld = age > Math.max(QUIET_SECONDS, 3 * pane);
  const ofMeters = stream.load_unit === "kW";
  const filters = filtersOf(stream);
  // One meter's readings are best asked for by `key`, so a filter for just one leads to its view.
  const named = filters.filter(({ name, isPlain }) => ofMeters && isPlain && name === stream.key);
  const only = !chosen("key") && named.length === 1 ? named[0] : undefined;
  const start = chosen("from") ? { from: chosen("from") } : { window: chosen("window") ?? ((live && usual) || "all") };
  return {
    stream,
    live,
    pane,
    age,
    isOld,
    ofMeters,
    newest: status.newest,
    zone: stream.timezone,
    range: { ...start, until: chosen("until") ?? (isOld || !live ? "latest" : "now") },
    filters,
    meter: ofMeters ? (chosen("key") ?? only?.value) : null,
    isApplied: (filter) => !filter.problem && filter !== only,
  };
}

export const applied = (scope) => scope.filters.filter(scope.isApplied);

export const follows = ({ range }) => ["now", "latest"].includes(range.until);

/** The seconds in the range. A window's are as asked, and not as widened to panes. */
export function lengthIn({ range, covered }) {
  return lengthOf(range.window ?? "") || secondsOf(covered.until) - secondsOf(covered.from);
}

/** The request's `compare`, if the page compares. */
export function comparison(scope) {
  const seconds = Math.round(secondsOf(scope.covered.until) - secondsOf(scope.covered.from));
  return chosen("compare") === "previous" ? `${Math.max(1, seconds)}s` : chosen("compare");
}

export const isOnRows = ({ stream }, ask) => Boolean(stream.rows?.asks.some((offer) => offer.ask === ask));

/** What the sketches offer for a request under some filters, if they can answer it. */
export function offerFor({ stream }, { ask, of, measure, by }, filters) {
  const fields = new Set([...filters.map(({ name, isPlain }) => isPlain && name), ...(by ? [by] : [])]);
  const source = fields.size ? stream.groups.find(({ field }) => fields.size === 1 && fields.has(field)) : stream;
  const fits = (offer) => !offer.of || (offer.of === of && (offer.measure ?? "events") === (measure ?? "events"));
  return source?.asks.find((offer) => offer.ask === ask && fits(offer));
}

/** The `every` that gives at most so many points, from the finest panes that still reach back to the range's start. */
export function stepFor(scope, ask, offer, mostPoints) {
  const [start, end] = [scope.covered.from, scope.covered.until].map(secondsOf);
  const reach = secondsOf(scope.newest) - start;
  const tiers = offer?.resolutions ?? scope.stream.resolutions.slice(0, 1);
  // A window as long as a tier's `keep` has been widened by up to a pane.
  const { pane } = tiers.find((tier) => lengthOf(tier.keep) + lengthOf(tier.pane) >= reach) ?? tiers.at(-1);
  const isClose =
    !scope.ofMeters && isOnRows(scope, ask) && end - start < FEW_PANES * scope.pane && pane === tiers[0].pane;
  const steps = isClose ? STEPS : [pane, ...STEPS.filter((step) => lengthOf(step) % lengthOf(pane) === 0)];
  const most = offer && !isClose ? mostPoints : Math.min(mostPoints, MOST_POINTS_ON_ROWS);
  return steps.find((step) => (end - start) / lengthOf(step) <= most) ?? steps.at(-1);
}
