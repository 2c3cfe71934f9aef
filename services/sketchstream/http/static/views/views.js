// The page's views. Each makes the specs of its panels from the scope.

import { eventPanels } from "./events.js";
import { journeyPanels } from "./journeys.js";
import { meterPanels, overviewPanels } from "./overview.js";
import { sqlPanels } from "./sql.js";

export const VIEWS = [
  { id: "overview", title: "Overview", panels: (scope) => (scope.meter ? meterPanels : overviewPanels)(scope) },
  { id: "events", title: "Events", panels: eventPanels },
  { id: "journeys", title: "Journeys", panels: journeyPanels },
  // It has its range and filters in its text, and runs only when asked to.
  { id: "sql", title: "SQL", panels: sqlPanels, asksOnce: true },
];

export const viewOf = (id) => VIEWS.find((view) => view.id === id) ?? VIEWS[0];

/** Each choice that any view's panels read from the URL, with the values that it can take, or null if any will do. */
export function pickersOf(scope) {
  const specs = VIEWS.flatMap((view) => view.panels({ ...scope, meter: null }));
  return new Map([
    ["view", VIEWS.map(({ id }) => id)],
    ...specs
      .filter(({ choices }) => choices[0].label)
      .map(({ id, choices }) => [id, choices.map(({ label }) => label)]),
    ...specs.flatMap(({ pickers = {} }) => Object.entries(pickers)),
  ]);
}
