"""`fit` and `build_model` with `likelihood="autocorrelation"`."""

import hashlib
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from prwv_infer.errors import InputError
from prwv_infer.inference import diagnostics
from prwv_infer.inference.autocorrelation import law
from prwv_infer.inference.autocorrelation.posterior import Draws, FitTest, Posterior
from prwv_infer.inference.autocorrelation.shape import Shape, Steps, given_edges, quarter_track, usual_edges
from prwv_infer.inference.result import parameter_draws
from prwv_infer.inference.summarised.fitting import checked_priors
from prwv_infer.model import Model
from prwv_infer.model.priors import Prior, Priors, Scales, resolve_priors
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.subsets import shared_interval
from prwv_infer.tracks import Tracks
from prwv_infer.words import fit_test_words

if TYPE_CHECKING:
    import pymc as pm

_POINTS_PER_DRAW = 5  # Then few points are drawn twice.
_STARTS = 50


def sample_autocorrelation(
    tracks: Tracks, model: Model, given: Mapping[str, Any], lags: ArrayLike | None, sampler: str, **how: Any
) -> tuple[xr.DataTree, Priors, dict[str, Any], list[str]]:
    """The draws, the priors, what to record about the run, and notes. `how` has the settings of `run_nuts`."""
    started, size = time.perf_counter(), how["chains"] * how["draws"]
    priors, plain = _posterior(tracks, model, given, lags, _POINTS_PER_DRAW * size)
    posterior, test, shape = plain.allowing_for_misfit, plain.fit_test, plain.shape
    if sampler == "integrated" and priors != plain.priors:
        raise InputError(
            'For the autocorrelation, sampler="integrated" takes no prior or value but a fixed b. Leave it out.'
        )
    if sampler == "nuts" or priors != plain.priors:
        idata, run = _by_nuts(posterior, model, priors, how), dict[str, Any](sampler="nuts")
        scored = {name: x.ravel() for name, x in parameter_draws(idata, model, priors).items()}
        scored |= {name: idata["posterior"][name].to_numpy().ravel() for name in ("walk_share", "noise_share")}
    else:
        (idata, run), scored = _by_weights(posterior, how), {}
    if priors == plain.priors:  # A comparison must see each model at its best, and not blurred by its own misfit.
        scored = plain.draws(size)
    residuals = (law.ratios(scored, shape.averaging, shape.interval) - shape.measured) @ shape.test_whitener.T
    if priors != plain.priors:  # The best curve that the user's priors allow may be worse than the model's.
        least, freedom = float((residuals**2).sum(axis=1).min()), max(len(shape.measured) - len(priors.free) - 1, 1)
        freedom += "noise" in priors
        test = FitTest(least, freedom, shape.p_value(least, freedom))
    observed = shape.bins | {"autocovariance": shape.measured, "error": np.sqrt(np.diag(shape.covariance))}
    observed |= {name: shape.mean_square * observed[name] for name in ("autocovariance", "error")}
    idata["observed_data"] = xr.Dataset({name: ("entry", column) for name, column in observed.items()})
    influence = (("cell", "entry"), shape.influence @ shape.test_whitener.T)
    idata["misfit"] = xr.Dataset({"residual": (("sample", "entry"), residuals), "influence": influence})
    run |= {
        "dims": shape.dims,
        "interval": shape.interval,
        "lags": (shape.interval * shape.edges).tolist(),
        "data_key": hashlib.sha256(repr([*tracks.units, shape.edges.tolist()]).encode()).hexdigest(),
        "sampling_seconds": time.perf_counter() - started,
        "misfit_factor": posterior.shape.misfit,
        "fit_test": test._asdict(),
    }
    if priors == plain.priors:
        run["log_evidence"] = plain.log_evidence
    note = (
        f"{'PRW-V' if 'b' in priors else 'PRW'} does not describe the autocorrelation "
        f"({fit_test_words(test._asdict())}). The errors were widened to match, but the estimates may still depend on "
        "the lags chosen."
    )
    return idata, priors, run, [note] if posterior is not plain else []


def build_autocorrelation_model(
    tracks: Tracks, model: Model, given: Mapping[str, Any], lags: ArrayLike | None
) -> "pm.Model":
    """The PyMC model whose posterior `sample_autocorrelation` draws from."""
    from prwv_infer.inference.autocorrelation.pymc_model import build

    priors, plain = _posterior(tracks, model, given, lags, Posterior.points)
    return build(plain.allowing_for_misfit.shape, model, priors)


def _posterior(
    tracks: Tracks, model: Model, given: Mapping[str, Any], lags: ArrayLike | None, points: int
) -> tuple[Priors, Posterior]:
    """The user's priors, and the posterior under the defaults with those of them that suit its grid.

    The noise has an entry only if the user gave it one of their own, since otherwise the prior is on its share.
    """
    interval, scales = shared_interval(tracks, None), Scales.of(tracks)
    priors = checked_priors(resolve_priors(model, scales, tracks.units, given))
    usual = dict(resolve_priors(model, scales, tracks.units, {}))
    if usual.pop("noise") == priors["noise"]:
        priors = Priors({name: entry for name, entry in priors.items() if name != "noise"}, priors.units)
    usual |= {name: own for name, own in priors.items() if name in usual and _suits_grid(name, own, usual[name])}
    if lags is None:
        edges = usual_edges(tracks, quarter_track(tracks.durations, interval))
    else:
        edges = given_edges(lags, interval, tracks)
    shape = Shape.of(Steps(Moves(tracks, interval, int(edges[-1]) - 1), interval, edges))
    return priors, Posterior(shape, Priors(usual, tracks.units), points)


def _suits_grid(name: str, own: Any, usual: Prior) -> bool:
    """Whether an entry is a fixed b, or the usual prior about another centre, as that of other tracks is."""
    if not isinstance(own, Prior):
        return name == "b"
    return own.family == usual.family and own.arguments | {"mu": 0} == usual.arguments | {"mu": 0}


def _by_weights(posterior: Posterior, how: Mapping[str, Any]) -> tuple[xr.DataTree, dict[str, Any]]:
    sizes, weights = {"chain": how["chains"], "draw": how["draws"]}, diagnostics.Weights.of(posterior.log_weights)
    order = np.random.default_rng(how["seed"]).permutation(sizes["chain"] * sizes["draw"]).reshape(*sizes.values())
    values: Draws = {name: value[order] for name, value in posterior.draws(order.size).items()}
    fixed = set(posterior.priors) - set(posterior.priors.free)
    coords = {name: np.arange(size) for name, size in sizes.items()}
    groups = {
        "posterior": xr.Dataset({name: (list(sizes), x) for name, x in values.items() if name not in fixed}, coords),
        "sample_stats": xr.Dataset({"diverging": (list(sizes), np.zeros(order.shape, dtype=bool))}, coords),
    }
    heavy = weights.heavy or weights.effective_points < diagnostics.LEAST_ESS
    run = {"sampler": "integrated", "importance": weights._asdict(), "heavy_weights": heavy}
    return xr.DataTree.from_dict(groups), run


def _by_nuts(posterior: Posterior, model: Model, priors: Priors, how: Mapping[str, Any]) -> xr.DataTree:
    from prwv_infer.inference.autocorrelation.pymc_model import build, starts
    from prwv_infer.inference.summarised.pymc_model import sample_until_mixed

    built, first = build(posterior.shape, model, priors), starts(posterior.draws(_STARTS), priors)
    # C(0) ties the speed to the shares and the persistence, and a low-rank mass matrix takes that correlation out.
    return sample_until_mixed(built, model, priors, posterior.shape.dims, starts=first, adaptation="low_rank", **how)
