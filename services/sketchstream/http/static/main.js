// Asks what the page needs, shows it, and does so again.

import { TokenNeeded, Unreachable, ask, catalogue, hasToken, setToken } from "./api.js";
import { showFilters } from "./controls/chips.js";
import { showHeading, showStreams } from "./controls/heading.js";
import { showTime } from "./controls/time.js";
import { byId, fill } from "./dom.js";
import { notify, strayChoices, trouble, unhonoured, whereTheDataIs } from "./notices.js";
import { OF_THE_STREAM, Panel } from "./panel.js";
import { scopeOf } from "./scope.js";
import { chosen, everyChoice } from "./url.js";
import { VIEWS, pickersOf, viewOf } from "./views/views.js";

const [LEAST_PAUSE_MS, MOST_PAUSE_MS, RETRY_MS, SLOW_MS] = [5000, 30_000, 2000, 4000];
// A page that is costly to answer asks less often, so that it keeps a worker busy a fifth of the time at most.
const PAUSE_PER_WORK = 4;
const NO_TIME = { from: 0, until: 1 };

let round = new AbortController();
let timer;
let panels = [];

/** Nothing can be shown. `choices` are those in the URL that are to blame. */
class Failed extends Error {
  constructor(message, choices) {
    super(message);
    this.choices = choices;
  }
}

/** `names` are the choices that the request was made from. */
function required(answer, ...names) {
  if (answer.ok !== false) return answer;
  const { code, message } = answer.error;
  if (["unavailable", "busy", "internal"].includes(code)) throw new Unreachable(`The server cannot answer: ${message}`);
  const choices = everyChoice().filter(([name]) => names.includes(name));
  throw new Failed(
    choices.length ? `That range cannot be shown. ${message}` : message,
    choices.length ? choices : null,
  );
}

/** Keeps the panels that stay, with their state. */
function arrange(specs) {
  const outline = ({ id, title, size }) => JSON.stringify([id, title, size]);
  const before = new Map(panels.map((panel) => [outline(panel.spec), panel]));
  const next = specs.map((spec) => before.get(outline(spec))?.about(spec) ?? new Panel(spec));
  if (next.length === panels.length && next.every((panel, place) => panel === panels[place])) return;
  panels.filter((panel) => !next.includes(panel)).forEach((panel) => panel.clear());
  panels = next;
  const nodes = (tiles) => panels.filter(({ spec }) => (spec.size === "tile") === tiles).map(({ node }) => node);
  fill(byId("tiles"), nodes(true));
  fill(byId("panels"), nodes(false));
}

/** Has the server try each typed condition and the comparison, so that a wrong one is named once and not in each panel. */
async function tryChoices(scope, once) {
  const problemWith = async (members) => {
    const { error } = await once({ stream: scope.stream.stream, ask: "count", ...NO_TIME, ...members });
    return error && !["unavailable", "busy"].includes(error.code) ? error.message.replace(/\.$/, "") : undefined;
  };
  for (const filter of scope.filters.filter(({ choice, sql }) => choice[0] === "filter" && sql)) {
    filter.problem = await problemWith({ filter: filter.sql });
  }
  const compare = chosen("compare");
  scope.compareProblem = compare && compare !== "previous" && (await problemWith({ compare }));
}

/** Returns whether the answers can change. */
async function load(signal) {
  const answers = new Map();
  const once = (request) => {
    const text = JSON.stringify(request);
    return answers.get(text) ?? answers.set(text, ask(request, signal)).get(text);
  };

  const { live, streams } = required(await catalogue(signal));
  byId("sign-in").hidden = true;
  if (!streams.length) throw new Failed("This server has none of this token's streams.");
  const stream = streams.find((each) => each.stream === (chosen("stream") ?? streams[0].stream));
  showStreams(streams, stream);
  if (!stream) throw new Failed(`There is no stream “${chosen("stream")}”. Choose one above.`);

  const status = required(await once({ stream: stream.stream, ask: "status" }));
  const scope = { ...scopeOf(stream, live, status), streams };
  const view = viewOf(chosen("view"));
  const [covered] = await Promise.all([
    once({ stream: stream.stream, ask: "count", ...scope.range }),
    tryChoices(scope, once),
  ]);
  signal.throwIfAborted();
  scope.covered = covered.ok && covered;
  showHeading(scope, VIEWS, view);
  showTime(scope);
  showFilters(scope);
  required(covered, "window", "from", "until");
  const warnings = status.warnings.filter(({ code }) => OF_THE_STREAM.has(code));
  notify([
    ...warnings.map(({ message }) => ["warn", `Answers are incomplete. ${message}`]),
    ...strayChoices(scope, pickersOf(scope)),
    scope.compareProblem && unhonoured(["compare", chosen("compare")], `${scope.compareProblem}.`),
    whereTheDataIs(scope),
  ]);

  arrange(view.panels(scope).filter(({ always }) => scope.newest || always));
  byId("legend").hidden = !scope.newest;
  await Promise.all(panels.map((panel) => panel.update(scope, once, signal)));
  const time = new Date().toLocaleTimeString("en-GB", { timeZone: scope.zone });
  fill(byId("updated"), live ? `Updated ${time}` : "From files");
  return live && !view.asksOnce;
}

function askForToken(refusal) {
  arrange([]);
  notify([]);
  for (const id of ["controls", "legend"]) byId(id).hidden = true;
  byId("sign-in").hidden = false;
  fill(byId("refused"), refusal).hidden = !refusal;
  byId("token").focus();
}

/** Returns how long to wait before asking again, if at all. */
function showFailure(error) {
  if (error instanceof TokenNeeded) return void askForToken(hasToken() && "The server refused that token.");
  if (error instanceof Failed) {
    arrange([]);
    notify([["bad", error.message, error.choices]]);
    return LEAST_PAUSE_MS;
  }
  trouble(error instanceof Unreachable ? `${error.message} Trying again.` : `The page failed: ${error}`);
  panels.forEach((panel) => panel.outdate("Out of date"));
  return RETRY_MS;
}

async function refresh() {
  clearTimeout(timer);
  round.abort();
  const current = (round = new AbortController());
  const started = performance.now();
  const slow = setTimeout(() => byId("trouble").hidden && trouble("The server is slow to answer."), SLOW_MS);
  let pause;
  document.body.dataset.state = "loading";
  try {
    const again = await load(current.signal);
    pause = again && Math.min(MOST_PAUSE_MS, Math.max(LEAST_PAUSE_MS, PAUSE_PER_WORK * (performance.now() - started)));
    trouble();
  } catch (error) {
    if (current.signal.aborted) return;
    current.abort();
    if (!(error instanceof Unreachable)) trouble();
    pause = showFailure(error);
  } finally {
    clearTimeout(slow);
  }
  document.body.dataset.state = "ready";
  if (pause) timer = setTimeout(() => document.hidden || refresh(), pause);
}

/** What is shown answers the choices before, so it is dimmed before the server has said anything. */
function refreshForNewChoices() {
  panels.forEach((panel) => panel.outdate("Updating…"));
  refresh();
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const isToken = setToken(byId("token").value);
  byId("token").value = "";
  if (isToken) refresh();
  else askForToken("A token is one word, with no spaces or accents.");
};
byId("retry").onclick = refresh;
addEventListener("popstate", refreshForNewChoices);
document.addEventListener("visibilitychange", () => document.hidden || viewOf(chosen("view")).asksOnce || refresh());
refresh();
