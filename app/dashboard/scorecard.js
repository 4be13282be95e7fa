// Past forecasts beside plain counting.

import { byId, el, fill, svg, table } from "./dom.js";
import * as format from "./format.js";

const SERIES = [["count", "Counting past events"], ["model", "Forecast"]];
const HEIGHT = 170;
const MARGIN = { top: 8, right: 22, bottom: 22, left: 34 };

const body = byId("scorecard-body");
const chart = el("div", { class: "chart" });
let drawChart = () => {};
new ResizeObserver(() => drawChart()).observe(chart);

/** An interval needs four windows that do not overlap. A new one starts each day, or each hour if it is short. */
export function windowsToScore(forecast) {
  const hours = forecast ? (Date.parse(forecast.end) - Date.parse(forecast.start)) / 3.6e6 : 0;
  return Math.max(90, 5 * Math.round(hours < 23 ? hours : hours / 24));
}

export function showScorecard(scorecard, zone, error) {
  if (!scorecard?.totals) {
    const empty = "No forecast of this kind is scored yet. Each one is, beside plain counting, when its window closes.";
    const why = error?.message ?? (scorecard ? scorecard.warnings.join(" ") || empty : "Loading…");
    return fill(body, el("p", { class: "empty" }, why));
  }
  const { totals, layout, warnings } = scorecard;
  const periods = scorecard.periods.filter((period) => period.count_layout === layout);
  const rows = [...SERIES].reverse().map(([name, words]) => {
    const { hits, hit_rate, precision, pai } = totals[name];
    const key = el("span", {}, el("i", { class: `line-key ${name}` }), words);
    return [key, format.number(hits), format.percent(hit_rate), format.percent(precision), format.number(pai, 1)];
  });
  const pai = el("abbr", { title: "Prediction accuracy index: the share of events over the share of the area" }, "PAI");
  const note = "Over the whole region, at this coverage. Where windows overlap, an event counts in each.";
  const replayed = totals.replayed > 0 && `${totals.replayed} of these were replayed: forecast afterwards, from only the events before them.`;
  fill(
    body,
    el("p", { class: "verdict" }, verdict(totals)),
    el("h3", {}, "Events inside the hotspots, by the start of the window"),
    chart,
    table(["Method", "Caught", "Of all events", "Places with an event", pai], rows),
    el("p", { class: "muted small" }, [note, replayed, ...warnings].filter(Boolean).join(" ")),
  );
  drawChart = () => chart.clientWidth && fill(chart, lineChart(periods, zone, chart.clientWidth));
  drawChart();
}

function verdict({ periods, events, model, ratio, interval }) {
  const caught = `${format.number(model.hits)} of ${format.counted(Math.round(events), "event")}`;
  const opening = [`Over ${format.counted(periods, "forecast")}, the hotspots caught `, el("b", {}, caught)];
  if (ratio == null) return [...opening, ". Counting caught none."];
  const change = Math.round(100 * (ratio - 1));
  const beside = change ? `${Math.abs(change)}% ${change > 0 ? "more" : "fewer"} than` : "as many as";
  if (!interval) return [...opening, `, ${beside} counting. That is too few forecasts to judge by.`];
  const [low, high] = interval.map((bound) => format.signedPercent(bound - 1));
  const chance = interval[0] <= 1 && interval[1] >= 1 ? ", so the difference may be chance" : "";
  return [...opening, `, ${beside} counting. The 95% interval is ${low} to ${high}${chance}.`];
}

/** 1, 2 or 5 times a power of ten, so that at most four steps reach `most`. */
function tickStep(most) {
  const power = 10 ** Math.max(Math.floor(Math.log10(most / 4)), 0);
  return power * [1, 2, 5, 10].find((multiple) => 4 * multiple * power >= most);
}

function lineChart(periods, zone, width) {
  const most = Math.max(1, ...periods.flatMap((period) => SERIES.map(([name]) => period[name].hits)));
  const step = tickStep(most);
  const ticks = Array.from({ length: Math.ceil(most / step) + 1 }, (_, i) => i * step);
  const room = (width - MARGIN.left - MARGIN.right) / periods.length;
  const x = (index) => MARGIN.left + room * (index + 0.5);
  const y = (hits) => MARGIN.top + (HEIGHT - MARGIN.top - MARGIN.bottom) * (1 - hits / ticks.at(-1));

  const grid = ticks.flatMap((tick) => [
    svg("line", { x1: MARGIN.left, x2: width, y1: y(tick), y2: y(tick) }),
    svg("text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, format.number(tick)),
  ]);
  const dates = periods.map(
    ({ start }, i) =>
      i % Math.ceil(64 / room) === 0 &&
      svg("text", { x: x(i), y: HEIGHT - 5, "text-anchor": "middle" }, format.day(start, zone)),
  );
  const lines = SERIES.map(([name, words]) => {
    const dots = periods.map((period, i) => {
      const text = `${words}, ${format.span(period.start, period.end, zone)}: ${format.number(period[name].hits)}`;
      const radius = room > 12 ? 3.5 : 1.5;
      return svg("circle", { cx: x(i), cy: y(period[name].hits), r: radius }, svg("title", {}, text));
    });
    const points = periods.map((period, i) => `${x(i)},${y(period[name].hits)}`).join(" ");
    return svg("g", { class: name }, svg("polyline", { points }), dots);
  });
  const label = "Events caught in each window, by the forecast and by counting. The table below has the totals.";
  return svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": label }, grid, dates, lines);
}
