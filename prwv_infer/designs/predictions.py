"""What the model of an experiment predicts, beside the dishes, as the numbers of its figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from prwv_infer.designs.design import Readings
from prwv_infer.designs.dose import Curve, Response
from prwv_infer.designs.formula import Formula, Part
from prwv_infer.designs.multilevel import Multilevel
from prwv_infer.designs.question import Series
from prwv_infer.findings import Interval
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
        axis: `linear`, `dose`, or else `levels`, which are then listed.
        held: The values at which the other numbers are held.
        quantities: The most telling first.
    """

    x: str
    unit: str
    axis: str
    levels: tuple[str, ...]
    held: dict[str, float]
    quantities: tuple[str, ...]
    dishes: pd.DataFrame
    fit: pd.DataFrame


def overall(formula: Formula, model: Multilevel | None, part: Part) -> Interval | None:
    """The ratio of a level to its reference, averaged over the dishes' other variables, with its 95% interval."""
    if model is None:
        return None
    values = {str(value): value for value in formula.table[part.variable]}
    over, under = (formula.table.assign(**{part.variable: values[x]}) for x in (str(part.level), part.reference))
    found = model.estimates((formula.rows(over) - formula.rows(under)).mean(axis=0, keepdims=True))
    return Interval(*np.exp(found[:3])[:, 0])


def of_formula(formula: Formula, quantities: Mapping[str, Readings], models: Mapping[str, Multilevel]) -> Chart:
    """Against the first number or else the last factor, with a series for each combination of the other factors."""
    table = formula.table
    x = next((name for name in table if name not in formula.factors), table.columns[-1])
    others = [name for name in table if name != x]
    apart = [name for name in others if name in formula.factors or table[name].nunique() <= _MOST_SERIES]
    held = {name: float(table[name].mean()) for name in others if name not in apart}
    levels = table[x].drop_duplicates().sort_values()
    places = levels if x in formula.factors else pd.Series(np.linspace(levels.min(), levels.max(), _POINTS), name=x)
    grid = places.to_frame()
    grid = table[apart].drop_duplicates().sort_values(apart).merge(grid, "cross") if apart else grid
    rows, fit = formula.rows(grid.assign(**held)), []

    def marks(own: pd.DataFrame) -> pd.DataFrame:
        words = [own[name].astype(str).radd(f"{name} " * (own[name].dtype.kind in "if")) for name in apart]
        series = pd.concat(words, axis=1).agg(", ".join, axis=1) if apart else None
        return pd.DataFrame({"series": series, "x": own[x].astype(str if x in formula.factors else float)})

    for name in (name for name in quantities if name in models):
        value, low, high = quantities[name].natural(np.array(models[name].estimates(rows, these_days=True)[:3]))
        fit.append(marks(grid).assign(quantity=name, value=value, low=low, high=high))
    axis, names = ("levels", tuple(levels.astype(str))) if x in formula.factors else ("linear", ())
    dishes = _dishes(formula.design.dishes, marks(table), quantities)
    return Chart(x, formula.units[x], axis, names, held, tuple(quantities), dishes, _joined(fit))


def of_doses(
    series: Sequence[Series],
    curves: Mapping[tuple[str | None, str], Curve],
    quantities: Mapping[str, Readings],
    responses: Sequence[Response],
    dose: str,
    unit: str,
) -> Chart:
    """Against the dose. A curve is drawn unless the quantity turns back, which it cannot describe."""
    shown = {x.quantity: quantities[x.quantity] for x in sorted(responses, key=lambda x: x.outcome != "resolved")}
    dishes = [_dishes(x.design.dishes, pd.DataFrame({"series": x.name, "x": x.doses}), shown) for x in series]
    fit = []
    for each in (each for each in responses if each.outcome not in ("unsteady", "unmeasured")):
        curve = curves[each.series, each.quantity]
        lowest = curve.doses[curve.doses > 0].min() / (_BELOW if curve.doses.min() == 0 else 1)
        places = np.geomspace(lowest, curve.doses.max(), 2 * _POINTS)
        places = np.append(0, places) if curve.doses.min() == 0 else places
        band = pd.DataFrame(np.exp(curve.band(places)).T, columns=["value", "low", "high"])
        fit.append(band.assign(series=each.series, x=places, quantity=each.quantity))
    return Chart(dose, unit, "dose", (), {}, tuple(shown), _joined(dishes), _joined(fit))


def _joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COLUMNS)


def _dishes(dishes: Sequence[Group], places: pd.DataFrame, quantities: Mapping[str, Readings]) -> pd.DataFrame:
    rows = []
    for name, quantity in quantities.items():
        for dish, series, x in zip(dishes, places["series"], places["x"], strict=True):
            if (reading := quantity.readings.get(dish)) and dish not in quantity.bounded:
                numbers = quantity.natural(reading.value + 1.96 * reading.error * np.array([0, -1, 1]))
                rows.append((name, series, x, *numbers, dish.condition, dish.replicate))
    return pd.DataFrame(rows, columns=[*COLUMNS, "condition", "replicate"])
