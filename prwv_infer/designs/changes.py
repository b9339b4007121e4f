"""What time does to an experiment's effects: the changes between its phases, and movies of unequal length."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.designs.design import Design, Reading, Readings
from prwv_infer.designs.effects import Study, estimate_effects
from prwv_infer.designs.question import Question
from prwv_infer.designs.readings import readings_of
from prwv_infer.designs.table import Effect, effects_of
from prwv_infer.findings import Affects, Diagnostic, Finding
from prwv_infer.measurement.dishes import dishes_in, groups_of
from prwv_infer.measurement.values import Group, Measurement
from prwv_infer.statistics.course import Binned
from prwv_infer.statistics.moves import Moves

_UNEQUAL = 0.1  # The share of the longer stretch that two conditions may fail to have in common.


@dataclass(frozen=True)
class Phase:
    """What was `measured` in a phase. The first has nothing more.

    Attributes:
        starts: When it starts, which may differ between movies.
        followed: Whether its changes are those of the same cells.
        own: Each condition's change from the first phase.
        relative: The effects of the experiment's conditions or design on that change, and `study` what they show.
    """

    name: str
    starts: tuple[float, ...]
    measured: Measurement
    followed: bool = True
    own: tuple[Effect, ...] = ()
    relative: tuple[Effect, ...] = ()
    study: Study | None = None


def effects_on_change(
    question: Question, changes: Measurement, stimulus: FloatArray | None, fast: float
) -> tuple[tuple[Effect, ...], tuple[Effect, ...], Study]:
    """A phase's `own` and `relative` effects and its `study`, given each dish's change in place of its values."""
    answer = estimate_effects(question, changes, stimulus, fast)
    dishes = [dish for dish in changes.dishes if changes.by_group[dish]["speed"].cells > 1]
    names, own = list(dict.fromkeys(dish.condition for dish in dishes)), []
    first = question.reference if question.reference in names else next(iter(names), None)
    design = Design.of_conditions(dishes, str(first), question.paired, not question.designed)
    quantities, terms = readings_of(dishes, changes, fast), [first, *design.terms]
    for name, quantity in quantities.items() if dishes else ():
        readings = design.whole(quantity.readings)
        known = [row for row, term in enumerate(terms) if any(dish.condition == term for dish in readings)]
        found = np.full((len(terms), 4), np.nan)
        if model := design.model(readings, quantity.scale):
            # A condition's own change is the reference's plus its effect.
            contrasts = np.maximum(np.eye(len(terms)), np.eye(len(terms))[0])[known]
            found[known] = np.transpose(
                model.estimates(contrasts, design.level(sum(x.leads for x in quantities.values())))
            )
        own += [
            Effect.of(term or "", name, quantity, numbers, design.screen)
            for term, numbers in zip(terms, found.tolist(), strict=True)
        ]
    return tuple(own), tuple(each for each in answer.effects if each.asked), answer.study


def unequal_stretches(
    question: Question, conditions: Mapping[str | None, Moves], unsteady: Sequence[str | None]
) -> Iterator[Diagnostic]:
    """Where motion changes in time and a condition was filmed over another stretch than the reference.

    Each gives its ratio of speeds over the stretch that those conditions and the reference have in common.
    """
    if (reference := question.reference) is None or not unsteady:
        return
    spans = {name: _stretch(name, moves) for name, moves in conditions.items()}

    def shared(*names: str | None) -> FloatArray:
        return np.array([max(spans[name][0] for name in names), min(spans[name][1] for name in names)])

    unlike = [
        name
        for name in conditions
        if {name, reference} & set(unsteady)
        and np.diff(shared(name, reference))[0] < (1 - _UNEQUAL) * max(np.ptp(spans[name]), np.ptp(spans[reference]))
    ]
    edges, readings = shared(reference, *unlike), dict[Group, Reading | None]()
    dishes = dishes_in({name: moves.tracks for name, moves in conditions.items()})
    for name, moves in conditions.items() if unlike and edges[0] < edges[1] else ():
        binned = Binned.of(moves, moves.tracks.positions, moves.middles, edges)
        for dish, rows in ((dish, rows) for dish, rows in dishes.items() if dish.condition == name):
            speed, error = (each[0, 0] for each in binned.means(rows, moves.tiles)[:2])
            readings |= {dish: Reading(np.log(speed), error / speed)} if speed > 0 and error > 0 else {}
    ratios = {}
    if reference in {dish.condition for dish in readings}:
        design = Design.of_conditions(list(readings), reference, question.paired, may_screen=False)
        ratios = effects_of(design, {"speed": Readings(readings, True)})[0] if design.terms else {}
    for name in unlike:
        numbers: dict[str, float] = {"start": float(edges[0]), "end": float(edges[1])}
        if own := ratios.get(str(name), {}).get("speed"):
            numbers |= {"ratio": own.estimate, "low": own.low, "high": own.high}
        details = (Finding("common_stretch", unit=question.tracks.units.time, **numbers),)
        yield Diagnostic("unequal_stretches", Affects.ANSWER, name, numbers, details)


def _stretch(name: str | None, moves: Moves) -> FloatArray:
    """When the condition's median dish starts and ends."""
    tracks, groups = moves.tracks, [rows for _, rows in groups_of(name, moves.tracks)]
    first, last = tracks.t[tracks.offsets[:-1]], tracks.t[tracks.offsets[1:] - 1]
    return np.median([(first[rows].min(), last[rows].max()) for rows in groups[1:] or groups], axis=0)
