// Answers that are lists of keys, groups or episodes, and the counts of ingestion.

import { zoomTo } from "../controls/time.js";
import { button, el, focusable } from "../dom.js";
import { spelled } from "../filters.js";
import { moment, number, quantity, range, secondsOf } from "../format.js";
import { bars, empty, key, keyOf, overNumbers, table, tableOf, valueColumns } from "./tables.js";

// So many intervals are shown on either side of an episode, at least.
const AROUND = 6;

const measured = ({ measure }) => measure?.replace(":", " ") ?? "Events";

function listOf(heading, labels, label, answer) {
  const { items } = answer;
  const earlier = items.map((item) => quantity(item, "before"));
  return tableOf([
    [heading, bars(labels, items)],
    ...valueColumns(label, items, answer),
    ...("before" in items[0] ? valueColumns("Before", earlier, answer) : []),
  ]);
}

const keysOf = ({ items }, { of }, scope) => items.map((item) => keyOf(scope, of, spelled(item.key), item.key));

export function ranking(answer, request, scope) {
  if (!answer.items.length) return empty(`No ${request.of} in this range.`);
  return listOf(request.of, keysOf(answer, request, scope), measured(request), answer);
}

export function trending(answer, request, scope) {
  if (!answer.items.length) return empty("Nothing rose against the period before.");
  return listOf(request.of, keysOf(answer, request, scope), "Now", answer);
}

export function histogram(answer, request) {
  if (!answer.items.length) return empty(`No ${request.of} in this range.`);
  return listOf(
    request.of,
    answer.items.map((item) => key(item.key)),
    measured(request),
    answer,
  );
}

export function groups(answer, { ask, by }, scope) {
  if (!answer.items.length) return empty("No events in this range.");
  const labels = answer.items.map((item) => keyOf(scope, by, item.key));
  return listOf(by, labels, ask === "load" ? "Mean kW" : "Events", answer);
}

export function anomalies({ items }, request, scope) {
  if (!items.length) return empty("No anomaly was found in this range.");
  const rows = items.map((item) => {
    const [start, end] = [item.at, item.until].map(secondsOf);
    const around = Math.max(end - start, AROUND * scope.pane);
    const meter = scope.ofMeters && item.key !== "(total)" ? { key: item.key } : {};
    const visit = () => zoomTo(scope, start - around, end + around, meter);
    return [
      el(
        "div.bar",
        scope.ofMeters ? keyOf(scope, scope.stream.key, item.key, item.key, item.key + item.at) : key(item.key),
      ),
      el(`span.badge.${item.kind === "surge" ? "bad" : "warn"}`, item.kind),
      focusable(
        button("button.link.when", range(item.at, item.until, scope.zone), visit),
        `when ${item.key}${item.at}`,
      ),
      item.value === null ? "–" : `${number(item.value)} ${item.unit}`,
      item.expected === null ? "–" : `${number(item.expected)} ${item.unit}`,
    ];
  });
  return table([scope.ofMeters ? "Meter" : "Of", "Kind", "When", overNumbers("Seen"), overNumbers("Expected")], rows);
}

export function ingestion(status, request, { zone }) {
  const named = (counts, name) => Object.entries(counts).map(([each, count]) => [name(each), count]);
  const unusual = [
    ["Duplicates", status.duplicates],
    ["Corrections", status.corrections],
    ["Filtered out", status.filtered],
    ["Lost from Kafka", status.lost],
    ["Unchecked", status.unchecked],
    ...named(status.reasons, (reason) => `Rejected: ${reason}`),
    ...named(status.invalid_values, (field) => `Unusable ${field}`),
  ].filter(([, count]) => count);
  const facts = [["Accepted", status.accepted], ...unusual].map(([name, count]) => [name, number(count)]);
  facts.push(["Newest event", status.newest ? moment(status.newest, zone) : "none"]);
  const partitions = status.partitions.map(({ partition, live, offset, lag }) => [
    String(partition),
    live ? el("span.badge.good", "live") : el("span.badge.bad", "none"),
    number(offset),
    number(lag),
  ]);
  const headings = ["Partition", "Agent", overNumbers("Offset"), overNumbers("Lag")];
  return [
    table(["Since the start", overNumbers("")], facts),
    partitions.length > 0 && table(headings, partitions, "partitions"),
  ];
}
