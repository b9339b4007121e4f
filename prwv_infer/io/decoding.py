"""From a file to UTF-8 text: size limits, compression and encodings."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prwv_infer.errors import InputError
from prwv_infer.io.points import NoPositionsError

SUFFIXES = re.compile(r"(\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|xml|mdf|parquet|npy|geff))(\.(gz|bz2|xz))?$", re.I)
MAX_BYTES = 2 * 10**9
MAX_RATIO = 200
_ALWAYS_ALLOWED = 10**8

_OPENERS: dict[bytes, Callable[..., Any]] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]": bz2.open, rb"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def allowance(packed: int) -> int:
    """The most bytes that a compressed file of this size may unpack to."""
    return min(MAX_BYTES, max(_ALWAYS_ALLOWED, MAX_RATIO * packed))


def check_size(size: int, limit: int) -> None:
    """Refuse content that would exhaust the memory."""
    if size > limit:
        raise InputError(
            f"it holds more than the limit of {limit / 1e6:,.0f} MB. "
            "Export only the track, time and position columns, or one file per movie."
        )


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzip, bzip2 or xz."""
    try:
        size = path.stat().st_size
        check_size(size, MAX_BYTES)
        with path.open("rb") as stream:
            start = stream.peek(8)
            opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, start)), None)
            limit = allowance(size) if opener else MAX_BYTES
            content = opener(stream) if opener else stream
            chunks, total = [], 0
            while chunk := content.read(max(size, 2**22)):
                chunks.append(chunk)
                check_size(total := total + len(chunk), limit)
            return b"".join(chunks)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"it cannot be read ({cause}). Check the file, or copy it again.") from error


def to_utf8(data: bytes) -> tuple[bytes, str | None]:
    """Text as UTF-8 with Unix line ends, and the name of the code page if one had to be assumed."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start, assumed = data[:2000], None
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        if encoding:
            data = data.decode(encoding).encode()
        elif b"\0" not in start and not _is_utf8(data):
            data, assumed = _from_code_page(data)
    except UnicodeError as error:
        raise NoPositionsError("it is damaged or is not text. Export the tracks again as CSV.") from error
    if b"\0" in data:
        raise NoPositionsError("it is damaged or is not a table of tracks. Export the positions as CSV.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), assumed


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeError:
        return False


def _from_code_page(data: bytes) -> tuple[bytes, str]:
    lines = data.splitlines(keepends=True)
    valid = [_is_utf8(line) for line in lines if not line.isascii()]
    if 2 * sum(valid) <= len(valid):
        name = _code_page(data)
        return data.decode(name, errors="backslashreplace").encode(), name
    # Rows pasted in from elsewhere must not garble the rest.
    lines = [line if _is_utf8(line) else line.decode("cp1252", errors="backslashreplace").encode() for line in lines]
    return b"".join(lines), "cp1252 on the lines concerned"


def _code_page(data: bytes) -> str:
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data):
        try:
            if b"a".decode(name := declared[1].decode()) == "a" and codecs.lookup(name).name != "utf-8":
                return name
        except (LookupError, UnicodeError):
            pass
    sample = data[: 10**6]
    # A lone ° or µ is too little for a detector to go on, and nearly always means Western Windows.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join([line for line in sample.splitlines()[:-1] if not line.isascii()][:200])).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"
