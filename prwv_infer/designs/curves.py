"""A series' curve, held to what was measured at each dose. One that misses its dishes has no estimates."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.designs.design import Readings
from prwv_infer.designs.dose import LEAST_DOSES, Curve
from prwv_infer.designs.multilevel import Estimates, Multilevel
from prwv_infer.designs.series import Series

DESCRIBING = ("resolved", "no plateau", "saturated")  # The outcomes whose curve describes the dishes.
# A turn back, or a miss, by less than these shares of the whole change leaves a curve of use.
_TURN, _MISS = 0.25, 0.15
_DRAWS = 4000


class Fitted(NamedTuple):
    """A `curve`, if the dishes allow one, and how it came out."""

    curve: Curve | None
    outcome: str


def fitted(series: Series, quantity: Readings) -> Fitted:
    """The curve of all the doses, or of all but the highest if that leaves a plateau which the others have reached.

    A dose that kills the cells does that, and would pass for more of the same response.
    """
    whole, by_dose = _judged(series, quantity)
    if by_dose is None or whole.outcome == "flat":
        return whole
    last = _steps(by_dose, [(-2, -1)])
    if last.low[0] < 0 < last.high[0]:
        return whole
    lower, _ = _judged(series.without_top(), quantity)
    return lower if lower.curve and lower.outcome == "resolved" and _departs(series, by_dose, lower.curve) else whole


def _judged(series: Series, quantity: Readings) -> tuple[Fitted, Multilevel | None]:
    """With the model that gives each dose its own ratio, as the table of effects does."""
    doses, readings = np.unique(series.doses), series.design.whole(quantity.readings)
    if not quantity.ratio or len(doses) < LEAST_DOSES:
        return Fitted(None, "few doses" if quantity.ratio else "difference"), None
    by_dose, scattered = series.design.model(readings), series.design.model(readings, scatter=True)
    if by_dose is None or scattered is None or len(readings) < len(series.doses):
        return Fitted(None, "unmeasured"), None
    priors = {name: prior for name, prior in scattered.priors.items() if name != "condition"}
    groups = {name: group for name, group in scattered.groups.items() if name in priors}
    curve = Curve(series.doses, replace(scattered, matrix=scattered.matrix[:, :1], groups=groups, priors=priors))
    return Fitted(curve, _outcome(curve, by_dose, doses)), by_dose


def _outcome(curve: Curve, by_dose: Multilevel, doses: FloatArray) -> str:
    pairs = list(itertools.combinations(range(len(doses)), 2))
    steps = _steps(by_dose, pairs)
    rise, fall = steps.median[steps.low > 0].max(initial=0), -steps.median[steps.high < 0].min(initial=0)
    if min(rise, fall) > _TURN * max(rise, fall):
        return "unsteady"
    if curve.outcome == "flat":
        return "uncertain" if rise or fall else "flat"
    # The curve takes the dishes' scatter from how far they miss it, so its own interval cannot show a miss.
    earlier, later = np.median(curve.responses(doses, _DRAWS), axis=1)[np.transpose(pairs)]
    outside = (later - earlier < steps.low) | (later - earlier > steps.high)
    far = np.abs(later - earlier - steps.median) > _MISS * np.abs(steps.median).max()
    return "misfit" if (outside & far).any() else curve.outcome


def _levels(by_dose: Multilevel) -> FloatArray:
    """Each dose's contrast with the lowest. The model has an intercept, and a coefficient for each of the others."""
    return np.diag(np.arange(by_dose.matrix.shape[1]) > 0).astype(float)


def _steps(by_dose: Multilevel, pairs: list[tuple[int, int]]) -> Estimates:
    """From the first dose of each pair to the second, with intervals that hold all at once."""
    earlier, later = _levels(by_dose)[np.transpose(pairs)]
    return by_dose.estimates(later - earlier, 1 - 0.05 / len(pairs))


def _departs(series: Series, by_dose: Multilevel, lower: Curve) -> bool:
    """Whether the highest dose lies clearly, and far, from where the curve of the lower ones would put it."""
    measured = _levels(by_dose) @ by_dose.draws(_DRAWS, np.random.default_rng(1))["coefficients"].T
    misses = measured - lower.responses(np.unique(series.doses), _DRAWS)
    low, middle, high = np.quantile(misses[-1] - misses[:-1].mean(axis=0), [0.005, 0.5, 0.995])
    return bool(low * high > 0 and abs(middle) > _MISS * np.ptp(np.median(measured[:-1], axis=1)))
