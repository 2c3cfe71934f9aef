// The result of SQL as a CSV file, with the same columns as `sketchstream sql --csv`.

import { el, withProperties } from "../dom.js";
import { columnsOf } from "./rows.js";

// A spreadsheet runs a cell that begins with one of these as a formula.
const FORMULA = /^\s*[=+\-@＝＋－＠]/;

function cell(value) {
  if (value === null || typeof value === "number") return String(value ?? "");
  const text = typeof value === "string" ? value : JSON.stringify(value);
  return `"${(FORMULA.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
}

export function downloadCsv(answer) {
  const columns = columnsOf(answer).flatMap(({ name, results, isEstimate }) =>
    (isEstimate ? ["value", "lower", "upper"] : ["value"]).map((edge) => [
      edge === "value" ? name : `${name}_${edge}`,
      ...results.map((result) => result[edge]),
    ]),
  );
  const lines = columns[0].map((_, place) => `${columns.map((column) => cell(column[place])).join(",")}\n`);
  // Without the mark, Excel takes the file for another encoding.
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  withProperties(el("a"), { href, download: "sketchstream.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
