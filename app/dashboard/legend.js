// What the map's colours mean.

import { byId, el, fill, swatch } from "./dom.js";
import * as format from "./format.js";
import { DENSITY, tierOf } from "./palette.js";

const [hotspotKey, densityKey] = [el("div", { id: "hotspot-key" }), el("div", { id: "density-key" })];
fill(byId("legend"), hotspotKey, densityKey);

const range = (low, high) => (low === high ? low : `${low}–${high}`);

export function showHotspotKey(features) {
  const tiers = new Map();
  for (const { properties } of features) {
    const tier = tierOf(properties.rank, features.length);
    if (!tiers.has(tier)) tiers.set(tier, []);
    tiers.get(tier).push(properties);
  }
  const rows = [...tiers].map(([tier, members]) => {
    const [first, last] = [members[0], members.at(-1)];
    const chances = members.map(({ probability }) => probability).sort((a, b) => a - b); // streets rank per metre
    const chance = range(format.percent(chances[0]), format.percent(chances.at(-1))).replace("%–", "–");
    return el("li", {}, swatch(tier.fill), el("span", {}, range(first.rank, last.rank)), el("span", {}, chance));
  });
  fill(hotspotKey, rows.length > 0 && [el("h3", {}, "Rank · chance of an event"), el("ul", {}, rows)]);
}

/** `bands` may be empty, with a `note` that says why. */
export function showDensityKey(title, bands, note) {
  const steps = bands.map(({ properties }) =>
    el("li", {}, swatch(DENSITY[properties.level - 1]), format.rounded(properties.min_density)),
  );
  fill(densityKey, title && [el("h3", {}, title), el("ul", {}, steps)], note && el("p", { class: "muted" }, note));
}
