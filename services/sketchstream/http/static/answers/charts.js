// A series as a chart. Its bold figure is about the whole range, and the line below that reads one point.

import { zoomTo } from "../controls/time.js";
import { el, fill, withProperties } from "../dom.js";
import { bounds, change, number, quantity, range, secondsOf } from "../format.js";
import { plot } from "./plot.js";
import { empty } from "./tables.js";

const withUnit = (value, unit) => [number(value), unit].filter(Boolean).join(" ");

const lineOf = (tone, results, more) => ({
  tone,
  ...Object.fromEntries(["value", "lower", "upper"].map((name) => [name, results.map((each) => each[name] ?? null)])),
  ...more,
});

/** The line of text that reads a point, and which a screen reader follows. */
export const readout = () => withProperties(el("p.readout"), { ariaLive: "polite", ariaAtomic: "true" });

function chart(points, { headline, label, unit, zone, tone, whole = points.length, zoom, kept }) {
  const line = readout();
  function read(place) {
    const point = points[place];
    if (!point) return fill(line);
    const when = range(point.from, point.until, zone) + (place >= whole ? ", partial" : "");
    const before = point.before !== undefined && `, ${number(point.before)} before`;
    fill(
      line,
      `${when}: `,
      el("span.value", withUnit(point.value, unit)),
      bounds(point) && ` (${bounds(point)})`,
      before,
    );
  }
  const earlier = points.map((point) => quantity(point, "before"));
  const lines = [...("before" in points[0] ? [lineOf("--before", earlier)] : []), lineOf(tone, points, { whole })];
  const drawn = plot({ times: points.map(({ from }) => secondsOf(from)), lines, zone, label, read, zoom, kept });
  return { ...drawn, node: [el("p.headline", headline), line, drawn.node] };
}

export function seriesChart({ series }, request, scope, { whole: overAll, kept }) {
  if (!series.some((point) => point.value !== null && (point.events || point.before)))
    return empty("No values in this range.");
  const unit = series[0].unit;
  const headline = overAll.ok && [
    el("strong", withUnit(overAll.value, unit)),
    el(
      "span",
      request.ask === "load" ? `mean of the ${overAll.seconds ? "time observed" : "range"}` : "in the whole range",
    ),
    bounds(overAll) && el("span.bounds", `(${bounds(overAll)})`),
    change(overAll) && el("span.change", change(overAll)),
  ];
  return chart(series, {
    headline,
    label: `Chart of ${[request.ask, request.of].filter(Boolean).join(" of ")}. The arrow keys read its points.`,
    unit,
    zone: scope.zone,
    tone: "--accent",
    whole: series.filter((point) => secondsOf(point.until) <= wholeUntil(scope)).length,
    zoom: (first, last) => zoomTo(scope, secondsOf(series[first].from), secondsOf(series[last].until)),
    kept,
  });
}

/** Points that end later than this are still filling up, and would look like a drop. */
function wholeUntil({ ofMeters, newest, live, isOld, pane }) {
  const now = Date.now() / 1000;
  // Meters report an interval after it has ended, and not all at once.
  if (ofMeters) return live && !isOld ? Math.min(secondsOf(newest), now - pane) : Infinity;
  return live && !isOld ? now : secondsOf(newest) + 1;
}

export function forecastChart({ series, unit }, request, { zone }, { kept }) {
  if (!series.length) return empty("There is no forecast yet.");
  const hours = ({ from, until }) => (secondsOf(until) - secondsOf(from)) / 3600;
  const energy = series.reduce((sum, point) => sum + point.value * hours(point), 0);
  const peak = series.reduce((most, point) => (point.value > most.value ? point : most));
  const headline = [
    el("strong", withUnit(energy, "kWh")),
    el("span", "expected, with a peak of"),
    el("strong", withUnit(peak.value, unit)),
    el("span", range(peak.from, peak.until, zone)),
  ];
  const label = "Chart of the forecast. The arrow keys read its points.";
  return chart(series, { headline, label, unit, zone, tone: "--forecast", kept });
}
