// The panels of a stream, and those of one meter, from what the catalogue offers.

import { forecastChart, seriesChart } from "../answers/charts.js";
import { anomalies, groups, histogram, ingestion, ranking, trending } from "../answers/lists.js";
import { energyTile, lagTile, peakTile, readingsTile, rejectsTile, valueTile } from "../answers/tiles.js";
import { fieldNamed } from "../filters.js";

const MOST_DISTINCT_TILES = 2;

export const tile = (id, title, choices, draw, more) => ({ id, title, choices, draw, size: "tile", ...more });

export const panel = (id, title, choices, draw, more) => ({ id, title, choices, draw, size: "third", ...more });

/** A question for each `of` and `measure` that sketches offer the ask for, and then for the rows' fields of some `types`. */
function questions({ stream, ofMeters }, ask, members = {}, types = [], name = (subject) => subject) {
  const columns = ofMeters ? [] : (stream.rows?.columns ?? []);
  const ofRows = columns.filter((of) => types.includes(fieldNamed(stream, of)?.type)).map((of) => ({ of }));
  const found = new Map();
  for (const offer of [...stream.asks.filter((each) => each.ask === ask), ...ofRows]) {
    const measure = offer.measure === "events" ? null : offer.measure;
    const label = name(offer.of ?? ask) + (measure ? ` by ${measure.replace(":", " ")}` : "");
    const request = { ask, ...(offer.of && { of: offer.of }), ...(measure && { measure }), ...members };
    if (!found.has(label)) found.set(label, { label, request });
  }
  return [...found.values()];
}

export function overviewPanels(scope) {
  const of = (...what) => questions(scope, ...what);
  const { ofMeters } = scope;
  const status = [{ request: { ask: "status" } }];
  const numbers = [
    ...of("quantile", { q: 0.99 }, [], (field) => `p99 of ${field}`),
    ...of("quantile", { q: 0.5 }, ["number"], (field) => `median of ${field}`),
    ...of("mean", {}, ["number"], (field) => `mean of ${field}`),
    ...of("sum", {}, ["number"], (field) => `sum of ${field}`),
  ];
  const byGroup = scope.stream.groups.map(({ field }) => ({
    label: field,
    request: { ask: ofMeters ? "load" : "count", by: field },
  }));
  const [compares, ofTheStream] = [true, { ignores: "all", always: true }];
  const trends = [
    panel("distinct", "Distinct", of("distinct"), seriesChart, { points: 90, compares }),
    panel("numbers", "Values", numbers, seriesChart, { points: 90, compares }),
  ];
  return [
    tile("count", ofMeters ? "Readings" : "Events", [{ request: { ask: "count" } }], valueTile, { compares }),
    tile("mean-load", ofMeters ? "Mean load" : "Mean rate", of("load"), valueTile, { compares }),
    ...of("distinct")
      .slice(0, MOST_DISTINCT_TILES)
      .map((each) => tile(`distinct-${each.label}`, `Distinct ${each.label}`, [each], valueTile, { compares })),
    tile("lag", "Lag", scope.live ? status : [], lagTile, ofTheStream),
    tile("rejects", "Rejected", status, rejectsTile, ofTheStream),

    panel("load", ofMeters ? "Load" : "Rate", of("load"), seriesChart, {
      points: 360,
      size: ofMeters ? "wide" : "third",
      compares,
    }),
    panel("forecast", "Forecast", of("forecast"), forecastChart, { ignores: "range" }),
    ...(ofMeters ? [] : trends),
    panel("top", "Top", of("top", { k: 10 }, ["key", "number"]), ranking, { compares }),
    panel("trending", "Trending", of("trending", { k: 10 }, ["key"]), trending, { compares }),
    panel("groups", "Groups", byGroup, groups, { compares, listsEveryGroup: true }),
    panel("histogram", "Histogram", of("histogram"), histogram),
    panel("anomalies", "Anomalies", of("anomalies"), anomalies, { size: "wide" }),
    panel("ingestion", "Ingestion", status, ingestion, {
      ...ofTheStream,
      description: "Of the whole stream, whatever the range and filters",
    }),
    ...(ofMeters ? trends : []),
  ].filter(({ choices }) => choices.length);
}

export function meterPanels({ meter }) {
  const asking = (ask) => [{ request: { ask, key: meter } }];
  return [
    tile("meter-load", "Mean load", asking("load"), valueTile, { compares: true }),
    tile("energy", "Energy", asking("load"), energyTile),
    tile("peak", "Peak", asking("load"), peakTile),
    tile("readings", "Readings", asking("load"), readingsTile),
    panel("load", "Load", asking("load"), seriesChart, { points: 360, size: "wide", compares: true }),
    panel("forecast", "Forecast", asking("forecast"), forecastChart, { ignores: "range" }),
    panel("anomalies", "Anomalies", asking("anomalies"), anomalies, { size: "wide" }),
  ];
}
