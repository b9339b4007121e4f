"""The variables of an experiment: finding them by name, reading them as numbers or levels, and the dishes they make."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import IntArray
from prwv_infer.errors import InputError
from prwv_infer.io.points import listing
from prwv_infer.io.values import in_natural_order
from prwv_infer.io.variables import short_name
from prwv_infer.measurement.dishes import dish_of
from prwv_infer.measurement.features import LEAST_CELLS, Feature
from prwv_infer.measurement.values import Group
from prwv_infer.tracks import Tracks

_AMOUNT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,_+-][^\d]*)?")
_NO_NUMBER = ("na", "n/a", "#n/a", "nan", "null", "?")
_LABELS = ("condition", "replicate")
# A column describes cells, and not dishes, if it has more values than a factor would, and this share of the cells have
# one of their own or one movie holds this many.
_MOST_LEVELS, _SINGLE, _MOST_IN_MOVIE = 12, 0.1, 100


class Variable(NamedTuple):
    """A column by the `name` that the user gave it, with its text for each track, and any `unit`."""

    name: str
    text: pd.Series
    unit: str

    def numbers(self, *, with_units: bool = False) -> dict[str, float] | None:
        """The number that each text stands for, if all are numbers. `with_units` allows one unit after them."""
        found = {text: _AMOUNT.fullmatch(text) for text in self.text.unique()}
        amounts = {text: (float(match[1]), match[2]) for text, match in found.items() if match}
        units = {unit for number, unit in amounts.values() if number or not with_units}
        if len(amounts) < len(found) or (len(units) > 1 if with_units else units != {None}):
            return None
        return {text: number for text, (number, _) in amounts.items()}

    @property
    def any_unit(self) -> str:
        """The unit in its header, or else the one after its numbers."""
        matches = filter(None, map(_AMOUNT.fullmatch, self.text.unique()))
        return self.unit or next((match[2] for match in matches if match[2]), "")


def _header(table: pd.DataFrame, name: str) -> str | None:
    return name if name in table else next((each for each in table if short_name(each) == name), None)


def _unit(header: str) -> str:
    return header.removeprefix(short_name(header)).strip()[1:-1]


def _where(tracks: Tracks, rows: pd.Series) -> str:
    """The first of some tracks."""
    return " / ".join(tracks.labels[rows].iloc[0].iloc[[*range(1, tracks.labels.shape[1]), 0]])


def feature(tracks: Tracks, name: str) -> Feature | None:
    """The column, if it holds a number of each cell's own."""
    if tracks.features is None or (header := _header(tracks.features, name)) is None:
        return None
    values = tracks.features[header]
    if _header(tracks._described(), name) is not None:
        many = values.groupby(tracks.movies()[0]).nunique().max()
        single = (~values.duplicated(keep=False)).mean()
        if many <= _MOST_LEVELS or (single <= _SINGLE and many <= _MOST_IN_MOVIE):
            return None
    if (blank := values.isna()).any():
        raise InputError(
            f'"{header}" has no number for {blank.sum():,} tracks, such as {_where(tracks, blank)}. Fill it in, or '
            "leave those tracks out."
        )
    return Feature(name, header, _unit(header), float(values.mean()), float(values.std()))


def require_slope(tracks: Tracks, own: Feature) -> None:
    """Refuse a feature that no dish can give a slope for."""
    assert tracks.features is not None
    values = tracks.features[own.header].groupby(pd.Series(dish_of(tracks)).factorize()[0])
    if not ((values.size() >= LEAST_CELLS) & (values.std() > 1e-6 * own.sd)).any():
        raise InputError(
            f'"{own.name}" changes along the tracks or from cell to cell, so its slope is taken within each dish, but '
            f"no dish has {LEAST_CELLS} cells that differ in it. If it describes dishes, give each dish one value."
        )


def variable(tracks: Tracks, name: str) -> Variable:
    """A further column, or the condition or the replicate. Its header's unit may be left out."""
    table = tracks._described().drop(columns=["track", "movie"], errors="ignore")
    if (header := _header(table, name)) is None:
        headers = [*table, *(() if tracks.features is None else tracks.features)]
        known = {short_name(each).lower(): short_name(each) for each in headers}
        near = difflib.get_close_matches(name.lower(), list(known), 1)
        hint = f' Did you mean "{known[near[0]]}"?' if near else ""
        raise InputError(
            f'There is no column "{name}" that divides the tracks into groups.{hint} These tracks have: '
            f"{listing(known.values(), 12) or 'none'}. Such a column belongs in the table or the sample sheet, and "
            "either holds numbers or keeps one value along each track."
        )
    text = table[header]
    numeric = pd.to_numeric(text.drop_duplicates(), errors="coerce").notna().sum() > 1
    if (blank := (text == "") | (text.str.lower().isin(_NO_NUMBER) & numeric)).any():
        raise InputError(
            f'"{header}" has no value for {blank.sum():,} tracks, such as {_where(tracks, blank)}. '
            "Fill it in on every row."
        )
    return Variable(name, text, _unit(header))


def into_conditions(tracks: Tracks, variables: Sequence[Variable], always: Sequence[str]) -> tuple[Tracks, IntArray]:
    """The tracks with their conditions divided so that each dish has one value of each variable, and their new order.

    Those named in `always` divide them even if they keep their value within each dish. Without conditions, all do.
    """
    labels = tracks.labels

    def divides(each: Variable) -> bool:
        if each.name in _LABELS or "condition" not in labels:
            return each.name not in _LABELS
        within = [labels[name] for name in (_LABELS[:1] if each.name in always else _LABELS) if name in labels]
        return bool(each.text.groupby(within).nunique().max() > 1)

    parts = [_named(each) for each in variables if divides(each)]
    if not parts:
        return tracks, np.arange(len(tracks))
    if len(tracks.conditions) > 1:
        parts.insert(0, (labels["condition"], pd.factorize(labels["condition"])[0]))
    (first, *others), places = zip(*parts, strict=True)
    condition = first.str.cat(others, ", ") if others else first
    labels = pd.concat([labels["track"], condition.rename("condition"), labels.iloc[:, 1:]], axis=1)
    order = np.lexsort(places[::-1])
    return replace(tracks, labels=labels.loc[:, ~labels.columns.duplicated()]).select(order), order


def _named(each: Variable) -> tuple[pd.Series, np.ndarray]:
    """Each track's value as part of a condition's name, and as a key to sort by. A number alone would say nothing."""
    if (numbers := each.numbers(with_units=True)) is None:
        return each.text, in_natural_order(each.text).codes
    names = {text: f"{short_name(each.name)} {number:.12g}" for text, number in numbers.items()}
    # With units they may be levels of a factor, which must keep names of their own.
    names = names if each.numbers() else {text: f"{short_name(each.name)} {text}" for text in numbers}
    return each.text.map(names), each.text.map(numbers).to_numpy(float)


def by_dish(tracks: Tracks, dishes: Sequence[Group], own: Variable) -> pd.Series:
    """Each dish's text of a variable."""
    texts = dict(zip(dish_of(tracks), own.text, strict=True))
    return pd.Series([texts[dish] for dish in dishes])


def counted_dishes(tracks: Tracks) -> list[Group]:
    """The dishes that hold more than one cell, without which there is no error."""
    return [dish for dish, cells in Counter(dish_of(tracks)).items() if cells > 1]
