// What the page has to say beside its answers: about the server, the data, and the choices that it cannot honour.

import { byId, el, fill, prose, withProperties } from "./dom.js";
import { duration, moment } from "./format.js";
import { choose, everyChoice, without } from "./url.js";

const REPEATABLE = ["where", "filter", "step"];
const OF_THE_PAGE = [...REPEATABLE, "stream", "view", "window", "from", "until", "compare", "key"];

/** Stays in sight however far the page is scrolled. With no text, it goes. */
export function trouble(text = "") {
  byId("trouble").hidden = !text;
  if (text !== byId("trouble").firstElementChild.textContent) fill(byId("trouble").firstElementChild, text);
}

/** Each notice is [kind, text], and may also have the choices that a button takes out of the URL. */
export function notify(notices) {
  const nodes = notices.filter(Boolean).map(([kind, text, choices]) => {
    const remove = choices && withProperties(el("button", "Remove"), { onclick: () => choose(without(choices)) });
    return el(`div.notice.${kind}`, el("p", prose(text)), remove);
  });
  // A screen reader announces every change here.
  if (nodes.map((node) => node.textContent).join("") !== byId("notices").textContent) fill(byId("notices"), nodes);
}

export const unhonoured = ([name, value], why) => [
  "warn",
  `“${name}=${value}” is not applied: ${why}`,
  [[name, value]],
];

export function whereTheDataIs({ newest, isOld, live, age, range, zone, stream }) {
  if (!newest) return ["info", `No events yet. Produce some, or try \`sketchstream send ${stream.stream} FILE\`.`];
  const since = `The newest event is ${duration(age)} old, from ${moment(newest, zone)}.`;
  return live && isOld && ["info", range.until === "latest" ? `${since} The range ends there.` : since];
}

/** The choices in the URL that have no effect. `pickers` has the values that each of the panels' choices can take. */
export function strayChoices(scope, pickers) {
  const seen = new Set();
  const whyNot = ([name, value]) => {
    if (seen.has(name) && !REPEATABLE.includes(name)) return `the address has another ${name} before it.`;
    seen.add(name);
    if (name === "window" && scope.range.from) return "the range has a start of its own.";
    if (name === "key" && !scope.ofMeters) return `${scope.stream.stream} has no meters.`;
    if (!OF_THE_PAGE.includes(name) && !pickers.has(name)) return "the page has no such choice for this stream.";
    const values = pickers.get(name);
    return values && !values.includes(value) && `choose from ${values.join(", ")}.`;
  };
  return [
    ...everyChoice().flatMap((choice) => [whyNot(choice)].filter(Boolean).map((why) => unhonoured(choice, why))),
    ...scope.filters.filter(({ problem }) => problem).map(({ choice, problem }) => unhonoured(choice, `${problem}.`)),
  ];
}
