"""PRW or PRW-V? Whether the autocorrelation of steps has one time scale or several, and the b of the paper's curve.

The curve cannot tell whether several lie between cells or within each. `verdict.variation` answers that.
"""

from typing import Any

import numpy as np

from prwv_infer.assessment.ranking import CLEAR_CHI_SQUARED
from prwv_infer.errors import InputError
from prwv_infer.inference.summarised.autocorrelation import autocorrelation_summary
from prwv_infer.inference.summarised.fitting import MODELS, quick_estimates
from prwv_infer.model import NAMED
from prwv_infer.tracks import Tracks

_RESOLVING_ERRORS = 3


def time_scales(tracks: Tracks, interval: float | None = None) -> dict[str, Any]:
    """Both curves as `likelihood="autocorrelation"` fits them, as plain values.

    The `outcome` is `several` if PRW-V's is clearly the better, and otherwise `one`. There are no `curves` if it is
    `unresolved` (the autocorrelation has vanished by 2 frames) or `unfitted`, with the `reason`.
    """
    try:
        summary = autocorrelation_summary(tracks, interval=interval)
        assert summary.scatter is not None
        errors = np.sqrt(np.diag(summary.covariance))
        if np.all(summary.measured < _RESOLVING_ERRORS * errors):
            return {"outcome": "unresolved", "curves": {}}
        curves = {name: quick_estimates(summary, NAMED[name], np.random.default_rng(0)) for name in MODELS}
    except InputError as error:
        return {"outcome": "unfitted", "curves": {}, "reason": str(error)}
    if not all(each["converged"] for each in curves.values()):
        return {"outcome": "unfitted", "curves": {}, "reason": "The fit of its curves did not converge."}
    gain = curves["prw"]["fit_test"]["chi_squared"] - curves["prw-v"]["fit_test"]["chi_squared"]
    scale = summary.scatter.mean_square
    return {
        "outcome": "several" if gain > CLEAR_CHI_SQUARED else "one",
        "curves": {
            name: {**each["fit_test"], "parameters": each["parameters"], "fitted": [x / scale for x in each["fitted"]]}
            for name, each in curves.items()
        },
        **{name: values.tolist() for name, values in summary.scatter.bins.items()},
        "measured": (summary.measured / scale).tolist(),
        "error": (errors / scale).tolist(),
    }
