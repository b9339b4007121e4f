"""The median cell of each movie, so that an odd dish stands out."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.findings import Affects, Diagnostic
from prwv_infer.statistics.multiplicity import margin
from prwv_infer.tracks import GROUPS

# A movie is odd if its median is this far from the middle movie's, and its interval lies beyond the usual one.
ODD_FACTOR = 1.5
SPEED = "step_speed"  # The column of the measured speed.
_FEW_MOVIES = 6  # Among more, the factor grows with their number and their scatter.
_ENDS = ("", "_low", "_high")


def medians(cells: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """A row for each movie, with the median and its 95% interval of some `columns` of the cells, under new names."""
    labels, rows = [name for name in GROUPS if name in cells], []
    values = {name: cells[column].to_numpy(float) for name, column in columns.items()}
    movie = cells.groupby(labels, sort=False).ngroup().to_numpy() if labels else np.zeros(len(cells), dtype=int)
    members = np.split(np.argsort(movie, kind="stable"), np.cumsum(np.bincount(movie))[:-1])
    for own, names in zip(members, cells[labels].to_numpy()[[own[0] for own in members]], strict=True):
        rows.append({"name": " / ".join(names) or "all", **dict(zip(labels, names, strict=True)), "cells": len(own)})
        for name, column in values.items():
            rows[-1] |= {name + end: value for end, value in zip(_ENDS, _median(column[own]), strict=True)}
    table = pd.DataFrame(rows)
    table.attrs["units"] = {name + end: cells.attrs["units"][columns[name]] for name in columns for end in _ENDS}
    return table


def with_odd(table: pd.DataFrame) -> pd.DataFrame:
    """A table of `medians`, and which of its movies are `odd` in their condition, by their measured speed."""
    own = table[[SPEED + end for end in _ENDS]]
    groups = own.groupby(table.get("condition", np.zeros(len(table))))
    (median, low, high), (middle, usual_low, usual_high) = own.to_numpy().T, groups.transform("median").to_numpy().T
    tested = groups[SPEED].transform("size").to_numpy() > 2  # Of two movies, neither is the odd one.
    used = tested & (median > 0) & (middle > 0) & (median != middle)
    scatter = np.median(np.abs(np.log(median[used] / middle[used]))) / special.ndtri(0.75) if used.any() else 0
    factor = ODD_FACTOR * np.exp(margin(tested.sum() / _FEW_MOVIES) * scatter)
    odd = ((median > middle * factor) & (low > usual_high)) | ((median < middle / factor) & (high < usual_low))
    return table.assign(odd=odd & tested)


def odd_movies(cells: pd.DataFrame) -> Iterator[Diagnostic]:
    """A diagnostic for each condition that has any."""
    odd = with_odd(medians(cells, {SPEED: "speed"})).query("odd")
    for condition, names in odd["name"].groupby(odd.get("condition", np.full(len(odd), "")), sort=False):
        yield Diagnostic("odd_movie", Affects.ANSWER, condition or None, {"names": names.tolist()})


def _median(values: FloatArray) -> tuple[float, float, float]:
    """With the interval from order statistics, which takes at least 6 values."""
    if not len(ordered := np.sort(values[~np.isnan(values)])):
        return np.nan, np.nan, np.nan
    rank = int(np.searchsorted(special.bdtr(np.arange(len(ordered)), len(ordered), 0.5), 0.025))
    low, high = (ordered[rank - 1], ordered[-rank]) if rank else (np.nan, np.nan)
    return float(np.median(ordered)), low, high
