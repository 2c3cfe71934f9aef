// The controls of the range: a length or two times, steps, pinning, and the comparison.

import { byId, fill, setOptions } from "../dom.js";
import { lengthOf, localTime, secondsOf } from "../format.js";
import { follows, lengthIn } from "../scope.js";
import { choose, chosen } from "../url.js";

const WINDOWS = {
  "15m": "15 minutes",
  "1h": "1 hour",
  "3h": "3 hours",
  "24h": "24 hours",
  "7d": "7 days",
  "30d": "30 days",
};
const COMPARISONS = { "": "Nothing", previous: "The period before", "1d": "A day before", "7d": "A week before" };
const BETWEEN = "between";

const instant = (seconds) => new Date(1000 * seconds).toISOString().replace(".000", "");

/** Shows that stretch of time, widened to the stream's finest panes. */
export function zoomTo({ pane, covered }, start, end, otherChanges = {}) {
  // Panes keep to the stream's clock, so they are counted from an edge that the server gave.
  const edge = secondsOf(covered.from);
  const snapped = (round, seconds) => instant(edge + pane * round((seconds - edge) / pane));
  choose({ window: null, from: snapped(Math.floor, start), until: snapped(Math.ceil, end), ...otherChanges });
}

/** With whatever else the URL has. */
const withGiven = (pairs, given) => (pairs.some(([value]) => value === given) ? pairs : [...pairs, [given, given]]);

export function showTime(scope) {
  const { range, covered, zone, live, pane } = scope;
  const lengths = Object.entries(WINDOWS).filter(([length]) => lengthOf(length) >= 6 * pane);
  const windows = [...lengths, ["all", "All time"], ...(range.from ? [[BETWEEN, "From and until"]] : [])];
  setOptions(byId("window"), withGiven(windows, range.window ?? BETWEEN), range.window ?? BETWEEN);
  setOptions(byId("compare"), withGiven(Object.entries(COMPARISONS), chosen("compare") ?? ""), chosen("compare") ?? "");
  for (const id of ["earlier", "later", "wider", "pin"]) byId(id).disabled = !covered;
  if (!covered) return;

  // What the reader is typing stays.
  const isEditing = !byId("apply").hidden && byId("range").dataset.for === location.search;
  byId("range").dataset.for = location.search;
  byId("apply").hidden = !isEditing;
  for (const id of isEditing ? [] : ["from", "until"]) {
    if (byId(id) !== document.activeElement) byId(id).value = localTime(covered[id], zone);
  }

  const [start, end, length] = [secondsOf(covered.from), secondsOf(covered.until), lengthIn(scope)];
  const isWindow = range.window && range.window !== "all";
  const last = live && !scope.isOld ? Date.now() / 1000 : secondsOf(scope.newest);
  const lengthText = () => (length % 60 ? `${Math.round(length)}s` : `${length / 60}m`);
  const follow = () => choose({ from: null, until: null, window: range.window ?? lengthText() });
  const step = (seconds) => {
    if (seconds > 0 && end + seconds > last) follow();
    else if (isWindow) choose({ window: range.window, until: instant(end + seconds) });
    else zoomTo(scope, start + seconds, end + seconds);
  };
  byId("earlier").onclick = () => step(-length);
  byId("later").onclick = () => step(length);
  byId("later").disabled = follows(scope);
  byId("wider").onclick = () => {
    const until = Math.max(end, Math.min(last, end + length / 2));
    zoomTo(scope, until - 2 * length, until);
  };
  fill(byId("pin"), !follows(scope) ? (live ? "Go live" : "To the end") : "Pin").hidden = !live && follows(scope);
  byId("pin").onclick = follows(scope) ? () => zoomTo(scope, start, end) : follow;
}

byId("window").onchange = ({ target }) => choose({ window: target.value, from: null });
byId("compare").onchange = ({ target }) => choose({ compare: target.value });
byId("range").oninput = () => (byId("apply").hidden = false);
byId("range").onsubmit = (event) => {
  event.preventDefault();
  byId("apply").hidden = true;
  // The server reads a time with no offset on the stream's clock.
  choose({ window: null, from: byId("from").value, until: byId("until").value });
};
