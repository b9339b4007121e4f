"""What the model of an experiment predicts, beside the dishes, as the numbers of its figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.designs.design import Readings
from prwv_infer.designs.dose import Curve, Response
from prwv_infer.designs.formula import Formula
from prwv_infer.designs.multilevel import Multilevel
from prwv_infer.designs.series import Series
from prwv_infer.designs.terms import Part
from prwv_infer.findings import Interval
from prwv_infer.measurement.features import Slopes
from prwv_infer.measurement.values import Group

COLUMNS = ("quantity", "series", "x", "value", "low", "high")
_POINTS = 25
_MOST_SERIES = 4  # A second number with so few values gets a line for each.
_BELOW = 30  # A curve starts this many times below the lowest dose above 0.


@dataclass(frozen=True)
class Chart:
    """The `dishes` and the `fit`, as rows of `quantity`, `series`, `x`, `value`, `low` and `high`.

    Attributes:
        x, unit: The variable that they are drawn against.
        axis: `linear`, `dose`, `feature` if the marks are classes of a dish's cells, or else `levels`,
            which are then listed.
        held: The values at which the other numbers are held.
        quantities: The most telling first.
        wells: Those within the dishes, in the same form.
    """

    x: str
    unit: str
    axis: str
    levels: tuple[str, ...]
    held: dict[str, float]
    quantities: tuple[str, ...]
    dishes: pd.DataFrame
    fit: pd.DataFrame
    wells: pd.DataFrame | None = None


def overall(formula: Formula, model: Multilevel | None, part: Part) -> Interval | None:
    """The ratio of a level to its reference, averaged over the dishes' other variables, with its 95% interval."""
    if model is None or part.variable not in formula.table:
        return None
    values = {str(value): value for value in formula.table[part.variable]}
    over, under = (formula.table.assign(**{part.variable: values[x]}) for x in (str(part.level), part.reference))
    found = model.estimates((formula.rows(over) - formula.rows(under)).mean(axis=0, keepdims=True))
    return Interval(*np.exp(found[:3])[:, 0])


class _Layout(NamedTuple):
    """A chart's variable `x`, those that get a series `apart` or are `held`, and the `grid` at which a fit is drawn."""

    x: str
    apart: list[str]
    held: dict[str, float]
    grid: pd.DataFrame

    @classmethod
    def of(cls, formula: Formula, x: str, places: pd.Series) -> "_Layout":
        table, means = formula.table, {each.name: each.mean for each in formula.features}
        others = [name for name in table if name != x and name not in means]
        apart = [name for name in others if name in formula.factors or table[name].nunique() <= _MOST_SERIES]
        held = {name: float(table[name].mean()) for name in others if name not in apart}
        grid = places.to_frame(x)
        grid = table[apart].drop_duplicates().sort_values(apart).merge(grid, "cross") if apart else grid
        further = {name: mean for name, mean in means.items() if name != x}
        return cls(x, apart, held | further, grid.assign(**held, **dict.fromkeys(further, 0.0)))

    def marks(self, own: pd.DataFrame, kind: type = float) -> pd.DataFrame:
        """The `series` and the `x` of some rows."""
        words = [own[name].astype(str).radd(f"{name} " * (own[name].dtype.kind in "if")) for name in self.apart]
        series = pd.concat(words, axis=1).agg(", ".join, axis=1) if words else None
        return pd.DataFrame({"series": series, "x": own[self.x].astype(kind)})


def of_formula(formula: Formula, quantities: Mapping[str, Readings], models: Mapping[str, Multilevel]) -> Chart:
    """Against the first number or else the last factor, with a series for each combination of the other factors."""
    table = formula.table
    x = next((name for name in table if name not in formula.factors), table.columns[-1])
    levels, kind = table[x].drop_duplicates().sort_values(), str if x in formula.factors else float
    layout = _Layout.of(
        formula, x, levels if kind is str else pd.Series(np.linspace(levels.min(), levels.max(), _POINTS))
    )
    rows, fit = formula.rows(layout.grid), []
    for name in (name for name in quantities if name in models):
        value, low, high = quantities[name].natural(np.array(models[name].estimates(rows, these_days=True)[:3]))
        fit.append(layout.marks(layout.grid, kind).assign(quantity=name, value=value, low=low, high=high))
    axis, names = ("levels", tuple(levels.astype(str))) if kind is str else ("linear", ())
    dishes, wells = _dishes(formula.design.dishes, layout.marks(table, kind), quantities)
    return Chart(x, formula.units[x], axis, names, layout.held, tuple(quantities), dishes, _joined(fit), wells)


