// The frame around one answer: its state, its warnings, the range that it covers and the request behind it.
//
// A panel's spec has `id`, `title`, `size`, `draw`, and `choices`: the questions that its picker offers. It may have:
//   points        It is a series of at most so many, and `draw` also gets the answer for the whole range.
//   compares      It follows the page's comparison.
//   ignores       "range" or "all": what of the page's scope it has no use for.
//   always        It is shown before there are events, too.
//   form          Makes the controls above the answer, as `{node, show(scope)}`.
//   pickers       The other choices in the URL that it reads, with their values if those are few.
// A choice has a `label` and a `request`, or else the `hint` that is shown in place of an answer.

import { asCurl } from "./api.js";
import { button, el, fill, prose, refill, setOptions, withProperties } from "./dom.js";
import { fieldNamed, membersOf } from "./filters.js";
import { range } from "./format.js";
import { applied, comparison, isOnRows, offerFor, stepFor } from "./scope.js";
import { choose, chosen } from "./url.js";
import { inOurWords } from "./words.js";

// These are about the whole stream, so the page shows them once.
export const OF_THE_STREAM = new Set(["no_agent", "lagging"]);

export class Panel {
  constructor(spec) {
    this.spec = spec;
    this.picker = withProperties(el("select"), { ariaLabel: `What ${spec.title} shows` });
    this.picker.onchange = () => choose({ [spec.id]: this.picker.value });
    this.subject = el("span.subject");
    this.description = el("p.description");
    this.form = spec.form?.();
    this.badge = el("span.badge");
    this.body = el("div.body");
    this.warnings = el("div.warnings");
    this.covered = el("span.covered");
    this.command = withProperties(el("pre.request"), { hidden: true });
    this.toggle = button("button.link", "Request", () => this.showRequest(this.command.hidden), {
      ariaExpanded: "false",
    });
    const head = el("div.head", el("h2", spec.title), this.subject, this.picker);
    const foot = el("div.foot", this.badge, this.covered, this.toggle);
    const parts = [head, this.description, this.form?.node, this.body, this.warnings, foot, this.command];
    this.node = el(`section.panel.${spec.size}`, parts);
    Object.assign(this.node.dataset, { panel: spec.id, state: "loading" });
  }

  about(spec) {
    return Object.assign(this, { spec });
  }

  showRequest(isShown) {
    this.command.hidden = !isShown;
    this.toggle.ariaExpanded = String(isShown);
  }

  /** Dims the answer, and takes back its badge. */
  outdate(text) {
    this.node.dataset.state = "loading";
    this.setBadge("stale", text);
  }

  setBadge(kind, textContent) {
    Object.assign(this.badge, { className: `badge ${kind}`, textContent });
  }

  async update(scope, ask, signal) {
    const choice = this.showChoices(scope);
    const { request, hint } = choice.request ? this.request(scope, choice.request) : choice;
    this.toggle.hidden = !request;
    if (!request) return this.showHint(hint);
    if (this.command.textContent !== asCurl(request)) this.command.textContent = asCurl(request);
    const { every, ...overAll } = request;
    const [answer, whole] = await Promise.all([ask(request), this.spec.points && ask(overAll)]);
    signal.throwIfAborted();
    this.show(request, answer, whole, scope);
  }

  showChoices(scope) {
    const { id, choices, size } = this.spec;
    const choice = choices.find(({ label }) => label === chosen(id)) ?? choices[0];
    const subject = choice.request?.of ?? choice.request?.by;
    const pairs = choices.map(({ label }) => [label, label]);
    setOptions(this.picker, pairs, choice.label);
    this.picker.hidden = choices.length < 2;
    fill(this.subject, size !== "tile" && choices.length < 2 && subject && choice.label);
    fill(this.description, this.spec.description ?? fieldNamed(scope.stream, subject)?.description);
    this.form?.show(scope);
    return choice;
  }

  /** The question within the page's scope, or a `hint` if it cannot be put so. */
  request(scope, question) {
    const { points, compares, ignores, listsEveryGroup } = this.spec;
    if (question.sql) return { request: question };
    const request = { stream: scope.stream.stream, ...question };
    if (ignores === "all") return { request };
    // A list of groups keeps the others in sight, so that one can add them.
    const filters = applied(scope).filter(({ name, isPlain }) => !(listsEveryGroup && isPlain && name === question.by));
    const offer = offerFor(scope, question, filters);
    const hasSeveral = fieldNamed(scope.stream, question.of)?.list;
    if (!offer && (hasSeveral || !isOnRows(scope, question.ask))) {
      const beyond = filters.filter((filter) => !offerFor(scope, question, [filter]));
      const named = [
        ...new Set((beyond.length ? beyond : filters).map(({ name }) => name ?? "a typed condition")),
      ].join(" and ");
      return {
        hint: `This is kept only for the whole stream or its groups, so it cannot follow the filter on ${named}.`,
      };
    }
    Object.assign(request, ignores === "range" ? { until: scope.range.until } : scope.range);
    const own = membersOf(filters);
    Object.assign(request, own, question.where && { where: { ...own.where, ...question.where } });
    if (compares && !scope.compareProblem && comparison(scope)) request.compare = comparison(scope);
    if (points) request.every = stepFor(scope, question.ask, offer, points);
    return { request };
  }

  showHint(hint) {
    this.clear();
    this.node.dataset.state = "ready";
    this.setBadge("", "");
    this.showRequest(false);
    for (const node of [this.warnings, this.covered]) fill(node);
    fill(this.body, el("p.empty", prose(hint)));
  }

  show(request, answer, whole, scope) {
    this.node.dataset.state = answer.ok ? "ready" : "failed";
    this.setBadge(...verdict(request, answer, whole));
    // Drawing the same again would drop the reader's selection, and drawing under a drag would end it.
    const content = JSON.stringify([location.search, answer, whole]);
    if (content === this.content || this.drawn?.isBusy?.()) return;
    const kept = this.drawn?.kept?.();
    this.clear();
    this.content = content;
    const own = (answer.warnings ?? []).filter(({ code }) => !OF_THE_STREAM.has(code));
    const warnings = own.map((warning) => el("p.warning", prose(inOurWords(warning, answer))));
    fill(this.warnings, warnings);
    const hasRange = answer.from && this.spec.size !== "tile";
    const notes = [
      hasRange && range(answer.from, answer.until, scope.zone),
      answer.ok && request.every && `per\u00a0${request.every}`,
      hasRange && chosen("compare") && !request.compare && "not compared",
    ];
    fill(this.covered, notes.filter(Boolean).join(" · "));
    if (!answer.ok) return refill(this.body, el("p.failure", prose(answer.error.message)));
    const drawn = this.spec.draw(answer, request, scope, { whole, kept });
    this.drawn = drawn.node ? drawn : { node: drawn };
    refill(this.body, this.drawn.node);
  }

  clear() {
    this.drawn?.destroy?.();
    this.drawn = this.content = undefined;
  }
}

function verdict(request, answer, whole) {
  if (!answer.ok) return ["bad", "No answer"];
  if (!answer.complete) return ["warn", "Incomplete"];
  if (answer.exact && whole?.exact !== false) return ["good", "Exact"];
  if (request.ask === "examples") return ["estimate", "Sample"];
  if (request.ask === "anomalies") return ["estimate", "Estimate"];
  return ["estimate", `${+(100 * answer.confidence).toFixed(4)}% bounds`];
}
