"""The one entry point for reading."""

import os
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from prwv_infer.errors import InputError
from prwv_infer.io.assembly import assemble
from prwv_infer.io.calibration import Calibration
from prwv_infer.io.filters import Filters
from prwv_infer.io.points import Log
from prwv_infer.io.sources import Source, open_all
from prwv_infer.io.tables import ROLES
from prwv_infer.tracks import MIN_POINTS, Tracks

type Readable = str | os.PathLike[str] | pd.DataFrame | np.ndarray


def read_tracks(
    source: Readable | Iterable[Readable],
    *,
    dt: str | None = None,
    pixel_size: str | None = None,
    z_step: str | None = None,
    space_unit: str | None = None,
    time_unit: str | None = None,
    sheet: str | Sequence[str] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    min_points: int = MIN_POINTS,
    start: float | str | None = None,
    end: float | str | None = None,
    every: int = 1,
    cut_jumps: bool = False,
    max_step: float | str | None = None,
    min_extent: float | str | None = None,
    max_tracks: int | None = None,
    subset_seed: int = 0,
    dims: int | None = None,
) -> Tracks:
    """Read what a tracking program wrote. The format is recognised by content.

    The result is in um and min as far as units are known, and otherwise in the file's own. Its `notes` say what was
    assumed and left out, and one `PrwvWarning` repeats what was left out or is in doubt. In the filters, a number
    without a unit is in the units of the result.

    Args:
        source: A file, folder, pattern such as `*.csv`, sample sheet, DataFrame or array, or a list of them.
        dt: Time from one frame to the next, such as "2 min". It replaces an interval that the file states.
        pixel_size: Width of a pixel, such as "0.65 um". It is never applied to calibrated positions.
        z_step: Distance between slices, for 3-D tracks in pixels.
        space_unit: Unit of the file's positions, where it states none or a wrong one.
        time_unit: Unit of the file's times, likewise.
        sheet: Sheets of a workbook to read. By default, all that hold tracks.
        columns: For any of track, frame, t, x, y, z, condition, replicate and movie: its header, its column number
            counted from 1, or None to do without it.
        min_points: Leave out tracks with fewer points.
        start: Leave out earlier points.
        end: Leave out later points.
        every: Keep one frame in this many.
        cut_jumps: Cut tracks at steps far longer than the cell's others, which are usually mislinks.
        max_step: Cut tracks at steps longer than this.
        min_extent: Leave out tracks that never get this far from their first point.
        max_tracks: Keep at most this many tracks per condition, chosen at random.
        subset_seed: Seed of that choice.
        dims: The number of dimensions. By default it is the number in which the cells travel, so that a monolayer has
            2 and cells on lines have 1.
    """
    calibration = Calibration().updated(
        dt=dt, pixel_size=pixel_size, z_step=z_step, space_unit=space_unit, time_unit=time_unit
    )
    filters = Filters(start, end, cut_jumps, max_step, every, min_extent, min_points, max_tracks, subset_seed)
    if not isinstance(columns or {}, Mapping) or any(role not in ROLES for role in columns or {}):
        raise InputError(f'Columns are given as {columns!r}. Name any of {", ".join(ROLES)}, as in x="Position X".')
    if dims not in (None, 1, 2, 3):
        raise InputError(f"dims (--dims) is {dims!r}. Give 1, 2 or 3.")
    names = [] if sheet is None else sheet if isinstance(sheet, list | tuple) else [sheet]
    log = Log()
    template = Source("", None, calibration, columns or {}, [str(name) for name in names])
    try:
        return assemble(open_all(source, template, log), filters, log, dims and int(dims))
    except MemoryError:
        pass  # Leaving this block frees what was read.
    raise InputError(
        "The tracks do not fit in memory. Export only the track, time and position columns, or read fewer movies."
    )
