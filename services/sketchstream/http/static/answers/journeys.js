// A funnel as bars, and retention as a grid.

import { el, withProperties } from "../dom.js";
import { bounds, moment, number, percent, quantity, secondsOf } from "../format.js";
import { bars, empty, overNumbers, table, tableOf, valueColumns } from "./tables.js";

// The clocks may go forward in a period.
const LEAST_HOURS = { hour: 1, day: 23, week: 167, month: 671 };

export function funnel(answer, { steps, of }) {
  const { items } = answer;
  const labels = steps.map((step, place) => el("code.key", `${place + 1}. ${step}`));
  const [shares, earlier] = ["share", "before"].map((name) => items.map((item) => quantity(item, name)));
  return tableOf([
    ["Step", bars(labels, items)],
    ...valueColumns(`Distinct ${of}`, items, answer),
    ...valueColumns("Of step 1", shares, answer, percent),
    ...("before" in items[0] ? valueColumns("Before", earlier, answer) : []),
  ]);
}

export function retention({ items }, { every }, { zone, newest }) {
  if (!items.length) return empty("Nobody was seen in this range.");
  const periods = Math.max(...items.map(({ series }) => series.length)) - 1;
  const later = Array.from({ length: periods }, (_, place) => place + 1);
  const cell = (point) => {
    if (!point) return "";
    const share = quantity(point, "share");
    const [start, end] = [point.from, point.until].map(secondsOf);
    const isPartial = end > secondsOf(newest) + 1 || end - start < LEAST_HOURS[every] * 3600;
    const node = el(
      "div.share",
      percent(share.value),
      isPartial && "*",
      bounds(share) && el("small", bounds(share, percent)),
    );
    node.style.setProperty("--share", `${Math.round(8 + 52 * Math.sqrt(share.value))}%`);
    return withProperties(node, { title: `${number(point.value)} of this cohort` });
  };
  const rows = items.map((item) => [
    moment(item.key, zone),
    [number(item.value), bounds(item) && el("small", bounds(item))],
    ...later.map((place) => cell(item.series[place])),
  ]);
  const headings = [
    "First seen in this range",
    overNumbers("Cohort"),
    ...later.map((n) => overNumbers(`${every} ${n}`)),
  ];
  const legend = "The share of each cohort that was active so many periods later. * Only a part of that period.";
  return [table(headings, rows), el("p.note", legend)];
}
