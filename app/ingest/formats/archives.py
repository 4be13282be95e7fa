"""Unpacks gzip and zip files into a scratch folder, within a size limit."""

import gzip
import lzma
import re
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from app.errors import InvalidInput, TooLarge

MAX_MEMBERS = 10_000
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_SHAPEFILE_EXTRAS = (".sbn", ".sbx", ".qix", ".qmd", ".qpj", ".shp.xml", ".fix")
_GEODATABASE_PART = re.compile(r"(?i)(?:(.*)[/\\])?(a[0-9a-f]{8}\.(?:gdbtable|gdbtablx))")
_WORKBOOK_MARKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError, EOFError, ValueError, OverflowError, OSError)


class Unpacker:
    """Counts the bytes really written, whatever sizes an archive declares. Members' names are never used as paths."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self._folder = folder
        self._left = max_bytes

    def new_path(self, suffix: str = "") -> Path:
        return self._folder / f"{secrets.token_hex(8)}{suffix}"

    def gunzip(self, path: Path) -> Path:
        with _refusing_damage("gzip"), gzip.open(path) as source:
            return self._copy(source, self.new_path())

    def is_workbook(self, path: Path) -> bool:
        with _refusing_damage("zip"), zipfile.ZipFile(path) as archive:
            if _WORKBOOK_MARKS.isdisjoint(name.replace("\\", "/") for name in archive.namelist()):
                return False
            # zipfile stops at a member's declared size and verifies its checksum, so testzip proves the sizes.
            self._spend(sum(member.file_size for member in archive.infolist()))
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"{damaged} is damaged")
            return True

    def unzip(self, path: Path) -> dict[str, Path]:
        """Unpack a zip file, and return each member's name with its new path.

        A shapefile's other parts are put beside its .shp and not listed. A File Geodatabase is listed as one folder.
        """
        with _refusing_damage("zip"), zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not _is_clutter(member.filename)]
            if len(members) > MAX_MEMBERS:
                raise TooLarge(f"A zip file may hold {MAX_MEMBERS:,} files.")
            self._spend(sum(member.file_size for member in members), for_real=False)
            lowered = (member.filename.lower() for member in members)
            shapefiles = {name[:-4]: self.new_path() for name in lowered if name.endswith(".shp")}
            unpacked = self._geodatabases(archive, members)
            folders = tuple(f"{name}/" if name != "." else "" for name in unpacked)
            for member in members:
                if member.filename.replace("\\", "/").startswith(folders):
                    continue
                stem, suffix = member.filename.lower()[:-4], member.filename.lower()[-4:]
                is_part = stem in shapefiles and suffix in SHAPEFILE_PARTS
                with archive.open(member) as source:
                    target = self._copy(source, shapefiles[stem].with_suffix(suffix) if is_part else self.new_path())
                if not is_part or suffix == ".shp":
                    unpacked[member.filename] = target
            return unpacked

    def _geodatabases(self, archive: zipfile.ZipFile, members: list[zipfile.ZipInfo]) -> dict[str, Path]:
        """Unpack each File Geodatabase's tables and row offsets, whose names have a safe form. Indexes are skipped."""
        folders: dict[str, Path] = {}
        for member in members:
            if found := _GEODATABASE_PART.fullmatch(member.filename):
                folder = folders.setdefault((found[1] or ".").replace("\\", "/"), self.new_path(".gdb"))
                folder.mkdir(exist_ok=True)
                with archive.open(member) as source:
                    self._copy(source, folder / found[2].lower())
        return folders

    def _copy(self, source: IO[bytes] | BufferedIOBase, path: Path) -> Path:
        with path.open("wb") as target:
            while block := source.read(2**20):
                self._spend(len(block))
                target.write(block)
        return path

    def _spend(self, size: int, *, for_real: bool = True) -> None:
        if size > self._left:
            raise TooLarge(f"The file unpacks to more than {self.max_bytes:,} bytes.")
        self._left -= size if for_real else 0


def _is_clutter(name: str) -> bool:
    hidden = PurePosixPath(name).name.startswith(".") or "__MACOSX" in name
    return hidden or name.lower().endswith(("/", "thumbs.db", *_SHAPEFILE_EXTRAS))


@contextmanager
def _refusing_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InvalidInput(f"The {kind} file cannot be unpacked ({str(error)[:200] or 'it is cut short'}).") from None
