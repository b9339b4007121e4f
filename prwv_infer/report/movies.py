"""The cells of each movie, so that an odd dish stands out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from prwv_infer.inference.result import Fit
from prwv_infer.statistics import cell_measures
from prwv_infer.tracks import GROUPS, Tracks

SHOWN = {"step_speed": "Measured speed", "v0": "Fitted speed v0", "persistence": "Fitted persistence"}
# A movie is odd if its median is this far from the middle movie's, and its interval lies beyond the usual one.
ODD_FACTOR = 1.5


def cells(fit: Fit, tracks: Tracks, estimates: pd.DataFrame | None) -> pd.DataFrame:
    """The tracks' measured values and, where the fit lets them differ, their own speed and persistence."""
    table = cell_measures(tracks)
    if estimates is not None:
        units, labels = table.attrs["units"], list(tracks.labels)
        table = estimates[labels].merge(table, "left", labels)
        names = [name for name in SHOWN if name in fit.model.own and fit.converged]
        table[names] = estimates.loc[moving(estimates), names].reindex(table.index)
        table.attrs["units"] = units | {name: estimates.attrs["units"][name] for name in names}
    return table


def to_json(table: pd.DataFrame | None) -> dict[str, Any] | None:
    """A table of cells as plain values, with its units."""
    return None if table is None else {"columns": table.to_dict("list"), "units": table.attrs["units"]}


def from_json(content: Mapping[str, Any] | None) -> pd.DataFrame | None:
    """The table that `to_json` described."""
    if content is None:
        return None
    table = pd.DataFrame(content["columns"])
    numbers = [name for name in table if name not in ("track", *GROUPS) and table[name].dtype == object]
    table[numbers], table.attrs["units"] = table[numbers].astype(float), content["units"]
    return table


def table(conditions: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """From each condition's `cells`, a row per movie: the median of each of `SHOWN`, with its 95% interval."""
    parts, units = [], dict[str, str]()
    for own in conditions:
        groups, names = [name for name in GROUPS if name in own], [name for name in SHOWN if name in own]
        rows = []
        for labels, movie in own.groupby(groups) if groups else [((), own)]:
            row = {"name": " / ".join(labels) or "all", **dict(zip(groups, labels, strict=True)), "cells": len(movie)}
            for name in names:
                row |= zip((name, f"{name}_low", f"{name}_high"), _median(movie[name]), strict=True)
            rows.append(row)
        part = pd.DataFrame(rows).assign(odd=False)
        for name in names if len(part) > 2 else ():  # Of two movies, neither is the odd one.
            median, low, high = (part[name + end] for end in ("", "_low", "_high"))
            part["odd"] |= (median > median.median() * ODD_FACTOR) & (low > high.median())
            part["odd"] |= (median < median.median() / ODD_FACTOR) & (high < low.median())
        parts.append(part)
        units |= {name + end: own.attrs["units"][name] for name in names for end in ("", "_low", "_high")}
    result = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["name", "cells", "odd"])
    result.attrs["units"] = units
    return result


def moving(estimates: pd.DataFrame) -> pd.Series:
    """Which rows of `Fit.cells` are of cells that move. The estimates of a stuck one mean nothing."""
    return estimates.get("stuck", pd.Series(0.0, estimates.index)) < 0.5


def headed(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its `attrs["units"]` in the headers."""
    return table.rename(columns={name: f"{name} [{unit}]" for name, unit in table.attrs["units"].items()})


def _median(values: pd.Series) -> tuple[float, float, float]:
    """With the interval from order statistics, which takes at least 6 values."""
    ordered = np.sort(values.dropna().to_numpy())
    rank = int(stats.binom.ppf(0.025, len(ordered), 0.5)) if len(ordered) else 0
    return values.median(), *((ordered[rank - 1], ordered[-rank]) if rank else (np.nan, np.nan))
