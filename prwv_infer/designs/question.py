"""What is asked of an experiment. It is settled, or refused, before any cell is measured."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.designs import variables
from prwv_infer.designs.design import Design
from prwv_infer.designs.dose import LEAST_DOSES
from prwv_infer.designs.formula import Formula, evaluated, named_in
from prwv_infer.designs.reference import chosen_reference, control_among
from prwv_infer.designs.variables import Variable
from prwv_infer.errors import InputError
from prwv_infer.findings import Finding
from prwv_infer.io.points import listing
from prwv_infer.measurement.features import Feature
from prwv_infer.measurement.values import Group
from prwv_infer.tracks import Tracks


class Series(NamedTuple):
    """The dishes of one curve. Its `design` compares each dose with the lowest, and has the `doses` in rising order."""

    name: str | None
    design: Design
    doses: FloatArray


class Question(NamedTuple):
    """The `tracks`, whose conditions the design may have divided, and what is to be estimated from them.

    Attributes:
        reference: The condition that the others are compared with, if there are others. `notes` say why.
        dose: The column of doses, which comes with a curve for each of the `series`.
    """

    tracks: Tracks
    reference: str | None
    notes: Sequence[Finding]
    paired: bool
    formula: Formula | None = None
    dose: Variable | None = None
    series: Sequence[Series] = ()

    @property
    def features(self) -> Sequence[Feature]:
        """Those of the cells that its formula uses."""
        return self.formula.features if self.formula else ()

    @property
    def designed(self) -> bool:
        """Whether it goes beyond comparing conditions."""
        return bool(self.formula or self.dose)


def asked(tracks: Tracks, reference: str | None, paired: bool, design: str | None, dose: str | None) -> Question:
    """With a `dose`, the columns of the `design` tell its series apart. `reference` may be a level of any of them."""
    if design is None and dose is None:
        alone = len(tracks.conditions) == 1 and reference is None
        reference, notes = (None, []) if alone else chosen_reference(tracks.conditions, reference)
        return Question(tracks, reference, notes, paired)
    if dose is not None and not isinstance(dose, str):
        raise InputError(f'The dose is {dose!r}. Give the name of its column, as in dose="concentration".')
    names = [name for name in (named_in(design) if design is not None else ()) if name != dose]
    own = (variables.feature(tracks, name) for name in (*names, *([] if dose is None else [dose])))
    if (features := [each for each in own if each]) and dose is not None:
        raise InputError(
            f'"{features[0].name}" differs from cell to cell, and a curve against a dose describes whole dishes. Give '
            "it to --design, without --dose."
        )
    names = [name for name in names if name not in {each.name for each in features}]
    used = [variables.variable(tracks, name) for name in (*names, *([] if dose is None else [dose]))]
    if dose is not None and not names and len(tracks.conditions) > 1:
        # Conditions that hold several doses are drugs, each with a series of its own.
        several = used[0].text.groupby(tracks.labels["condition"]).nunique().max() >= LEAST_DOSES - 1
        names, used = (["condition"], [variables.variable(tracks, "condition"), *used]) if several else ([], used)
    divided, order = variables.into_conditions(tracks, used, [] if dose is None else [*names, dose])
    used = [each._replace(text=each.text.iloc[order].reset_index(drop=True)) for each in used]
    if not (dishes := variables.counted_dishes(divided)):
        raise InputError("No dish holds more than one cell. A design's columns describe dishes, and not single cells.")
    for each in features:
        variables.require_slope(divided, each)
    texts = pd.DataFrame({each.name: variables.by_dish(divided, dishes, each) for each in used}, range(len(dishes)))
    reference = None if reference is None else str(reference)
    chosen = _chosen_levels(texts, dishes, reference)
    if dose is None:
        assert design is not None
        formula = evaluated(design, used, texts, dishes, chosen, paired, features)
        question, table = Question(divided, None, [], paired, formula), formula.table
    else:
        table = pd.DataFrame({dose: texts[dose].map(_doses(used[-1]))})
        series = list(_series(used[-1], table[dose], texts, names, dishes, paired))
        question = Question(divided, None, [], paired, None, used[-1], series)
    if len(divided.conditions) < 2:
        return question
    if reference in divided.conditions:
        return question._replace(reference=reference)
    first = _first_condition(table, dishes)
    return question._replace(reference=first, notes=[Finding("reference", "design", name=first)])


def _chosen_levels(texts: pd.DataFrame, dishes: Sequence[Group], reference: str | None) -> dict[str, str]:
    """The levels that a reference stands for: those of a condition, or else its own."""
    if reference is None:
        return {}
    own = texts[[dish.condition == reference for dish in dishes]]
    if len(own):
        return {name: column.iloc[0] for name, column in own.items() if column.nunique() == 1}
    if found := {name: reference for name, column in texts.items() if (column == reference).any()}:
        return found
    known = listing(
        dict.fromkeys(filter(None, [*texts.to_numpy().ravel("F"), *(dish.condition for dish in dishes)])), 20
    )
    raise InputError(f'There is no condition or level "{reference}" to be the reference. Choose from {known}.')


def _first_condition(table: pd.DataFrame, dishes: Sequence[Group]) -> str:
    """The condition with the reference levels and the lowest numbers, among the variables that conditions keep."""
    table = table.set_axis([dish.condition for dish in dishes])
    for name in [name for name in table if table[name].groupby(level=0).nunique().max() == 1]:
        table = table[table[name] == table[name].sort_values().iloc[0]]
    names = list(dict.fromkeys(table.index))
    return control_among(names) or names[0]


def _doses(dose: Variable) -> dict[str, float]:
    numbers = dose.numbers(with_units=True)
    if numbers is None or min(numbers.values()) < 0:
        raise InputError(
            f'The doses in "{dose.name}" are {listing(dose.text.unique(), 8)}. Give numbers in one unit, not their '
            "logarithms, with 0 for the control."
        )
    return numbers


def _series(
    dose: Variable, doses: pd.Series, texts: pd.DataFrame, names: list[str], dishes: Sequence[Group], paired: bool
) -> Iterator[Series]:
    """A group with no dose but 0, such as the vehicle, is the control of every series."""
    group = texts[names].agg(", ".join, axis=1) if names else pd.Series("", doses.index)
    treated = list(group[doses > 0].unique()) or [""]
    for name in treated:
        own = doses[(group == name) | ~group.isin(treated)].sort_values(kind="stable")
        title = name if len(treated) > 1 else None
        if own.nunique() < LEAST_DOSES:
            raise InputError(
                f'A curve needs {LEAST_DOSES} doses, counting 0, and "{dose.name}" has {own.nunique()}'
                f'{f" for {title}" * bool(title)}. Compare them with --design "C({dose.name})" instead.'
            )
        conditions = pd.Series([dishes[row].condition for row in own.index], own.index)
        numbered = f"{title}, " * bool(title) + f"{dose.name} " + own.map("{:g}".format)
        levels = conditions.where(conditions.groupby(own).transform("nunique") == 1, numbered)
        design = Design.of_levels({dishes[row]: level for row, level in levels.items()}, levels.iloc[0], paired)
        yield Series(title, design, np.asarray(own, dtype=float))
