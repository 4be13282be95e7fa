// The Leaflet map. Leaflet reads a string as HTML, so it is given only elements.

import { byId, el } from "./dom.js";
import * as format from "./format.js";
import { DENSITY, tierOf } from "./palette.js";
import { streetLayers } from "./streets.js";

const NUMBERED = 10;
const MOST_LABELS = 300;
const NUDGES = [0, -0.1, 0.1, -0.2, 0.2]; // of a district's width
const CLOSE_ZOOM = 14.5;
const STREET_ZOOM = 16;
const PANES = ["land", "density", "streets", "borders", "hotspots", "selection", "street-names", "names"];

export class HotspotMap {
  #map;
  #layers = {};
  #home = null;
  #atHome = true;
  #tiled = false;
  #credit = null;
  #labels = [];

  constructor(tiles, onPick) {
    this.onPick = onPick;
    this.#map = L.map("map", { zoomSnap: 0, minZoom: 4, maxZoom: 18, attributionControl: false }).setView([0, 0], 4);
    PANES.forEach((name, order) => (this.#map.createPane(name).style.zIndex = 400 + order));
    this.#map.getPane("street-names").style.pointerEvents = "none";
    L.control.scale({ position: "bottomright" }).addTo(this.#map);
    this.#addHomeButton();
    if (tiles.url) this.#addTiles(tiles);
    this.#map.on("dragstart zoomstart keydown", () => (this.#atHome = false));
    this.#map.on("moveend", () => queueMicrotask(() => this.#thinLabels())); // once the shapes have moved too
    new ResizeObserver(() => this.resize()).observe(byId("map"));
  }

  resize() {
    this.#map.invalidateSize({ animate: false });
    if (this.#atHome) this.goHome();
  }

  goHome() {
    if (!this.#home || !this.#map.getSize().x) return;
    this.#map.fitBounds(this.#home, { padding: [18, 18], animate: false });
    this.#atHome = true;
  }

  showGround(boundary, district) {
    const [outline, ...districts] = boundary.features;
    const chosen = districts.find(({ properties }) => properties.district === district);
    const lines = (features, color, weight, dashArray) => this.#shapes(features, "borders", { color, weight, dashArray, fill: false });
    const land = { stroke: false, fillColor: "#fdfdfb", fillOpacity: this.#tiled ? 0 : 1 };
    const edge = lines(chosen ?? outline, "#1d2b3d", chosen ? 2.5 : 0);
    this.#home = edge.getBounds();
    this.goHome(); // before drawing: lines that were first drawn at another zoom stay blurred
    this.#labels = districts
      .sort((a, b) => (b === chosen) - (a === chosen) || b.properties.area_m2 - a.properties.area_m2)
      .slice(0, MOST_LABELS)
      .map(({ properties }) => ({
        place: [properties.label_lat, properties.label_lon],
        label: el("span", {}, properties.district),
        side: Math.sqrt(properties.area_m2),
      }));
    const asName = { pane: "names", interactive: false };
    this.#replace("ground", [
      this.#shapes(outline, "land", land),
      lines(districts, "#6f7f94", 0.9, "2 4"),
      lines(outline, "#5b6b80", 1.3),
      edge,
      ...this.#labels.map(({ place, label }) => this.#marker(place, label, "district-name", asName)),
    ]);
    this.#thinLabels();
  }

  /** `streets` is the region's summary of them, or null. A tile server's map has streets of its own. */
  showStreets(region, streets, [west, south, east, north]) {
    const bounds = L.latLngBounds([south, west], [north, east]).pad(0.05);
    this.#replace("streets", streets && !this.#tiled ? streetLayers(region, bounds) : []);
    this.#credit?.remove();
    const credit = streets?.credit && el("div", { class: "leaflet-control-attribution" }, `Streets ${streets.credit}`);
    this.#credit = credit && this.#addControl("bottomright", credit);
  }

  showDensity(features) {
    const fillOpacity = this.#tiled ? 0.55 : 0.9;
    const style = ({ properties }) => ({ stroke: false, fillColor: DENSITY[properties.level - 1], fillOpacity });
    this.#replace("density", [this.#shapes(features, "density", style)]);
  }

  showHotspots(features) {
    const style = ({ properties }) => {
      const { fill, edge } = tierOf(properties.rank, features.length);
      if ("length_m" in properties) return { color: fill, className: "segment" };
      return { fillColor: fill, fillOpacity: this.#tiled ? 0.75 : 1, color: edge, weight: 1, className: "box" };
    };
    // The best are drawn last, and so on top.
    const cells = L.geoJSON([...features].reverse(), { pane: "hotspots", style, smoothFactor: 0 })
      .bindTooltip(({ feature }) => el("span", {}, describe(feature.properties)), { sticky: true })
      .on("click", (event) => this.onPick(event.propagatedFrom.feature.properties.cell_id));
    const numbers = features.slice(0, NUMBERED).map((feature) => {
      const { rank, cell_id } = feature.properties;
      const centre = L.geoJSON(feature).getBounds().getCenter();
      const marker = this.#marker(centre, el("span", {}, rank), "rank-pin", { zIndexOffset: 2000 - 50 * rank });
      return marker.on("click", () => this.onPick(cell_id));
    });
    this.#replace("hotspots", [cells, ...numbers]);
    this.#thinLabels();
  }

  /** Outlines the hotspot, if there is one, and with `approach` goes to it. */
  showSelection(feature, approach) {
    const ring = (color, weight) => this.#shapes(feature, "selection", { color, weight, fill: false });
    const wider = feature?.properties.length_m ? 4 : 0;
    const rings = feature ? [ring("#fff", 7 + wider), ring("#0b57d0", 3.5 + wider)] : [];
    this.#replace("selection", rings);
    if (!feature || !approach) return;
    this.#atHome = false;
    const closeZoom = this.#layers.streets?.getLayers().length ? STREET_ZOOM : CLOSE_ZOOM;
    // Not animated, because Leaflet ignores any other change of view until a zoom's animation has ended.
    this.#map.setView(rings[0].getBounds().getCenter(), Math.max(this.#map.getZoom(), closeZoom), { animate: false });
  }

  #shapes(features, pane, style) {
    return L.geoJSON(features, { pane, style, interactive: false, smoothFactor: 0.3 });
  }

  #marker(place, html, className, options) {
    return L.marker(place, { icon: L.divIcon({ html, className, iconSize: [0, 0] }), keyboard: false, ...options });
  }

  #replace(name, layers) {
    this.#layers[name]?.remove();
    this.#layers[name] = L.layerGroup(layers).addTo(this.#map);
  }

  /** Rank numbers come first, best first. A district's name then moves aside for them and for hotspots, or goes. */
  #thinLabels() {
    byId("map").classList.toggle("close", this.#map.getZoom() >= CLOSE_ZOOM - 0.5);
    const boxesOf = (nodes) => nodes.map((node) => node.getBoundingClientRect());
    const [pins, cells] = [".rank-pin span", ".leaflet-hotspots-pane path"].map((selector) =>
      [...byId("map").querySelectorAll(selector)].slice(-MOST_LABELS),
    );
    const names = this.#labels.map(({ label }) => label);
    for (const name of names) name.style.marginTop = 0;
    const [pinBoxes, cellBoxes, nameBoxes] = [pins, cells, names].map(boxesOf);

    const taken = [];
    const claim = (box, down, gap) => {
      const moved = new DOMRect(box.x - gap, box.y + down - gap, box.width + 2 * gap, box.height + 2 * gap);
      return !taken.some((other) => overlap(moved, other)) && taken.push(moved);
    };
    pins.forEach((pin, i) => pin.classList.toggle("crowded", !claim(pinBoxes[i], 0, -3)));
    taken.push(...cellBoxes);
    const metresPerPixel = this.#map.distance(...[[0, 0], [0, 1]].map((p) => this.#map.containerPointToLatLng(p)));
    this.#labels.forEach(({ label, side }, i) => {
      const down = NUDGES.map((share) => (share * side) / metresPerPixel).find((shift) => claim(nameBoxes[i], shift, 1));
      label.classList.toggle("crowded", down === undefined);
      label.style.marginTop = `${down ?? 0}px`;
    });
  }

  #addTiles({ url, attribution }) {
    this.#tiled = true;
    L.tileLayer(url).addTo(this.#map);
    if (attribution) this.#addControl("bottomright", el("div", { class: "leaflet-control-attribution" }, attribution));
  }

  #addHomeButton() {
    const name = "Show the whole area";
    const button = el("button", { type: "button", title: name, "aria-label": name, click: () => this.goHome() });
    this.#addControl("topleft", el("div", { class: "leaflet-bar home" }, button));
  }

  #addControl(position, element) {
    L.DomEvent.disableClickPropagation(element);
    return Object.assign(L.control({ position }), { onAdd: () => element }).addTo(this.#map);
  }
}

const describe = ({ rank, place, probability }) =>
  `No. ${rank}${place ? `, ${place}` : ""}: ${format.percent(probability)} chance of an event`;

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
