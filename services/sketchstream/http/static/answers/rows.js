// Answers that are rows: example events, and the result of SQL as a table or a chart.

import { button, el, fill, focusable, withProperties } from "../dom.js";
import { fieldNamed, spelled } from "../filters.js";
import { bounds, moment, number, secondsOf } from "../format.js";
import { choose } from "../url.js";
import { readout } from "./charts.js";
import { plot } from "./plot.js";
import { bars, empty, key, keyOf, table, tableOf, valueColumns } from "./tables.js";

const MOST_ROWS = 500;
const TONES = ["--accent", "--forecast", "--good", "--warn", "--bad", "--before"];

export function examples({ items }, { sort }, scope) {
  if (!items.length) return empty("No kept event matches.");
  const fields = scope.stream.rows.columns.filter((name) => items.some(({ event }) => name in event));
  const headings = fields.map((name) => {
    const arrow = { [name]: " ↑", [`-${name}`]: " ↓" }[sort];
    const resort = () => choose({ sort: sort === `-${name}` ? name : `-${name}` });
    const title = fieldNamed(scope.stream, name)?.description ?? "";
    return focusable(button("button.link", [name === "ts" ? "Time" : name, arrow], resort, { title }), `sort ${name}`);
  });
  const cell = (name, value, place) => {
    if (value === undefined) return "";
    return name === "ts"
      ? moment(value, scope.zone, true)
      : keyOf(scope, name, spelled(value), value, `${place} ${name}`);
  };
  return table(
    headings,
    items.map(({ event }, place) => fields.map((name) => cell(name, event[name], place))),
  );
}

/** An answer's columns, each with a result for each row. An estimate is a column that has bounds. */
export function columnsOf({ columns, types, rows, lower, upper }) {
  return columns.map((name, at) => ({
    name,
    isNumber: /^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|DOUBLE|FLOAT|DECIMAL\(.*\)|INTERVAL)$/.test(types[at]),
    isTime: /^(TIMESTAMP|DATE)[\w ]*$/.test(types[at]),
    isEstimate: [...lower, ...upper].some((row) => row[at] !== null),
    results: rows.map((row, place) => ({ value: row[at], lower: lower[place][at], upper: upper[place][at] })),
  }));
}

const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

/** A column that is no aggregate may be a year or a status, so it stays as it is. */
function formatOf({ isNumber, isEstimate, results }) {
  if (!isNumber || !isEstimate) return (value) => (value === null ? "–" : asText(value));
  if (results.some((result) => bounds(result))) return number;
  return (value) => value?.toLocaleString("en", { maximumSignificantDigits: Number.isInteger(value) ? 21 : 10 }) ?? "–";
}

function firstRows(answer) {
  const more =
    answer.rows.length > MOST_ROWS &&
    el("p.note", `These are the first ${MOST_ROWS} of ${number(answer.rows.length)} rows. The CSV has all.`);
  return [columnsOf(answer).map((column) => ({ ...column, results: column.results.slice(0, MOST_ROWS) })), more];
}

export function sqlTable(answer) {
  if (!answer.rows.length) return empty("No rows.");
  const [columns, more] = firstRows(answer);
  const shown = columns.flatMap((column) =>
    column.isNumber || column.isEstimate
      ? valueColumns(column.name, column.results, answer, formatOf(column))
      : [[column.name, column.results.map(({ value }) => key(formatOf(column)(value)))]],
  );
  return [tableOf(shown), more];
}

/** Lines if the first column is a time, and otherwise bars of the first figure. */
export function sqlChart(answer, request, scope, { kept }) {
  const [first, ...rest] = columnsOf(answer);
  const figures = rest.filter(
    ({ isNumber, isEstimate }) => isNumber && (isEstimate || !rest.some((each) => each.isEstimate)),
  );
  if (!answer.rows.length) return empty("No rows.");
  if (!figures.length)
    return [el("p.warning", "A chart needs a time or a key first, and then a number."), sqlTable(answer)];
  const keys = rest.filter((column) => !figures.includes(column));
  const labelAt = (columns, place) => columns.map((column) => formatOf(column)(column.results[place].value)).join(", ");
  if (first.isTime) return lines(first, figures, (place) => labelAt(keys, place), kept, scope.zone);

  const [[{ results, name }, ...others], more] = [figures, firstRows(answer)[1]];
  const shown = results.slice(0, MOST_ROWS);
  const labels = shown.map((_, place) => key(labelAt([first, ...keys], place)));
  const heading = [first, ...keys].map((column) => column.name).join(", ");
  const unshown = others.length > 0 && el("p.note", `The bars are of ${name}. The table has the other figures.`);
  return [tableOf([[heading, bars(labels, shown)], ...valueColumns(name, shown, answer)]), more, unshown];
}

function lines(time, figures, keyAt, kept, streamZone) {
  // A date or a time with no zone is drawn as it reads.
  const hasZone = time.results.some(({ value }) => /T.*(Z|[+-]\d\d:\d\d)$/.test(value));
  const seconds = time.results.map(({ value }) => secondsOf(hasZone || !value?.includes("T") ? value : `${value}Z`));
  const [times, zone] = [
    [...new Set(seconds.filter(Number.isFinite))].sort((a, b) => a - b),
    hasZone ? streamZone : "UTC",
  ];
  const found = new Map();
  for (const [place, at] of seconds.entries()) {
    for (const { name, results } of Number.isFinite(at) ? figures : []) {
      const label = [keyAt(place), name].filter(Boolean).join(": ");
      if (!found.has(label)) found.set(label, new Map());
      if (found.get(label).has(at)) return empty("Two rows have the same time. Group by it, or see the table.");
      found.get(label).set(at, results[place]);
    }
  }
  if (!times.length) return empty("No row has a time.");
  const shown = [...found].slice(0, TONES.length).map(([label, byTime], place) => {
    const each = (edge) => times.map((at) => byTime.get(at)?.[edge] ?? null);
    return { label, byTime, tone: TONES[place], value: each("value"), lower: each("lower"), upper: each("upper") };
  });
  const line = readout();
  const read = (place) => {
    const entries = shown.map(({ label, byTime, tone }) => {
      const result = byTime.get(times[place]);
      const entry = el(
        "span.entry",
        el("bdi", label),
        result && ` ${number(result.value)}`,
        result && bounds(result) && ` (${bounds(result)})`,
      );
      entry.style.setProperty("--tone", `var(${tone})`);
      return entry;
    });
    fill(line, place !== null && `${moment(new Date(1000 * times[place]).toISOString(), zone)}: `, entries);
  };
  const drawn = plot({
    times,
    lines: shown,
    zone,
    label: "Chart of the result. The arrow keys read its points.",
    read,
    kept,
  });
  const more =
    found.size > shown.length &&
    el("p.warning", `These are ${shown.length} of ${found.size} lines. The table has all.`);
  return { ...drawn, node: [withProperties(line, { className: "readout entries" }), drawn.node, more] };
}
