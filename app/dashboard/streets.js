// The street map. protomaps-leaflet draws and labels it on canvas tiles, from the region's own streets.

import { get, regionPath } from "./api.js";

const TILE_PIXELS = 1024; // one tile of data covers 4 x 4 tiles on the screen
const LEVELS_APART = 2;
const LAST_LEVEL = 15;
const FONT = '"Segoe UI", Roboto, "Liberation Sans", sans-serif';

/** Two Leaflet layers: the lines, which go under the hotspots, and the names, which go over them. */
export function streetLayers(region, bounds) {
  const { exp, leafletLayer, LineLabelSymbolizer, LineSymbolizer, TileCache, View } = protomapsL;
  const view = new View(new TileCache({ get: (tile) => loadTile(region, tile) }, TILE_PIXELS), LAST_LEVEL, LEVELS_APART);
  const line = (dataLayer, color, widths) => ({
    dataLayer,
    symbolizer: new LineSymbolizer({ color, width: exp(1.6, widths), lineCap: "round", lineJoin: "round" }),
  });
  const name = (dataLayer, minzoom, weight, fill) => ({
    dataLayer,
    minzoom,
    symbolizer: new LineLabelSymbolizer({
      labelProps: ["name"],
      font: (zoom) => `${weight} ${zoom < 15 ? 10 : zoom < 17 ? 11 : 12.5}px ${FONT}`,
      fill,
      stroke: "#fff",
      width: 3,
      position: protomapsL.LineLabelPlacement.Center,
      repeatDistance: 210,
    }),
  });
  const paintRules = [
    line("local", "#ccd2da", [[12, 0.5], [15, 1.8], [18, 10]]),
    line("motorway", "#c9c3b4", [[10, 1], [13, 2.2], [18, 12]]),
    line("main", "#a9b2be", [[10, 0.7], [13, 1.5], [15, 3.2], [18, 14]]),
  ];
  const labelRules = [name("main", 12, 600, "#2c3a4b"), name("motorway", 14, 400, "#5d5747"), name("local", 14, 400, "#3d4b5c")];
  return [{ pane: "streets", paintRules }, { pane: "street-names", labelRules }].map((options) => {
    const layer = leafletLayer({ ...options, bounds, attribution: "", url: "unused" });
    layer.views = new Map([["", view]]); // the library's own sources cannot send the key in a header
    return layer;
  });
}

/** A tile's streets by kind, in the tile's pixels. */
async function loadTile(region, { z, x, y }) {
  const { features } = await get(regionPath(region, `/streets/tiles/${z}/${x}/${y}`));
  const corner = L.point(x, y).multiplyBy(TILE_PIXELS);
  const inPixels = ([lon, lat]) => L.CRS.EPSG3857.latLngToPoint({ lat, lng: lon }, z + LEVELS_APART).subtract(corner);
  const kinds = new Map();
  for (const { geometry, properties } of features) {
    const geom = geometry.coordinates.map((line) => line.map(inPixels).map(({ x, y }) => new Point(x, y)));
    const { min, max } = L.bounds(geom.flat().map(({ x, y }) => [x, y]));
    const bbox = { minX: min.x, minY: min.y, maxX: max.x, maxY: max.y };
    if (!kinds.has(properties.kind)) kinds.set(properties.kind, []);
    kinds.get(properties.kind).push({ props: properties, geomType: protomapsL.GeomType.Line, geom, bbox });
  }
  return kinds;
}

/** The operations on a point that protomaps-leaflet needs. Its bundle does not export its own class. */
class Point {
  constructor(x, y) {
    this.x = x;
    this.y = y;
  }

  clone() {
    return new Point(this.x, this.y);
  }

  add({ x, y }) {
    return new Point(this.x + x, this.y + y);
  }

  mult(factor) {
    return new Point(this.x * factor, this.y * factor);
  }
}
