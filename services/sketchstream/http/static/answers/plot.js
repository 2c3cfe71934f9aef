// Lines over time, each within the band of its bounds, which the mouse and the keyboard can read and zoom.

import { el, focusable, withProperties } from "../dom.js";
import { compact } from "../format.js";

const FEW_POINTS = 30;
const FONT = "11px system-ui, sans-serif";
const KEYS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity };

const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(name);

/**
 * `times` are seconds. A line has a `tone` and a `value`, `lower` and `upper` for each time, and is dashed from the place
 * `whole` on. `read` is told the place under the cursor, or null, and `zoom` the first and last places of a selection.
 * `kept` is what an earlier plot's `kept()` gave.
 */
export function plot({ times, lines, zone, label, read, zoom, kept }) {
  const holder = focusable(
    withProperties(el("div.chart"), { tabIndex: 0, role: "application", ariaLabel: label }),
    "chart",
  );
  let [anchor, place] = (kept ?? [null, null]).map((time) => (times.includes(time) ? times.indexOf(time) : null));
  let isPressed = false;

  const selected = ({ select }) => {
    const places = [select.left, select.left + select.width].map((left) => chart.posToIdx(left));
    if (select.width > 0) zoom(...places);
  };
  const options = {
    ...frame(times, zone),
    ...drawing(times, lines),
    cursor: { y: false, drag: { x: Boolean(zoom), setScale: false, dist: 4 }, points: { show: false } },
    hooks: { setCursor: [({ cursor }) => read(cursor.idx ?? null)], setSelect: [selected] },
  };
  const chart = new uPlot(options, options.data, holder);

  function showKeys() {
    const left = (each) => chart.valToPos(times[each], "x");
    const [low, high] = anchor === null ? [0, 0] : [anchor, place].sort((a, b) => a - b).map(left);
    chart.setSelect({ left: low, width: high - low, top: 0, height: chart.over.clientHeight }, false);
    chart.setCursor({ left: place === null ? -10 : left(place), top: place === null ? -10 : 1 }, false);
    read(place);
  }
  holder.onkeydown = (event) => {
    if (event.key === "Enter" && zoom && place !== null)
      return zoom(Math.min(anchor ?? place, place), Math.max(anchor ?? place, place));
    if (!(event.key in KEYS) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const from = place ?? (KEYS[event.key] > 0 ? -1 : times.length);
    const next = Math.max(0, Math.min(times.length - 1, from + KEYS[event.key]));
    [anchor, place] = [event.shiftKey && zoom ? (anchor ?? place ?? next) : null, next];
    showKeys();
  };
  holder.onblur = () => {
    if (place === null || !holder.isConnected) return;
    [anchor, place] = [null, null];
    showKeys();
  };
  const release = () => (isPressed = false);
  holder.onpointerdown = () => (isPressed = true);
  for (const name of ["pointerup", "pointercancel"]) addEventListener(name, release);

  const sizes = new ResizeObserver(() => {
    if (!holder.clientWidth) return;
    chart.setSize({ width: holder.clientWidth, height: holder.clientHeight });
    if (place !== null) queueMicrotask(showKeys);
  });
  sizes.observe(holder);
  const scheme = matchMedia("(prefers-color-scheme: dark)");
  scheme.onchange = () => chart.redraw();
  read(place);

  function destroy() {
    scheme.onchange = holder.onblur = null;
    for (const name of ["pointerup", "pointercancel"]) removeEventListener(name, release);
    sizes.disconnect();
    chart.destroy();
  }
  return { node: holder, destroy, isBusy: () => isPressed, kept: () => [times[anchor], times[place]] };
}

/** Each line is four of uPlot's series: its two bounds, its solid part and its dashed part. */
function drawing(times, lines) {
  const edge = { width: 0, points: { show: false } };
  // A point between two gaps has no line to show it.
  const alone = ({ data }, index) =>
    data[index].flatMap((v, i, all) => (v !== null && (all[i - 1] ?? all[i + 1] ?? null) === null ? [i] : []));
  const dots = times.length <= FEW_POINTS ? { show: true } : { show: false, filter: alone };
  const [data, series, bands] = [[times], [{}], []];
  for (const { tone, value, lower, upper, whole = times.length } of lines) {
    const line = { stroke: colour(tone), width: 1.75, points: { ...dots, size: 5, fill: colour(tone) } };
    const part = (isIn) => value.map((each, place) => (isIn(place) ? each : null));
    bands.push({ series: [data.length, data.length + 1], fill: () => `${colour(tone)()}33` });
    data.push(
      upper,
      lower,
      part((place) => place < whole),
      part((place) => whole < times.length && place >= whole - 1),
    );
    series.push(edge, edge, line, { ...line, dash: [4, 4], width: 1.25 });
  }
  return { data, series, bands };
}

function frame(times, zone) {
  const axis = {
    stroke: colour("--muted"),
    font: FONT,
    ticks: { show: false },
    grid: { stroke: colour("--grid"), width: 1 },
  };
  const margin = times.length > 1 ? 0 : 60;
  const fromZero = (chart, low, high) =>
    uPlot.rangeNum(Math.min(0, low), Math.max(0, high) || (low < 0 ? 0 : 1), 0.1, true);
  return {
    width: 300,
    height: 190,
    padding: [8, 20, 0, 0],
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), zone),
    legend: { show: false },
    scales: { x: { range: () => [times[0] - margin, times.at(-1) + margin] }, y: { range: fromZero } },
    axes: [
      {
        ...axis,
        grid: { show: false },
        size: 26,
        space: 64,
        values: (chart, ticks, ...rest) => clock(ticks, rest[2], zone),
      },
      { ...axis, size: 52, space: 28, values: (chart, ticks) => ticks.map(compact) },
    ],
  };
}

/** A tick at midnight shows its date, and any other its time. */
function clock(ticks, step, timeZone) {
  const format = (parts) => new Intl.DateTimeFormat("en-GB", { ...parts, timeZone }).format;
  const time = format({ hour: "2-digit", minute: "2-digit", second: step < 60 ? "2-digit" : undefined });
  const date = format(step >= 28 * 86_400 ? { month: "short", year: "numeric" } : { day: "numeric", month: "short" });
  return ticks.map((tick) => (step >= 86_400 || time(tick * 1000) === "00:00" ? date : time)(tick * 1000));
}
