// What each user, or other entity, does over time: sessions, a funnel that the reader builds, and retention.

import { funnel, retention } from "../answers/journeys.js";
import { quantityTile, valueTile } from "../answers/tiles.js";
import { removal } from "../controls/chips.js";
import { conditionForm } from "../controls/condition.js";
import { button, el, focusable, refill, setOptions } from "../dom.js";
import { lengthIn } from "../scope.js";
import { choose, chosen, listChosen } from "../url.js";
import { panel, tile } from "./overview.js";

const USUAL_GAP = "30m";
const LIMITS = { "": "the range", "10m": "10 minutes", "1h": "1 hour", "1d": "1 day", "7d": "7 days" };
const GAPS = { "5m": "5 minutes", "30m": "30 minutes", "2h": "2 hours" };

export function journeyPanels(scope) {
  const entities = (scope.stream.rows?.samples ?? []).map(({ of }) => of).filter(Boolean);
  const pickers = { entity: entities, within: null, gap: null };
  if (!entities.length) {
    const hint = scope.ofMeters
      ? "Meters have no sessions, funnels or retention."
      : `Sessions, funnels and retention need an \`entity-sample\` in the topology of ${scope.stream.stream}.`;
    return [panel("journeys", "Journeys", [{ hint }], null, { size: "full" })];
  }
  const of = entities.includes(chosen("entity")) ? chosen("entity") : entities[0];
  const sessions = [{ request: { ask: "sessions", of, gap: chosen("gap") ?? USUAL_GAP } }];
  const steps = listChosen("step");
  const built = { request: { ask: "funnel", of, steps, ...(chosen("within") && { within: chosen("within") }) } };
  const days = lengthIn(scope) / 86_400;
  const usual = days <= 2 ? "hour" : days <= 45 ? "day" : "week";
  const periods = [...new Set([usual, "hour", "day", "week", "month"])];
  const cohorts = periods.map((every) => ({ label: `by ${every}`, request: { ask: "retention", of, every } }));
  return [
    tile("sessions", "Sessions", sessions, valueTile, { compares: true, form: () => sessionForm() }),
    tile("bounces", "With one event", sessions, quantityTile("bounce_rate", "%")),
    tile("depth", "Events a session", sessions, quantityTile("events_per_session")),
    tile("length", "Mean length", sessions, quantityTile("seconds", "seconds")),
    panel(
      "funnel",
      "Funnel",
      [steps.length ? built : { hint: "Add the first step, and then each that follows." }],
      funnel,
      {
        size: "full",
        description: `How many of each ${of} did these things in this order`,
        compares: true,
        form: funnelForm,
        pickers,
      },
    ),
    panel("retention", "Retention", cohorts, retention, {
      size: "full",
      description: `How many of each ${of} came back`,
    }),
  ];
}

/** A picker of a choice in the URL, which also shows any other value that the URL has. */
function picker(label, name) {
  const select = el("select");
  select.onchange = () => choose({ [name]: select.value });
  const node = el("label.inline", `${label} `, select);
  function show(labels, usual) {
    const value = chosen(name) ?? usual;
    setOptions(select, Object.entries({ ...labels, [value]: labels[value] ?? value }), value);
  }
  return { node, show };
}

function sessionForm() {
  const [entity, gap] = [picker("Of each", "entity"), picker("Ended by a pause of", "gap")];
  function show({ stream }) {
    const entities = stream.rows.samples.map(({ of }) => of).filter(Boolean);
    entity.show(Object.fromEntries(entities.map((name) => [name, name])), entities[0]);
    entity.node.hidden = entities.length < 2;
    gap.show(GAPS, USUAL_GAP);
  }
  return { node: el("div", entity.node, gap.node), show };
}

function funnelForm() {
  const list = el("ol.chips");
  const adding = conditionForm("add-step", "Add step", ({ sql }) => choose({ step: [...listChosen("step"), sql] }));
  const within = picker("Within", "within");
  const chip = (step, place, steps) => {
    const raise = () => choose({ step: steps.toSpliced(place - 1, 2, step, steps[place - 1]) });
    const ariaLabel = `Move step ${place + 1} earlier`;
    const earlier = place > 0 && focusable(button("button.test", "←", raise, { ariaLabel }), `earlier ${place}`);
    const remove = removal(place, `step ${place + 1}`, () => choose({ step: steps.toSpliced(place, 1) }));
    return el("li.chip", earlier, el("span", `${place + 1}.`), el("code", step), remove);
  };
  function show(scope) {
    const steps = listChosen("step");
    if (list.dataset.content !== JSON.stringify(steps)) refill(list, steps.map(chip));
    list.dataset.content = JSON.stringify(steps);
    adding.show(scope);
    within.show(LIMITS, "");
  }
  return { node: el("div.row", list, adding.node, within.node), show };
}
