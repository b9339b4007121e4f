"""The PyMC model of a `Summary`, and its sampling."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from prwv_infer.inference import diagnostics
from prwv_infer.inference.pymc_model.variables import population_variables
from prwv_infer.inference.result import parameter_draws
from prwv_infer.inference.sampling.nuts import run_nuts
from prwv_infer.inference.summarised.density import SummaryPosterior
from prwv_infer.inference.summarised.observed import Summary
from prwv_infer.model import Model
from prwv_infer.model.population import median_persistence
from prwv_infer.model.priors import Priors

_THINNING = 5


def build(summary: Summary, model: Model, priors: Priors) -> pm.Model:
    """The model, whose observed variable `whitened` is the summary turned into independent standard normals."""
    statistic, whitener = summary.statistic, summary.whitener
    observed = whitener @ statistic.link(np, summary.measured)
    # All the numbers are data and not constants, so that one compilation serves every data set.
    with pm.Model(check_bounds=False) as built:
        values = population_variables(model, priors, (), summary.dims)
        symbolic = replace(statistic, lags=pm.Data("lags", statistic.lags))
        if statistic.used is None:
            symbolic = replace(symbolic, axes=pm.Data("axes", float(statistic.axes)))
        else:
            symbolic = replace(symbolic, edges=pm.Data("edges", statistic.edges))
            whitener = whitener @ np.eye(statistic.used.size)[statistic.used.ravel()]
        expected = statistic.link(pt, symbolic.expected(pt, values)).ravel()
        mean = (pm.Data("whitener", whitener) * expected).sum(axis=1)
        pm.Normal("whitened", mean, 1, observed=pm.Data("whitened_observed", observed))
    return built


def sample(posterior: SummaryPosterior, model: Model, **how: Any) -> xr.DataTree:
    """NUTS draws. `how` goes to `run_nuts`."""
    built = build(posterior.summary, model, posterior.priors)
    # The sampler scatters its chains about this point. From the priors' centre some would stay on a lesser peak.
    mode = posterior.mode
    mode["median_persistence"] = float(median_persistence(mode["tau_p"], mode.get("b")))
    for name in posterior.priors.free:
        built.set_initval(built[name], np.array(mode[name]))
    return sample_until_mixed(built, model, posterior.priors, posterior.summary.dims, **how)


def sample_until_mixed(
    built: pm.Model, model: Model, priors: Priors, dims: int, *, draws: int, chains: int, **how: Any
) -> xr.DataTree:
    """The draws of a model that is quick to sample, from a longer and more careful run if the first mixes poorly."""
    how |= {"chains": chains, "title": model.name}
    first = run_nuts(built, draws=draws, target_accept=0.95, **how)
    values = parameter_draws(first, model, priors)
    mixing = diagnostics.mixing(diagnostics.reported(model, values, dims))
    diverged = float(first["sample_stats"]["diverging"].mean()) >= diagnostics.MOST_DIVERGENT
    if draws * chains < 2 * diagnostics.LEAST_ESS or not (diverged or diagnostics.mixing_problems(mixing)):
        return first
    longer = run_nuts(built, draws=_THINNING * draws, tune=1500, target_accept=0.99, **how)
    groups = {name: longer[name].to_dataset() for name in ("posterior", "sample_stats")}
    groups = {name: group.thin(draw=_THINNING).assign_coords(draw=np.arange(draws)) for name, group in groups.items()}
    # A divergence counts even if its draw is not one of those kept.
    diverging = longer["sample_stats"]["diverging"].to_numpy().reshape(chains, draws, _THINNING).any(axis=-1)
    groups["sample_stats"]["diverging"] = (("chain", "draw"), diverging)
    groups["posterior"].attrs["sampling_seconds"] += first["posterior"].attrs["sampling_seconds"]
    return xr.DataTree.from_dict(groups)
