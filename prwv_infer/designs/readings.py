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
        vague = {}
        if quantity.optional:  # A dish with too few cells for an error has no velocity, for instance.
            readings = {dish: own for dish, own in readings.items() if own and (own.error > 0 or quantity.sums)}
        else:
            vague = {x.group: _range(x, measured) for x in values if not readings[x.group] and _is_vague(x, measured)}
        within = {dish: _wells(name, dish, measured) for dish in readings}
        known = (
            [reading for x in own if (reading := _reading(x, quantity.scale == "ratio"))] for own in within.values()
        )
        readings = _with_wells(readings, variance_between(list(known)), measured)
        wells = {dish: {x.group: x.value for x in own} for dish, own in within.items()}
        readings = {dish: own for dish, own in (readings | vague).items() if own or dish not in vague}
        if readings or quantity.sums:
            scale = quantity.large or velocity_scale
            found[name] = Readings(readings, quantity.scale == "ratio", scale, list(vague), measured.leads(name), wells)
    return found


def _wells(name: str, dish: Group, measured: Measurement) -> list[Value]:
    """The wells within a dish that have a value. That of a single cell may mean nothing."""
    values = (own for well in measured.wells.get(dish, ()) if (own := measured.by_group[well].get(name)))
    return [own for own in values if own.resolved and (own.cells > 1 or defined(name).per_cell)]


def _with_wells(
    readings: Mapping[Group, Reading | None], variance: float, measured: Measurement
) -> dict[Group, Reading | None]:
    """With the `variance` between wells. A dish pools its cells, so each well counts by its share of them."""
    found = dict(readings)
    for dish, own in readings.items():
        if own and variance:
            cells = np.array([measured.by_group[well]["speed"].cells for well in measured.wells.get(dish, [dish])])
            found[dish] = Reading(own.value, np.sqrt(own.error**2 + variance * (cells @ cells) / cells.sum() ** 2))
    return found


def variance_between(dishes: Sequence[Sequence[Reading]]) -> float:
    """That between the wells of one dish, beyond their errors, by DerSimonian and Kacker's method of moments."""
    if not (dishes := [wells for wells in dishes if len(wells) > 1]):
        return 0.0
    # The errors of small wells are themselves rough, so none may weigh far more than the usual well.
    usual = np.median([well.error**2 for wells in dishes for well in wells]) or 1.0
    excess = freedom = 0.0
    for values, errors in (np.transpose(wells) for wells in dishes):
        weights = 1 / (errors**2 + usual)
        free = weights * (1 - weights / weights.sum())
        excess += weights @ (values - np.average(values, weights=weights)) ** 2 - free @ errors**2
        freedom += free.sum()
    return max(excess / freedom, 0.0)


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
        found[name] = quantity._replace(readings=readings, bounded=(), wells={})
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


def _is_vague(own: Value, measured: Measurement) -> bool:
    """Whether a dish has too few data for what its condition resolves. Cells that are frozen have told enough."""
    return own.value != 0 and measured.of(own.group.condition)[own.quantity].resolved


def _range(own: Value, measured: Measurement) -> Reading | None:
    """A dish that only bounds a quantity counts for all that the bound allows, and one with no bound for nothing."""
    searched = defined(own.quantity).searched
    if not (searched and (own.low > 0 or own.high > 0)):
        return None
    ends = np.log(np.where(np.isnan([own.low, own.high]), searched(measured.lags), [own.low, own.high]))
    return Reading(ends.mean(), max(np.ptp(ends), 1) / (2 * 1.96))
