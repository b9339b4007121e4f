"""An MSD curve that comes without its tracks, such as one read off a published figure."""

import io
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from prwv_infer.arguments import checked_dims
from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.errors import InputError, require_count, require_positive
from prwv_infer.inference.summarised.from_tracks import MOST_LAGS, covariance_of, pilot, simulated_influence
from prwv_infer.inference.summarised.observed import Statistic, Summary
from prwv_infer.io import decoding, units, values
from prwv_infer.io.headers import parse_header
from prwv_infer.io.sources import about
from prwv_infer.model.priors import Scales
from prwv_infer.statistics.lags import TOLERANCE, checked_lags
from prwv_infer.tracks import Tracks, Units

_COLUMNS = {
    "lag": ("lag", "lagt", "lagtime", "timelag", "tau", "τ", "time", "t"),
    "msd": ("msd",),
    "error": ("error", "errors", "err", "sem", "se", "stderr", "standarderror", "msderror", "msdsem"),
    "sd": ("sd", "std", "stdev", "standarddeviation"),
    "low": ("low",),
    "high": ("high",),
    "cells": ("cells",),
}
_READING_ERROR = 0.01
_MOST_FRAMES = 1000


def curve_summary(
    curve: Any,
    lags: ArrayLike | None = None,
    *,
    dims: int | None = None,
    cells: int | None = None,
    duration: float | None = None,
) -> Summary:
    """The summary of a DataFrame or CSV file with the columns `lag` and `msd`. Its notes list every assumption."""
    notes: list[str] = []
    if isinstance(curve, pd.DataFrame):
        table, unit = _read(curve, "row", notes)
    elif isinstance(curve, str | os.PathLike):
        with about(str(curve)):
            table, unit = _read(_csv(Path(curve)), "line", notes)
    else:
        raise InputError(f"An MSD curve is a DataFrame or the path of a CSV file, not {type(curve).__name__}.")
    if dims is None:
        notes.append("The curve was assumed to be 2-D; if it is not, give dims.")
    dims = checked_dims(2 if dims is None else dims, {})
    longest = float(table["lag"].max())
    if duration is None:
        notes.append(
            f"Tracks were assumed to last {2 * longest:g} {unit.time}, twice the longest lag; or give duration."
        )
    elif require_positive("duration", duration) < longest:
        raise InputError(f"duration is {duration:g}, less than the longest lag, {longest:g}. Give it in {unit.time}.")
    duration = duration or 2 * longest
    if cells is None and "cells" in table and table["cells"].max() >= 1:
        cells = int(table["cells"].median())
    cells = None if cells is None else require_count("cells", cells)
    first = table.iloc[0]
    scales = Scales(float(np.sqrt(first["msd"] / dims)), float(first["lag"]), duration)
    table = table.iloc[_rows(table["lag"].to_numpy(), lags, notes)]
    errors = _relative_errors(table, cells, notes)
    notes.append(
        "The correlation between lags was taken from simulated PRW-V tracks without gaps, and each point was given a "
        f"further independent error of {_READING_ERROR:.0%}, as for reading it off a figure."
    )

    lag, measured = table["lag"].to_numpy(), table["msd"].to_numpy()
    interval = max(scales.interval, duration / _MOST_FRAMES)
    frames = np.maximum(np.round(lag / interval), 1)
    t = interval * np.arange(max(round(duration / interval), frames[-1]) + 1)
    design = Tracks(t, np.zeros((len(t), dims)), np.array([0, len(t)]), pd.DataFrame({"track": ["1"]}))
    summary = Summary(Statistic(lag, dims), measured, 0.03**2 * np.eye(len(lag)), None, dims, scales, unit, (*notes,))
    for simulated in (1000, 4000):
        covariance = covariance_of(simulated_influence(pilot(summary), design, interval * frames, simulated), 1)
        factor = np.full(len(lag), (cells or 1) ** -0.5) if errors is None else errors / np.sqrt(np.diag(covariance))
        summary = replace(
            summary, covariance=covariance * np.outer(factor, factor) + _READING_ERROR**2 * np.eye(len(lag))
        )
    return summary


def _csv(path: Path) -> pd.DataFrame:
    text = decoding.to_utf8(decoding.read_bytes(path))[0].decode()
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        rows = pd.read_csv(io.StringIO(text), sep=separator, header=None, dtype=str, skip_blank_lines=False)
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(
            "it is not a table. Give a CSV file whose first line names the columns lag and msd."
        ) from error
    rows.index += 1
    return rows.iloc[1:].set_axis(rows.iloc[0], axis=1).dropna(how="all")


