"""What the model of an experiment predicts, beside the dishes, as the numbers of its figure."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.assessment.conditions.design import Dish, Quantity
from prwv_infer.assessment.conditions.dose import Curve
from prwv_infer.assessment.conditions.formula import Formula, Part
from prwv_infer.assessment.conditions.multilevel import Multilevel
from prwv_infer.assessment.conditions.question import Series

_POINTS = 25
_MOST_SERIES = 4  # A second number with so few values gets a line for each.
_BELOW = 30  # A curve starts this many times below the lowest dose above 0.


def overall(formula: Formula, model: Multilevel | None, part: Part) -> tuple[float, ...] | None:
    """The ratio of a level to its reference, averaged over the dishes' other variables, with its 95% interval."""
    if model is None:
        return None
    values = {str(value): value for value in formula.table[part.variable]}
    over, under = (formula.table.assign(**{part.variable: values[x]}) for x in (str(part.level), part.reference))
    found = model.estimates((formula.rows(over) - formula.rows(under)).mean(axis=0, keepdims=True))
    return tuple(np.exp(found[:3])[:, 0])


def of_formula(
    formula: Formula, quantities: Mapping[str, Quantity], models: Mapping[str, Multilevel]
) -> dict[str, Any]:
    """Against the first number or else the last factor, with a series for each combination of the other factors."""
    table = formula.table
    x = next((name for name in table if name not in formula.factors), table.columns[-1])
    others = [name for name in table if name != x]
    apart = [name for name in others if name in formula.factors or table[name].nunique() <= _MOST_SERIES]
    held = {name: table[name].mean() for name in others if name not in apart}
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
        fit += marks(grid).assign(quantity=name, value=value, low=low, high=high).to_dict("records")
    return {
        "x": x,
        "unit": formula.units[x],
        "axis": "levels" if x in formula.factors else "linear",
        "levels": list(levels.astype(str)) if x in formula.factors else [],
        "held": held,
        "quantities": {name: each.unit for name, each in quantities.items()},
        "dishes": list(_dishes(formula.design.dishes, marks(table).to_dict("records"), quantities)),
        "fit": fit,
    }


def of_doses(
    series: Sequence[Series],
    curves: Mapping[tuple[str | None, str], Curve],
    quantities: Mapping[str, Quantity],
    rows: Sequence[Mapping[str, Any]],
    dose: str,
    unit: str,
) -> dict[str, Any]:
    """Against the dose. A curve is drawn unless the quantity turns back, which it cannot describe."""
    shown = {row["quantity"]: quantities[row["quantity"]] for row in sorted(rows, key=lambda row: not row["resolved"])}
    dishes, fit = list[dict[str, Any]](), []
    for each in series:
        dishes += _dishes(each.design.dishes, [{"series": each.name, "x": x} for x in each.doses], shown)
    for row in (row for row in rows if row["outcome"] not in ("unsteady", "unmeasured")):
        curve = curves[row["series"], row["quantity"]]
        lowest = curve.doses[curve.doses > 0].min() / (_BELOW if curve.doses.min() == 0 else 1)
        places = np.geomspace(lowest, curve.doses.max(), 2 * _POINTS)
        places = np.append(0, places) if curve.doses.min() == 0 else places
        band = pd.DataFrame(np.exp(curve.band(places)).T, columns=["value", "low", "high"])
        fit += band.assign(series=row["series"], x=places, quantity=row["quantity"]).to_dict("records")
    about = {"x": dose, "unit": unit, "axis": "dose", "levels": [], "held": {}}
    return about | {"quantities": {name: each.unit for name, each in shown.items()}, "dishes": dishes, "fit": fit}


def _dishes(
    dishes: Sequence[Dish], places: Sequence[Mapping[str, Any]], quantities: Mapping[str, Quantity]
) -> Iterator[dict[str, Any]]:
    for name, quantity in quantities.items():
        for dish, place in zip(dishes, places, strict=True):
            if (reading := quantity.readings.get(dish)) and dish not in quantity.bounded:
                value, low, high = quantity.natural(reading.value + 1.96 * reading.error * np.array([0, -1, 1]))
                about = {"quantity": name, "condition": dish[0], "replicate": dish[1], **place}
                yield about | {"value": value, "low": low, "high": high}
