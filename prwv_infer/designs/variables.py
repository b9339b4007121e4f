"""The variables of an experiment: finding them by name, reading them as numbers or levels, and the dishes they make."""

import difflib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import IntArray
from prwv_infer.designs.amounts import amounts, plain_numbers
from prwv_infer.errors import InputError
from prwv_infer.findings import Affects, Diagnostic
from prwv_infer.io.points import listing
from prwv_infer.io.values import in_natural_order, spelled_alike
from prwv_infer.io.variables import short_name
from prwv_infer.measurement.dishes import dish_of
from prwv_infer.measurement.features import LEAST_CELLS, Feature
from prwv_infer.measurement.values import Group
from prwv_infer.tracks import Tracks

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

    def numbers(self) -> dict[str, float] | None:
        """The number that each text stands for, if all are numbers."""
        return plain_numbers(self.text.unique())


def columns(tracks: Tracks) -> list[str]:
    """Every name by which a design may call a column: its header, and that without the unit."""
    headers = [*tracks._described(), *(() if tracks.features is None else tracks.features)]
    return list(dict.fromkeys([*map(short_name, headers), *headers]))


def _header(table: pd.DataFrame, name: str) -> str | None:
    """The micro sign and the Greek letter count as one."""
    wanted = name.replace("µ", "μ")
    found = (each for each in table if wanted in (each.replace("µ", "μ"), short_name(each).replace("µ", "μ")))
    return name if name in table else next(found, None)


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


def variable(tracks: Tracks, name: str, undosed: pd.Series | None = None) -> Variable:
    """A further column, or the condition or the replicate. Its header's unit may be left out.

    It may be blank only for the tracks that are `undosed`.
    """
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
    if undosed is not None:
        text = text.mask((text == "") & undosed, f"no {short_name(header)}")
    numeric = pd.to_numeric(text.drop_duplicates(), errors="coerce").notna().sum() > 1
    if (blank := (text == "") | (text.str.lower().isin(_NO_NUMBER) & numeric)).any():
        raise InputError(
            f'"{header}" has no value for {blank.sum():,} tracks, such as {_where(tracks, blank)}. '
            "Fill it in on every row, with 0 or a word such as none for the controls."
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
    if (found := amounts(each.text.unique(), each.unit)) is None:
        return each.text, in_natural_order(each.text).codes
    numbers = found.numbers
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


def similar_labels(tracks: Tracks, used: Sequence[Variable]) -> Iterator[Diagnostic]:
    """Conditions, replicates and levels that differ only in their capitals, spaces or the like. None is merged."""
    texts = {name: tracks.labels[name] for name in _LABELS if name in tracks.labels}
    texts |= {each.name: each.text for each in used if not each.numbers()}
    for name, text in texts.items():
        if alike := spelled_alike(text):
            yield Diagnostic("similar_labels", Affects.ANSWER, numbers={"column": name, "labels": alike})
