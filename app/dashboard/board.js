// Keeps the page in step with the view and with the server.

import { download, get, getAll, openDocument, regionPath, request } from "./api.js";
import { showControls, watchControls } from "./controls.js";
import { densityQuery, loadDensity, showDensity } from "./density.js";
import { byId } from "./dom.js";
import { loadScreen, showScreen } from "./indicators.js";
import { showHotspotKey } from "./legend.js";
import { HotspotMap } from "./map.js";
import { Panel } from "./panel.js";
import { Ranking } from "./ranking.js";
import { showScorecard, windowsToScore } from "./scorecard.js";
import { showFirstFit, showFreshness, showHeading, showMessage, showNotices } from "./status.js";
import { completed, cutOf, readView, subjectOf, writeView } from "./view.js";

const IDLE_MS = 30_000;
const BUSY_MS = 2000;
const RETRY_MS = 10_000;
const REFUSED_MS = 300_000; // asking again would only start the same failing fit
const NO_HOTSPOTS = "Nothing fits in this coverage, or the model expects nothing here. Try a larger coverage.";

export class Board {
  #view = readView();
  #place = null; // the region and its lists
  #hotspots = null;
  #drawn = {}; // what the map shows, so that a refresh with no news disturbs nothing
  #round = 0;
  #timer;

