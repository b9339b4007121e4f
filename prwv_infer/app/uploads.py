"""Storing what is dropped on the page, within its own folder and within limits."""

import filecmp
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from itertools import count
from pathlib import Path
from typing import IO

from prwv_infer.app.draft import TRACKS
from prwv_infer.errors import InputError
from prwv_infer.files import unwritable
from prwv_infer.io.decoding import allowance, check_size
from prwv_infer.io.sources import about

MOST_MEMBERS = 50_000  # Of a zip archive. A GEFF folder has a file for each chunk.


def store(folder: Path, name: str, content: IO[bytes]) -> str:
    """Keep a file, or what a zip archive holds, whole or not at all. Returns a notice if it did not keep its name."""
    with about(name):
        try:
            with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
                target, arrived = _within(folder / TRACKS, name), Path(scratch, "file")
                _copy(content, arrived)
                if target.suffix.lower() == ".zip":
                    target = _within(folder / TRACKS, name[:-4])
                    arrived = _unpacked(arrived, Path(scratch, "unpacked", target.name))
                return _place(arrived, target, name)
        except OSError as error:
            raise unwritable("it", error) from error


def _within(folder: Path, name: str) -> Path:
    parts = [part.strip() for part in re.split(r"[/\\]", re.sub(r"[\0-\x1f]", " ", name)) if part != "."]
    leaves = not parts or any(not part.strip(". ") or re.match(r"\w:", part) for part in parts)
    if leaves or not folder.joinpath(*parts).resolve().is_relative_to(folder.resolve()):
        raise InputError(f'the name "{name}" could lead outside its folder, so nothing was kept. Rename it.')
    return folder.joinpath(*parts)


def _copy(content: IO[bytes], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as copy:
        shutil.copyfileobj(content, copy, 2**20)


def _unpacked(path: Path, folder: Path) -> Path:
    """Each member becomes a plain file, so that a link in the archive leads nowhere."""
    try:
        with _opened(path) as archive:
            members = [each for each in archive.infolist() if not each.is_dir()]
            if not 0 < len(members) <= MOST_MEMBERS:
                raise InputError(f"it holds {len(members):,} files. Bring an archive of 1 to {MOST_MEMBERS:,}.")
            check_size(sum(each.file_size for each in members), allowance(path.stat().st_size))
            for member, target in [(each, _within(folder, each.filename)) for each in members]:
                with archive.open(member) as content:
                    _copy(content, target)
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, UnicodeError) as error:
        raise InputError("it is damaged or has a password. Unpack it yourself, and drop the files.") from error
    inner = [each for each in folder.iterdir() if not each.name.startswith((".", "__MACOSX"))]
    # An archive of a folder mostly has that folder's name, which need not stand twice.
    return inner[0] if inner == [folder / folder.name] else folder


def _opened(path: Path) -> zipfile.ZipFile:
    """A Mac writes names in UTF-8 without saying so."""
    try:
        return zipfile.ZipFile(path, metadata_encoding="utf-8")
    except UnicodeDecodeError:
        return zipfile.ZipFile(path)


def _place(arrived: Path, target: Path, name: str) -> str:
    """Every dish's export may be called spots.csv, so nothing is ever replaced."""
    stem, dot, ending = target.name.partition(".")
    for number in count(1):
        free = target.with_name(f"{stem} ({number}){dot}{ending}") if number > 1 else target
        if not free.exists():
            break
        if _same(arrived, free):
            return f"{name} was here already, and is kept once."
    free.parent.mkdir(parents=True, exist_ok=True)
    arrived.rename(free)
    return "" if free == target else f"There was another {target.name} already, so the new one is {free.name}."


def _same(first: Path, second: Path) -> bool:
    if first.is_dir() and second.is_dir():
        return all(_same(each, second / each.name) for each in first.iterdir())
    return first.is_file() and second.is_file() and filecmp.cmp(first, second, shallow=False)
