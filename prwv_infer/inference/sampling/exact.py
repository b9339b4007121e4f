"""Fitting the exact likelihood of the tracks, by either sampler, and laying the draws out for ArviZ."""

from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from threading import current_thread, main_thread
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from prwv_infer.inference import diagnostics
from prwv_infer.inference.result import QUANTILES, parameter_draws
from prwv_infer.inference.sampling import integrated
from prwv_infer.inference.sampling.posterior import Posterior, SamplingError, take
from prwv_infer.inference.sampling.search import around_peaks
from prwv_infer.likelihoods import tabular
from prwv_infer.likelihoods.scaled import Draws
from prwv_infer.model import Model
from prwv_infer.model.population import median_persistence
from prwv_infer.model.priors import Priors
from prwv_infer.progress import progress_bar
from prwv_infer.tracks import Tracks

_CELL_DRAWS, _PICKS = 100, 20  # Each cell's estimates rest on this many picks at each of this many draws.
_DETAILS = (1, 3)
# The few parameters are strongly correlated, which a low-rank mass matrix takes out. Where the quadrature is rough, as
# it can be far from the peak, no step is small enough, so the length of a path is limited too.
_NUTS = {"adaptation": "low_rank", "mass_matrix_eigval_cutoff": 1.5, "maxdepth": 6, "target_accept": 0.8}
_STARTS, _TUNE_NEAR_PEAKS = 100, 250


def sample_integrated(
    tracks: Tracks,
    model: Model,
    priors: Priors,
    *,
    draws: int,
    chains: int,
    cores: int,
    seed: int,
    progress: bool,
    start: Mapping[str, Any] | None = None,
) -> tuple[xr.DataTree, dict[str, Any]]:
    """The posterior with the cells' own parameters integrated out, and what to record about the run."""
    rng = np.random.default_rng(seed)
    posterior = Posterior(tracks, model, priors, cores)
    # Idle BLAS threads spin on the cores that the kernel needs. The limit is process-wide, so other threads leave it.
    blas = threadpool_limits(1, "blas") if current_thread() is main_thread() else nullcontext()
    with blas, progress_bar(model.name, progress) as report:
        result = integrated.sample(posterior, draws, chains, rng, report, start and posterior.draw_of(start))
        rows = np.linspace(0, chains * draws - 1, _CELL_DRAWS).astype(int)
        estimates = posterior.marginal.cell_draws(take(result.draws, rows), _PICKS, rng) if model.varying else {}
        estimates = {name: estimates[name] for name in model.own}
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    variables = {}
    for name in model.parameters:
        value = result.draws[name].reshape(chains, draws, *result.draws[name].shape[1:])
        if name in priors.free or (name == "tau_p" and name not in priors):
            variables[name] = (("chain", "draw", "movie", "axis")[: value.ndim], value)
    movies = {"movie": tracks.movies()[1], "axis": list("xyz"[: tracks.dims])} if "drift" in variables else {}
    stats = {"lp": result.lp, "diverging": np.zeros(chains * draws, dtype=bool)}
    groups = {
        "posterior": xr.Dataset(variables, coords | movies),
        "sample_stats": xr.Dataset(
            {name: (("chain", "draw"), value.reshape(chains, draws)) for name, value in stats.items()}, coords
        ),
    }
    groups |= _cell_groups(posterior, result.draws, result.pointwise, estimates, chains)
    return xr.DataTree.from_dict(groups), {
        "sampler": "integrated",
        "quadrature_error": result.quadrature_error,
        "heavy_weights": result.weights.heavy,
        "importance": result.weights._asdict(),
    }


