// What the page says about itself: the heading, freshness, notices, and a job's progress.

import { byId, el, update } from "./dom.js";
import * as format from "./format.js";

export function showHeading(view, place, forecast) {
  const name = forecast?.shift ?? view.shift;
  const shift = name && `${name} shift`;
  const title = [`${place.labelOf(view.crime_type)} hotspots`, shift].filter(Boolean).join(", ");
  const where = view.district ? `${place.name}, ${format.district(view.district)}` : place.name;
  const when = forecast && format.span(forecast.start, forecast.end, place.timezone);
  const how = forecast && view.analyst === "on" && `${forecast.model}, ${forecast.layout === "streets" ? "streets" : `${forecast.cell} cells`}`;
  byId("title").textContent = title;
  byId("subtitle").textContent = [where, when, how].filter(Boolean).join(" · ");
  document.title = `${title} · ${where} · Beatcast`;
}

export function showFreshness({ feed, timezone }, forecast) {
  const chip = (name, moment, stale) => {
    const exact = moment && format.dateTime(moment, timezone);
    const relative = el("b", { class: "on-screen" }, moment ? format.ago(moment, timezone) : "none");
    const absolute = el("b", { class: "on-paper" }, exact);
    return el("span", { class: stale ? "chip stale" : "chip", title: exact }, `${name} `, relative, absolute, moment && stale && " (stale)");
  };
  update(
    byId("freshness"),
    chip("Last call", feed.last_event_at, feed.stale),
    forecast && chip("Forecast made", forecast.issued_at, Date.parse(forecast.end) <= Date.now()),
  );
}

export function showNotices({ place, forecast, jobs = [], failure }) {
  const notice = (kind, ...parts) => el("p", { class: `notice ${kind}` }, parts);
  const warnings = [...(place?.warnings ?? []), ...(forecast?.warnings ?? [])];
  update(
    byId("notices"),
    failure && notice("error", failure),
    forecast && (forecast.stale || place.feed.stale) && notice("warning", staleness(place, forecast)),
    ...warnings.map((warning) => notice("warning", warning)),
  );
  update(byId("jobs"), jobs.map((job) => notice("job", `Running ${job.kind}: ${job.stage ?? "starting"}`, progress(job))));
}

function staleness({ feed, timezone }, forecast) {
  const stopped = feed.stale && feed.last_event_at && `The last call is from ${format.date(feed.last_event_at, timezone)}. `;
  if (!forecast.stale || Date.parse(forecast.end) > Date.now()) return `${stopped || ""}This forecast does not know of anything later.`;
  const span = format.span(forecast.start, forecast.end, timezone);
  const cause = stopped || "There has been no refit on current data. ";
  return [el("b", {}, "This forecast is stale. "), `${cause}The map is for ${span}.`];
}

const progress = (job) => el("progress", { "aria-label": "Progress", value: job.status === "running" ? job.progress : null });

/** Over the map. With no title it goes away. */
export function showMessage(title, text, ...more) {
  byId("map-message").hidden = !title;
  update(byId("map-message"), title && el("h3", {}, title), text && el("p", {}, text), ...more);
}

export function showFirstFit(job) {
  const stage = job.status === "queued" ? "Waiting for a worker" : (job.stage ?? "Starting");
  showMessage("Making the first forecast of this kind", stage, progress(job));
}
