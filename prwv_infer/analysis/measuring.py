"""`measure`: speed, persistence and displacement, with no model of the cells."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from prwv_infer.assessment import measurement
from prwv_infer.errors import InputError
from prwv_infer.io.units import duration
from prwv_infer.report.measured import rows_of
from prwv_infer.statistics import subsets
from prwv_infer.statistics.motility import FIRST_LAG, Lags, chosen_lags
from prwv_infer.tracks import Tracks


def measure(
    tracks: Tracks, *, interval: str | float | None = None, window: Sequence[str | float] | None = None
) -> pd.DataFrame:
    """Measure the speed, persistence and displacement of each condition and of each of its replicates.

    Returns a row for each `condition`, `replicate` (None for the whole condition) and `quantity`, with its `value`, the
    95% interval `low` to `high`, its `unit`, the first and last of its `lags`, and whether it is `resolved`. A
    persistence that is not has no value, and a bound in `low` or `high` if the tracks give one.

    Args:
        tracks: From `read_tracks`.
        interval: The time over which a step is taken, as in `"10 min"`. By default it is the shortest that all the
            movies share.
        window: The first and last lag for persistence. Displacement is over the last. By default it runs from 2
            intervals to where the experiment's autocorrelation has fallen to 1/e of its value there.
    """
    if not isinstance(tracks, Tracks):
        raise InputError("measure needs Tracks. Get them from read_tracks.")
    conditions = {name: tracks.select(condition=name) for name in tracks.conditions}
    lags = lags_for(tracks, list(conditions.values()), interval, window)
    return pd.DataFrame(rows_of(measurement.measure(conditions, lags), tracks.units))


def lags_for(tracks: Tracks, conditions: Sequence[Tracks], interval: Any, window: Any) -> Lags:
    """The interval and the window of an experiment, as they were given or else as its tracks suggest."""
    unit = tracks.units.time
    step = subsets.shared_interval(tracks, None if interval is None else duration("interval", interval, unit))
    if step > tracks.durations.max() * 1.001:
        raise InputError(f"An interval of {step:g} {unit} is longer than every track. Give a shorter --interval.")
    if window is None:
        return chosen_lags(conditions, step)
    if not isinstance(window, list | tuple) or len(window) != 2:
        raise InputError(f"The window is {window!r}. Give its first and its last lag, as in --window 4min,20min.")
    first, last = (round(duration("window", end, unit) / step) for end in window)
    if not FIRST_LAG <= first < last < tracks.durations.max() / step:
        raise InputError(
            f"The window must start at {FIRST_LAG} intervals ({FIRST_LAG * step:.3g} {unit}) or later, span at least "
            f"one, and end within the longest track ({tracks.durations.max():.3g} {unit}). Give another --window."
        )
    return Lags(step, first, last)
