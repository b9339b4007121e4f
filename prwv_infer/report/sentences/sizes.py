"""Measured values and effects as they are written in sentences and tables."""

import math
from typing import NamedTuple

import numpy as np

from prwv_infer.designs.table import Effect
from prwv_infer.measurement.quantities import defined
from prwv_infer.measurement.values import Measurement, Value
from prwv_infer.tracks import Units
from prwv_infer.words import number


class Size(NamedTuple):
    """A `value`, its `interval` if it has one, and whether it is a `clear` effect."""

    value: str
    interval: str = ""
    clear: bool = False

    def __str__(self) -> str:
        return f"{self.value} ({self.interval})" if self.interval else self.value


def times(value: float, low: float = np.nan, high: float = np.nan) -> Size:
    """A ratio. Two digits would round 1.04 to 1.0, so those below 2 get three."""
    middle, *ends = (number(x, 3 if 0.995 <= x < 2 else 2) for x in (value, low, high) if not np.isnan(x))
    return Size(f"×{middle}", " to ".join(ends) if low > 0 else "")


def size(effect: Effect, units: Units, step: float = 1) -> Size:
    """An effect, for `step` units of its number."""
    values = np.array([effect.estimate, effect.low, effect.high])
    if np.isnan(effect.estimate):
        return Size("not resolved")
    if effect.scale == "ratio":
        return times(*values**step)._replace(clear=effect.clear)
    values[np.abs(values) < 1e-4 * np.ptp(values)] = 0  # All else would be the dust of the integration.
    middle, low, high = (f"{'−' if x < 0 else '+'}{number(abs(x), 2)}" for x in values * step)
    return Size(f"{middle} {defined(effect.quantity).unit_in(units)}".rstrip(), f"{low} to {high}", effect.clear)


def bracketed(effect: Effect, units: Units, step: float = 1) -> str:
    """As in `(×0.80, 0.71 to 0.90)`."""
    return f"({', '.join(filter(None, size(effect, units, step)[:2]))})"


def value(found: Value, units: Units) -> Size:
    """A measured value or, if it is not resolved, what is known of it."""
    unit = defined(found.quantity).unit_in(units)
    if found.resolved and defined(found.quantity).scale == "difference" and found.error > 0:
        decimals = max(1 - math.floor(math.log10(found.high - found.low)), 0)  # It can lie anywhere near zero.
        middle, low, high = (f"{x:z.{decimals}f}".replace("-", "−") for x in (found.value, found.low, found.high))
        return Size(f"{middle} {unit}".rstrip(), f"{low} to {high}")
    if found.resolved:
        high = "∞" if np.isnan(found.high) or np.isinf(found.high) else number(found.high)
        interval = f"{number(found.low)} to {high}" if np.isfinite(found.low) and found.low else ""
        return Size(f"{number(found.value)} {unit}".rstrip(), interval)
    for word, end in (("under", found.high), ("over", found.low)):
        if 0 < end < np.inf:
            return Size(f"{word} {number(end, 2)} {unit}")
    return Size("not resolved")


def lag(time: float) -> str:
    """As in `2` or `1,440`."""
    return f"{time:.3g}" if time < 100 else f"{time:,.0f}"


def over(quantity: str, measured: Measurement) -> str:
    """What a quantity is measured over, as in `over 2 min`."""
    own = defined(quantity)
    first, last = map(lag, own.times(measured.lags))
    return own.over.format(first=first, last=f"{last} {measured.units.time}")
