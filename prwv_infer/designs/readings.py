"""What was measured in each dish, as the data of the experiment's model."""

from collections.abc import Mapping, Sequence

import numpy as np

from prwv_infer.designs.design import Reading, Readings
from prwv_infer.measurement.features import Feature, Slope, Slopes
from prwv_infer.measurement.quantities import defined
from prwv_infer.measurement.values import Group, Measurement, Value


def readings_of(dishes: Sequence[Group], measured: Measurement, velocity_scale: float) -> dict[str, Readings]:
    """Every quantity on the scale of its effects. `velocity_scale` is a large difference in velocity."""
    found = {}
    for name in dict.fromkeys(each.quantity for each in measured.values):
        values = [own for dish in dishes if (own := measured.by_group[dish].get(name))]
        quantity = defined(name)
        readings = {own.group: _reading(own, quantity.scale == "ratio") for own in values}
        ranges = {own.group: bound for own in values if not readings[own.group] and (bound := _range(own, measured))}
        if quantity.optional:  # A dish with too few cells for an error has no velocity, for instance.
            readings = {dish: own for dish, own in readings.items() if own and (own.error > 0 or quantity.sums)}
        if readings or quantity.sums:
            scale = quantity.large or velocity_scale
            found[name] = Readings(
                readings | ranges, quantity.scale == "ratio", scale, list(ranges), measured.leads(name)
            )
    return found


def of_slopes(
    quantities: Mapping[str, Readings], feature: Feature, slopes: Mapping[Group, Slope]
) -> dict[str, Readings]:
    """Each dish's slope per sd of a feature. One whose own value is not measured has none."""
    found = {}
    for name, quantity in quantities.items():
        readings: dict[Group, Reading | None] = {}
        for dish in (dish for dish in quantity.readings if dish in slopes and dish not in quantity.bounded):
            own = slopes[dish].estimates[name]
            if quantity.readings[dish] and np.isfinite(own.error):
                readings[dish] = Reading(own.value * feature.sd, own.error * feature.sd)
        found[name] = quantity._replace(readings=readings, bounded=())
    return found


def at_mean(quantities: Mapping[str, Readings], features: Sequence[Feature], slopes: Slopes) -> dict[str, Readings]:
    """Each dish's value for cells with the experiment's mean of every feature, by the dish's own slopes."""
    found = dict(quantities)
    for index, feature in enumerate(features):
        for name, steep in of_slopes(found, feature, slopes[feature.name]).items():
            readings: dict[Group, Reading | None] = {}
            for dish, slope in steep.readings.items():
                line = slopes[feature.name][dish]
                if slope and (own := found[name].readings[dish] if index else line.levels[name]):
                    way = (feature.mean - line.mean) / feature.sd
                    readings[dish] = Reading(own.value + way * slope.value, np.hypot(own.error, way * slope.error))
            found[name] = steep._replace(readings=readings)
    return found


def _reading(own: Value, ratio: bool) -> Reading | None:
    """None if it is not resolved, or is exactly zero and so has no logarithm."""
    return Reading(np.log(own.value) if ratio else own.value, own.error) if np.isfinite(own.error) else None


def _range(own: Value, measured: Measurement) -> Reading | None:
    """A dish that only bounds a quantity counts for all that the bound allows, if its condition's is resolved."""
    searched, whole = defined(own.quantity).searched, measured.of(own.group.condition)[own.quantity]
    if not (searched and whole.resolved and (own.low > 0 or own.high > 0)):
        return None
    ends = np.log(np.where(np.isnan([own.low, own.high]), searched(measured.lags), [own.low, own.high]))
    return Reading(ends.mean(), max(np.ptp(ends), 1) / (2 * 1.96))
