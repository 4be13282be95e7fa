// The ranked list, and why each hotspot is hot.

import { byId, el, fill, swatch } from "./dom.js";
import * as format from "./format.js";
import { tierOf } from "./palette.js";

const PAGE = 100;
const M_PER_MI = 1609.344;
const REASONS = [
  ["share_history", "Long history here", "#274b78", "History"],
  ["share_recent", "Recent events nearby", "#f0762b", "Recent"],
  ["share_other_types", "Other types of call", "#b9cce3", "Other calls"],
];

const list = byId("ranking");

export class Ranking {
  #features = [];
  #listed = 0;
  #selected = "";
  #flagged = null;

  constructor(onPick) {
    this.onPick = onPick;
    list.addEventListener("keydown", (event) => {
      const row = event.target.closest("li");
      const next = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
      if (!next) return;
      event.preventDefault();
      next.querySelector("button").focus();
    });
    // The list is one stop for the Tab key, and the arrows move within it.
    list.addEventListener("focusin", ({ target }) => {
      for (const button of list.querySelectorAll("button[tabindex='0']")) button.tabIndex = -1;
      target.tabIndex = 0;
    });
  }

  show(hotspots) {
    const focused = list.contains(document.activeElement) && document.activeElement.dataset.cell;
    [this.#features, this.#listed] = [hotspots?.features ?? [], 0];
    fill(byId("totals"), hotspots && totals(hotspots));
    const reasons = this.#features.length > 0 && hasReasons(this.#features[0].properties);
    const heads = ["Rank", "Place", reasons ? "Why" : "", "Chance"].map((text, i) => el("span", { class: i === 2 ? "analyst" : null }, text));
    fill(byId("list-heads"), this.#features.length > 0 && heads);
    fill(byId("reason-key"), reasons && REASONS.map(([, , colour, word]) => el("span", {}, swatch(colour), word)));
    fill(list);
    this.#listMore(PAGE);
    list.querySelector("button")?.setAttribute("tabindex", 0);
    if (focused) this.#button(focused)?.focus();
  }

  /** The scorecard tells how often each cell was flagged before. */
  showHistory(scorecard) {
    this.#flagged = scorecard?.totals ? scorecard : null;
    this.select(this.#selected, false);
  }

  select(cellId, reveal) {
    this.#selected = cellId;
    list.querySelector(".detail")?.remove();
    list.querySelector("[aria-expanded='true']")?.setAttribute("aria-expanded", false);
    const feature = this.#features.find(({ properties }) => properties.cell_id === cellId);
    if (!feature) return null;
    this.#listMore(feature.properties.rank);
    const button = this.#button(cellId);
    button.setAttribute("aria-expanded", true);
    button.after(detail(feature, this.#flagged));
    if (reveal) scrollWithin(list, button.parentElement);
    return feature;
  }

  #button(cellId) {
    return list.querySelector(`[data-cell="${CSS.escape(cellId)}"]`);
  }

  #listMore(upTo) {
    if (upTo <= this.#listed) return;
    list.querySelector(".more")?.remove();
    list.append(...this.#features.slice(this.#listed, upTo).map((feature) => this.#row(feature)));
    this.#listed = Math.min(upTo, this.#features.length);
    if (this.#listed === this.#features.length) return;
    const click = () => {
      this.#listMore(upTo + PAGE);
      list.children[upTo].firstChild.focus();
    };
    const text = `Show more (${format.number(this.#features.length - this.#listed)} left)`;
    list.append(el("li", { class: "more" }, el("button", { type: "button", tabindex: -1, click }, text)));
  }

  #row(feature) {
    const { rank, cell_id, district, probability, place, facts } = feature.properties;
    const { fill: background, ink: color } = tierOf(rank, this.#features.length);
    const click = () => this.onPick(cell_id === this.#selected ? "" : cell_id);
    const button = el(
      "button",
      { type: "button", tabindex: -1, "data-cell": cell_id, "aria-expanded": false, click },
      el("span", { class: "rank", style: { background, color } }, rank),
      el(
        "span",
        { class: "place" },
        el("b", {}, place ?? centreOf(feature)),
        district && el("small", {}, format.district(district)),
        facts && el("small", { class: "facts" }, facts),
      ),
      reasonBar(feature.properties),
      el("span", { class: "chance" }, format.percent(probability)),
    );
    return el("li", {}, button);
  }
}

const hasReasons = (properties) => REASONS.every(([name]) => name in properties);

function centreOf(feature) {
  const { lat, lng } = L.geoJSON(feature).getBounds().getCenter();
  return `${lat.toFixed(4)}, ${lng.toFixed(4)}`;
}

function totals({ features, forecast }) {
  const expected = features.reduce((sum, { properties }) => sum + properties.expected_count, 0);
  const { area_m2: area, length_m: length } = forecast;
  const size = length
    ? [`${format.rounded(length / M_PER_MI)} mi`, `${format.rounded(length / 1000)} km`]
    : [`${format.rounded(area / M_PER_MI ** 2)} sq mi`, `${format.rounded(area / 1e6)} km²`];
  return [
    [features.length === 1 ? "hotspot" : "hotspots", format.number(features.length)],
    size,
    ["expected events", format.rounded(expected)],
  ].map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value)));
}

function reasonBar(properties) {
  if (!hasReasons(properties)) return el("span", { class: "analyst" });
  const parts = REASONS.map(([name, , background]) => el("i", { style: { background, flexGrow: 100 * properties[name] } }));
  const [, words] = REASONS.reduce((best, next) => (properties[next[0]] > properties[best[0]] ? next : best));
  return el("span", { class: "analyst why", title: words }, el("span", { class: "bar" }, parts), el("small", {}, words));
}

function detail({ properties }, scorecard) {
  const line = (...parts) => el("li", {}, el("span", {}, parts.slice(0, -1)), el("b", {}, parts.at(-1)));
  const { expected_count, std_error, cell_id, area_m2, length_m } = properties;
  const reasons = hasReasons(properties)
    ? el("ul", {}, REASONS.map(([name, words, colour]) => line(swatch(colour), words, format.percent(properties[name]))))
    : el("p", { class: "muted" }, "This model does not split its forecast into reasons.");
  const share = scorecard?.cells.find((cell) => cell.cell_id === cell_id)?.share;
  const periods = scorecard?.totals.periods;
  const facts = [
    line("Expected events", format.rounded(expected_count)),
    std_error != null && line("Standard error", `± ${format.rounded(std_error)}`),
    share && line("Flagged in past forecasts", `${Math.round(share * periods)} of ${periods}`),
    length_m ? line("Length", `${format.number(length_m)} m`) : line("Area", `${format.number(area_m2)} m²`),
  ];
  return el("div", { class: "detail" }, el("div", { class: "analyst" }, el("h3", {}, "Why it is hot"), reasons), el("ul", {}, facts));
}

/** `scrollIntoView` would move the page too, and on a phone take the map out of sight. */
function scrollWithin(parent, child) {
  const [outer, inner] = [parent, child].map((node) => node.getBoundingClientRect());
  parent.scrollTop += Math.min(inner.top - outer.top, Math.max(inner.bottom - outer.bottom, 0));
}
