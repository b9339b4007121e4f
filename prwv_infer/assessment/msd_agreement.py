"""Whether the MSD curve alone gives the estimates that the tracks give. It does if the model is right."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from prwv_infer.findings import Finding
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.inference.summarised.fitting import MODELS as SUMMARY_MODELS
from prwv_infer.inference.summarised.fitting import quick_msd_estimates
from prwv_infer.model.priors import default_priors

# With many cells, intervals miss each other over differences too small to matter.
_LEAST_DISAGREEMENT = 1.2
_COMPARED = ("median_persistence", "v0", "b")


def estimates(named: Mapping[str, Fit]) -> list[dict[str, Any]]:
    """The exact estimates beside those from the MSD alone, where the two would have the same model and priors."""
    fits = {
        name: fit
        for name, fit in named.items()
        if name in SUMMARY_MODELS and fit.likelihood == "tracks" and fit.converged and fit.tracks is not None
        if len(fit.tracks) > 1 and fit.priors.to_json() == default_priors(fit.tracks, name).to_json()
    }
    if not fits:
        return []
    first = next(iter(fits.values()))
    assert first.tracks is not None
    quick, rows = quick_msd_estimates(first.tracks, first.run["seed"]), []
    for name, fit in fits.items():
        table = fit.summary()
        for parameter in _COMPARED if quick[name]["converged"] else ():
            if parameter not in table.index:
                continue
            exact, msd = table.loc[parameter, list(QUANTILES)].to_dict(), quick[name]["parameters"][parameter]
            apart = exact["low"] > msd["high"] or msd["low"] > exact["high"]
            disagree = bool(apart and abs(np.log(exact["median"] / msd["median"])) > np.log(_LEAST_DISAGREEMENT))
            about = {"model": name, "parameter": parameter, "unit": table.loc[parameter, "unit"]}
            rows.append(about | {"exact": exact, "msd": msd, "disagree": disagree})
    return rows


def disagreement(table: Sequence[Mapping[str, Any]]) -> list[Finding]:
    """A finding on the richest model that the MSD can be fitted with, if the two routes disagree on it."""
    models = [name for name in SUMMARY_MODELS if any(row["model"] == name for row in table)]
    rows = [row for row in table if row["model"] == models[-1] and row["disagree"]]
    return [Finding("disagreement", model=models[-1], rows=rows)] if rows else []
