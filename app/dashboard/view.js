// What is shown. It lives in the address, so a view can be bookmarked or sent on; the key never stays there.

import { queryOf, storeKey } from "./api.js";

const DEFAULTS = {
  region: "",
  crime_type: "",
  horizon: "",
  shift: "",
  district: "",
  model: "",
  layout: "grid",
  coverage: "0.01",
  per_district: "",
  density: "forecast",
  target: "",
  cell: "",
  analyst: "", // "on" shows the analyst's controls and panels
};
const ANALYSTS = ["model", "layout", "coverage", "density", "target"];
const PLACES = "3"; // in each district, when the view opens on a shift
const LONGEST_LAG_MS = 30 * 86_400_000; // the shifts of an older feed are long past

export function takeKeyFromAddress() {
  const address = new URL(location);
  const key = new URLSearchParams(address.hash.slice(1)).get("key") ?? address.searchParams.get("api_key");
  if (!key) return;
  storeKey(key);
  address.hash = "";
  address.searchParams.delete("api_key");
  history.replaceState(null, "", address);
}

export function readView() {
  const given = new URLSearchParams(location.search);
  const view = Object.fromEntries(Object.entries(DEFAULTS).map(([name, usual]) => [name, given.get(name) || usual]));
  // An address that sets one of the analyst's controls opens with them shown.
  const analysts = ANALYSTS.some((name) => given.get(name)) || !["", "shift"].includes(view.horizon);
  return { ...view, analyst: view.analyst || (analysts ? "on" : "off") };
}

export function writeView(view, { asNewPage = false } = {}) {
  const changed = Object.entries(view).filter(([name, value]) => value !== DEFAULTS[name]);
  history[asNewPage ? "pushState" : "replaceState"](null, "", `?${queryOf(Object.fromEntries(changed))}`);
}

/**
 * Fills in what the address left open. The view opens on the coming shift if the feed is recent and has times of day,
 * and otherwise on a forecast that exists, an administrator's first.
 */
export function completed(view, { schedules, feed, districts }) {
  const byShift = feed.times_of_day && Date.now() - Date.parse(feed.data_through) <= LONGEST_LAG_MS;
  const opensOnShift = !view.horizon && byShift && view.analyst === "off";
  const standing = ({ forecast_id, horizon, shift, automatic }) =>
    8 * !forecast_id + 4 * ((horizon === "shift") !== opensOnShift) + 2 * automatic + Boolean(shift);
  const [best] = schedules
    .filter((schedule) => !view.crime_type || schedule.crime_type === view.crime_type)
    .sort((a, b) => standing(a) - standing(b));
  const crime_type = view.crime_type || best?.crime_type || "all";
  if (opensOnShift) {
    return { ...view, crime_type, horizon: "shift", per_district: view.per_district || (districts.length ? PLACES : "") };
  }
  const shift = view.shift || (!view.crime_type && best?.shift) || "";
  return { ...view, crime_type, shift, horizon: view.horizon || best?.horizon || "1w" };
}

export const subjectOf = ({ crime_type, horizon, shift, model }) => ({ crime_type, horizon, shift, model });

export const cutOf = ({ coverage, layout, district, per_district }) => ({ coverage, layout, district, per_district });
