"""The dishes of an experiment, the design that relates them, and its effects on any quantity of theirs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.designs.multilevel import Estimates, LogNormal, Multilevel
from prwv_infer.findings import Affects, Diagnostic, Finding
from prwv_infer.measurement.values import Group

MOST_CONDITIONS = 6  # An experiment with more is a screen.
# The standard deviations' priors: the median as a share of a quantity's scale, and the sd of the logarithm. Conditions
# are expected to follow their design closely. With few dishes, some of their scatter can pass for that of the days, so
# their prior leans towards large values. benchmarks/replicates.py measures the error rates that result.
PRIORS = {"dish": (1.0, 2.5), "day": (0.15, 1.2), "condition": (0.03, 1.75)}
_LEAST_CROWD = 12  # Single wells from which their own scatter can be told, hits among them or not.
_OUTLYING = 3.5  # Robust standard deviations.


class Reading(NamedTuple):
    """A dish's value of a quantity, or its logarithm, with the standard error."""

    value: float
    error: float

    @classmethod
    def between(cls, value: float, low: float, high: float) -> "Reading":
        """From a 95% interval."""
        return cls(float(value), float(high - low) / (2 * 1.96))


class Readings(NamedTuple):
    """What was measured in the dishes. A reading of None is unresolved, and a dish with none had too few cells.

    Effects on it are ratios, if its readings are logarithms, or else differences. `scale` is a large one of those.
    The `bounded` dishes do not resolve it, so their readings stand for a range, or they have none. The answer tells of
    it if it `leads`. `wells` has the plain values of the wells within each dish.
    """

    readings: Mapping[Group, Reading | None]
    ratio: bool
    scale: float = 1
    bounded: Sequence[Group] = ()
    leads: bool = True
    wells: Mapping[Group, Mapping[Group, float]] = {}

    def natural(self, values: FloatArray) -> FloatArray:
        """Back from the scale of the model."""
        return np.exp(np.minimum(values, 700)) if self.ratio else values


class Match(NamedTuple):
    """The dishes on each side of one comparison, the days that the sides share, and whether dishes may scatter."""

    treated: list[Group]
    control: list[Group]
    shared: int
    replicated: bool

    @property
    def design(self) -> str:
        """`paired`, `unpaired`, or `single` when nothing shows how much replicates vary."""
        return "single" if not self.replicated else "paired" if self.shared else "unpaired"


