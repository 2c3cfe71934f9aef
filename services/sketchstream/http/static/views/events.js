// Example events for the range and the filters.

import { examples } from "../answers/rows.js";
import { isOnRows } from "../scope.js";
import { chosen } from "../url.js";
import { panel } from "./overview.js";

const EXAMPLES = 50;

export function eventPanels(scope) {
  const { stream, meter } = scope;
  const sorts = (stream.rows?.columns ?? []).flatMap((name) => [name, `-${name}`]);
  const sort = sorts.includes(chosen("sort")) ? chosen("sort") : "-ts";
  const request = { ask: "examples", k: EXAMPLES, sort, ...(meter && { where: { [stream.key]: meter } }) };
  const hint = stream.rows
    ? "This token may not see single events."
    : `${stream.stream} keeps no events. Add an \`event-sample\` to its topology.`;
  const description = `Up to ${EXAMPLES} of those that are kept. Click a heading to sort, or a value to filter.`;
  const choice = isOnRows(scope, "examples") ? { request } : { hint };
  return [
    panel("examples", "Example events", [choice], examples, { size: "full", description, pickers: { sort: sorts } }),
  ];
}
