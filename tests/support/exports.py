"""The same three calls in every format, and small tables made to order."""

import csv
import gzip
import io
import json
import zipfile
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import polars as pl
import pyogrio.raw
import shapely
from pyproj import CRS, Transformer

from tests.support.town import ZONE, feature

HEADER = ["Occurred", "Offense", "Longitude", "Latitude"]
CALLS = [
    (datetime(2024, 3, 1, 0, 0), "Daño, menor", -90.25, 38.63),
    (datetime(2024, 6, 13, 21, 15, 7), "Burglary", -90.231234, 38.641234),
    (datetime(2024, 6, 13, 21, 15, 7), "Burglary", -90.231234, 38.641234),
]
TO_UTM = Transformer.from_crs(4326, 32615, always_xy=True).transform


def table(header, *rows):
    return "\n".join([header, *rows]) + "\n"


def timed(header, *rows):
    """A table with these columns, and a type and a place besides."""
    return table(f"{header},type,lon,lat", *(f"{row},Theft,-90.25,38.63" for row in rows))


def placed(header, *rows):
    """A table with these columns, and a time and a type besides."""
    return table(f"date,type,{header}", *(f"2024-06-01 12:00,Theft,{row}" for row in rows))


def counts(report):
    return report.created, report.updated, report.unchanged, report.rejected


def text(delimiter=",", decimal=".", header=HEADER, **options):
    out = io.StringIO()
    rows = [(at, kind, *(str(degrees).replace(".", decimal) for degrees in place)) for at, kind, *place in CALLS]
    csv.writer(out, delimiter=delimiter, **options).writerows([header, *rows])
    return out.getvalue()


def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def in_every_format(folder):
    times, kinds, lon, lat = zip(*CALLS, strict=True)
    records = [dict(zip(HEADER, (at.isoformat(), *rest), strict=True)) for at, *rest in CALLS]
    features = [
        feature({"type": "Point", "coordinates": place}, Occurred=at.isoformat(), Offense=kind, OBJECTID=n) | {"id": n}
        for n, (at, kind, *place) in enumerate(CALLS)
    ]
    arcgis = [
        {
            "attributes": {"Occurred": at.replace(tzinfo=ZoneInfo(ZONE)).timestamp() * 1000, "Offense": kind},
            "geometry": dict(zip("xy", TO_UTM(*place), strict=True)),
        }
        for at, kind, *place in CALLS
    ]
    points = shapely.to_wkb(shapely.points(*TO_UTM(lon, lat)))
    for name, stamps in (("c.shp", np.array(list(map(str, times)), object)), ("c.gpkg", np.array(times, "M8[ms]"))):
        columns = [stamps, np.array(kinds, object)]
        pyogrio.raw.write(folder / name, points, columns, HEADER[:2], crs="EPSG:32615", geometry_type="Point")
    frame = pl.DataFrame(CALLS, schema=HEADER, orient="row")
    frame.write_parquet(folder / "plain.parquet")
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB", "crs": CRS(32615).to_json_dict()}}}
    frame = frame.select(pl.col("Occurred").dt.replace_time_zone(ZONE), "Offense", shape=pl.Series(list(points)))
    frame.write_parquet(folder / "geo.parquet", metadata={"geo": json.dumps(geo)})
    return {
        "csv": text().encode(),
        "tsv": text("\t").encode(),
        "xlsx": workbook(Notes=[["Made by", "Records"], ["Year", 2024]], Calls=[["Calls"], [], HEADER, *CALLS]),
        "json": json.dumps(records, indent=1).encode(),
        "wrapped json": json.dumps({"success": True, "result": {"records": records, "total": 3}}).encode(),
        "ndjson": "\n".join(map(json.dumps, records)).encode(),
        "geojson": json.dumps({"features": features, "type": "FeatureCollection"}).encode(),
        "arcgis": json.dumps({"features": arcgis, "spatialReference": {"wkid": 32615}}).encode(),
        "shapefile": zipped(**{f"gis/{path.name}": path.read_bytes() for path in folder.glob("c.[sdpc]*")}),
        "geopackage": (folder / "c.gpkg").read_bytes(),
        "parquet": (folder / "plain.parquet").read_bytes(),
        "geoparquet": (folder / "geo.parquet").read_bytes(),
        "gzip": gzip.compress(text().encode(), mtime=0),
        "zip": zipped(calls=text(), readme="Calls for service.\nAsk Records.", terms=b"%PDF-1.4\0\1"),
    }


def eido(updated="2024-06-01T12:40:00-05:00", kind="Burglary", prolog=""):
    def location(name, position):
        xml = (
            f'{prolog}<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gml="http://www.opengis.net/gml"><tuple>'
            f'<gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>{position}</gml:pos></gml:Point>'
            "</tuple></presence>"
        )
        return {"$id": name, "locationByValue": xml}

    return {
        "$id": "urn:emergency:uid:incidentid:a56e:town.example",
        "lastUpdateTimeStamp": updated,
        "incidentComponent": {"incidentTypeCommonRegistryText": kind, "locationReference": [{"$ref": "scene"}]},
        "callComponent": [{"callStartTimestamp": f"2024-06-01T{at}"} for at in ("12:35:00-05:00", "17:30:00Z")],
        "locationComponent": [location("caller", "38.64 -90.23"), location("scene", "38.63 -90.25")],
        "personComponent": [{"name": "A caller"}],
    }


def _rows_of(records):
    return [list(records[0]), *(list(record.values()) for record in records)]


def _as_delimited(records, delimiter):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(_rows_of(records))
    return out.getvalue().encode()


def _as_parquet(records, folder):
    pl.DataFrame(records, infer_schema_length=None).write_parquet(out := io.BytesIO())
    return out.getvalue()


def _as_gis_file(records, folder, suffix, driver=None):
    """The records are the attributes, and the shapes are empty."""
    (folder := folder / f"gis{len(list(folder.iterdir()))}").mkdir()
    header, *rows = _rows_of(records)
    columns = [np.array(c, object if isinstance(c[0], str) else None) for c in zip(*rows, strict=True)]
    shapes = np.full(len(rows), None, object)
    pyogrio.raw.write(
        folder / f"calls{suffix}", shapes, columns, header, driver=driver, crs="EPSG:4326", geometry_type="Point"
    )
    return zipped(**{str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()})


# Each takes flat records and a scratch folder, and gives a file's bytes.
WRITERS = {
    "csv": lambda records, _: _as_delimited(records, ","),
    "tsv": lambda records, _: gzip.compress(_as_delimited(records, "\t")),
    "xlsx": lambda records, _: workbook(Calls=_rows_of(records)),
    "json": lambda records, _: json.dumps({"records": records}).encode(),
    "ndjson": lambda records, _: "\n".join(map(json.dumps, records)).encode(),
    "geojson": lambda records, _: json.dumps({"features": [feature(None, **r) for r in records]}).encode(),
    "arcgis": lambda records, _: json.dumps({"features": [{"attributes": r} for r in records]}).encode(),
    "parquet": _as_parquet,
    "shapefile": partial(_as_gis_file, suffix=".shp"),
    "geopackage": partial(_as_gis_file, suffix=".gpkg"),
    "geodatabase": partial(_as_gis_file, suffix=".gdb", driver="OpenFileGDB"),
}
