// Single figures.

import { el } from "../dom.js";
import { bounds, change, duration, moment, number, percent, plural, quantity, secondsOf } from "../format.js";

function tile(figure, unit, ...notes) {
  const lines = notes.filter(Boolean).map((note) => el("p.note", note));
  return [el("p.figure", el("strong", figure), unit && el("span.unit", unit)), lines];
}

const between = (result, format) => bounds(result, format) && `bounds: ${bounds(result, format)}`;

const over = ({ from, until }) => `over ${duration(secondsOf(until) - secondsOf(from))}`;

export function valueTile(answer) {
  const peak = typeof answer.peak_kw === "number" && `peak ${number(answer.peak_kw)} kW`;
  // A rate has `seconds` where the stream was observed for only part of the range.
  const time = answer.unit && answer.seconds ? `over ${duration(answer.seconds)}` : over(answer);
  return tile(number(answer.value), answer.unit, between(answer) || peak || time, change(answer));
}

/** Of a second quantity of the answer. */
export function quantityTile(name, unit) {
  const format = unit === "%" ? percent : number;
  return (answer) => {
    const result = quantity(answer, name);
    return tile(format(result.value), unit !== "%" && unit, between(result, format) || over(answer));
  };
}

export function energyTile(answer) {
  const both = answer.export_kwh > 0 && `${number(answer.import_kwh)} in, ${number(answer.export_kwh)} out`;
  return tile(number(answer.kwh), "kWh", both || over(answer));
}

export function peakTile({ peak_kw, peak_at }, request, { zone }) {
  return tile(number(peak_kw), "kW", peak_at ? `at ${moment(peak_at, zone)}` : "not known");
}

export function readingsTile({ events, missing_readings }) {
  return tile(number(events), null, typeof missing_readings === "number" && `${number(missing_readings)} missing`);
}

export function lagTile({ lag, partitions }) {
  const live = partitions.filter((partition) => partition.live).length;
  return tile(
    number(lag),
    lag === 1 ? "record" : "records",
    `${live} of ${plural(partitions.length, "partition")} live`,
  );
}

export const rejectsTile = (status) =>
  tile(number(status.rejected), null, `${number(status.accepted)} accepted, in all`);
