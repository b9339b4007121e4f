"""The groups that ArviZ's plots of priors and predictions need."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from prwv_infer.inference import diagnostics
from prwv_infer.model import Model
from prwv_infer.model.priors import Priors
from prwv_infer.simulation.experiments import simulate_like
from prwv_infer.tracks import Tracks

_PRIOR_DRAWS = 2000
_SAMPLE = ("chain", "draw")


def prior_group(posterior: xr.Dataset, model: Model, priors: Priors, dims: int, rng: np.random.Generator) -> xr.Dataset:
    """Draws from the priors of the parameters and derived quantities that the posterior holds."""
    values = priors.draw(_PRIOR_DRAWS, rng, (posterior.sizes.get("movie", 1), dims))
    values.setdefault("noise", np.zeros(_PRIOR_DRAWS))  # For the autocorrelation, only its share has a prior.
    with np.errstate(all="ignore"):
        values = diagnostics.reported(model, {name: x[None] for name, x in values.items()}, dims)
    # An infinite diffusion coefficient has no place in a density, and ArviZ passes over NaN.
    finite = {name: np.where(np.isfinite(x), x, np.nan) for name, x in values.items() if name in posterior}
    finite = {name: x for name, x in finite.items() if name != "noise" or name in priors}
    coords = {str(name): posterior.coords[name].to_numpy() for name in posterior.coords if name not in _SAMPLE}
    return _group({name: (posterior[name].dims, x) for name, x in finite.items()}, coords)


def step_groups(
    tracks: Tracks, model: Model, sets: Sequence[Mapping[str, Any]], rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The observed `steps`, and those of new cells on the same times for each set of parameters."""
    steps, coords = (
        np.array([simulate_like(tracks, model, each, rng).steps()[2] for each in sets]),
        {"axis": list("xyz"[: tracks.dims])},
    )
    return {
        "observed_data": xr.Dataset({"steps": (("step", "axis"), tracks.steps()[2])}, coords),
        "posterior_predictive": _group({"steps": ((*_SAMPLE, "step", "axis"), steps[None])}, coords),
    }


def whitened_groups(idata: xr.DataTree, count: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """For a bare curve, which has no steps: its `residual` in standard errors, observed and predicted."""
    residuals = idata["misfit"]["residual"].to_numpy()
    centre = residuals.mean(axis=0)
    predicted = residuals[rng.integers(len(residuals), size=count)] - centre + rng.normal(size=(count, len(centre)))
    return {
        "observed_data": xr.Dataset({"residual": ("entry", -centre)}),
        "posterior_predictive": _group({"residual": ((*_SAMPLE, "entry"), predicted[None])}, {}),
    }


def _group(variables: Mapping[str, Any], coords: Mapping[str, Any]) -> xr.Dataset:
    group = xr.Dataset(variables)
    numbered = {name: np.arange(group.sizes[name]) for name in _SAMPLE}
    return group.assign_coords(numbered | {name: labels for name, labels in coords.items() if name in group.dims})
