// The filters in the URL: `where=FIELD=VALUE`, `where=FIELD!=VALUE` and `filter=CONDITION`.

import { allChosen, choose } from "./url.js";

export const NONE = "(none)";
// These stand for the groups that a pane had no room for, and for the whole stream. No event has them.
const NO_VALUES = ["(other)", "(total)"];

export const nameInSql = (name) => `"${name.replaceAll('"', '""')}"`;

export const textInSql = (text) => `'${text.replaceAll("'", "''")}'`;

export const fieldNamed = (stream, name) => stream.fields.find((field) => field.name === name && field.type !== "time");

const isGrouped = (stream, name) => stream.groups.some(({ field }) => field === name);

const isInRows = (stream, field) => Boolean(stream.rows?.columns.includes(field.name) || (stream.rows && field.list));

export const isNumber = (text) => /^\s*-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*$/i.test(text);

/** The fields that a filter can name. */
export const filterable = (stream) =>
  stream.fields.filter((field) => field.type !== "time" && (isGrouped(stream, field.name) || isInRows(stream, field)));

export const canFilter = (stream, name, value) =>
  filterable(stream).some((field) => field.name === name) && !NO_VALUES.includes(value);

/** As `where` has it: a backslash comes before a real value that reads like one of ours. */
export const spelled = (value) => String(value).replace(/^\\*\((none|other)\)$/, "\\$&");

/** That the field has a value, or with `isNegated` that it has another or none. */
export function equalityInSql(field, value, isNegated) {
  const name = nameInSql(field.name);
  if (value === NONE) return `${name} IS ${isNegated ? "NOT " : ""}NULL`;
  const literal = field.type === "number" ? value.trim() : textInSql(value.replace(/^\\(\\*\((none|other)\))$/, "$1"));
  if (field.list) return `${isNegated ? "NOT " : ""}coalesce(list_contains(${field.list}, ${literal}), false)`;
  return `${name} ${isNegated ? "IS DISTINCT FROM" : "="} ${literal}`;
}

function parsedWhere(stream, text) {
  const [, name, sign, value] = /^\s*(\w+)\s*(!?=)(.*)$/s.exec(text) ?? [];
  const [field, isNegated] = [fieldNamed(stream, name), sign === "!="];
  const filter = { choice: ["where", text], name, value, isNegated };
  const refused = (problem) => ({ ...filter, problem });
  if (!name) return refused("it is not of the form field=value");
  if (!field) return refused(`${stream.stream} has no field ${name}`);
  if (field.type === "number" && value !== NONE && !isNumber(value)) return refused(`${name} is a number`);
  if (!isInRows(stream, field) && (isNegated || !isGrouped(stream, name))) {
    return refused(`${stream.stream} keeps no rows with ${name}`);
  }
  return { ...filter, sql: equalityInSql(field, value, isNegated), isPlain: !isNegated && !field.list };
}

/** Each has its `choice` in the URL, and either `sql` or the `problem` that keeps it from being applied. */
export function filtersOf(stream) {
  const typed = allChosen("filter").map((sql) => ({
    choice: ["filter", sql],
    ...(stream.rows ? { sql } : { problem: `${stream.stream} keeps no rows` }),
  }));
  return [...allChosen("where").map((text) => parsedWhere(stream, text)), ...typed];
}

/** In brackets, which a comment at its end does not reach. */
export const enclosed = (sql) => `(${sql}${sql.includes("--") ? "\n" : ""})`;

const together = (conditions, word) => conditions.map(enclosed).join(word);

/** Several values of one field mean any of them. All else must hold together. */
function byField(filters) {
  const isEquality = ({ name, isNegated }) => name && !isNegated;
  return Map.groupBy(filters, (filter, place) => (isEquality(filter) ? filter.name : place));
}

export function conditionOf(filters) {
  const each = [...byField(filters).values()].map((same) => same.map(({ sql }) => sql));
  return together(
    each.map((sqls) => (sqls.length > 1 ? together(sqls, " OR ") : sqls[0])),
    " AND ",
  );
}

/** As a request's `where` and `filter`. */
export function membersOf(filters) {
  const plain = [...byField(filters.filter(({ isPlain }) => isPlain))];
  const others = filters.filter(({ isPlain }) => !isPlain);
  return {
    ...(plain.length && {
      where: Object.fromEntries(plain.map(([name, same]) => [name, same.map(({ value }) => value)])),
    }),
    ...(others.length && { filter: conditionOf(others) }),
  };
}

export const isFilteredBy = (name, value) => allChosen("where").includes(`${name}=${value}`);

/** Adds that filter, or takes it out again. */
export function toggleFilter(name, value) {
  const others = allChosen("where").filter((text) => ![`${name}=${value}`, `${name}!=${value}`].includes(text));
  choose({ where: isFilteredBy(name, value) ? others : [...others, `${name}=${value}`] });
}
