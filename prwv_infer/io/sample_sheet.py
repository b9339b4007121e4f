"""A table that lists track files with their condition, replicate, calibration and any further variables."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from prwv_infer.errors import InputError
from prwv_infer.io.calibration import Calibration
from prwv_infer.io.decoding import SUFFIXES
from prwv_infer.io.formats.trackers import TIDY
from prwv_infer.io.grids import Grid
from prwv_infer.io.headers import parse_header
from prwv_infer.io.points import listing
from prwv_infer.io.tables import ROLES, Layout
from prwv_infer.io.values import as_text, looks_numeric, names, unguarded
from prwv_infer.io.variables import PHASES, TOWARDS, with_decimal_points
from prwv_infer.tracks import GROUPS

_LAYOUT = Layout(
    "sample sheet",
    columns={
        "file": "file filename|filepath path",
        "sheet": "sheet",
        "dt": "dt (frame|time)?interval",
        "pixel_size": "pixelsize",
        "z_step": "zstep",
        "space_unit": "spaceunit",
        "time_unit": "timeunit",
        "column_roles": "columnroles",
    },
)


class Sample(NamedTuple):
    """One row of a sample sheet."""

    where: str
    file: str
    sheets: list[str]
    labels: dict[str, str]
    calibration: Calibration
    variables: dict[str, str]
    columns: dict[str, int | None]


def role_of(header: str) -> str | None:
    """What a column of this name stands for, unless it is a further variable."""
    return next(iter(_LAYOUT.candidates([parse_header(header)[0]])), None)


def roles_text(columns: Mapping[str, int | None]) -> str:
    """As a cell of the column `column roles` holds them."""
    return " ".join(f"{role}={number or ''}" for role, number in columns.items())


def _roles(text: str) -> dict[str, int | None]:
    pattern = rf"({'|'.join(ROLES)})=([1-9][0-9]*)?(?:[\s,]+|$)"
    if re.sub(pattern, "", text):
        raise InputError(f'the column roles are "{text}". Give column numbers, as in "track=1 frame=2 x=3 y=4 z=".')
    return {role: int(number) if number else None for role, number in re.findall(pattern, text)}


def _header(grid: Grid) -> tuple[int, dict[str, int]] | None:
    found = None
    # The first rows of a table of tracks may also name a file.
    for index, row in enumerate(grid.head):
        keys = [parse_header(cell)[0] for cell in row]
        if len(TIDY.candidates(keys).keys() & {"track", "frame", "t", "x", "y"}) > 2:
            return None
        roles = {role: columns[0] for role, columns in _LAYOUT.candidates(keys).items()}
        if found is None and "file" in roles and (len(roles) > 1 or _lists_files(grid, index, roles["file"])):
            found = index, roles
        if sum(map(looks_numeric, row)) > 2:
            break
    return found


def _lists_files(grid: Grid, index: int, column: int) -> bool:
    """Whether a column holds the names of files, and has other columns beside it."""
    files = [cell for row in grid.head[index + 1 :] if (cell := "".join(row[column : column + 1]))]
    return sum(map(bool, grid.head[index])) > 1 and bool(files) and all(map(SUFFIXES.search, files))


def is_one(grid: Grid) -> bool:
    """Whether a table has a column of files, something to say about them, and no positions."""
    if (header := _header(grid)) is None:
        return False
    # A table of tracks with columns under other names repeats its file on every row.
    index, roles = header
    files = [row[roles["file"]] for row in grid.head[index + 1 :] if len(row) > roles["file"]]
    return "sheet" in roles or len(files) < 3 * len(set(files)) or not files


def samples(grid: Grid, default: Calibration) -> Iterator[Sample]:
    """The rows of a sample sheet. Where a calibration is blank, `default` holds."""
    header = _header(grid)
    assert header is not None
    index, roles = header
    headers = [unguarded(header) for header in grid.head[index]]
    further = [column for column, name in enumerate(headers) if name and column not in roles.values()]
    table = grid.load(index + 1, len(headers), numeric=[], text=[*roles.values(), *further])
    variables = pd.DataFrame(
        {headers[column]: with_decimal_points(headers[column], names(table[column]), grid.mark) for column in further},
        table.index,
    )
    rows = {
        number: {role: unguarded(as_text(row[column])) for role, column in roles.items()}
        for number, row in table.astype(object).iterrows()
    }
    rows = {number: row for number, row in rows.items() if any(row.values())}
    if not rows:
        raise InputError("this sample sheet lists no files. Add one row per file.")
    if for_design := [name for name in variables if name.lower() not in (PHASES, TOWARDS)]:
        grid.log.note(f"These columns of the sample sheet are used only by a design: {listing(for_design, 10)}.")
    needed = ["file", *(name for name in GROUPS if any(row.get(name) for row in rows.values()))]
    for number, row in rows.items():
        where = f"{grid.row_word} {number}"
        if blank := [role for role in needed if not row[role]]:
            raise InputError(f"{where}: {blank[0]} is empty. Fill it in on every row.")
        options = {}
        for role in vars(default).keys() & {role for role, text in row.items() if text}:
            unit = parse_header(headers[roles[role]])[1]
            options[role] = f"{row[role]} {unit}" if unit and looks_numeric(row[role]) else row[role]
        try:
            calibration, columns = default.updated(**options), _roles(row.get("column_roles", ""))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        labels = {name: row[name] for name in needed[1:]}
        own = {name: as_text(value) for name, value in variables.loc[number].items()}
        yield Sample(where, row["file"], [row["sheet"]] if row.get("sheet") else [], labels, calibration, own, columns)