  /** `site` holds the regions, the models and the tiles. `onRefused` is called if the key stops working. */
  constructor(site, onRefused) {
    Object.assign(this, { site, onRefused });
    this.map = new HotspotMap(site.tiles, (cell) => this.#select(cell, false));
    this.ranking = new Ranking((cell) => this.#select(cell, true));
    this.density = new Panel(loadDensity, (drawn, error) => showDensity(this.map, this.#view, drawn, error));
    this.screen = new Panel(
      (query) => loadScreen(...query),
      (screen, error) => showScreen(screen, this.#place.labelOf, error),
    );
    this.scorecard = new Panel(
      (query) => get(...query),
      (scorecard, error) => {
        showScorecard(scorecard, this.#place.timezone, error);
        this.ranking.showHistory(scorecard);
      },
    );
    watchControls((changes) => this.#change(changes));
    addEventListener("popstate", () => {
      this.#view = readView();
      this.refresh();
    });
    document.addEventListener("visibilitychange", () => document.hidden || this.refresh());
  }

  async refresh() {
    clearTimeout(this.#timer);
    const round = ++this.#round;
    const overtaken = () => round !== this.#round;
    let wait;
    try {
      wait = await this.#load(overtaken);
    } catch (error) {
      if (overtaken()) return;
      if (error.status === 401) return this.onRefused(error);
      wait = this.#fail(error);
    }
    if (overtaken()) return;
    byId("forecast").setAttribute("aria-busy", false);
    this.#timer = setTimeout(() => document.hidden || this.refresh(), wait);
  }

  async save(f) {
    const { forecast } = this.#hotspots;
    const { region, crime_type, horizon } = this.#view;
    const name = `${[region, crime_type, horizon, forecast.start.slice(0, 10)].join("-")}.${f}`;
    const [path, parameters] = this.#hotspotQuery();
    await download(path, { ...parameters, f }, name).catch((error) => this.#fail(error));
  }

  async openBriefing() {
    const { region, layout, district, per_district } = this.#view;
    const parameters = { ...subjectOf(this.#view), layout, district, per_district };
    await openDocument(regionPath(region, "/briefing"), parameters).catch((error) => this.#fail(error));
  }

  #change(changes) {
    const elsewhere = "region" in changes && { crime_type: "", horizon: "", shift: "", district: "", target: "" };
    if (elsewhere && this.#view.layout === "streets") Object.assign(elsewhere, { layout: "grid", coverage: "0.01" });
    const otherUnits = "layout" in changes && !Number(this.#view.coverage) && { coverage: "0.01" }; // area or length
    const otherType = "crime_type" in changes && { target: "" };
    this.#view = { ...this.#view, ...elsewhere, ...otherType, ...otherUnits, ...changes };
    if (this.#drawn.query !== this.#queryText()) this.#view.cell = "";
    writeView(this.#view, { asNewPage: true });
    this.refresh();
  }

  #hotspotQuery() {
    return [regionPath(this.#view.region, "/hotspots"), { ...subjectOf(this.#view), ...cutOf(this.#view) }];
  }

  #queryText() {
    return JSON.stringify(this.#hotspotQuery());
  }

  /** Returns how long to wait before the next refresh. */
  async #load(overtaken) {
    this.#view.region ||= this.site.regions[0].id;
    byId("forecast").setAttribute("aria-busy", this.#drawn.query !== this.#queryText());
    if (!this.#drawn.query) showMessage("Loading…");
    const { region } = this.#view;
    if (this.#place?.id !== region) this.#place = null;
    const place = await loadPlace(region, this.#place);
    if (overtaken()) return;
    [this.#place, this.#view] = [place, completed(this.#view, place)];
    writeView(this.#view);
    this.#showPlace();
    if (!place.feed.last_event_at) {
      this.#showHotspots(null);
      showMessage("This region has no events yet", "Load a file with beatcast import, or have the CAD system push calls.");
      this.#showSurroundings();
      return IDLE_MS;
    }

    const [answer, running] = await Promise.all([
      request(...this.#hotspotQuery()),
      get(regionPath(region, "/jobs"), { status: "running", limit: 3 }),
    ]);
    const content = await answer.json();
    if (overtaken()) return;
    const pending = answer.status === 202;
    this.#showHotspots(pending ? null : content, answer.headers.get("ETag"));
    if (pending) showFirstFit(content);
    else showMessage(!content.features.length && "No hotspots", NO_HOTSPOTS);
    const jobs = running.items.filter((job) => job.id !== content.id && this.#view.analyst === "on");
    this.#showSurroundings({ jobs });
    return pending || jobs.length ? BUSY_MS : IDLE_MS;
  }

  /** Hotspots stay up through an outage, but never under controls that ask for something else. */
  #fail(error) {
    if (error.status === undefined) reportError(error);
    const kept = error.passing && this.#hotspots && this.#drawn.query === this.#queryText();
    if (!kept) {
      this.#showHotspots(null);
      showMessage("Nothing to show", error.message + (error.passing ? " Trying again shortly." : ""));
    }
    showControls(this.#view, this.site, this.#place);
    const failure = kept && `${error.message} This is the last forecast that came through. Trying again shortly.`;
    if (this.#place) this.#showSurroundings({ failure });
    else showNotices({});
    return error.passing ? RETRY_MS : REFUSED_MS;
  }

  #showPlace() {
    const ground = JSON.stringify([this.#place.ground, this.#view.district]);
    if (this.#drawn.ground !== ground) this.map.showGround(this.#place.boundary, this.#view.district);
    const { id, streets, bbox } = this.#place;
    if (this.#drawn.streets !== streets?.id) this.map.showStreets(id, streets, bbox);
    Object.assign(this.#drawn, { ground, streets: streets?.id });
    showControls(this.#view, this.site, this.#place);
  }

  #showHotspots(hotspots, tag) {
    const [query, features] = [this.#queryText(), hotspots?.features ?? []];
    if (!tag || tag !== this.#drawn.tag) {
      this.map.showHotspots(features);
      this.ranking.show(hotspots);
      showHotspotKey(features);
    }
    const moved = tag !== this.#drawn.tag || this.#view.cell !== this.#drawn.cell;
    Object.assign(this.#drawn, { query, tag });
    this.#hotspots = hotspots;
    if (moved) this.#select(this.#view.cell, false);
    for (const button of byId("forecast").querySelectorAll(".actions button")) button.disabled = !hotspots;
  }

  #showSurroundings(news) {
    const [view, place, forecast] = [this.#view, this.#place, this.#hotspots?.forecast];
    showHeading(view, place, forecast);
    showFreshness(place, forecast);
    showNotices({ place, forecast, ...news });
    const scored = { ...subjectOf(view), coverage: view.coverage, layout: view.layout, limit: windowsToScore(forecast) };
    const ifShown = (query) => (view.analyst === "on" ? query : null);
    this.density.want(ifShown(densityQuery(view, place, forecast)));
    this.scorecard.want(ifShown([regionPath(view.region, "/scorecard"), scored]), forecast?.id);
    this.screen.want(ifShown([view.region, view.target || view.crime_type]), news?.jobs?.length);
  }

  #select(cell, approach) {
    this.#view.cell = this.#drawn.cell = cell;
    writeView(this.#view);
    this.map.showSelection(this.ranking.select(cell, true), approach);
  }
}

/** The boundary is large, so that of `before` is kept while the region's ground is the same. */
async function loadPlace(id, before) {
  const lists = ["/crime-types", "/shifts", "/schedules"].map((list) => getAll(regionPath(id, list)));
  const [region, types, shifts, schedules] = await Promise.all([get(regionPath(id)), ...lists]);
  const ground = JSON.stringify([id, region.area_m2, region.bbox, region.districts]);
  const boundary = before?.ground === ground ? before.boundary : await get(regionPath(id, "/boundary"));
  const sameStreets = before?.streets_id === region.streets_id;
  const streets = region.streets_id && (sameStreets ? before.streets : await get(regionPath(id, "/streets")));
  const labelOf = (slug) => types.find(({ name }) => name === slug)?.label ?? slug;
  return { ...region, types, shifts, schedules, ground, boundary, streets, labelOf };
}
