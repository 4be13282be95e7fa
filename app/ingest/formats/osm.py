"""OpenStreetMap extracts, as .osm.pbf or as .osm XML."""

import re
import shutil
from pathlib import Path

import shapely

from app.errors import InvalidInput
from app.ingest.formats.archives import Unpacker
from app.ingest.formats.vector_text import Layer
from app.ingest.formats.vectors import opened_gdal

_PBF = re.compile(rb"\0\0..\n\tOSMHeader", re.DOTALL)
_XML = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*)*+<osm(?:\s[^>]*)?>", re.DOTALL)
# GDAL guesses a format from a file's first bytes. With this start, it can only take the file for OpenStreetMap.
_PLAIN_START = b'<?xml version="1.0" encoding="UTF-8"?><osm version="0.6">' + b" " * 2**16


def is_osm(head: bytes) -> bool:
    return bool(_PBF.match(head) or _XML.match(head))


def read_osm_ways(path: Path, unpacker: Unpacker) -> Layer:
    """Every way that is a line, with its `name` and `highway` tags."""
    with path.open("rb") as file:
        if start := _XML.match(file.read(2**16)):
            file.seek(start.end())
            with (path := unpacker.new_path(".osm")).open("wb") as copy:
                copy.write(_PLAIN_START)
                shutil.copyfileobj(file, copy)
    with opened_gdal(path, "OpenStreetMap file") as gdal:
        # The default index needs nodes in order of their ids, which an edited extract does not have.
        meta, _, wkb, columns = gdal.raw.read(
            path, layer="lines", columns=["name", "highway"], USE_CUSTOM_INDEXING="NO"
        )
    if not len(wkb):
        raise InvalidInput("The OpenStreetMap file holds no ways with their nodes.", field="file")
    fields = {field: column.tolist() for field, column in zip(meta["fields"], columns, strict=True)}
    return Layer(list(shapely.from_wkb(wkb, on_invalid="fix")), fields, None)
