"""Do tracks simulated from a fit give the speed, persistence and displacement that were measured?"""

from typing import Any

import numpy as np

from prwv_infer.assessment.checking.checks import FEW_SIMULATIONS, simulated_positions
from prwv_infer.assessment.checking.misses import BEYOND, UNDETERMINED, WITHIN
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.statistics.motility import Lags, motility, values
from prwv_infer.statistics.moves import Moves

# Each is what would alone put the MSD off by about 20%, which is the tolerance of that check.
TOLERANCES = {"speed": 1.1, "persistence": 1.2, "displacement": 1.1}


def reproduction(fit: Fit, lags: Lags) -> list[dict[str, Any]]:
    """For each quantity that is resolved: its value in the fitted tracks and in simulations of them, and the `result`.

    It is beyond its tolerance only if the measured value also lies outside the central 95% of the simulated ones.
    """
    assert fit.tracks is not None
    moves, rng = Moves(fit.tracks, lags.interval, lags.last), np.random.default_rng([fit.run["seed"], 0x3EA5])
    measured = motility(moves.sums(fit.tracks.positions, lags.last, lags.last), lags).estimates
    experiments = simulated_positions(fit.tracks, fit.model, fit._parameter_sets(FEW_SIMULATIONS, rng), rng)
    simulated = [values(moves.sums(positions, lags.last, lags.last), lags) for positions in experiments]
    rows = []
    for name, value in ((name, each.value) for name, each in measured.items() if each.resolved):
        middle, low, high = np.quantile([each[name] for each in simulated], list(QUANTILES.values()))
        close = 1 / TOLERANCES[name] <= middle / value <= TOLERANCES[name]
        result = WITHIN if close else UNDETERMINED if low <= value <= high else BEYOND
        numbers = {"measured": value, "simulated": middle, "low": low, "high": high, "tolerance": TOLERANCES[name]}
        rows.append({"quantity": name, **numbers, "result": result})
    return rows


def reproduces(rows: list[dict[str, Any]]) -> bool | None:
    """True if all the quantities are within their tolerances, False if any is beyond, and otherwise None."""
    results = {row["result"] for row in rows}
    return False if BEYOND in results else True if results == {WITHIN} else None
