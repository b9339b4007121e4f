"""What the reader makes of each file and of all together. The page only shows this: the command reads anew."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from prwv_infer.app.draft import TRACKS, Entry
from prwv_infer.app.drawing import Drawing
from prwv_infer.app.faults import message_of
from prwv_infer.io import plates, sample_sheet
from prwv_infer.io.assembly import assemble
from prwv_infer.io.calibration import Calibration
from prwv_infer.io.decoding import to_utf8
from prwv_infer.io.filters import Filters
from prwv_infer.io.grids import Grid, TextGrid
from prwv_infer.io.points import Log
from prwv_infer.io.sources import Part, Source, about, contents_of, open_source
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
        parts = _parts(folder, file, sheet, columns, log, calibration=Calibration().updated(**dict(given)))
        tracks = assemble(parts, Filters(), log)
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


def forget() -> None:
    """Try each file again."""
    _of_file.cache_clear()


@lru_cache(1)  # Only those of the analysis in hand stay in memory.
def _opened(folder: Path) -> dict[tuple[str, str, Pairs], tuple[list[Part], Log]]:
    return {}


def _parts(folder: Path, file: str, sheet: str, columns: Pairs, log: Log, **described: Any) -> list[Part]:
    """A file's points, which do not depend on how it is `described`. So an edit need not parse every file again."""
    kept, key = _opened(folder), (file, sheet, columns)
    if key not in kept:
        source = Source(file, folder / TRACKS / file, Calibration(), dict(columns), [sheet] if sheet else [])
        # Unlike `read_tracks`, this never follows a sample sheet, which could name any file on the computer.
        kept[key] = list(open_source(source, own := Log(), follow=False)), own
    parts, own = kept[key]
    log.update(own)
    return [(replace(source, **described), deepcopy(points)) for source, points in parts]


def grids(folder: Path, file: str) -> dict[str, Grid]:
    """The cells of a file, by sheet. One that is damaged has none, and reading it will say why."""
    with suppress(Exception):
        found = contents_of(Source(file, folder / TRACKS / file, Calibration(), {}, []))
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
    given, log, parts = dict(options), Log(), []
    calibration = Calibration().updated(**{name: given.pop(name, None) for name in CALIBRATION})
    with about(SHEET):
        rows = list(sample_sheet.samples(TextGrid(to_utf8(sheet)[0]), calibration))
    for row in rows:
        file, columns = row.file.removeprefix(f"{TRACKS}/"), tuple(row.columns.items())
        described = {"calibration": row.calibration, "stated": row.labels, "variables": row.variables}
        parts += _parts(folder, file, "".join(row.sheets), columns, log, **described)
    dims = given.pop("dims", None)
    return assemble(parts, Filters(**given), log, dims)
