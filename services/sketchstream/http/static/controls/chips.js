// The filters, as chips that can be negated and removed, and the form that adds one.

import { button, byId, el, focusable, refill } from "../dom.js";
import { enclosed } from "../filters.js";
import { allChosen, choose, chosen, without } from "../url.js";
import { conditionForm } from "./condition.js";

const form = conditionForm("add-filter", "Add filter", ({ sql, where }) =>
  choose(where ? { where: [...allChosen("where"), where] } : { filter: [...allChosen("filter"), sql] }),
);
byId("filters").append(form.node);

export function removal(id, label, remove) {
  return focusable(
    button("button.remove", "×", remove, { ariaLabel: `Remove ${label}`, title: "Remove" }),
    `remove ${id}`,
  );
}

/** An event for which a condition is unknown is among those that its negation keeps. */
function opposite({ choice: [kind, text], name, value, isNegated }) {
  if (kind === "where") return `${name}${isNegated ? "=" : "!="}${value}`;
  return (
    /^\((.*?)\n?\) IS NOT TRUE$/s.exec(text)?.[1].match(/^[^()]*(\([^()]*\)[^()]*)*$/s)?.[0] ??
    `${enclosed(text)} IS NOT TRUE`
  );
}

function chip(filter, place, filters) {
  const { choice, name, value, isNegated, problem } = filter;
  const [kind, text] = choice;
  const negate = () => choose({ [kind]: allChosen(kind).map((each) => (each === text ? opposite(filter) : each)) });
  const toggle = (label) => focusable(button("button.test", label, negate, { title: "Negate" }), `negate ${place}`);
  const isAlternative =
    name && !isNegated && filters.slice(0, place).some((each) => each.name === name && !each.isNegated);
  const words = name
    ? [el("span", isAlternative && "or ", name), toggle(isNegated ? "is not" : "is"), el("bdi", value)]
    : [el("code", text), !problem && toggle("negate")];
  const remove = removal(place, text, () => choose(without([choice])));
  return el(problem ? "li.chip.unapplied" : "li.chip", words, remove);
}

export function showFilters(scope) {
  const ofMeter = scope.ofMeters && chosen("key");
  const meter =
    ofMeter &&
    el(
      "li.chip",
      el("span", "Meter"),
      el("bdi", ofMeter),
      removal("key", "the meter", () => choose({ key: null })),
    );
  const content = JSON.stringify([ofMeter, scope.filters]);
  if (byId("chips").dataset.content !== content) refill(byId("chips"), meter, scope.filters.map(chip));
  byId("chips").dataset.content = content;
  form.show(scope);
}