def of_feature(
    formula: Formula, names: Sequence[str], readings: Mapping[str | None, Mapping[str, Readings]], slopes: Slopes
) -> Chart:
    """Against the first feature, given the readings of each of the formula's designs."""
    feature, parts, fit = formula.features[0], [], []
    x, own = feature.name, slopes[feature.name]
    ends = np.quantile(np.concatenate([[feature.mean], *(each.classes["x"] for each in own.values())]), [0, 1])
    layout = _Layout.of(formula, x, pd.Series(np.linspace(ends[0], ends[1], _POINTS)))
    rows = {key: formula.rows(layout.grid.assign(**{x: at}), key) for key, at in ((None, 0.0), (x, 1.0))}
    for name in names:
        for dish, series in zip(formula.design.dishes, layout.marks(formula.table)["series"], strict=True):
            if dish in readings[x][name].readings:
                about = {"quantity": name, "series": series, "condition": dish.condition, "replicate": dish.replicate}
                parts.append(
                    own[dish].classes[["x"]].assign(value=own[dish].classes[name], low=np.nan, high=np.nan, **about)
                )
        level, slope = (
            formula.designs[key].model(formula.designs[key].whole(each.readings), each.scale)
            for key in rows
            for each in [readings[key][name]]
        )
        if level and slope:
            middle = np.array(level.estimates(rows[None], these_days=True)[:3])
            steep = np.array(slope.estimates(rows[x], these_days=True)[:3]) * (layout.grid[x].to_numpy() - feature.mean)
            half = np.hypot(middle[2] - middle[1], steep[2] - steep[1]) / 2
            value, low, high = readings[x][name].natural(middle[0] + steep[0] + np.outer([0, -1, 1], half))
            fit.append(layout.marks(layout.grid).assign(quantity=name, value=value, low=low, high=high))
    dishes = _joined(parts).reindex(columns=[*COLUMNS, "condition", "replicate"])
    return Chart(x, feature.unit, "feature", (), layout.held, tuple(names), dishes, _joined(fit))


def of_doses(
    series: Sequence[Series],
    curves: Mapping[tuple[str | None, str], Curve],
    quantities: Mapping[str, Readings],
    responses: Sequence[Response],
    dose: str,
    unit: str,
) -> Chart:
    """Against the dose, with the `curves` that describe their dishes."""
    shown = {x.quantity: quantities[x.quantity] for x in sorted(responses, key=_least_telling)}
    places = _joined([pd.DataFrame({"series": x.name, "x": x.doses}) for x in series])
    dishes, wells = _dishes([dish for x in series for dish in x.design.dishes], places, shown)
    fit = []
    for (name, quantity), curve in curves.items():
        lowest = curve.doses[curve.doses > 0].min() / (_BELOW if curve.doses.min() == 0 else 1)
        doses = np.geomspace(lowest, curve.doses.max(), 2 * _POINTS)
        doses = np.append(0, doses) if curve.doses.min() == 0 else doses
        band = pd.DataFrame(np.exp(curve.band(doses)).T, columns=["value", "low", "high"])
        fit.append(band.assign(series=name, x=doses, quantity=quantity))
    return Chart(dose, unit, "dose", (), {}, tuple(shown), dishes, _joined(fit), wells)


def _least_telling(response: Response) -> tuple[bool, bool]:
    return response.outcome != "resolved", response.outcome in ("flat", "unmeasured")


def _joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COLUMNS)


def _dishes(
    dishes: Sequence[Group], places: pd.DataFrame, quantities: Mapping[str, Readings]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The marks of the dishes, and those of any wells within them."""
    rows, wells = [], []
    for name, quantity in quantities.items():
        for dish, series, x in zip(dishes, places["series"], places["x"], strict=True):
            if (reading := quantity.readings.get(dish)) and dish not in quantity.bounded:
                numbers = quantity.natural(reading.value + 1.96 * reading.error * np.array([0, -1, 1]))
                rows.append((name, series, x, *numbers, *dish[:3]))
            for well, value in quantity.wells.get(dish, {}).items():
                wells.append((name, series, x, value, np.nan, np.nan, *well[:3]))
    columns = [*COLUMNS, "condition", "replicate", "well"]
    return pd.DataFrame(rows, columns=columns), pd.DataFrame(wells, columns=columns) if wells else None
