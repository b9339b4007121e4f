"""What the user points at (files, folders, sample sheets, tables), opened as one part per movie."""

import glob
import io
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.errors import InputError
from prwv_infer.io import sample_sheet
from prwv_infer.io.calibration import Calibration, calibrate, lacks_z_step
from prwv_infer.io.decoding import MAX_BYTES, SUFFIXES, check_size, read_bytes, to_utf8
from prwv_infer.io.formats import biotracks, foreign, geff, mtrackj, positional, trackmate_xml
from prwv_infer.io.grids import FrameGrid, Grid, TextGrid
from prwv_infer.io.lineages import into_cells
from prwv_infer.io.points import Log, NoPositionsError, Points, ReadingError, count, listing
from prwv_infer.io.recognition import Overrides, read_grid
from prwv_infer.io.workbooks import is_workbook, sheets
from prwv_infer.tracks import MIN_POINTS
from prwv_infer.words import command_line


@dataclass(frozen=True)
class Source:
    """A file or table, and how to read it.

    Attributes:
        name: As the user gave it.
        content: A path, a DataFrame or an array.
        implied: Labels from the names of folders and sheets, which yield to the file's own columns.
        stated: Labels from a sample sheet, which replace the file's own columns.
        listed_in: The sample sheet that lists it.
        sheet: For a part of a workbook, the sheet that it is.
        variables: Its values in the further columns of a sample sheet.
        on_trial: It is read only to see whether a command would work.
    """

    name: str
    content: Any
    calibration: Calibration
    columns: Overrides
    sheets: Sequence[str]
    implied: Mapping[str, str] = field(default_factory=dict)
    stated: Mapping[str, str] = field(default_factory=dict)
    listed_in: "Source | None" = None
    sheet: str | None = None
    variables: Mapping[str, str] = field(default_factory=dict)
    on_trial: bool = False

    @property
    def sample_sheet(self) -> str | None:
        """The name of the sample sheet that lists it."""
        return self.listed_in.name if self.listed_in else None

    @property
    def title(self) -> str:
        """The file and sheet, for messages."""
        return self.name if self.sheet is None else f'{self.name}, sheet "{self.sheet}"'

    def command(self) -> str:
        """What to type to read it in this way."""
        if not isinstance(self.content, Path):
            return f"read_tracks(table, columns={dict(self.columns)})"
        words = ["prwv", "inspect", self.name, *(word for name in self.sheets for word in ("--sheet", name))]
        for name, value in self.calibration.record().items():
            words += [f"--{name.replace('_', '-')}", value]
        words += [word for role, name in self.columns.items() for word in ("--column", f"{role}={name or ''}")]
        return command_line(words)


Part = tuple[Source, Points]


class _PlacedError(ReadingError):
    """The message already says which file it is about."""


@contextmanager
def about(title: str) -> Iterator[None]:
    """Put the file's name before the message of any error."""
    try:
        yield
    except _PlacedError:
        raise
    except InputError as error:
        joint = ", " if re.match(r"(line|row) \d", str(error)) else ": "
        kind = NoPositionsError if isinstance(error, NoPositionsError) else _PlacedError
        raise kind(f"{title}{joint}{error}", getattr(error, "suggestion", None)) from None


def stem(name: str) -> str:
    """A file's name without its ending."""
    return SUFFIXES.sub("", name)


def expand(item: Any) -> list[Any]:
    """The files that a name with * or ? stands for, as Windows shells leave that to us. Anything else is kept."""
    if not isinstance(item, str | os.PathLike) or os.path.exists(name := os.path.expanduser(item)):
        return [item]
    found = glob.glob(name.replace("[", "[[]"), recursive=True)
    # Excel keeps such a file beside each workbook that is open.
    return sorted(path for path in found if not os.path.basename(path).startswith("~$")) or [item]


def open_all(given: Any, template: Source, log: Log) -> Iterator[Part]:
    """The points of every file and sheet in `given`. `template` holds the user's options."""
    is_several = isinstance(given, list | tuple | Iterator)
    items = [found for item in (given if is_several else [given]) for found in expand(item)]
    if not items:
        raise InputError("No files were given. Check the folder and the pattern of the names.")
    paths = {}
    for number, item in enumerate(items):
        if isinstance(item, str | os.PathLike):
            paths[number] = Path(os.path.expanduser(item))
            if not os.fspath(item) or not os.path.exists(paths[number]):
                raise InputError(f"{item}: there is no such file or folder. Check the name.")
        elif not isinstance(item, pd.DataFrame | np.ndarray):
            raise InputError(f"Cannot read tracks from a {type(item).__name__}. Give a path, a DataFrame or an array.")
    folders = [number for number, path in paths.items() if path.is_dir() and not _is_one_movie(path)]
    for number, item in enumerate(items):
        if number in folders:
            condition = paths[number].resolve().name if len(folders) > 1 else None
            yield from _folder(replace(template, name=os.fspath(item), content=paths[number]), condition, log)
        elif number in paths:
            yield from open_source(replace(template, name=os.fspath(item), content=paths[number]), log)
        else:
            name = "DataFrame" if isinstance(item, pd.DataFrame) else "array"
            yield from open_source(
                replace(template, name=f"{name} {number + 1}" if items[1:] else name, content=item), log
            )


