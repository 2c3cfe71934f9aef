// The parts of which every list is made.

import { button, el, focusable, withProperties } from "../dom.js";
import { canFilter, isFilteredBy, toggleFilter } from "../filters.js";
import { bounds, number } from "../format.js";
import { choose } from "../url.js";

export const empty = (text) => el("p.empty", text);

export const overNumbers = (label) => ({ label, isNumber: true });

/** A heading is its content, or `overNumbers` of that. The keyboard can scroll the table. */
export function table(headings, rows, id = "table") {
  const cell = (tag, column, content) => el(headings[column].isNumber ? `${tag}.number` : tag, content);
  const line = (tag, cells) =>
    el(
      "tr",
      cells.map((content, column) => cell(tag, column, content)),
    );
  const head = el(
    "thead",
    line(
      "th",
      headings.map((heading) => (heading.isNumber ? heading.label : heading)),
    ),
  );
  const body = el(
    "tbody",
    rows.map((row) => line("td", row)),
  );
  return focusable(withProperties(el("div.scroll", el("table", head, body)), { tabIndex: 0 }), id);
}

export const key = (text) => el("bdi.key", String(text));

/** A value of a field, which filters the page if it can. A meter leads to its own view. */
export function keyOf(scope, name, value, shown = value, id = `${name}=${value}`) {
  if (!canFilter(scope.stream, name, String(value))) return key(shown);
  if (scope.ofMeters && name === scope.stream.key) {
    return focusable(
      button("button.link", key(shown), () => choose({ key: String(value), view: null })),
      id,
    );
  }
  const ariaPressed = String(isFilteredBy(name, value));
  return focusable(
    button("button.link", key(shown), () => toggleFilter(name, value), { ariaPressed }),
    id,
  );
}

/** The heading and cells of some results' values, followed by those of their bounds if any has them. */
export function valueColumns(label, results, answer, format = number) {
  const values = [overNumbers(label), results.map(({ value }) => format(value))];
  if (!results.some((result) => bounds(result))) return [values];
  const heading = overNumbers(el("small", `${+(100 * answer.confidence).toFixed(4)}% bounds`));
  return [values, [heading, results.map((result) => el("small", bounds(result, format) ?? "exact"))]];
}

/** From columns, each a heading and its cells. */
export function tableOf(columns) {
  const rows = columns[0][1].map((_, place) => columns.map(([, cells]) => cells[place]));
  return table(
    columns.map(([heading]) => heading),
    rows,
  );
}

/** The solid part reaches the lower bound, and the faint part the upper. */
export function bars(labels, results) {
  const most = results.reduce((found, { upper, value }) => Math.max(found, upper ?? value ?? 0), 0);
  return results.map((result, place) => {
    const bar = el("div.bar", labels[place]);
    for (const edge of ["lower", "upper"]) {
      const share = most > 0 ? Math.max(0, result[edge] ?? result.value ?? 0) / most : 0;
      bar.style.setProperty(`--${edge}`, `${100 * share}%`);
    }
    return bar;
  });
}
