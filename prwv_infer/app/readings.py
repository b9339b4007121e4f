"""What the reader makes of each file and of all together. A stored file never changes, so each is read once."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from prwv_infer.app.draft import TRACKS, Entry
from prwv_infer.app.drawing import Drawing
from prwv_infer.app.faults import message_of
from prwv_infer.errors import InputError
from prwv_infer.files import write_bytes
from prwv_infer.io import plates, read_tracks, sample_sheet
from prwv_infer.io.assembly import assemble
from prwv_infer.io.calibration import Calibration
from prwv_infer.io.filters import Filters
from prwv_infer.io.grids import Grid
from prwv_infer.io.points import Log
from prwv_infer.io.sources import Source, contents_of, open_source
from prwv_infer.tracks import GROUPS, Tracks, Units

CALIBRATION = tuple(vars(Calibration()))
SHEET = "samples.csv"
_FIRST_ROWS = 12
_READING = threading.Lock()  # A second request waits for the first one's tracks, and does not read them again.
type Pairs = tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class Reading:
    """Either the `problem` with a file, and any columns that are `suggested` for it, or what it holds.

    Attributes:
        columns: The header that each role was read from.
        labels: The values of those columns of a sample sheet that the file has itself.
    """

    problem: str = ""
    suggested: Mapping[str, int | None] = field(default_factory=dict)
    format: str = ""
    summary: str = ""
    units: Units = field(default_factory=Units)
    columns: Mapping[str, str] = field(default_factory=dict)
    sheets: Sequence[str] = ()
    cautions: Sequence[str] = ()
    notes: Sequence[str] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    drawing: Drawing | None = None


def of_file(folder: Path, entry: Entry, options: Mapping[str, Any]) -> Reading:
    """An entry, read as its row of the sample sheet would be. The `options` fill that row's blanks."""
    given = tuple((name, entry.cells.get(name) or options.get(name)) for name in CALIBRATION)
    with _READING:
        return _of_file(folder, entry.file, entry.sheet, tuple(entry.columns.items()), given)


@lru_cache(2000)
def _of_file(folder: Path, file: str, sheet: str, columns: Pairs, given: Pairs) -> Reading:
    log = Log()
    try:
        source = _source(folder, file, sheet, Calibration().updated(**dict(given)), dict(columns))
        # Unlike `read_tracks`, this never follows a sample sheet, which could name any file on the computer.
        tracks = assemble(open_source(source, log, follow=False), Filters(), log)
    except Exception as error:
        if suggestion := getattr(error, "suggestion", None):
            return Reading(f"{file}: {suggestion.reason}", suggestion.columns)
        return Reading(message_of(error))
    files, cautions = tracks.source["files"], tracks.source["cautions"]
    labels = {name: tracks.labels.get(name) for name in GROUPS} | {"well": plates.wells(tracks.variables)}
    return Reading(
        format=files[0]["format"],
        summary=str(tracks),
        units=tracks.units,
        columns=files[0]["columns"],
        sheets=[each["sheet"] for each in files],
        cautions=cautions,
        notes=[note for note in tracks.notes if note not in cautions],
        labels={name: list(column.unique()) for name, column in labels.items() if column is not None},
        drawing=Drawing.of(tracks.select(tracks.movies()[0] == 0)),
    )


def _source(folder: Path, file: str, sheet: str, calibration: Calibration, columns: Mapping[str, Any]) -> Source:
    return Source(file, folder / TRACKS / file, calibration, columns, [sheet] if sheet else [])


def grids(folder: Path, file: str) -> dict[str, Grid]:
    """The cells of a file, by sheet. One that is damaged has none, and reading it will say why."""
    with suppress(Exception):
        found = contents_of(_source(folder, file, "", Calibration(), {}))
        return {sheet or "": content for sheet, content in found if isinstance(content, Grid)}
    return {}


@lru_cache(2000)
def _glance(folder: Path, file: str) -> tuple[bool, dict[str, list[list[str]]]]:
    found = grids(folder, file)
    tops = {sheet: [row for row in grid.head if any(row)][:_FIRST_ROWS] for sheet, grid in found.items()}
    return any(map(sample_sheet.is_one, found.values())), tops


def is_sample_sheet(folder: Path, file: str) -> bool:
    """Whether a file lists other files."""
    return _glance(folder, file)[0]


def first_rows(folder: Path, entry: Entry) -> list[list[str]]:
    """The top of its table, with rows of equal length."""
    tops = _glance(folder, entry.file)[1]
    rows = tops.get(entry.sheet) or next(iter(tops.values()), [])
    width = max(map(len, rows), default=0)
    return [[*row, *[""] * (width - len(row))] for row in rows]


def of_all(folder: Path, sheet: bytes, options: Mapping[str, Any]) -> Tracks:
    """The tracks that the command would read from this sample sheet, with these options of `read_tracks`."""
    with _READING:
        return _of_all(folder, sheet, tuple(options.items()))


@lru_cache(1)
def _of_all(folder: Path, sheet: bytes, options: Pairs) -> Tracks:
    write_bytes(sheet, path := folder / SHEET)
    try:
        return read_tracks(path, **dict(options))
    except InputError as error:
        raise InputError(str(error).replace(str(path), SHEET)) from None