def _is_one_movie(folder: Path) -> bool:
    return geff.is_geff(folder) or biotracks.is_package(folder)


def files_in(source: Source, log: Log) -> list[Path]:
    """What may hold tracks in a folder and those within it, by its name."""
    files = []
    for home, folders, names in source.content.walk(follow_symlinks=True):
        if ".prwv-run.json" in names and home != source.content:  # Its figures' tables would pass for tracks.
            log.note(f"Passed over {home.name} in {source.name}, which holds the results of an earlier run.")
            folders.clear()
            continue
        movies = [name for name in folders if _is_one_movie(home / name)]
        # A link back to a folder above would never end.
        above = {path.resolve() for path in (home, *home.parents)}
        folders[:] = [n for n in folders if n not in movies and n[0] not in "._" and (home / n).resolve() not in above]
        files += [home / name for name in names if SUFFIXES.search(name) and not name.startswith((".", "~$"))]
        files += [home / name for name in movies]
    return sorted(files)


def _folder(source: Source, condition: str | None, log: Log) -> Iterator[Part]:
    """Folders are conditions, and the files or folders within them are replicates."""
    skipped, found = [], 0
    for path in files_in(source, log):
        inner = path.relative_to(source.content)
        levels = [*([condition] if condition else []), *inner.parts[:-1], stem(inner.name)]
        implied = {"condition": levels[0], "replicate": levels[1]} if levels[1:] else {"replicate": levels[0]}
        file = replace(source, name=os.path.join(source.name, inner), content=path, implied=implied)
        try:
            yield from open_source(file, log, follow=False)
            found += 1
        except NoPositionsError as error:
            skipped.append((inner, error))
    if not found:
        first = f" {skipped[0][1]}" if skipped else " Give the folder that holds the exported tables."
        raise InputError(f"{source.name}: no file in this folder holds tracks.{first}")
    if skipped:
        names = listing([inner for inner, _ in skipped])
        log.caution(f"Left out {count(len(skipped), 'file')} in {source.name} with no tracks: {names}.")


def open_source(source: Source, log: Log, *, follow: bool = True) -> Iterator[Part]:
    """The parts of one file or table. `follow` says whether it may be a sample sheet."""
    if isinstance(source.content, Path) and biotracks.is_package(source.content):
        source = replace(source, content=source.content / biotracks.OBJECTS_FILE)
    with about(source.name):
        contents = list(contents_of(source))
        if not contents:
            raise NoPositionsError("it is empty. Export the tracks again.")
    parts, skipped = [], {}
    for sheet, content in contents:
        part = replace(source, sheet=sheet)
        if follow and isinstance(content, Grid) and sample_sheet.is_one(content):
            yield from _samples(part, content, log)
            return
        if source.sheets and sheet is None:
            log.note(f"{source.name} is not a workbook, so the choice of sheet does not apply to it.")
        expected = not source.implied and bool(source.sheets or len(contents) == 1)
        try:
            with about(part.title):
                if isinstance(content, Grid):
                    content = read_grid(content, source.columns, partial(_advice, part), expected=expected)
                if biotracks.needs_links(content):
                    content = biotracks.linked(content, _links(biotracks.links_beside(source.content)))
            parts.append((part, content))
        except NoPositionsError as error:
            if source.sheets:
                raise
            skipped[sheet] = error
    if not parts:
        raise next(iter(skipped.values()))
    if skipped:
        log.caution(f"Left out {count(len(skipped), 'sheet')} in {source.name} with no tracks: {listing(skipped)}.")
    named = len(parts) > 1 and not all(is_unnamed(str(part.sheet)) for part, _ in parts)
    for part, points in parts:
        yield replace(part, implied={"condition": str(part.sheet), **part.implied}) if named else part, points


def is_unnamed(sheet: str) -> bool:
    """Whether a sheet has a name such as "Sheet2", which says nothing about the experiment."""
    return bool(re.fullmatch(r"(sheet|tabelle|feuille?|hoja|foglio|blad|planilha|лист) ?\d+", sheet, re.I))


def _advice(part: Source, columns: Overrides) -> str | None:
    """The command that reads a table with these columns, if trying it gives tracks."""
    if part.on_trial:
        return None
    given = part.listed_in or replace(part, sheets=[] if part.sheet is None else [part.sheet])
    given = replace(given, columns=columns, implied={}, on_trial=True)
    longest = 0
    try:
        for source, found in open_source(given, Log(), follow=part.listed_in is not None):
            points, cells = into_cells(found)
            if not lacks_z_step(points, source.calibration):  # A monolayer loses its z before it is calibrated.
                calibrate(points, cells, source.calibration)
            longest = max(longest, int(np.bincount(cells.cell).max()))
    except InputError:
        return None
    return given.command() if longest >= MIN_POINTS else None