@dataclass(frozen=True, eq=False)
class Design:
    """What is asked of some dishes.

    Attributes:
        matrix: A row for each dish. Its columns are any intercept and then the `terms`.
        paired: Whether dishes with equal labels share a day.
        levels: If the terms compare groups of dishes with a reference, each dish's group.
        screen: Whether the terms are so many conditions that some would differ by chance.
    """

    dishes: Sequence[Group]
    matrix: FloatArray
    terms: Sequence[str]
    paired: bool
    levels: Sequence[str] = ()
    screen: bool = False

    @classmethod
    def of_levels(cls, levels: Mapping[Group, str], reference: str, paired: bool, screen: bool = False) -> "Design":
        """Each group of dishes against the reference."""
        own = list(levels.values())
        terms = [name for name in dict.fromkeys(own) if name != reference]
        matrix = np.array([[True, *(level == term for term in terms)] for level in own], dtype=float)
        return cls(list(levels), matrix, terms, paired, own, screen)

    @classmethod
    def of_conditions(cls, dishes: Sequence[Group], reference: str, paired: bool, may_screen: bool = True) -> "Design":
        """Each condition against the reference."""
        screen = may_screen and len({dish.condition for dish in dishes}) > MOST_CONDITIONS
        return cls.of_levels({dish: str(dish.condition) for dish in dishes}, reference, paired, screen)

    @cached_property
    def days(self) -> IntArray | None:
        """Each dish's day, if there are several and some are shared."""
        day, labels = pd.factorize(np.array([str(dish.replicate) for dish in self.dishes]))
        return day if self.paired and 1 < len(labels) < len(day) else None

    @cached_property
    def from_crowd(self) -> bool:
        """Whether most conditions are single wells, and so many that they show the scatter between wells."""
        counts = list(Counter(self.levels).values())
        return self.screen and len(counts) >= _LEAST_CROWD and bool(np.median(counts) < 2)

    @property
    def of_wells(self) -> bool:
        """Whether wells stand in for replicates, of which no condition has two."""
        return any(dish.well is not None for dish in self.dishes)

    @property
    def replicated(self) -> bool:
        """Whether anything shows how much dishes differ with no treatment."""
        return len(self.dishes) > self.matrix.shape[1] or self.from_crowd

    def level(self, quantities: int) -> float:
        """The probability of each interval. In a screen all hold at once, by Bonferroni's rule."""
        return 1 - 0.05 / (len(self.terms) * quantities if self.screen else 1)

    def match(self, term: str) -> Match:
        """The dishes behind the comparison of one of the `levels` with the reference."""
        treated = [dish for dish, level in zip(self.dishes, self.levels, strict=True) if level == term]
        control = [self.dishes[row] for row in np.flatnonzero(~self.matrix[:, 1:].any(axis=1)).tolist()]
        shared = {dish.replicate for dish in treated} & {dish.replicate for dish in control}
        return Match(treated, control, len(shared) * (self.days is not None and not self.of_wells), self.replicated)

    def whole(self, readings: Mapping[Group, Reading | None]) -> dict[Group, Reading]:
        """The readings of the groups with no unresolved dish. Leaving out only such a dish would bias its group."""
        groups = dict(zip(self.dishes, self.levels or [""] * len(self.dishes), strict=True))
        spoilt = {group for dish, group in groups.items() if dish in readings and readings[dish] is None}
        return {dish: own for dish, group in groups.items() if group not in spoilt and (own := readings.get(dish))}

    def model(self, readings: Mapping[Group, Reading], scale: float = 1, scatter: bool = False) -> Multilevel | None:
        """The model of the dishes that have readings, if any has. With `scatter`, even single dishes may scatter."""
        rows = [row for row, dish in enumerate(self.dishes) if dish in readings]
        if not rows:
            return None
        values, errors = np.array([readings[self.dishes[row]] for row in rows]).T
        errors = np.maximum(errors, 1e-5 * scale)  # Simulated cells can be exactly alike.
        groups = {name: pd.factorize(group[rows])[0] for name, group in self._groups().items()}
        if not (self.replicated or scatter):
            return Multilevel(values, errors, self.matrix[rows], {}, {}, scale)
        priors = {name: LogNormal(np.log(scale * PRIORS[name][0]), PRIORS[name][1]) for name in ("dish", *groups)}
        model = Multilevel(values, errors, self.matrix[rows], groups, priors, scale)
        return replace(model, priors=priors | {"dish": _scatter_of_wells(model)}) if self.from_crowd else model

    def effects(self, model: Multilevel | None, quantities: int = 1) -> Estimates:
        """The terms' estimates, which are NaN where the model's dishes do not determine them."""
        found = np.full((len(Estimates._fields), len(self.terms)), np.nan)
        if model is not None and self.terms:
            scaled = model.matrix * model.coefficient_sds
            known = np.isclose(np.diag(np.linalg.pinv(scaled, 1e-9) @ scaled), 1)[-len(self.terms) :]
            contrasts = np.eye(scaled.shape[1])[-len(self.terms) :]
            found[:, known] = model.estimates(contrasts[known], self.level(quantities))
        return Estimates._make(found)

    def _groups(self) -> dict[str, IntArray]:
        groups = {} if self.days is None else {"day": self.days}
        # Several dishes of one donor are not several donors. So a condition may miss the design as a whole.
        condition = pd.factorize(np.array([str(dish.condition) for dish in self.dishes]))[0]
        if condition.max() + 1 < len(condition) and not spans(self.matrix, condition):
            groups["condition"] = condition
        return groups


def spans(matrix: FloatArray, group: IntArray) -> bool:
    """Whether the columns of a design can give each group of dishes any shift."""
    members, scaled = np.eye(group.max() + 1)[group], matrix / np.abs(matrix).max(axis=0).clip(1e-300)
    return np.allclose(scaled @ np.linalg.lstsq(scaled, members)[0], members, atol=1e-6)


def _scatter_of_wells(model: Multilevel) -> LogNormal:
    """What the wells of a screen say of their scatter, supposing that those which do not stand out have no effect."""
    day = model.groups.get("day", np.zeros(len(model.values), dtype=np.int64))
    off = model.values - pd.Series(model.values).groupby(day).transform("median").to_numpy()
    robust_sd = np.median(np.abs(off - np.median(off))) / special.ndtri(0.75)
    usual = np.abs(off) <= _OUTLYING * np.maximum(robust_sd, model.errors)
    groups = {name: pd.factorize(group[usual])[0] for name, group in model.groups.items()}
    ones = np.ones((usual.sum(), 1))
    grid = Multilevel(model.values[usual], model.errors[usual], ones, groups, model.priors, model.scale).posterior
    # The upper tail decides which wells are hits, and a long lower one would only stretch it.
    median, high = grid.quantiles(0, [0.5, 0.99])
    return LogNormal(median, (high - median) / special.ndtri(0.99))


def doubts(design: Design, single: str = "single_dishes") -> list[Diagnostic]:
    """What a lack of replicates means for its effects. `single` is the code for dishes that are not repeated at all."""
    if design.replicated:
        return [Diagnostic("single_plates", Affects.ANSWER)] if design.of_wells else []
    return [Diagnostic(single, Affects.ANSWER)]


def remarks(design: Design) -> tuple[Finding, ...]:
    """How to read the intervals of a screen."""
    applying = {"screen": design.screen, "crowd": design.from_crowd}
    return tuple(Finding("caveat", name, count=len(design.terms)) for name, applies in applying.items() if applies)
