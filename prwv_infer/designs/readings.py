"""What was measured in each dish, as the data of the experiment's model."""

from collections.abc import Sequence

import numpy as np

from prwv_infer.designs.design import Reading, Readings
from prwv_infer.measurement.quantities import defined
from prwv_infer.measurement.values import Group, Measurement, Value


def readings_of(dishes: Sequence[Group], measured: Measurement, velocity_scale: float) -> dict[str, Readings]:
    """Every quantity on the scale of its effects. `velocity_scale` is a large difference in velocity."""
    found = {}
    for name in dict.fromkeys(each.quantity for each in measured.values):
        values = [own for dish in dishes if (own := measured.by_group[dish].get(name))]
        if not (quantity := defined(name)).sums:  # A dish with too few cells for an error has no velocity.
            if readings := {own.group: Reading(own.value, own.error) for own in values if own.error > 0}:
                found[name] = Readings(readings, False, velocity_scale)
            continue
        ratio = quantity.scale == "ratio"
        exact = {own.group: _reading(own, ratio) for own in values}
        ranges = {own.group: bound for own in values if not exact[own.group] and (bound := _range(own, measured))}
        found[name] = Readings(exact | ranges, ratio, bounded=list(ranges))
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
