"""`measure` and `effects`: speed, persistence and displacement, and what changes them, with no model of the cells."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.designs.reference import chosen_reference
from prwv_infer.errors import InputError, warn
from prwv_infer.measurement import measuring, space
from prwv_infer.measurement.phases import Schedule
from prwv_infer.report import tables
from prwv_infer.report.effects import Effects
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.direction import parse_direction
from prwv_infer.statistics.moves import Moves
from prwv_infer.tracks import Tracks


def measure(
    tracks: Tracks,
    *,
    interval: str | float | None = None,
    window: Sequence[str | float] | None = None,
    phases: Any = None,
    direction: Any = None,
    towards: Any = None,
) -> pd.DataFrame:
    """Measure the speed, persistence, displacement and further quantities of each condition and of its replicates.

    Returns a row for each `condition`, `replicate` (None for the whole condition) and `quantity`, with its `value`, the
    95% interval `low` to `high`, its `unit`, the first and last of its `lags`, and whether it is `resolved`. A
    persistence that is not has no value, and a bound in `low` or `high` if the tracks give one.

    Args:
        tracks: From `read_tracks`.
        interval: The time over which a step is taken, as in `"10 min"`. By default it is the shortest that all the
            movies share.
        window: The first and last lag for persistence. Displacement is over the last. By default it runs from 2
            intervals to where the experiment's autocorrelation has fallen to 1/e of its value there.
        phases: As in `analyse`. Rows for each `phase` then follow those of the whole movies, and include velocities.
        direction: As in `analyse`. Alignment and the forward index are then about it.
        towards: As in `analyse`.
    """
    if not isinstance(tracks, Tracks):
        raise InputError("measure needs Tracks. Get them from read_tracks.")
    if Schedule.of(tracks, phases):
        found = Experiment.of(
            tracks, Options(interval=interval, window=window, phases=phases, direction=direction, towards=towards)
        )
        return tables.measured(found.measurement, found.phases)
    conditions = tracks._by_condition()
    assay = Assay(
        None if direction is None else parse_direction(direction, tracks.dims),
        space.targets(tracks, towards),
        tests=len(conditions),
    )
    lags = measuring.lags_for(tracks, [(own, assay) for own in conditions.values()], interval, window)
    moves = {name: space.with_tiles(Moves(own, lags.interval, lags.drawn, assay)) for name, own in conditions.items()}
    return tables.measured(measuring.measure(moves, lags)[0])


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
    phases: Any = None,
    towards: Any = None,
    quantities: str | Sequence[str] | None = None,
) -> Effects:
    """Estimate what changes speed, persistence, displacement and velocity, in one multilevel model of the dishes.

    Args:
        tracks: From `read_tracks`. The further columns of their table or sample sheet are the variables,
            and may be features of single cells.
        design: A formula, such as `"genotype * field"` or `"age"`. Without one, conditions are compared with the
            reference. A formula is run as code, so give only one that you trust.
        dose: The column of doses, to which a log-logistic curve is fitted. Any `design` then names the columns that
            tell several series apart.
        reference: A condition, or a level of a factor. By default it is the one named like a control.
        paired: Whether replicates with equal labels belong together, as dishes of one day do.
        direction: As in `analyse`.
        interval: As in `measure`.
        window: As in `measure`.
        phases: As in `analyse`. The changes between them are in `phase_effects`.
        towards: As in `analyse`.
        quantities: As in `analyse`.
    """
    if not isinstance(tracks, Tracks):
        raise InputError("effects needs Tracks. Get them from read_tracks.")
    if design is None and dose is None and not Schedule.of(tracks, phases):
        chosen_reference(tracks.conditions, reference)  # One condition alone is refused.
    options = Options(reference, paired, direction, interval, window, design, dose, phases, towards, quantities)
    found = Experiment.of(tracks, options)
    result = Effects(found.answer, tracks.units, len(found.inspections), found.phases)
    for message in result.warnings:
        warn(message)
    return result