def sample_nuts(
    tracks: Tracks, model: Model, priors: Priors, *, draws: int, chains: int, cores: int, seed: int, progress: bool
) -> tuple[xr.DataTree, dict[str, Any]]:
    """The same posterior by NUTS on the PyMC model, with a finer quadrature if the first fails its check."""
    from prwv_infer.inference.pymc_model.tracks import build_track_model
    from prwv_infer.inference.sampling.nuts import run_nuts

    rng, posterior = np.random.default_rng(seed), Posterior(tracks, model, priors, cores)
    how: dict[str, Any] = {"draws": draws, "chains": chains, "cores": cores, "seed": seed, "progress": progress}
    how |= _NUTS | {"starts": _near_peaks(posterior, rng)}
    if how["starts"]:
        how["tune"] = _TUNE_NEAR_PEAKS
    for detail in _DETAILS:
        built = build_track_model(tracks, model, priors, detail)
        keep = [variable.name for variable in built.unobserved_RVs if not variable.name.endswith("_deviation")]
        idata = run_nuts(built, keep=keep, title=model.name, **how)
        values = {name: x.reshape(-1, *x.shape[2:]) for name, x in parameter_draws(idata, model, priors).items()}
        integrated.prepare(posterior.marginal, take(values, rng.choice(chains * draws, integrated.TYPICAL)))
        # Both the density that NUTS saw and the one that scores the cells are held against finer rules.
        seen = partial(tabular.as_sampled, tracks, model, detail)
        error = max(integrated.quadrature_error(posterior, values, route) for route in (seen, posterior.marginal))
        if error <= diagnostics.MOST_QUADRATURE_ERROR:
            break
    pointwise = np.vstack(
        [posterior.marginal(take(values, slice(at, at + 500))) for at in range(0, len(values["v0"]), 500)]
    )
    sampled = {name: idata["posterior"][f"cell_{name}"].to_numpy().reshape(-1, len(tracks), 1) for name in model.own}
    groups = {name: child.to_dataset() for name, child in idata.children.items() if not name.startswith("warmup")}
    groups |= _cell_groups(posterior, values, pointwise, sampled, chains)
    # Without these, PyMC's predictive sampling would take the model's data to have changed.
    constants = {data.name: (f"{data.name}_dim_0", data.get_value()) for data in built.data_vars}
    groups["constant_data"] = xr.Dataset(constants)
    groups["observed_data"] = xr.Dataset({"steps": (("steps_dim_0", "steps_dim_1"), tracks.steps()[2])})
    return xr.DataTree.from_dict(groups), {"sampler": "nuts", "quadrature_error": error}


def _near_peaks(posterior: Posterior, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Points for chains to start from, spread wider than the posterior so that R-hat keeps its meaning; or none."""
    try:
        draws = dict(posterior.at(around_peaks(posterior, rng).widened(1.5).draw(_STARTS, rng)))
    except SamplingError:
        return []
    draws["median_persistence"] = median_persistence(draws["tau_p"], draws.get("b"))
    return [{name: value[row] for name, value in draws.items()} for row in range(len(draws["v0"]))]


def _cell_groups(
    posterior: Posterior, draws: Draws, pointwise: np.ndarray, cell_draws: Mapping[str, np.ndarray], chains: int
) -> dict[str, xr.Dataset]:
    cell = {"cell": np.arange(posterior.cells)}
    pointwise = pointwise.reshape(chains, -1, posterior.cells)
    coords = {"chain": np.arange(chains), "draw": np.arange(pointwise.shape[1])}
    groups = {"log_likelihood": xr.Dataset({"track": (("chain", "draw", "cell"), pointwise)}, coords | cell)}
    if cell_draws:
        quantiles = {
            name: (("statistic", "cell"), np.quantile(value, list(QUANTILES.values()), axis=(0, 2)).astype(float))
            for name, value in cell_draws.items()
        }
        groups["cell_estimates"] = xr.Dataset(quantiles, {"statistic": list(QUANTILES)} | cell)
    if posterior.marginal.model.has("stuck"):
        some = take(draws, np.linspace(0, len(draws["v0"]) - 1, _CELL_DRAWS).astype(int))
        groups["cell_kinds"] = xr.Dataset({"stuck": ("cell", posterior.marginal.chance_stuck(some).mean(axis=0))}, cell)
    return groups
