"""`measure` and `effects`: speed, persistence and displacement, and what changes them, with no model of the cells."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from prwv_infer.assessment import measurement
from prwv_infer.assessment.conditions.effects import estimate_effects
from prwv_infer.assessment.conditions.question import asked
from prwv_infer.assessment.conditions.reference import chosen_reference
from prwv_infer.assessment.direction import Heading
from prwv_infer.errors import InputError, warn
from prwv_infer.io.units import duration
from prwv_infer.report.effects import Effects
from prwv_infer.report.measured import rows_of
from prwv_infer.statistics import subsets
from prwv_infer.statistics.direction import parse_direction
from prwv_infer.statistics.motility import FIRST_LAG, Lags, chosen_lags
from prwv_infer.statistics.stage import stage_motion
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


def effects(
    tracks: Tracks,
    design: str | None = None,
    dose: str | None = None,
    *,
    reference: str | None = None,
    paired: bool = True,
    direction: Any = None,
    interval: str | float | None = None,
    window: Sequence[str | float] | None = None,
) -> Effects:
    """Estimate what changes speed, persistence, displacement and velocity, in one multilevel model of the dishes.

    Args:
        tracks: From `read_tracks`. The further columns of their table or sample sheet are the variables.
        design: A formula, such as `"genotype * field"` or `"age"`. Without one, conditions are compared with the
            reference. A formula is run as code, so give only one that you trust.
        dose: The column of doses, to which a log-logistic curve is fitted. Any `design` then names the columns that
            tell several series apart.
        reference: A condition, or a level of a factor. By default it is the one named like a control.
        paired: Whether replicates with equal labels belong together, as dishes of one day do.
        direction: As in `analyse`.
        interval: As in `measure`.
        window: As in `measure`.
    """
    if not isinstance(tracks, Tracks):
        raise InputError("effects needs Tracks. Get them from read_tracks.")
    question = asked(tracks, reference, paired, design, dose)
    if not question.designed:
        chosen_reference(tracks.conditions, reference)  # One condition alone is refused.
    towards = None if direction is None else parse_direction(direction, tracks.dims)
    conditions = {name: question.tracks.select(condition=name) for name in question.tracks.conditions}
    measured = measurement.measure(conditions, lags_for(tracks, list(conditions.values()), interval, window))
    result = Effects(estimate_effects(question, measured, headings_of(conditions), towards), question)
    for message in result.warnings:
        warn(message)
    return result


def headings_of(conditions: Mapping[str | None, Tracks]) -> dict[str | None, Heading]:
    """The direction of each condition in which any position changes."""
    return {name: Heading(part, stage_motion(part)) for name, part in conditions.items() if part.steps()[2].any()}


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
