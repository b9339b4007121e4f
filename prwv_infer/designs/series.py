"""The doses of an experiment, and the series into which drugs or cell lines divide its dishes."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray
from prwv_infer.designs import variables
from prwv_infer.designs.amounts import Amounts, amounts, is_concentration, plain_numbers
from prwv_infer.designs.design import Design
from prwv_infer.designs.dose import LEAST_DOSES
from prwv_infer.designs.variables import Variable
from prwv_infer.errors import InputError
from prwv_infer.findings import Affects, Diagnostic, Finding
from prwv_infer.io.points import listing
from prwv_infer.io.variables import candidate_factors, names_factor, short_name
from prwv_infer.measurement.values import Group
from prwv_infer.tracks import Tracks

_UNITS = r"(?i)((dose|conc|concentration)[ _.]?)?units?"  # The header of a column that holds the doses' units.


class Series(NamedTuple):
    """The dishes of one curve. Its `design` compares each dose with the lowest, and has the `doses` in rising order."""

    name: str | None
    design: Design
    doses: FloatArray

    def without_top(self) -> "Series":
        """Without its highest dose."""
        return self._of(self.doses < self.doses.max())

    def among(self, dishes: Collection[Group]) -> "Series":
        """With only these of its dishes, if they still hold every dose."""
        kept = np.array([dish in dishes for dish in self.design.dishes])
        return self._of(kept) if set(self.doses[kept]) == set(self.doses) else self

    def _of(self, kept: BoolArray) -> "Series":
        own = self.design
        levels = dict(itertools.compress(zip(own.dishes, own.levels, strict=True), kept))
        return Series(self.name, Design.of_levels(levels, own.levels[0], own.paired), self.doses[kept])


def doses_in(tracks: Tracks, name: str) -> tuple[Variable, Amounts]:
    """The column of doses, with one spelling for each, and its numbers."""
    dose = variables.variable(tracks, name)
    units = [column for header, column in tracks._described().items() if re.fullmatch(_UNITS, str(header))]
    if units and any(map(is_concentration, units[0].unique())) and plain_numbers(dose.text.unique()):
        dose = dose._replace(text=dose.text.str.cat(units[0], " ").str.strip())
    found = amounts(dose.text.unique(), dose.unit)
    if found is None or min(found.numbers.values()) < 0:
        raise InputError(
            f'The doses in "{name}" are {listing(dose.text.unique(), 8)}. Give numbers in one unit, or in units that '
            "differ only by a prefix as nM and uM do, and not their logarithms. Give 0 for the control."
        )
    spelling = {number: text for text, number in reversed(found.numbers.items())}
    return dose._replace(text=dose.text.map(found.numbers).map(spelling)), found


def told_apart(
    tracks: Tracks, dose: str, doses: pd.Series, names: Sequence[str]
) -> tuple[list[Variable], list[Diagnostic]]:
    """The columns that tell series apart, given each track's dose, and a doubt about any other that might.

    They are those in `names`. If there are none, they are the condition and columns such as `drug`, where those hold
    whole series. Any of them may be blank where there is no dose.
    """
    used, treated = [variables.variable(tracks, name, doses == 0) for name in names], doses > 0
    others = {"condition": tracks.labels["condition"]} if "condition" in tracks.labels else {}
    others |= candidate_factors(tracks)
    doubtful = {}
    for header, column in others.items():
        if dose in (header, short_name(header)) or re.fullmatch(_UNITS, header):
            continue
        within = [doses[treated] * 0, *(each.text[treated] for each in used)]
        most_doses = doses[treated].groupby([*within, column[treated]]).nunique().max()
        shared = column[treated].groupby([*within, doses[treated]]).nunique().max() > 1
        if not column[treated].groupby(within).nunique().max() > 1:
            continue
        if not names and most_doses >= LEAST_DOSES - 1 and (header == "condition" or names_factor(header)):
            used.append(variables.variable(tracks, short_name(header), doses == 0))
        elif shared or most_doses > 1:
            doubtful[header] = column[treated]
    # A column that came later may have parted what an earlier one left in doubt.
    within = [doses[treated] * 0, *(each.text[treated] for each in used)]
    pooled = [
        Finding("pooled", column=short_name(header), levels=list(column.unique()))
        for header, column in doubtful.items()
        if column.groupby([*within, doses[treated]]).nunique().max() > 1
        or (doses[treated].groupby([*within, column]).nunique().max() > 1 and header != "condition")
    ]
    return used, [Diagnostic("doses_pooled", Affects.ANSWER, details=tuple(pooled))] if pooled else []


def series_of(dose: str, doses: pd.Series, texts: pd.DataFrame, dishes: Sequence[Group], paired: bool) -> list[Series]:
    """Given each dish's dose, and its `texts` in the columns that tell series apart."""
    members = dict(_members(doses, texts))
    counts = {name: own.nunique() for name, own in members.items()}
    for name, count in counts.items():
        if count < 2 or max(counts.values()) < LEAST_DOSES:
            raise InputError(
                f'A curve needs {LEAST_DOSES} doses, counting 0, and "{dose}" has {count}'
                f'{f" for {name}" if name else ""}. Compare them with --design "C({dose})" instead.'
            )
    found = []
    for name, own in members.items():
        conditions = pd.Series([dishes[row].condition for row in own.index], own.index)
        numbered = (f"{name}, {dose} " if name else f"{dose} ") + own.map("{:g}".format)
        alone = conditions.groupby(own).transform("nunique") == 1
        levels = conditions.where(alone, numbered)
        design = Design.of_levels({dishes[row]: level for row, level in levels.items()}, levels.iloc[0], paired)
        found.append(Series(name, design, np.asarray(own, dtype=float)))
    return found


def _members(doses: pd.Series, texts: pd.DataFrame) -> Iterator[tuple[str | None, pd.Series]]:
    """Each series' name and doses. A level with no dose but 0, such as the vehicle, stands for any of its column."""
    treated = texts[doses > 0].drop_duplicates()
    if texts.shape[1] == 0 or len(treated) == 0:
        yield None, doses.sort_values(kind="stable")
        return
    vehicle = ~texts.isin(treated.to_dict("list"))
    for _, levels in treated.iterrows():
        own = ((texts == levels) | vehicle).all(axis=1)
        yield ", ".join(levels) if len(treated) > 1 else None, doses[own].sort_values(kind="stable")
