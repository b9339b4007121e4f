"""The parts of the report that go into single fits."""

import math
from collections.abc import Sequence
from typing import Any

from prwv_infer.assessment.checking.misses import severity
from prwv_infer.designs.design import MOST_CONDITIONS
from prwv_infer.inference import diagnostics
from prwv_infer.model import QUANTITIES
from prwv_infer.report.figures import cells, checks, curves
from prwv_infer.report.figures.gallery import Gallery
from prwv_infer.results.fits import HEADLINE, FitSummary, Rows, Verdict
from prwv_infer.results.folder import Saved
from prwv_infer.results.whole import Results
from prwv_infer.words import estimate, number

_RIVALS = ("prw", "prw-v")
_MOST_CHECKS = 2
# What rests on a parameter whose estimate is flagged.
_RESTS_ON = {
    "speed_spread": ("speed_shape",),
    "mean_speed": ("v0",),
    "median_persistence": ("tau_p",),
    "tau_p": ("median_persistence", "b"),
}


def of_condition(results: Results, verdict: Verdict, gallery: Gallery, folder: Saved) -> dict[str, Any]:
    """Its estimates, and figures of the `msd` and, unless it is in a screen, of the `states` and the worst `checks`."""
    name, model, own, summary = verdict.condition, verdict.model, verdict.headline_checks, results.fits.quoted(verdict)
    found: dict[str, Any] = {"verdict": verdict, "fit": summary, "states": None, "checks": [], "priors": ""}
    found["estimates"] = _estimates(summary.parameters, verdict)
    if own:
        every = [own, *(verdict.checks[rival] for rival in _RIVALS if rival in verdict.checks.keys() - {model})]
        caption = (
            f"The measured MSD at each lag should lie in the band{'' if results.alone else f' ({name})'}. Lags beyond "
            "half the median track are left out, since they rest on few moves of few cells."
        )
        found["msd"] = gallery.add(name, "msd", caption, checks.msd, every, "fitted model")
    else:
        caption = f"Dots are the given MSD at each lag. The band is the 95% interval of the curve of {model}."
        found["msd"] = gallery.add(name, "msd", caption, curves.bare_curve, results, verdict.msd[model])
    if len(results.conditions) > MOST_CONDITIONS:
        return found
    fit = folder.fit(summary)
    found["priors"] = repr(fit.priors)
    if fit.model.has("states") and fit.converged:
        found["states"] = gallery.add(name, "states", _stays(summary.parameters), cells.states, fit)
    if own:
        failed = own.table[~own.table["passed"]].drop(["msd", "delta"], errors="ignore")
        caption = "A check that is beyond its tolerance. The dots should lie mostly in the band."
        for what in severity(failed).nlargest(_MOST_CHECKS).index:
            found["checks"].append(
                gallery.add(name, f"check_{what}", caption, checks.check, own, what, True, "fitted model")
            )
    return found


def _stays(rows: Rows) -> str:
    share, ends = rows["slow_share"], ("median", "low", "high", "unit")
    slow, fast = (estimate(*(rows[name][end] for end in ends)) for name in ("slow_stay", "fast_stay"))
    return (
        f"Cells are slow for {share['median']:.0%} of the time ({share['low']:.0%} to {share['high']:.0%}). A slow "
        f"stay lasts {slow} on average, and a fast one {fast}. The tracks are set apart for drawing."
    )


def _estimates(rows: Rows, verdict: Verdict) -> list[dict[str, Any]]:
    """Those to quote first, each with its meaning and whether it is flagged."""
    alike = rows["tau_p"]["median"] == rows["median_persistence"]["median"]
    return [
        rows[name]
        | {"name": name, "meaning": QUANTITIES["drift" if name.startswith("drift_") else name].meaning}
        | {"flagged": any(source in verdict.flags for source in (name, *_RESTS_ON.get(name, ())))}
        for name in dict.fromkeys([*HEADLINE, *rows])
        if name in rows and not (name == "tau_p" and alike)
    ]


def mixing(fit: FitSummary) -> dict[str, str]:
    """A fit's smallest effective sample size, and the diagnostics of its own sampler."""
    r_hat, ess = ([row[key] for row in fit.parameters.values() if math.isfinite(row[key])] for key in ("r_hat", "ess"))
    found = {"ess": f"{min(ess):,.0f}"} if ess else {}
    if r_hat and fit.sampler == "nuts":
        found |= {"r_hat": f"{max(r_hat):.3f}", "divergences": str(fit.divergences)}
    if weights := fit.importance:
        found["points"] = f"{weights['effective_points']:,.0f} of {weights['points']:,}"
        found["largest"] = f"{weights['largest_weight']:.2%}"
        found["k"] = "unknown" if weights["pareto_k"] is None else number(weights["pareto_k"], 2)
    return found


def convergence(fits: Sequence[FitSummary], folder: Saved) -> str:
    """What a fit had to pass, for each sampler that was used."""
    run, enough = folder.fit(fits[0]).run, f"at least {diagnostics.LEAST_ESS} effective draws"
    criteria = {
        "integrated": f"Each importance-sampled fit kept {run['chains'] * run['draws']:,} draws, and counted as "
        f"converged only with {enough}, no dominant weights (Pareto k ≤ {diagnostics.HIGH_K}, or every weight "
        f"negligible) and a quadrature error of at most {diagnostics.MOST_QUADRATURE_ERROR} posterior standard "
        "deviations.",
        "nuts": f"Each NUTS fit kept {run['chains']} chains of {run['draws']:,} draws, and counted as converged only "
        f"with R-hat ≤ {diagnostics.MOST_R_HAT}, {enough} and under {diagnostics.MOST_DIVERGENT:.1%} of the "
        "transitions divergent.",
    }
    return " ".join(text for name, text in criteria.items() if any(each.sampler == name for each in fits))
