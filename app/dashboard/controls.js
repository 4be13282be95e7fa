// The pickers and the slider.

import { byId, el, update } from "./dom.js";
import * as format from "./format.js";

const HORIZONS = ["shift", "8h", "1d", "3d", "1w", "2w", "1mo", "3mo"];
const COVERAGES = [0.001, 0.0025, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05, 0.075, 0.1];
const LAYOUTS = [["grid", "Grid"], ["free", "Free boxes"]];
const PLACES = [["", "By coverage"], ...[1, 2, 3, 5, 10].map((count) => [String(count), `${count} in each district`])];
const DENSITIES = [["forecast", "Forecast"], ["28", "Last 28 days"], ["90", "Last 90 days"], ["365", "Last year"], ["off", "None"]];
// Arrow keys change a picker at every step, and each new choice would start a fit on the server.
const SETTLE_MS = 300;

const fields = byId("controls").elements;
let settling = null;

/** Calls `onChange` with the fields that were changed, once the user has paused. */
export function watchControls(onChange) {
  let changes = {};
  fields.coverage.max = COVERAGES.length - 1;
  byId("analyst").addEventListener("click", ({ target }) => onChange({ analyst: target.ariaPressed === "true" ? "off" : "on" }));
  for (const field of fields) {
    field.addEventListener("input", () => {
      changes[field.name] = field === fields.coverage ? String(COVERAGES[field.value]) : field.value;
      if (field === fields.coverage) {
        nameCoverage(changes.coverage);
        changes.per_district = "";
      }
      clearTimeout(settling);
      settling = setTimeout(() => {
        const made = changes;
        [changes, settling] = [{}, null];
        onChange(made);
      }, SETTLE_MS);
    });
  }
}

export function showControls(view, { regions, models }, place) {
  document.body.classList.toggle("plain", view.analyst !== "on");
  byId("analyst").ariaPressed = view.analyst === "on";
  if (settling) return;
  byId("region-label").hidden = regions.length === 1 && regions[0].id === view.region;
  const { types = [], shifts = [], schedules = [], districts = [] } = place ?? {};
  const horizons = new Set([...HORIZONS, ...schedules.map((schedule) => schedule.horizon)]);
  const allFirst = [...types].sort((a, b) => (b.kind === "all") - (a.kind === "all"));
  const inOrder = [...districts].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const choices = {
    region: regions.map(({ id, name }) => [id, name]),
    crime_type: allFirst.map(({ name, label, kind }) => [name, kind === "group" ? `${label} (group)` : label]),
    horizon: [...horizons].map((code) => [code, format.horizon(code)]),
    shift: [["", view.horizon === "shift" ? "Coming shift" : "All hours"], ...shifts.map(({ name }) => [name, format.sentenceCase(name)])],
    district: [["", "All districts"], ...inOrder.map((name) => [name, name])],
    model: [["", "As scheduled"], ...models.map(({ name }) => [name, name])],
    layout: place?.streets ? [...LAYOUTS, ["streets", "Streets"]] : LAYOUTS,
    per_district: PLACES,
    density: DENSITIES,
  };
  for (const [name, pairs] of Object.entries(choices)) offer(name, pairs, view[name]);
  fields.district.disabled = !districts.length && !view.district;

  const distances = COVERAGES.map((share) => Math.abs(share - (Number(view.coverage) || 0.01)));
  fields.coverage.value = distances.indexOf(Math.min(...distances));
  nameCoverage(view.coverage);
}

/** A value from the address that is not on offer is listed too, so that the picker never shows another one. */
export function offer(name, pairs, chosen) {
  const listed = pairs.some(([value]) => value === chosen) ? pairs : [...pairs, [chosen, chosen]];
  update(fields[name], listed.map(([value, text]) => el("option", { value }, text)));
  fields[name].value = chosen;
}

function nameCoverage(coverage) {
  const text = Number(coverage) ? format.percent(Number(coverage)) : coverage;
  byId("coverage-text").textContent = text;
  fields.coverage.setAttribute("aria-valuetext", text);
}
