"""What is asked of an experiment. It is settled, or refused, before any cell is measured."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from prwv_infer.designs import variables
from prwv_infer.designs.amounts import Amounts
from prwv_infer.designs.formula import Formula, evaluated
from prwv_infer.designs.reference import chosen_reference, control_among
from prwv_infer.designs.series import Series, doses_in, series_of, told_apart
from prwv_infer.designs.syntax import parsed
from prwv_infer.errors import InputError
from prwv_infer.findings import Diagnostic, Finding
from prwv_infer.io.points import listing
from prwv_infer.measurement.features import Feature
from prwv_infer.measurement.values import Group
from prwv_infer.tracks import Tracks


class Question(NamedTuple):
    """The `tracks`, whose conditions the design may have divided, and what is to be estimated from them.

    Attributes:
        reference: The condition that the others are compared with, if there are others. `notes` say why.
        dose: The column of doses, which comes with its `amounts` and a curve for each of the `series`.
        doubts: Those that its labels raise.
    """

    tracks: Tracks
    reference: str | None
    notes: Sequence[Finding]
    paired: bool
    formula: Formula | None = None
    dose: str | None = None
    series: Sequence[Series] = ()
    amounts: Amounts | None = None
    doubts: Sequence[Diagnostic] = ()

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
        return Question(tracks, reference, notes, paired, doubts=list(variables.similar_labels(tracks, ())))
    if dose is not None and not isinstance(dose, str):
        raise InputError(f'The dose is {dose!r}. Give the name of its column, as in dose="concentration".')
    code = None if design is None else parsed(design, variables.columns(tracks))
    names = [name for name in (code.names if code else ()) if name != dose]
    own = (variables.feature(tracks, name) for name in (*names, *([] if dose is None else [dose])))
    if (features := [each for each in own if each]) and dose is not None:
        raise InputError(
            f'"{features[0].name}" differs from cell to cell, and a curve against a dose describes whole dishes. Give '
            "it to --design, without --dose."
        )
    names = [name for name in names if name not in {each.name for each in features}]
    if dose is None:
        factors = used = [variables.variable(tracks, name) for name in names]
        amounts, pooled = None, list[Diagnostic]()
    else:
        column, amounts = doses_in(tracks, dose)
        factors, pooled = told_apart(tracks, dose, column.text.map(amounts.numbers), names)
        used = [*factors, column]
    similar = list(variables.similar_labels(tracks, factors))
    divided, order = variables.into_conditions(tracks, used, [] if dose is None else [each.name for each in used])
    used = [each._replace(text=each.text.iloc[order].reset_index(drop=True)) for each in used]
    if not (dishes := variables.counted_dishes(divided)):
        raise InputError("No dish holds more than one cell. A design's columns describe dishes, and not single cells.")
    for each in features:
        variables.require_slope(divided, each)
    texts = pd.DataFrame({each.name: variables.by_dish(divided, dishes, each) for each in used}, range(len(dishes)))
    reference = None if reference is None else str(reference)
    chosen = _chosen_levels(texts, dishes, reference)
    question = Question(divided, None, [], paired, doubts=[*similar, *pooled])
    try:
        if dose is None or amounts is None:
            assert code is not None
            formula = evaluated(code, used, texts, dishes, chosen, paired, features)
            question, table = question._replace(formula=formula), formula.table
        else:
            table = pd.DataFrame({dose: texts[dose].map(amounts.numbers)})
            series = series_of(dose, table[dose], texts.drop(columns=dose), dishes, paired)
            question = question._replace(dose=dose, series=series, amounts=amounts)
    except InputError as error:
        if not (alike := [labels for each in similar for labels in each.numbers["labels"]]):
            raise
        raise InputError(f"{error} The cause may be that {listing(alike)} count as different.") from None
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
