"""Do tracks simulated from a fit give the values that were measured?"""

from typing import Any

import numpy as np

from prwv_infer.assessment.checking.checks import FEW_SIMULATIONS, simulated_positions
from prwv_infer.assessment.checking.kinds import BEYOND, UNDETERMINED, WITHIN
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.measurement.measuring import Resampled, plain_values, sums_of
from prwv_infer.measurement.quantities import QUANTITIES
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.multiplicity import widening
from prwv_infer.statistics.persistence import Lags


def reproduction(fit: Fit, lags: Lags, tests: int = 1) -> list[dict[str, Any]]:
    """For each quantity that is resolved: its value in the fitted tracks and in simulations of them, and the `result`.

    It is beyond its tolerance only if the measured value also lies outside the central 95% of the simulated ones,
    when that range is widened for the number of `tests`.
    """
    assert fit.tracks is not None
    moves, rng = Moves(fit.tracks, lags.interval, lags.last), np.random.default_rng([fit.run["seed"], 0x3EA5])
    names = [name for name, each in QUANTITIES.items() if each.tolerance]
    measured = Resampled(sums_of(moves, fit.tracks.positions, lags, names), lags).estimates
    experiments = simulated_positions(fit.tracks, fit._simulated, fit._parameter_sets(FEW_SIMULATIONS, rng), rng)
    simulated = [plain_values(sums_of(moves, positions, lags, names), lags) for positions in experiments]
    rows = []
    for name, (value, *_) in measured.items():
        if (tolerance := QUANTITIES[name].tolerance) and np.isfinite(value):
            middle, low, high = np.quantile([each[name] for each in simulated], list(QUANTILES.values()))
            close = 1 / tolerance <= middle / value <= tolerance
            by_chance = low <= middle * (value / middle) ** (1 / widening(tests)) <= high
            result = WITHIN if close else UNDETERMINED if by_chance else BEYOND
            numbers = {"measured": value, "simulated": middle, "low": low, "high": high, "tolerance": tolerance}
            rows.append({"quantity": name, **numbers, "result": result})
    return rows
