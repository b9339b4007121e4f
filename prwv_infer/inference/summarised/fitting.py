"""Fitting PRW and PRW-V to summaries of the tracks: the MSD or the displacements."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from prwv_infer.arguments import checked_kind
from prwv_infer.errors import InputError
from prwv_infer.inference import diagnostics
from prwv_infer.inference.result import QUANTILES, parameter_draws
from prwv_infer.inference.sampling.proposal import effective_size
from prwv_infer.inference.summarised.bare_curve import curve_summary
from prwv_infer.inference.summarised.density import SummaryPosterior
from prwv_infer.inference.summarised.from_tracks import displacement_summary, msd_summary, pilot
from prwv_infer.inference.summarised.observed import Summary
from prwv_infer.likelihoods.marginal import SMALLEST_B
from prwv_infer.model import NAMED, Model
from prwv_infer.model.population import median_persistence
from prwv_infer.model.priors import Priors, resolve_priors
from prwv_infer.tracks import Tracks
from prwv_infer.words import number

if TYPE_CHECKING:
    import pymc as pm

MODELS = ("prw", "prw-v")
LIKELIHOODS = ("msd", "displacements", "autocorrelation")
FORMS = ("exact", "late-time")
# At b = 2, the shape n of the exact law is within 10% of b from this many median persistence times on.
_LATE = 100


def sample_summary(
    data: Any,
    model: Model,
    given: Mapping[str, Any],
    likelihood: str,
    *,
    draws: int,
    chains: int,
    cores: int,
    seed: int,
    progress: bool,
    **options: Any,
) -> tuple[xr.DataTree, Priors, dict[str, Any], list[str]]:
    """The draws, the priors, what to record about the run, and notes. `options` are those of `_summary`."""
    from prwv_infer.inference.summarised.pymc_model import sample

    summary = _summary(data, likelihood, **options)
    statistic = summary.statistic
    priors = _priors(summary, model, given)
    plain = SummaryPosterior(summary, priors)
    posterior, widening, misfit = plain.allowing_for_misfit()
    idata = sample(posterior, model, draws=draws, chains=chains, cores=cores, seed=seed, progress=progress)
    values = {name: value.ravel() for name, value in parameter_draws(idata, model, priors).items()}
    scored_draws: Mapping[str, np.ndarray] = values
    if widening > 1:  # A comparison must see each model at its best, and not blurred by its own misfit.
        rng = np.random.default_rng(seed)
        proposed, weights = plain.weighted_draws(rng)
        rows = rng.choice(len(weights), chains * draws, p=weights)
        scored_draws = {name: value[rows] for name, value in proposed.items()}
    for name, group in _groups(summary, scored_draws).items():
        idata[name] = group
    # The covariance is rounded, since its last digits may differ between machines.
    scored = (statistic.lags, summary.measured, statistic.edges, np.log(np.diag(summary.covariance)).round(2))
    key = repr([statistic.axes, *summary.units, *(None if part is None else part.tolist() for part in scored)])
    run = {
        "dims": summary.dims,
        "interval": float(statistic.lags[0]),
        "lags": statistic.lags.tolist(),
        "data_key": hashlib.sha256(key.encode()).hexdigest(),
        "sampling_seconds": idata["posterior"].attrs["sampling_seconds"],
        "misfit_factor": widening,
    }
    if likelihood == "displacements":
        run |= {"form": options.get("form") or "exact", "kind": options.get("kind") or "distance"}
    notes = [*summary.notes, *misfit, *_too_early(data, summary), *_inseparable(summary, priors, values)]
    return idata, priors, run, notes


def build_summary_model(data: Any, model: Model, priors: Priors, likelihood: str, **options: Any) -> "pm.Model":
    """The PyMC model that `sample_summary` samples."""
    from prwv_infer.inference.summarised.pymc_model import build

    summary = _summary(data, likelihood, **options)
    usual = resolve_priors(model, summary.scales, summary.units, {})["noise"]
    priors = _priors(summary, model, {**priors, "noise": None} if priors["noise"] == usual else priors)
    return build(SummaryPosterior(summary, priors).allowing_for_misfit()[0].summary, model, priors)


def quick_msd_estimates(tracks: Tracks, seed: int) -> dict[str, Any]:
    """The posteriors of `likelihood="msd"` by importance sampling, which needs no compilation, as plain values.

    For each of `"prw"` and `"prw-v"` there are `parameters` (`median`, `low` and `high` of each), `lags`, `ess`,
    `converged` and `notes`. If `converged` is false the numbers must not be used; `parameters` may then be empty.
    """
    try:
        summary = msd_summary(tracks)
        return {name: _quick_estimates(summary, NAMED[name], np.random.default_rng(seed)) for name in MODELS}
    except InputError as error:
        return {
            n: {"parameters": {}, "lags": [], "ess": 0.0, "converged": False, "notes": [str(error)]} for n in MODELS
        }


def refuse_unsuited(data: Any, model: Model, likelihood: str, options: Mapping[str, Any]) -> None:
    """Refuse a model, data or `options` that the likelihood of a summary does not take."""
    if likelihood not in LIKELIHOODS:
        raise InputError(f'There is no likelihood "{likelihood}". Choose from tracks, {", ".join(LIKELIHOODS)}.')
    if model.name not in MODELS:
        raise InputError(
            f'likelihood="{likelihood}" fits only prw and prw-v, since averages over the cells show too little of '
            f'what else {model} has. Use likelihood="tracks".'
        )
    given = {name for name, value in options.items() if value is not None and name != "lags"}
    bare = not isinstance(data, Tracks)
    allowed = {"form", "kind"} if likelihood == "displacements" else {"dims", "cells", "duration"} if bare else set()
    if bare and likelihood != "msd":
        raise InputError(f'likelihood="{likelihood}" needs Tracks. Get them from read_tracks.')
    if stray := given - allowed:
        raise InputError(
            f'{min(stray)} does not apply here. form and kind belong to likelihood="displacements", and dims, cells '
            "and duration to a bare MSD curve. Leave it out."
        )


def _summary(data: Any, likelihood: str, *, lags: Any = None, **given: Any) -> Summary:
    """`given` may hold `form` and `kind` for displacements, and `dims`, `cells` and `duration` for a bare curve."""
    given = {name: value for name, value in given.items() if value is not None}
    if likelihood == "msd":
        return msd_summary(data, lags) if isinstance(data, Tracks) else curve_summary(data, lags, **given)
    if (form := given.get("form", "exact")) not in FORMS:
        raise InputError(f'There is no form "{form}". Choose from {", ".join(FORMS)}.')
    if form == "late-time" and lags is None:
        lags = msd_summary(data).statistic.lags[-1:]
    summary = displacement_summary(data, lags, checked_kind(given.get("kind", "distance")))
    return replace(summary, statistic=replace(summary.statistic, late_time=form == "late-time"))


def _priors(summary: Summary, model: Model, given: Mapping[str, Any]) -> Priors:
    """The late-time forms have no noise, so it is fixed at zero unless it is given."""
    if given.get("noise") is None and summary.statistic.late_time:
        given = {**given, "noise": 0.0}
    return checked_priors(resolve_priors(model, summary.scales, summary.units, given))


def checked_priors(priors: Priors) -> Priors:
    """The same, unless they leave nothing to fit or fix b too low."""
    if not priors.free:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
    if "b" in priors and "b" not in priors.free and priors["b"] < SMALLEST_B:
        raise InputError(f"b is {priors['b']}. Give a value of at least {SMALLEST_B}.")
    return priors


def _quick_estimates(summary: Summary, model: Model, rng: np.random.Generator) -> dict[str, Any]:
    posterior, _, misfit = SummaryPosterior(summary, _priors(summary, model, {})).allowing_for_misfit()
    draws, weights = posterior.weighted_draws(rng)
    draws = {name: draws[name] for name in model.parameters}
    draws["median_persistence"] = median_persistence(draws["tau_p"], draws.get("b"))
    levels, ess = list(QUANTILES.values()), effective_size(weights)
    notes, converged = [*summary.notes, *misfit], ess >= diagnostics.LEAST_ESS
    if not converged:
        notes.append(f'These MSD estimates rest on only {ess:.0f} effective draws. Fit with likelihood="msd" instead.')
    parameters = {
        name: dict(zip(QUANTILES, np.quantile(x, levels, weights=weights, method="inverted_cdf").tolist(), strict=True))
        for name, x in draws.items()
    }
    lags = summary.statistic.lags.tolist()
    return {"parameters": parameters, "lags": lags, "ess": ess, "converged": converged, "notes": notes}


def _groups(summary: Summary, values: Mapping[str, np.ndarray]) -> dict[str, xr.Dataset]:
    """What was fitted, and in `misfit` the whitened residuals and influences that a comparison needs."""
    statistic = summary.statistic
    if statistic.edges is None or statistic.used is None:
        observed = {"lag": statistic.lags, "msd": summary.measured}
    else:
        observed = {"lag": np.repeat(statistic.lags, statistic.used.sum(axis=1))}
        observed |= {"length": statistic.edges[statistic.used], "fraction_longer": summary.measured}
    observed["error"] = np.sqrt(np.diag(summary.covariance)) / np.abs(statistic.link_slope(summary.measured))
    rows = np.array_split(np.arange(len(values["v0"])), len(values["v0"]) // 500 + 1)
    residuals = np.vstack([summary.residuals({name: x[part] for name, x in values.items()}) for part in rows])
    misfit = {"residual": (("sample", "entry"), residuals)}
    if summary.influence is not None:
        misfit["influence"] = (("cell", "entry"), summary.influence @ summary.whitener.T)
    return {
        "observed_data": xr.Dataset({name: ("entry", column) for name, column in observed.items()}),
        "misfit": xr.Dataset(misfit),
    }


def _too_early(tracks: Any, summary: Summary) -> list[str]:
    """A note if the late-time form was used too soon. That fit cannot show the persistence, so the MSD curve does."""
    if not summary.statistic.late_time:
        return []
    curve, lag, unit = msd_summary(tracks), summary.statistic.lags[0], summary.units.time
    advice = 'That biases b upward. Use form="exact", which holds at every lag.'
    if len(curve.measured) < 3:
        return [f"The tracks are too short to show whether the late-time form holds. It may not. {advice}"]
    values = pilot(curve).mode
    persistence = float(median_persistence(values["tau_p"], values["b"]))
    if lag >= _LATE * persistence:
        return []
    return [
        f"The lag {lag:g} {unit} is too short for the late-time form, which needs about {_LATE} times the median "
        f"persistence of roughly {number(persistence, 2)} {unit}. {advice}"
    ]


def _inseparable(summary: Summary, priors: Priors, values: Mapping[str, np.ndarray]) -> list[str]:
    """A note if the split between speed and persistence comes from the priors."""
    if "v0" not in priors.free or not {"tau_p", "median_persistence"} & set(priors.free):
        return []
    persistence = median_persistence(values["tau_p"], values.get("b"))
    low, high = np.quantile(persistence, [0.025, 0.975])
    if high < 10 * low and not summary.statistic.late_time and len(summary.statistic.lags) > 1:
        return []
    return [
        f"These lags cannot separate v0 from tau_p: the median persistence could be anywhere from {number(low, 2)} to "
        f"{number(high, 2)} {summary.units.time}, and the priors sway both. That takes enough cells, and lags both "
        "below and above the persistence time. Long lags alone give only v0² tau_p."
    ]
