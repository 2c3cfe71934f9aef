// The values that an input offers as one types: the commonest of a field that contain the text.

import { ask } from "../api.js";
import { fill } from "../dom.js";
import { fieldNamed, nameInSql, textInSql } from "../filters.js";
import { secondsOf } from "../format.js";

const TYPING_MS = 200;
const MOST = 20;
// A fleet's readings are many, so only the latest are searched.
const METER_INTERVALS = 4;

let timer;
let asking = new AbortController();

export function suggest(list, scope, name, typed) {
  clearTimeout(timer);
  asking.abort();
  const { signal } = (asking = new AbortController());
  const { stream, ofMeters, newest, pane } = scope;
  const recent = { from: secondsOf(newest) - METER_INTERVALS * pane, until: "latest" };
  const request = { stream: stream.stream, ask: "top", of: name, k: MOST, ...(ofMeters ? recent : scope.range) };
  if (stream.rows?.columns.includes(name) && fieldNamed(stream, name).type === "key") {
    request.filter = `contains(lower(${nameInSql(name)}), ${textInSql(typed.toLowerCase())})`;
    request.measure = "events";
  } else if (stream.groups.some(({ field }) => field === name)) {
    Object.assign(request, { ask: "count", by: name, of: undefined, k: undefined });
  }
  timer = setTimeout(async () => {
    // The input works without them, and the page's own requests report any trouble.
    const { items = [] } = await ask(request, signal).catch(() => ({}));
    const options = items.map(({ key }) => new Option("", key));
    if (!signal.aborted) fill(list, options);
  }, TYPING_MS);
}
