"""The parts of measuring that a second process does while the first inspects the tracks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from prwv_infer.assessment.theory import Theory, fit_theories, last_lags
from prwv_infer.findings import Diagnostic
from prwv_infer.measurement import space
from prwv_infer.measurement.course import time_course
from prwv_infer.measurement.features import Feature, Slopes, slopes
from prwv_infer.measurement.measuring import measure
from prwv_infer.measurement.values import Measurement
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.axes import preferred_axis
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.multiplicity import step_up
from prwv_infer.statistics.persistence import Lags
from prwv_infer.tracks import Tracks

type Conditions = Mapping[str | None, tuple[Tracks, Assay]]


class Measured(NamedTuple):
    """What `measure` gives, the paper's models where the cells move, the slopes of any features, and untold flows."""

    measurement: Measurement
    cells: pd.DataFrame
    theory: tuple[Theory, ...]
    slopes: Slopes
    flows: list[Diagnostic]


def measure_and_fit(conditions: Conditions, lags: Lags, features: Sequence[Feature]) -> Measured:
    """All of these use the same moves."""
    last = last_lags({name: tracks for name, (tracks, _) in conditions.items()}, lags.interval)
    moves = {
        name: Moves(tracks, lags.interval, max(lags.drawn, last[name]), assay)
        for name, (tracks, assay) in conditions.items()
    }
    found, cells = measure(moves, lags)
    axes = step_up(moves, lambda name, tests: preferred_axis(moves[name], tests), lambda axis: axis.found)
    found = replace(found, conditions=tuple(replace(each, axis=axes[each.name]) for each in found.conditions))
    theory = fit_theories({name: own for name, own in moves.items() if name not in found.still}, lags.interval, last)
    return Measured(found, cells, theory, slopes(moves, lags, features), list(space.flow_varies(moves)))


def course_and_profiles(conditions: Conditions, interval: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Motion against time and against distance."""
    steps = {name: Moves(tracks, interval, 1, assay) for name, (tracks, assay) in conditions.items()}
    return time_course(steps), space.profiles(steps)
