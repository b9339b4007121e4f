"""What was measured in each dish, as the data of the experiment's model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment.conditions.design import Dish, Quantity, Reading
from prwv_infer.assessment.direction import Heading
from prwv_infer.assessment.measurement import Measurement
from prwv_infer.model.parameter import Scales
from prwv_infer.statistics.motility import QUANTITIES, Estimate
from prwv_infer.tracks import Units


def quantities_of(
    dishes: Sequence[Dish],
    measured: Measurement,
    headings: Mapping[Any, Heading],
    towards: FloatArray | None,
    units: Units,
) -> dict[str, Quantity]:
    """The logarithms of speed, persistence and displacement, and then the velocity along each axis."""
    found = {
        name: Quantity({dish: _logarithm(measured.dishes[dish].estimates[name]) for dish in dishes}, unit, True)
        for name, unit in zip(QUANTITIES, ("/".join(units), units.time, units.space), strict=True)
    }
    found["persistence"] = _with_bounds(found["persistence"], measured)
    axes: dict[str, dict[Dish, Reading]] = {}
    for dish in (dish for dish in dishes if dish[0] in headings):
        table = headings[dish[0]].velocity(towards, dish[1])
        for row in table.itertuples() if (table["error"] > 0).all() else ():
            axes.setdefault(row.axis, {})[dish] = Reading.between(row.velocity, row.low, row.high)
    # A large difference in velocity is the cells' speed along one axis.
    scale = float(np.mean([Scales.of(each.tracks).step / each.tracks.interval for each in headings.values()] or [1]))
    return found | {f"velocity_{axis}": Quantity(own, "/".join(units), False, scale) for axis, own in axes.items()}


def _with_bounds(persistence: Quantity, measured: Measurement) -> Quantity:
    """A dish that only bounds its persistence counts for all that the bound allows, if its condition's is resolved."""
    ranges = {}
    for dish in (dish for dish, reading in persistence.readings.items() if reading is None):
        own, whole = (each.estimates["persistence"] for each in (measured.dishes[dish], measured.conditions[dish[0]]))
        if whole.resolved and (own.low > 0 or own.high > 0):
            ends = np.log(np.where(np.isnan([own.low, own.high]), measured.lags.searched, [own.low, own.high]))
            ranges[dish] = Reading(ends.mean(), max(np.ptp(ends), 1) / (2 * 1.96))
    return persistence._replace(readings={**persistence.readings, **ranges}, bounded=list(ranges))


def _logarithm(found: Estimate) -> Reading | None:
    """None if it is not resolved, or is exactly zero."""
    if not len(found.draws):
        return None
    return Reading.between(np.log(found.value), *np.log(np.quantile(found.draws, [0.025, 0.975])))
