"""The first stage of every run: measuring and inspecting the cells, the effects, and the paper's parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.analysis.phases import phases_of, responses_of
from prwv_infer.assessment.theory import Theory, fit_theory, last_lags
from prwv_infer.assessment.tracking import noise_differs
from prwv_infer.designs.changes import Phase, unequal_stretches
from prwv_infer.designs.effects import Answer, estimate_effects
from prwv_infer.designs.formula import named_in
from prwv_infer.designs.question import Question, asked
from prwv_infer.findings import Affects, Diagnostic
from prwv_infer.io.variables import suggestion
from prwv_infer.measurement import quality
from prwv_infer.measurement.course import not_steady, time_course
from prwv_infer.measurement.curves import curves
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.measurement.measuring import lags_for, measure
from prwv_infer.measurement.movies import odd_movies
from prwv_infer.measurement.phases import Schedule, entries
from prwv_infer.measurement.response import Response
from prwv_infer.measurement.values import Measurement
from prwv_infer.results.whole import Data, Results, Run
from prwv_infer.statistics import cell_measures
from prwv_infer.statistics.direction import parse_direction
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.persistence import Lags
from prwv_infer.tracks import Tracks

# Of cells that do not move, these say nothing new.
_STILL_ANYWAY = (
    "no_motion",
    "coarse_pixels",
    "stationary_cells",
    "shared_direction",
    "steps_reverse",
    "steps_uncorrelated",
)
_OF_STRETCHES = ("unlike_tracks", "unlike_movies", "unequal_stretches")


@dataclass(frozen=True)
class Options:
    """The arguments of `analyse` that bear on what is measured and asked. They are checked before any file is read."""

    reference: str | None = None
    paired: bool = True
    direction: Any = None
    interval: Any = None
    window: Any = None
    design: str | None = None
    dose: str | None = None
    phases: Any = None

    def __post_init__(self) -> None:
        if self.design is not None:
            named_in(self.design)
        if self.phases is not None:
            entries(self.phases)
        if self.direction is not None:
            parse_direction(self.direction, 3)


@dataclass(frozen=True)
class Experiment:
    """The `question` with its tracks, the `inspections` of its conditions, what was measured, and the `answer`.

    Attributes:
        steps: Each condition's moves over one interval, for its course in time.
        schedule: The `phases` of each track, if there are any.
    """

    question: Question
    inspections: dict[str | None, Inspection]
    measurement: Measurement
    cells: pd.DataFrame
    theory: tuple[Theory, ...]
    answer: Answer
    diagnostics: tuple[Diagnostic, ...]
    steps: dict[str | None, Moves]
    schedule: Schedule | None = None
    phases: tuple[Phase, ...] = ()
    responses: tuple[Response, ...] = ()

    @classmethod
    def of(cls, tracks: Tracks, options: Options, start: Callable[..., Any] = partial) -> "Experiment":
        """Measure the tracks, which depends on no seed. `start` may hand part of that to a `helper`."""
        question = asked(tracks, options.reference, options.paired, options.design, options.dose)
        towards = None if options.direction is None else parse_direction(options.direction, tracks.dims)
        if question.designed:  # A design needs no advice to give one.
            advice = suggestion(tracks)
            notes = tuple(note for note in tracks.notes if note != advice)
            question = question._replace(tracks=replace(question.tracks, notes=notes))
        parts = question.tracks._by_condition()
        inspections = {name: Inspection(part) for name, part in parts.items()}
        lags = lags_for(tracks, list(parts.values()), options.interval, options.window)
        if (schedule := Schedule.of(question.tracks, options.phases)) and options.window is None:
            lags = schedule.within(lags, tracks)
        measuring = start(_measure_and_fit, parts, lags)
        found = quality.diagnose(question.tracks, inspections)
        headings = {name: each.heading for name, each in inspections.items() if each.heading}
        steps = {name: Moves(part, lags.interval, 1) for name, part in parts.items()}
        unsteady = [] if schedule else list(not_steady(steps, inspections, towards))
        found += [*unequal_stretches(question, steps, [each.condition for each in unsteady]), *unsteady]
        measured, cells, theory = measuring()
        directions = {
            name: each.direction(towards, measured.of(name)["speed"].value) for name, each in headings.items()
        }
        measured = replace(
            measured,
            conditions=tuple(replace(each, direction=directions.get(each.name)) for each in measured.conditions),
            values=(*measured.values, *(x for name, each in headings.items() for x in each.values(name, towards))),
        )
        # A large difference in velocity is the cells' speed along one axis.
        fast = float(np.mean([each.step / each.tracks.interval for each in headings.values()] or [1]))
        answer = estimate_effects(question, measured, towards, fast)
        if question.reference is not None:
            answer.diagnostics.extend(quality.unlike(parts, question.reference))
        if tracks.source.get("by_phase"):  # Phases that stand as conditions are meant to cover different stretches.
            answer.diagnostics[:] = [each for each in answer.diagnostics if each.code not in _OF_STRETCHES]
            found = [each for each in found if each.code not in _OF_STRETCHES]
        found = [each for each in found if not (each.condition in measured.still and each.code in _STILL_ANYWAY)]
        found += [*odd_movies(cells), *noise_differs(answer.effects, theory), *answer.diagnostics]
        if len(headings) == len(parts) and all(each.clear and each.creep is None for each in headings.values()):
            found.append(Diagnostic("drift_or_taxis", Affects.ANSWER))
        if not schedule:
            return cls(question, inspections, measured, cells, theory, answer, tuple(found), steps)
        phases = phases_of(question, schedule, inspections, measured, towards, fast)
        found += [
            Diagnostic("cells_not_followed", Affects.ANSWER, None, {"phase": x.name}) for x in phases if not x.followed
        ]
        responses = responses_of(question.tracks, schedule, steps, inspections, towards)
        return cls(
            question, inspections, measured, cells, theory, answer, tuple(found), steps, schedule, phases, responses
        )

    @property
    def tracks(self) -> Tracks:
        """As they were read, but for conditions that a design divides."""
        return self.question.tracks

    def results(self, run: Run) -> Results:
        """All that the first screen needs."""
        tracks, answer = self.tracks, self.answer
        advice = "" if self.question.designed else suggestion(tracks)
        data = Data(
            tuple(tracks.notes), dict(tracks.source), len(tracks), len(tracks.t), tracks.dims, tracks.interval, advice
        )
        found = self.measurement, answer.study, tuple(answer.effects), self.diagnostics
        return Results(
            tracks.units, data, run, *found, theory=self.theory, phases=self.phases, responses=self.responses
        )

    def in_full(self, results: Results) -> Results:
        """The results with the numbers of each cell and of the figures, which the first screen need not wait for."""
        tracks, plain = self.tracks, cell_measures(self.tracks)
        starts = dict(
            zip(("start_x", "start_y", "start_z"), np.transpose(tracks.positions[tracks.offsets[:-1]]), strict=False)
        )
        cells = plain.merge(self.cells, "left", list(tracks.labels)).assign(**starts)
        cells.attrs["units"] = (
            plain.attrs["units"] | self.cells.attrs["units"] | dict.fromkeys(starts, tracks.units.space)
        )
        parts = {name: each.tracks for name, each in self.inspections.items()}
        last = {each.condition: each.lags[1] for each in results.fitted_theory}
        course = time_course(self.steps, np.array(results.study.stimulus) if results.study.stimulus else None)
        drawn = curves(parts, results.order, self.measurement.lags.interval, last)
        return replace(results, cells=cells, curves=drawn, course=course)


def _measure_and_fit(
    conditions: dict[str | None, Tracks], lags: Lags
) -> tuple[Measurement, pd.DataFrame, tuple[Theory, ...]]:
    """What `measure` gives, and the paper's models for each condition whose cells move. Both use the same sums."""
    last = last_lags(conditions, lags.interval)
    moves = {name: Moves(tracks, lags.interval, max(lags.drawn, last[name])) for name, tracks in conditions.items()}
    measured, cells = measure(moves, lags)
    moving = [name for name in conditions if name not in measured.still]
    return measured, cells, tuple(fit_theory(name, moves[name], lags.interval, last[name]) for name in moving)