def _links(path: Path) -> pd.DataFrame:
    with about(path.name):
        _, content = next(contents_of(Source(path.name, path, Calibration(), {}, [])), (None, None))
        return biotracks.members(content)


def _samples(source: Source, grid: Grid, log: Log) -> Iterator[Part]:
    with about(source.title):
        samples = list(sample_sheet.samples(grid, source.calibration))
    log.update(grid.log)
    home = source.content.parent if isinstance(source.content, Path) else Path()
    for sample in samples:
        path = home / os.path.expanduser(sample.file.replace("\\", "/"))
        if not os.path.exists(path):
            raise InputError(
                f"{source.title}, {sample.where}: there is no file {path}. Give paths from the sheet's folder."
            )
        wanted = sample.sheets or [name for name in source.sheets if name != source.sheet]
        columns = {**source.columns, **sample.columns}
        file = Source(sample.file, path, sample.calibration, columns, wanted, {}, sample.labels, source)
        yield from open_source(replace(file, variables=sample.variables, on_trial=source.on_trial), log, follow=False)


def contents_of(source: Source) -> Iterator[tuple[str | None, Grid | Points]]:
    """Recognise a file by its content. Yields each sheet's name, or None, with its cells or finished points."""
    content = source.content
    if isinstance(content, Path) and content.is_dir():
        if not geff.is_geff(content):
            raise InputError("it is a folder. In a sample sheet, give each file its own row.")
        yield None, _no_columns(geff.read(content), source)
        return
    if isinstance(content, Path):
        content = read_bytes(content)
        if is_workbook(content):
            yield from _sheets(content, source.sheets)
            return
        foreign.refuse(content)
        if content.startswith((b"PAR1", b"\x93NUMPY")):
            content = _binary_table(content)
    if isinstance(content, bytes):
        yield None, _text(content, source)
    elif isinstance(content, np.ndarray):
        numbered = any(str(choice).isdigit() for choice in source.columns.values())
        grid = FrameGrid(positional.from_array(content, numbered=numbered))
        if content.ndim == 2 and not numbered:
            grid.log.note("The columns were taken in napari's order: ID, t, (z,) y, x.")
        yield None, grid
    else:
        yield None, FrameGrid(content)


def _sheets(workbook: bytes, wanted: Sequence[str]) -> list[tuple[str, Grid]]:
    """The wanted sheets. A workbook that lacks them may be a sample sheet, whose files have them."""
    try:
        return list(sheets(workbook, wanted))
    except InputError:
        if wanted and (lists := [each for each in sheets(workbook, ()) if sample_sheet.is_one(each[1])]):
            return lists
        raise


def _no_columns(points: Points, source: Source) -> Points:
    if source.columns:
        points.log.caution(f"{points.format} has no columns to choose from, so --column was not applied.")
    return points


def _text(data: bytes, source: Source) -> Grid | Points:
    text, code_page = to_utf8(data)
    start = text[:200].lstrip()
    content: Grid | Points
    if re.match(rb"<[?!\w][^\n,;\t]*[>\s]", start):
        content = _no_columns(trackmate_xml.read(text), source)
    elif re.match(rb"MTrackJ \S+ Data File", start):
        content = _no_columns(mtrackj.read_mdf(text), source)
    else:
        content = TextGrid(text)
    if code_page:
        content.log.note(f"The text is not UTF-8 and was read as {code_page}. If names look wrong, save it as UTF-8.")
    return content


def _binary_table(data: bytes) -> pd.DataFrame | np.ndarray:
    try:
        if not data.startswith(b"PAR1"):
            return np.load(io.BytesIO(data), allow_pickle=False)
        from pyarrow import parquet

        layout = parquet.read_metadata(io.BytesIO(data))
        groups = map(layout.row_group, range(layout.num_row_groups))
        chunks = [group.column(k) for group in groups for k in range(layout.num_columns)]
        check_size(sum(max(8 * chunk.num_values, chunk.total_uncompressed_size) for chunk in chunks), 2 * MAX_BYTES)
        # A name that is stored once must not be spelled out for every row. A thread that cannot start would abort.
        names = list({chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"})
        table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=names, pre_buffer=False).read(use_threads=False)
        return table.to_pandas(use_threads=False, split_blocks=True, self_destruct=True)
    except ImportError as error:
        raise InputError('reading Parquet needs pyarrow. Install it with: pip install "prwv-infer[parquet]"') from error
    except InputError:
        raise
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"it is damaged, or holds something other than numbers ({error}). Save it again.") from error
