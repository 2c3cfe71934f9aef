// The SQL box, with the tables' columns at hand, and its result.

import { downloadCsv } from "../answers/csv.js";
import { sqlChart, sqlTable } from "../answers/rows.js";
import { button, el, fill, focusable, withProperties } from "../dom.js";
import { conditionOf, nameInSql, textInSql } from "../filters.js";
import { applied, lengthIn } from "../scope.js";
import { choose, chosen } from "../url.js";
import { panel } from "./overview.js";

const SHOWS = { table: sqlTable, chart: sqlChart };
// A longer address is refused by the server, or by a proxy before it.
const LONGEST_ADDRESS = 8000;

export function sqlPanels() {
  const choice = chosen("sql") ? { request: { sql: chosen("sql") } } : { hint: "Run the query to see its result." };
  const description =
    "One SELECT in DuckDB's dialect. Only its own conditions apply, and not the other views' range or filters.";
  const pickers = { sql: null, show: Object.keys(SHOWS) };
  return [panel("result", "SQL", [choice], result, { size: "full", description, form: editor, pickers, always: true })];
}

function result(answer, ...rest) {
  const shown = Object.hasOwn(SHOWS, chosen("show")) ? chosen("show") : "table";
  const drawn = SHOWS[shown](answer, ...rest);
  const toggle = (show, label) =>
    focusable(
      button("button", label, () => choose({ show }), { ariaPressed: String(show === shown) }),
      show,
    );
  const download = focusable(
    button("button", "Download CSV", () => downloadCsv(answer)),
    "csv",
  );
  const tools = el("div.buttons", toggle("table", "Table"), toggle("chart", "Chart"), download);
  return drawn.node ? { ...drawn, node: [tools, drawn.node] } : [tools, drawn];
}

/** A first query, which has the page's range and filters. */
function starter(scope) {
  const { stream, covered, meter } = scope;
  const unit = lengthIn(scope) <= 3 * 3600 ? "minute" : lengthIn(scope) <= 7 * 86_400 ? "hour" : "day";
  const conditions = [
    `ts >= '${covered.from}' AND ts < '${covered.until}'`,
    conditionOf(applied(scope)),
    meter && `${nameInSql(stream.key)} = ${textInSql(meter)}`,
  ];
  return [
    `SELECT date_trunc('${unit}', ts) AS "${unit}", count(*) AS events`,
    `FROM ${plainName(stream.table)}`,
    `WHERE ${conditions.filter(Boolean).join("\n  AND ")}`,
    "GROUP BY 1 ORDER BY 1",
  ].join("\n");
}

const plainName = (name) => (/^[a-z]\w*$/i.test(name) ? name : nameInSql(name));

function editor() {
  const text = withProperties(el("textarea"), { ariaLabel: "SQL", spellcheck: false, required: true, rows: 9 });
  const warning = withProperties(el("p.warning", "This query is too long for a link, or for reloading the page."), {
    hidden: true,
  });
  const form = el(
    "form",
    text,
    el("div.buttons", el("button.primary", "Run"), el("span.note", "or Ctrl+Enter")),
    warning,
  );
  const tables = withProperties(el("div.tables"), { role: "group", ariaLabel: "Tables and columns" });
  form.onsubmit = (event) => {
    event.preventDefault();
    choose({ sql: text.value });
  };
  text.onkeydown = (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
  };

  const inserting = (name) =>
    button("button.link", el("code", name), () => {
      text.setRangeText(plainName(name), text.selectionStart, text.selectionEnd, "end");
      text.focus();
    });
  const described = (current) => (stream) => {
    const columns = stream.fields.filter(({ list }) => !list);
    const entries = columns.map(({ name, type, description }) =>
      el(
        "li",
        inserting(name),
        el("span.note", [type === "key" ? "text" : type, description].filter(Boolean).join(" · ")),
      ),
    );
    return withProperties(el("details", el("summary", stream.table), el("ul", entries)), { open: stream === current });
  };

  let shown = {};
  function show(scope) {
    // What the reader has typed stays, until the address has another query.
    const [sql, stream] = [chosen("sql"), scope.stream.stream];
    if (sql !== shown.sql || (!sql && text.value === shown.text)) shown.text = text.value = sql ?? starter(scope);
    if (stream !== shown.stream) fill(tables, scope.streams.map(described(scope.stream)));
    warning.hidden = location.href.length <= LONGEST_ADDRESS;
    shown = { ...shown, sql, stream };
  }
  return { node: el("div.editor", form, tables), show };
}
