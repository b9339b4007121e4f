"""An experiment's phases: what is measured in each, the changes and responses, and their tracks as conditions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.designs.changes import Phase, effects_on_change
from prwv_infer.designs.question import Question
from prwv_infer.io.plates import wells_of
from prwv_infer.io.variables import TOWARDS
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.measurement.phases import Part, Schedule, are_followed, changes, measured_in
from prwv_infer.measurement.response import Response, responses
from prwv_infer.measurement.values import Measurement
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.targets import Target
from prwv_infer.tracks import Tracks


def _by_condition(schedule: Schedule, tracks: Tracks) -> dict[str | None, Schedule]:
    return {
        name: schedule._replace(starts=schedule.starts[rows]) for name, rows in tracks._rows_by("condition").items()
    }


def phases_of(
    question: Question,
    schedule: Schedule,
    inspections: Mapping[str | None, Inspection],
    whole: Measurement,
    stimulus: FloatArray | None,
    fast: float,
) -> tuple[Phase, ...]:
    """Each phase, over the lags of the `whole` movies."""
    conditions, lags = {name: each.tracks for name, each in inspections.items()}, whole.lags
    schedules, found, first = _by_condition(schedule, question.tracks), list[Phase](), dict[str | None, Part]()
    for index, name in enumerate(schedule.names):
        parts = {key: Part.of(seen, schedules[key], index, lags) for key, seen in inspections.items()}
        about = (
            name,
            tuple(np.unique(schedule.starts[:, index]).tolist()),
            measured_in(conditions, parts, lags, stimulus),
        )
        if not index:
            found, first = [Phase(*about)], parts
            continue
        changed = replace(whole, values=tuple(changes(conditions, first, parts, lags, stimulus)))
        effects = effects_on_change(question, changed, stimulus, fast)
        found.append(Phase(*about, are_followed(conditions, first, parts), *effects))
    return tuple(found)


def responses_of(
    tracks: Tracks,
    schedule: Schedule,
    moves: Mapping[str | None, Moves],
    inspections: Mapping[str | None, Inspection],
) -> tuple[Response, ...]:
    """Those of every condition. Resampling cells cannot show the error of a shaking stage, so that is taken away."""
    return tuple(
        each
        for name, own in _by_condition(schedule, tracks).items()
        for each in responses(name, moves[name], inspections[name].stage.tracks.positions, own)
    )


def phase_name(condition: str | None, phase: str) -> str:
    """What a condition in one phase is called where the phases are fitted apart."""
    return phase if condition is None else f"{condition} / {phase}"


def as_conditions(tracks: Tracks, schedule: Schedule, targets: Mapping[str, Target]) -> Tracks:
    """The tracks cut at each switch, with each phase of each condition as a condition of its own.

    Each movie keeps its well, and any target that it had at its start.
    """
    conditions, parts = tracks._by_condition(), []
    for name, own in _by_condition(schedule, tracks).items():
        for index, phase in enumerate(schedule.names):
            cut = own.cut(conditions[name], index)[0]
            movie, names = cut.movies()
            kept = {"well": wells_of(cut), TOWARDS: [targets[names[each]].text for each in movie] if targets else None}
            labels = cut.labels.drop(columns="condition", errors="ignore")
            labels.insert(1, "condition", phase_name(name, phase))
            variables = pd.DataFrame({key: column for key, column in kept.items() if column is not None})
            parts.append(replace(cut, labels=labels, variables=variables))
    variables = pd.concat([each.variables for each in parts], ignore_index=True)
    return replace(
        tracks,
        t=np.concatenate([each.t for each in parts]),
        positions=np.vstack([each.positions for each in parts]),
        offsets=np.cumsum([0, *(length for each in parts for length in each.lengths)]),
        labels=pd.concat([each.labels for each in parts], ignore_index=True),
        frame=None if tracks.frame is None else np.concatenate([np.asarray(each.frame) for each in parts]),
        source={**tracks.source, "by_phase": True},
        truth=None,
        features=None,
        variables=None if variables.empty else variables,
    )
