"""Tables whose columns are known by their order: APRW, DiPer, ibidi, headerless Manual Tracking and arrays."""

from dataclasses import replace

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError
from prwv_infer.io.formats.manual_tracking import RESULTS
from prwv_infer.io.grids import Grid
from prwv_infer.io.headers import is_measure, is_placeholder, parse_header
from prwv_infer.io.points import Points
from prwv_infer.io.tables import Layout, Plan, Table
from prwv_infer.io.values import looks_numeric, parse_number


def _by_order(points: Points, table: Table) -> Points:
    order = ", ".join(points.columns)
    points.log.note(f"With no header, the columns were taken as {order}. If that is wrong, number them with --column.")
    time = points.t if points.frame is None else points.frame
    assert time is not None
    # Frame, ID, x, y looks just like ID, frame, x, y, but for the size of the steps.
    if (
        _typical_step(points.positions, time, points.track.codes)
        < _typical_step(points.positions, points.track.codes, time) / 3
    ):
        raise InputError(
            "it has no header, and the columns of track and frame seem to be in the opposite order to the usual. "
            "Add a header, or number them, as in --column frame=1 --column track=2."
        )
    return points


def _typical_step(positions: FloatArray, track: np.ndarray, time: np.ndarray) -> float:
    order = np.lexsort((time, track))
    steps = np.linalg.norm(np.diff(positions[order], axis=0), axis=1)[np.diff(track[order]) == 0]
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) > 10 else np.nan


def _diper(points: Points, table: Table) -> Points:
    """A track ends where the frame number drops, at a blank row, or where a name in columns 1 to 3 changes."""
    time = points.t if points.frame is None else points.frame
    assert time is not None
    ends = ~(np.diff(time) > 0)
    for role in ("first", "second", "third"):
        if role in table:
            codes = table.names(role).codes
            changes = (np.diff(codes) != 0) & (codes[1:] >= 0)
            # A column of IDs changes about as often as the frames restart; a measurement changes far more often.
            if np.all(changes[ends & ~np.isnan(np.diff(time))]) and changes.sum() <= 3 * (ends.sum() + 1):
                ends |= changes
    track = np.cumsum(np.append(True, ends) & ~np.isnan(time))
    if "track" not in table:
        points.track = pd.Categorical(np.where(np.isnan(time), None, track.astype(str)))  # type: ignore[call-overload]
        points.log.note("There are no track IDs, so a new track starts wherever the frame number drops.")
    if len(table.plan.headers) > 6 and "z" not in table and not any(table.plan.headers):
        points.log.note("Column 7 is not used. If it is z, add --column z=7.")
    return points


_APRW = Layout("APRW table", finish=_by_order)
_IBIDI = replace(RESULTS, name="ibidi Chemotaxis input")
_DIPER = Layout("DiPer table", text=("first", "second", "third"), finish=_diper, makes_tracks=True)
_UNNAMED = Layout("table without a header")


def guess(grid: Grid, header: Plan | None) -> Plan | None:
    """A plan from the first rows of numbers. `header` is the row most like a header, if there is one."""
    counts = [sum(map(looks_numeric, row)) for row in grid.head]
    least = min(max(counts), 3)  # A title may hold a number or two, and a table of one cell has only x and y.
    if least < 2:
        return None
    start = next(index for index, count in enumerate(counts) if count >= least)
    rows = [row for row, count in zip(grid.head, counts, strict=True) if count >= least]
    width = max(map(len, rows))
    cells = np.full((len(rows), width), np.nan)
    for index, row in enumerate(rows):
        cells[index, : len(row)] = np.array([parse_number(cell, grid.mark or ".") for cell in row], dtype=float)
    filled = np.flatnonzero(np.isfinite(cells).mean(axis=0) > 0.5)
    headers = [*(header.headers if header and header.start <= start else ()), *[""] * width][:width]
    keys = [parse_header(text)[0] for text in headers]
    # A title has few cells, and starts on the left.
    measured = [is_measure(text) for text in headers]
    named = sum(not is_placeholder(headers[column]) for column in filled) > 2 or any(measured[2:4])

    def counts_up(column: int) -> bool:
        return len(rows) > 1 and np.mean(np.diff(cells[:, column]) == 1) > 0.5

    def is_id(column: int) -> bool:
        return not np.any(cells[:, column] % 1 > 0) and len(set(cells[:, column])) < len(rows)

    def plan(layout: Layout, roles: str, first: int = 0) -> Plan:
        columns = dict(zip(roles.split(), filled[first:].tolist(), strict=False))
        return Plan(layout, headers if all(headers[k] for k in filled) else [""] * width, start, columns)

    if not named and len(filled) >= 4 and len(rows) > 1:
        row_numbers = int(len(filled) > 4 and bool(np.all(np.diff(cells[:, filled[0]]) == 1)) and is_id(filled[1]))
        columns = filled[row_numbers:]
        if is_id(columns[0]) and len(columns) in (6, 7) and np.any(np.all(cells[:, columns[4:6]] == -1, axis=1)):
            return plan(_IBIDI if row_numbers else RESULTS, "track frame x y distance velocity", row_numbers)
        if row_numbers and len(columns) in (4, 5) and counts_up(columns[1]):
            return plan(replace(_APRW, name="ibidi or APRW table"), "track t x y z", 1)
        # After a column of names, whole numbers that change from row to row are times, and the names are the IDs.
        timed = any(rows[0][: filled[0]]) and np.mean(np.diff(cells[:, filled[0]]) != 0) > 0.5
        if is_id(filled[0]) and not timed and len(filled) <= 5 and filled[-1] - filled[0] < 5:
            numbered = np.all(np.diff(cells[:, filled[-1]]) == 1) and len(set(cells[:, filled[0]])) > 1
            return plan(_APRW, "track t x y" if numbered else "track t x y z")
    placed = width >= 6 and not any(measured[4:6]) and (not named or ("x" in keys[4] and "y" in keys[5]))
    if placed and {3, 4, 5} <= set(filled) and counts_up(3):
        roles = {
            "first": 0,
            "second": 1,
            "third": 2,
            "t" if parse_header(headers[3])[1] else "frame": 3,
            "x": 4,
            "y": 5,
        }
        return Plan(_DIPER, headers, start, roles | ({"z": 6} if keys[6:7] == ["z"] else {}))
    return None if named else Plan(_UNNAMED, [""] * width, start, {})


def from_array(array: np.ndarray, *, numbered: bool) -> pd.DataFrame:
    """An array of shape (cells, frames, axes), or one in napari's order: ID, t, (z,) y, x.

    If the user has `numbered` the columns, they get no names.
    """
    if array.dtype.names:
        return pd.DataFrame(array.ravel())
    if array.dtype.kind in "iuf":
        if isinstance(array, np.ma.MaskedArray):
            array = np.ma.filled(array.astype(float), np.nan)
        if array.ndim == 3 and 1 <= array.shape[2] <= 3:
            track, frame = np.indices(array.shape[:2]).reshape(2, -1)
            axes = dict(zip("xyz", array.reshape(-1, array.shape[2]).T, strict=False))
            return pd.DataFrame({"track": track, "frame": frame} | axes)
        if array.ndim == 2 and numbered:
            return pd.DataFrame(array)
        if array.ndim == 2 and array.shape[1] in (4, 5):
            return pd.DataFrame(array, columns=["track", "t", *"zyx"[5 - array.shape[1] :]])
    raise InputError(
        f"an array of {array.dtype} with shape {array.shape} cannot be read. Give numbers with shape "
        "(cells, frames, axes), or one row per point in napari's order: ID, t, (z,) y, x."
    )
