"""The numbers behind the figures of a migration paper, which need no model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from prwv_infer import statistics
from prwv_infer.statistics import direction
from prwv_infer.statistics.lags import frame_intervals
from prwv_infer.statistics.measures import from_start, net_moves
from prwv_infer.statistics.pairs import LagPlan
from prwv_infer.statistics.tails import densities
from prwv_infer.tracks import Tracks

TRACKS, MOST_DRAWN = 30, 12  # Tracks of each condition, and conditions whose tracks and angles are drawn.
MOST_IN_THEORY = 6  # Conditions that get the paper's figure.
_LAGS, _SECTORS, _RESAMPLES = 24, 18, 200


@dataclass(frozen=True)
class Curves:
    """One condition's `msd` and, if it is among those that are drawn in full, the rest.

    Attributes:
        paths: Some of its tracks, moved to a common start.
        centre: The mean end point of all of them.
        rose, turning: Histograms of the directions in which tracks end, and of the angles between steps.
        distances: The `densities` at three lags, for the paper's figure.
    """

    condition: str | None
    msd: pd.DataFrame
    paths: pd.DataFrame | None = None
    centre: tuple[float, ...] = ()
    rose: pd.DataFrame | None = None
    turning: pd.DataFrame | None = None
    distances: pd.DataFrame | None = None


def curves(
    conditions: Mapping[str | None, Tracks],
    order: Sequence[str | None],
    interval: float,
    last_fitted: Mapping[str | None, float],
) -> tuple[Curves, ...]:
    """Those of each condition in `order`, of which the first are drawn in full.

    `last_fitted` has the last lag of each condition to which the paper's models were fitted.
    """
    found: list[Curves] = []
    for name in order:
        tracks, frame = conditions[name], float(np.median(frame_intervals(conditions[name])))
        step = max(round(interval / frame), 1) * frame
        # Lags beyond half the median track rest on few moves of few cells.
        lags = step * np.unique(np.geomspace(1, max(np.median(tracks.durations) / step / 2, 2), _LAGS).round())
        if len(found) >= MOST_DRAWN:
            found.append(Curves(name, statistics.msd(tracks, lags, resamples=0)))
            continue
        msd, turning = (
            statistics.msd(tracks, lags, resamples=_RESAMPLES),
            statistics.turning_angles(tracks, step, resamples=0),
        )
        centre = tuple(net_moves(tracks).mean(axis=0).tolist())
        angles = (direction.rose(tracks, _SECTORS), turning.drop(columns=["low", "high"])) if tracks.dims > 1 else ()
        found.append(Curves(name, msd, from_start(tracks, TRACKS), centre, *angles))
    for name in [name for name in order if name in last_fitted][:MOST_IN_THEORY]:
        three = interval * np.unique(np.geomspace(1, last_fitted[name] / interval, 3).round())
        distances = densities(conditions[name], LagPlan(conditions[name], three))
        found[order.index(name)] = replace(found[order.index(name)], distances=distances)
    return tuple(found)
