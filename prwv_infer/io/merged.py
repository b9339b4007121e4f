"""Telling apart the movies of a table that was merged from several, each of which numbers its tracks afresh."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import IntArray
from prwv_infer.io.points import Points

# Patterns for the keys of headers. Those of movies start with the most telling.
DISHES = r"well|dish|experiment|sample|repeat"
FILE_NAMES = r"(source|original)?(movie|video|image|img|file|stack)(file)?(name|path|id)?|source|filename.+"
MOVIE_NAMES = (
    FILE_NAMES,
    rf"(metadata)?(fov|field|site|series|scene|position|plate|dataset|treatment|group|genotype|drug|{DISHES})"
    r"(name|id|no|nr|number)?",
    r"(unique|global)(track|cell)?id",
)


class Candidate(NamedTuple):
    """A column that may name movies. One that is `trusted` counts even if no ID is in two places at once."""

    trusted: bool
    load: Callable[[], pd.Categorical]


def _combined(*columns: np.ndarray) -> IntArray:
    """A number for each combination of values."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        key = pd.factorize(key * len(distinct) + codes)[0]
    return key


def joined(columns: Sequence[pd.Categorical]) -> pd.Categorical:
    """Each row's names in all the columns, as one name."""
    key = _combined(*(column.codes for column in columns))
    first = np.unique(key, return_index=True)[1]
    names = np.array([" / ".join(str(column[row]) for column in columns) for row in first], dtype=object)
    return pd.Categorical(names[key])


def tell_apart(points: Points, candidates: Mapping[str, Candidate]) -> None:
    """Add to the points' movie each candidate under whose values an ID recurs. This only ever splits tracks."""
    clock = points.t if points.frame is None else points.frame
    rows = ~points.track.isna() & ~np.isnan(points.positions[:, 0])
    if clock is None or not rows.any():
        return

    @cache
    def identities() -> tuple[IntArray, int]:
        """Each point's cell so far, and the number of distinct pairs of cell and time, less one."""
        cell = _combined(*(column.codes[rows] for column in (points.track, *points.groups.values())))
        return cell, int(_combined(cell, clock[rows]).max())

    for header, (trusted, load) in candidates.items():
        cell, moments = identities()
        if not trusted and moments + 1 == len(cell):
            continue
        names = pd.Series(load())
        if (names.isna() & rows).any() and (names == names.shift()).any():
            # Where names are repeated on every row, a blank is a name too, as for the controls in a column of drugs.
            names = names.astype(object).fillna("(blank)").astype("category")
        names = names.ffill().bfill() if trusted else names
        codes = names.cat.codes.to_numpy()[rows]
        pieces = _combined(cell, codes)
        # The name of each frame's image, say, would leave single points.
        if codes.min() < 0 or pieces.max() == cell.max() or 1.5 * (pieces.max() + 1) > len(cell):
            continue
        if not trusted:
            # Movies are pasted one below another. An object's number within its frame is scattered.
            movie = _combined(codes, *(column.codes[rows] for column in points.groups.values()))
            if np.any(np.diff(movie) < 0) or _combined(pieces, clock[rows]).max() == moments:
                continue
        if len(np.unique(codes)) == pieces.max() + 1 and len(np.unique(points.track.codes[rows])) > 1:
            points.track, role = names.where(rows).array, "track"
        else:
            if "movie" in points.groups:
                names = pd.Series(points.groups["movie"]).astype(str) + " / " + names.astype(str)
            points.groups["movie"], role = pd.Categorical(names), "movie"
        points.columns[role] = header
        points.log.caution(
            f'Track IDs recur, so "{header}" was used to tell the {role}s apart. '
            "If they are conditions or replicates, name their column with --column condition=NAME or replicate=NAME."
        )
        identities.cache_clear()