def _read(given: pd.DataFrame, row_word: str, notes: list[str]) -> tuple[pd.DataFrame, Units]:
    """The usable rows in order of lag, with our names for the columns, in µm and min if the units are known."""
    headers = [parse_header(str(name)) for name in given.columns]
    table, named = pd.DataFrame(index=given.index), {}
    for role, keys in _COLUMNS.items():
        if found := [i for key in keys for i, header in enumerate(headers) if header[0] == key]:
            name = given.columns[found[0]]
            table[role] = values.numbers(given.iloc[:, found[0]], str(name), None, row_word)
            named[role] = headers[found[0]][1] or given.attrs.get("units", {}).get(name)
    if not {"lag", "msd"} <= set(table):
        raise InputError(
            f"An MSD curve needs the columns lag and msd; this table has {', '.join(map(str, given.columns[:12]))}. "
            "Rename them; or, if it holds positions, read it with read_tracks first."
        )
    usable = table["lag"].notna() & table["msd"].notna() & (table["lag"] != 0)
    if not usable.all():
        notes.append(f"Left out {(~usable).sum()} of {len(table)} rows, which are at lag 0 or have no value.")
    table = table[usable].sort_values("lag")
    if len(table) < 3:
        raise InputError(f"The curve has {len(table)} points. Give at least 3.")
    if (bad := (table[["lag", "msd"]] <= 0).any(axis=1)).any():
        raise InputError(f"{row_word} {bad.idxmax()}: lag and msd must be above 0. Give the values, not logarithms.")
    if (twice := table["lag"].duplicated()).any():
        raise InputError(f"The lag {table['lag'][twice].iloc[0]:g} comes twice. Give one curve at a time.")
    time = units.unit_name(named["lag"])
    space = units.unit_name(re.sub(r"\s*(\^|\*\*)?[2²]$", "", named["msd"] or ""))
    if time in units.SECONDS:
        table["lag"], time = table["lag"] * units.factor(time), "min"
    if space in units.MICRONS:
        table[table.columns.difference(["lag", "cells"])] *= units.factor(space) ** 2
        space = "um"
    if time is None or space is None:
        notes.append('The estimates are in the units of the curve. To name them, use headers like "msd [um^2]".')
    return table, Units(space or "length unit", time or units.UNNAMED_TIME)


def _rows(available: FloatArray, lags: ArrayLike | None, notes: list[str]) -> IntArray:
    """The rows at the user's lags, or else a selection that is even in the logarithm."""
    if lags is None and len(available) <= MOST_LAGS:
        return np.arange(len(available))
    wanted = np.geomspace(available[0], available[-1], MOST_LAGS) if lags is None else checked_lags(lags)
    distance = np.abs(np.log(available / wanted[:, None]))
    rows = np.unique(distance.argmin(axis=1))
    if lags is None:
        notes.append(f"Used {len(rows)} of the {len(available)} lags, since close ones add almost nothing.")
    elif (absent := distance.min(axis=1) > TOLERANCE).any():
        raise InputError(f"The curve has no point at the lag {wanted[absent][0]:g}. Choose among its own lags.")
    elif len(rows) > MOST_LAGS:
        raise InputError(f"There are {len(rows)} lags. Give at most {MOST_LAGS}: close ones add almost nothing.")
    return rows


def _relative_errors(table: pd.DataFrame, cells: int | None, notes: list[str]) -> FloatArray | None:
    """Standard errors as fractions of the MSD, or None if they must come from the number of cells."""
    if "error" in table:
        errors, meaning = table["error"], "The errors were taken as standard errors of the mean over cells."
    elif "low" in table and "high" in table:
        errors, meaning = (
            (table["high"] - table["low"]) / 3.92,
            "low and high were taken as a 95% interval of the mean.",
        )
    elif cells is None:
        raise InputError(
            "The curve has neither standard errors nor a number of cells, so its uncertainty is unknown. "
            "Add a column named error, or give cells."
        )
    elif "sd" in table:
        errors, meaning = table["sd"] / np.sqrt(cells), f"sd was taken as the spread between {cells} cells."
    else:
        notes.append(f"The errors were taken as those of {cells} PRW-V cells. Real cells usually scatter more.")
        return None
    if (bad := ~(errors > 0)).any():
        raise InputError(
            f"The error at the lag {table['lag'][bad].iloc[0]:g} is not above 0. Correct or remove that row."
        )
    notes.append(meaning)
    return (errors / table["msd"]).to_numpy()
