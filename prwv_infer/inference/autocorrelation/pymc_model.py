"""The PyMC model of the autocorrelation likelihood."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from prwv_infer.inference.autocorrelation import law
from prwv_infer.inference.autocorrelation.law import SIDE, SLACK
from prwv_infer.inference.autocorrelation.posterior import Draws
from prwv_infer.inference.autocorrelation.shape import Shape
from prwv_infer.inference.pymc_model.variables import population_variables
from prwv_infer.model import Model
from prwv_infer.model.priors import Priors


def build(shape: Shape, model: Model, priors: Priors) -> pm.Model:
    """The model. It observes the ratios as the standard normals `whitened`, and `log_mean_square`, which is log C(0).

    If the `priors` have an entry for the noise, that sets the noise's share, and only the walk's is flat.
    """
    # All the numbers are data and not constants, so that one compilation serves every data set.
    with pm.Model(check_bounds=False) as built:
        values = population_variables(model, Priors({"noise": 0.0, **priors}, priors.units), (), shape.dims)
        stencil = law.Stencil.of(shape.averaging, shape.interval)
        stencil = law.Stencil(pm.Data("lags", stencil.lags), pm.Data("stencil", stencil.weights))
        walk, step = law.walk_shape(pt, values, stencil)
        step *= values["v0"] ** 2
        if "noise" in priors:
            per_walk = 2 * values["noise"] ** 2 / step
            p = (1 + SLACK) / (1 + per_walk) * pm.Uniform("walk_fraction", 0, 1)
            q = p * per_walk
        else:
            shares = pm.Dirichlet("shares", np.ones(3))
            p, q = SIDE * shares[0], SIDE * shares[1] - SLACK
        values |= {"walk_share": pm.Deterministic("walk_share", p), "noise_share": pm.Deterministic("noise_share", q)}
        for name, value in law.physical(pt, values, stencil.lags[0], pm.Data("last_lag", shape.last_lag)).items():
            if name not in priors:
                pm.Deterministic(name, value)
        ratios = pt.inc_subtensor((p * walk)[0], -q / 2)
        mean = (pm.Data("whitener", shape.whitener) * ratios).sum(axis=1)
        pm.Normal("whitened", mean, 1, observed=pm.Data("whitened_observed", shape.whitener @ shape.measured))
        about = pm.Data("scale_numbers", np.array([shape.dims, shape.slope, shape.measured[0], shape.error]))
        scale = pt.log(about[0] * step / p) + about[1] * (about[2] - ratios[0])
        observed = pm.Data("log_mean_square_observed", np.log(shape.mean_square))
        pm.Normal("log_mean_square", scale, about[3], observed=observed)
    return built


def starts(draws: Draws, priors: Priors) -> list[dict[str, Any]]:
    """Values of the free variables for chains to start from: some draws, moved to where these priors allow them."""
    values = {name: np.clip(draws[name], *priors.quantile(name, [1e-3, 0.999])) for name in priors.free}
    p, q = draws["walk_share"], draws["noise_share"]
    shares = np.maximum(np.column_stack([p, q + SLACK, 1 + SLACK - p - q]), 1e-3)
    values["shares"] = shares / shares.sum(axis=1, keepdims=True)
    values["walk_fraction"] = np.clip((p + q) / (1 + SLACK), 0.01, 0.99)
    return [{name: value[row] for name, value in values.items()} for row in range(len(p))]
