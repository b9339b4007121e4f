"""The first stage of every run: measuring and inspecting the cells, the effects, and the paper's parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.analysis import aside
from prwv_infer.analysis.phases import phases_of, responses_of
from prwv_infer.assessment.theory import Theory
from prwv_infer.assessment.tracking import noise_differs
from prwv_infer.designs.changes import Phase, unequal_stretches
from prwv_infer.designs.effects import Answer, estimate_effects
from prwv_infer.designs.question import Question, asked
from prwv_infer.designs.syntax import named_in
from prwv_infer.errors import InputError
from prwv_infer.findings import Affects, Diagnostic
from prwv_infer.io.variables import suggestion
from prwv_infer.measurement import quality, space
from prwv_infer.measurement.course import not_steady
from prwv_infer.measurement.curves import curves
from prwv_infer.measurement.dishes import false_replicates
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.measurement.measuring import lags_for
from prwv_infer.measurement.movies import odd_movies
from prwv_infer.measurement.phases import Schedule, entries
from prwv_infer.measurement.quantities import chosen_quantities
from prwv_infer.measurement.response import Response
from prwv_infer.measurement.values import Measurement
from prwv_infer.results.whole import Data, Results, Run
from prwv_infer.statistics import cell_measures
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.direction import parse_direction
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.targets import Target, parse_target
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
    towards: Any = None
    quantities: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.design is not None:
            named_in(self.design)
        if self.phases is not None:
            entries(self.phases)
        if self.direction is not None:
            parse_direction(self.direction, 3)
        if self.towards is not None:
            parse_target(self.towards, 3)
        chosen_quantities(self.quantities)


@dataclass(frozen=True)
class Experiment:
    """The `question` with its tracks, the `inspections` of its conditions, what was measured, and the `answer`.

    Attributes:
        later: Waits for the time course and the profiles.
        schedule: The `phases` of each track, if there are any.
    """

    question: Question
    inspections: dict[str | None, Inspection]
    measurement: Measurement
    cells: pd.DataFrame
    theory: tuple[Theory, ...]
    answer: Answer
    diagnostics: tuple[Diagnostic, ...]
    later: Callable[[], tuple[pd.DataFrame, pd.DataFrame]]
    schedule: Schedule | None = None
    phases: tuple[Phase, ...] = ()
    responses: tuple[Response, ...] = ()

    @classmethod
    def of(cls, tracks: Tracks, options: Options, start: Callable[..., Any] = partial) -> "Experiment":
        """Measure the tracks, which depends on no seed. `start` may hand part of that to a `helper`."""
        # A design may give the plates effects of their own, where it was the reader that took them for replicates.
        paired = options.paired and not (options.design and tracks.source.get("replicate") in named_in(options.design))
        question = asked(tracks, options.reference, paired, options.design, options.dose)
        stimulus = None if options.direction is None else parse_direction(options.direction, tracks.dims)
        if question.designed:  # A design needs no advice to give one.
            advice = suggestion(tracks)
            notes = tuple(note for note in tracks.notes if note != advice)
            question = question._replace(tracks=replace(question.tracks, notes=notes))
        parts = question.tracks._by_condition()
        assay = Assay(stimulus, space.targets(question.tracks, options.towards), tests=len(parts))
        lags = lags_for(tracks, [(part, assay) for part in parts.values()], options.interval, options.window)
        if (schedule := Schedule.of(question.tracks, options.phases)) and options.window is None:
            lags = schedule.within(lags, tracks)
        if schedule and question.features:
            raise InputError(
                f'"{question.features[0].name}" is averaged over each whole track, so it cannot explain a change '
                "between phases. Leave it out of the design, or choose one phase with --start and --end."
            )
        steps = {name: space.with_tiles(Moves(part, lags.interval, 1, assay)) for name, part in parts.items()}
        chosen = chosen_quantities(options.quantities, next(iter(steps.values())))
        conditions = {name: (each.tracks, each.assay) for name, each in steps.items()}
        measuring = start(aside.measure_and_fit, conditions, lags, question.features)
        later = start(aside.course_and_profiles, conditions, lags.interval)
        inspections = {name: Inspection(each.tracks, each.assay) for name, each in steps.items()}
        found = quality.diagnose(question.tracks, inspections)
        headings = {name: each.heading for name, each in inspections.items() if each.heading}
        unsteady = [] if schedule else list(not_steady(steps, inspections))
        found += [*unequal_stretches(question, steps, [each.condition for each in unsteady]), *unsteady]
        measured, cells, theory, steep, flows = measuring()
        directions = {
            name: each.direction(stimulus, measured.of(name)["speed"].value) for name, each in headings.items()
        }
        axes = {x.name: space.unless_shaken(x.axis, inspections[x.name].stage) for x in measured.conditions if x.axis}
        measured = replace(
            measured,
            conditions=tuple(
                replace(x, direction=directions.get(x.name), axis=axes[x.name]) for x in measured.conditions
            ),
            values=(*measured.values, *(x for name, each in headings.items() for x in each.values(name, stimulus))),
            chosen=chosen,
        )
        # A large difference in velocity is the cells' speed along one axis.
        fast = float(np.mean([each.step / each.tracks.interval for each in headings.values()] or [1]))
        answer = estimate_effects(question, measured, stimulus, fast, steep)
        if question.reference is not None:
            answer.diagnostics.extend([*false_replicates(tracks), *quality.unlike(parts, question.reference)])
        if tracks.source.get("by_phase"):  # Phases that stand as conditions are meant to cover different stretches.
            answer.diagnostics[:] = [each for each in answer.diagnostics if each.code not in _OF_STRETCHES]
            found = [each for each in found if each.code not in _OF_STRETCHES]
        found = [each for each in found if not (each.condition in measured.still and each.code in _STILL_ANYWAY)]
        found += [*flows, *odd_movies(cells), *noise_differs(answer.effects, theory), *answer.diagnostics]
        if len(headings) == len(parts) and all(each.clear and each.creep is None for each in headings.values()):
            found += [] if all(map(space.two_sided, steps.values())) else [Diagnostic("drift_or_taxis", Affects.ANSWER)]
        if not schedule:
            return cls(question, inspections, measured, cells, theory, answer, tuple(found), later)
        phases = phases_of(question, schedule, inspections, measured, stimulus, fast)
        found += [
            Diagnostic("cells_not_followed", Affects.ANSWER, None, {"phase": x.name}) for x in phases if not x.followed
        ]
        responses = responses_of(question.tracks, schedule, steps, inspections)
        return cls(
            question, inspections, measured, cells, theory, answer, tuple(found), later, schedule, phases, responses
        )

    @property
    def tracks(self) -> Tracks:
        """As they were read, but for conditions that a design divides."""
        return self.question.tracks

    @property
    def targets(self) -> dict[str, Target]:
        """That of each movie, if there are any."""
        return dict(next(iter(self.inspections.values())).assay.targets or {})

    def results(self, run: Run) -> Results:
        """All that the first screen needs."""
        tracks, answer = self.tracks, self.answer
        advice = "" if self.question.designed else suggestion(tracks)
        data = Data(
            tuple(tracks.notes), dict(tracks.source), len(tracks), len(tracks.t), tracks.dims, tracks.interval, advice
        )
        found = self.measurement, answer.study, tuple(answer.effects), self.diagnostics
        return Results(
            tracks.units,
            data,
            run,
            *found,
            theory=self.theory,
            phases=self.phases,
            responses=self.responses,
            targets=self.targets,
        )

    def in_full(self, results: Results) -> Results:
        """The results with the numbers of each cell and of the figures, which the first screen need not wait for."""
        tracks, plain = self.tracks, cell_measures(self.tracks)
        starts = dict(
            zip(("start_x", "start_y", "start_z"), np.transpose(tracks.positions[tracks.offsets[:-1]]), strict=False)
        )
        cells = plain.merge(self.cells, "left", list(tracks.labels)).assign(**starts)
        for each in self.question.features:
            assert tracks.features is not None
            cells[each.header + " (feature)" * (each.name in cells)] = tracks.features[each.header]
        cells.attrs["units"] = (
            plain.attrs["units"] | self.cells.attrs["units"] | dict.fromkeys(starts, tracks.units.space)
        )
        parts = {name: each.tracks for name, each in self.inspections.items()}
        last = {each.condition: each.lags[1] for each in results.fitted_theory}
        drawn = curves(parts, results.order, self.measurement.lags.interval, last)
        flows = [each.condition for each in self.diagnostics if each.code == "flow_varies"]
        maps = space.maps({name: parts[name] for name in (*flows, *results.order)})
        course, profiles = self.later()
        return replace(results, cells=cells, curves=drawn, course=course, maps=maps, profiles=profiles)
