"""Decodes text, detecting its encoding."""

import codecs
import io
import re
from typing import IO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257", "cp850", "mac_roman"]
_OTHER_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r"]
_NON_ASCII_FIELD = re.compile(rb"(?<![^,;\t\r\n\"])[^,;\t\r\n\"\x80-\xff]{0,100}[\x80-\xff][^,;\t\r\n\"]{0,200}")
_NON_ASCII_FIELDS = 500


def _stray_byte(error: UnicodeError) -> tuple[str, int]:
    """Decode an invalid byte in a UTF-8 file as cp1252, since it was most likely pasted in from Windows."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("beatcast-stray-byte", _stray_byte)


def open_text(file: IO[bytes], encoding: str | None, warnings: list[str]) -> io.TextIOWrapper:
    """Open a file as text. A byte-order mark or clearly UTF-8 text overrides `encoding`. A guess adds a warning."""
    file.seek(0)
    head = file.read(4096)
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        encoding = marked
    elif encoding and codecs.lookup(encoding).name.startswith("utf"):
        encoding = codecs.lookup(encoding).name
    else:
        encoding = _wide_encoding(head) or _narrow_encoding(file, encoding, warnings)
    file.seek(0)
    errors = "beatcast-stray-byte" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(file, encoding, errors, newline=None)


def _wide_encoding(head: bytes) -> str | None:
    """Detect UTF-16 with no byte-order mark: digits and separators leave a zero in every other byte."""
    if head.count(0) * 8 <= len(head):
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def _narrow_encoding(file: IO[bytes], stated: str | None, warnings: list[str]) -> str:
    file.seek(0)
    valid: set[bytes] = set()
    invalid: dict[bytes, None] = {}
    while len(invalid) < _NON_ASCII_FIELDS and (block := file.read(2**20)):
        block += file.readline(2**20)
        if block.isascii() or (len(valid) >= _NON_ASCII_FIELDS and _is_utf8(block)):
            continue
        whole = _is_utf8(block)
        for found in _NON_ASCII_FIELD.findall(block):
            if whole or _is_utf8(found):
                valid.add(found)
            else:
                invalid[found] = None
    if stated:
        return "utf-8" if valid and not invalid else stated
    if len(valid) >= len(invalid):
        return "utf-8"
    page = _code_page(b"\n".join(list(invalid)[:_NON_ASCII_FIELDS]))
    example = next(iter(invalid)).decode(page, "replace").strip()[:40]
    warnings.append(
        f"The text is not UTF-8 and was read as {page}, which gives {example!r}. "
        "If that is wrong, give --encoding NAME."
    )
    return page


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _code_page(fields: bytes) -> str:
    from charset_normalizer import from_bytes

    # Latin scripts have an accent here and there; other scripts have whole words of high bytes.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", fields)]
    pages = _LATIN_PAGES if sum(run for run in runs if run > 2) * 2 < sum(runs) else _OTHER_PAGES
    matches = list(from_bytes(fields, cp_isolation=pages, threshold=0.5))
    if not matches:
        return "cp1252"
    if pages is _LATIN_PAGES:  # these differ in few letters, so cp1252 wins unless it is clearly worse
        for match in matches:
            if "cp1252" in match.could_be_from_charset and match.chaos <= matches[0].chaos + 0.1:
                return "cp1252"
    return matches[0].encoding
