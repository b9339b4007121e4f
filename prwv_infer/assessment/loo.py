"""Leave-one-cell-out prediction: by Pareto-smoothed importance sampling, and by refitting where that fails."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.inference.diagnostics import HIGH_K, arviz_arrays
from prwv_infer.inference.result import Fit
from prwv_infer.inference.sampling import integrated
from prwv_infer.inference.sampling.posterior import Posterior, SamplingError, take
from prwv_infer.likelihoods.marginal import Marginal
from prwv_infer.machine import available_cores

_STAND_INS = 50


class Loo(NamedTuple):
    """For each cell: its log density given the others, Pareto k (NaN if not needed), and how far it pulls the fit."""

    elpd: FloatArray
    pareto_k: FloatArray
    influence: FloatArray

    @property
    def unreliable(self) -> IntArray:
        """The cells whose estimate cannot be trusted, the most influential first."""
        cells = np.flatnonzero(self.pareto_k > HIGH_K)
        return cells[np.argsort(-self.influence[cells])]


def smoothed(pointwise: np.ndarray) -> Loo:
    """The importance-sampling estimate from log likelihoods by chain, draw and cell."""
    flat = pointwise.reshape(-1, pointwise.shape[-1])
    parts = []
    for head in range(0, flat.shape[1], 500):
        values = np.ascontiguousarray(flat[:, head : head + 500].T, dtype=float)
        log_weights, k = -values, np.full(len(values), np.nan)
        # Weights that all lie within a factor of e have no tail to smooth. That is most cells of a large experiment.
        wide = np.ptp(values, axis=1) > 1
        if wide.any():
            with np.errstate(all="ignore"):
                log_weights[wide], k[wide] = arviz_arrays().psislw(values[wide], axis=-1)
            k[wide] = np.nan_to_num(k[wide], nan=np.inf)
        elpd = special.logsumexp(log_weights + values, axis=1) - special.logsumexp(log_weights, axis=1)
        parts.append((elpd, k, special.logsumexp(values, axis=1) - np.log(len(flat)) - elpd))
    return Loo(*map(np.concatenate, zip(*parts, strict=True)))


def of_fit(fit: Fit) -> Loo:
    """The importance-sampling estimate."""
    if fit.likelihood != "tracks":
        return _of_summary(fit)
    return smoothed(fit.idata["log_likelihood"]["track"].to_numpy())


def _of_summary(fit: Fit) -> Loo:
    """How well a fit to a summary predicts the contribution of a cell that was left out.

    A cell's score is its share of the Gaussian log likelihood, less a term that is the same for every model. The
    covariance is the data's own, before any widening for misfit. A bare curve has no cells, so stand-ins with exactly
    the assumed covariance take their place: the result is then the expected score of a repeat of the experiment.
    """
    residuals = fit.idata["misfit"]["residual"].to_numpy()
    size = residuals.shape[1]
    if "influence" in fit.idata["misfit"]:
        influence = fit.idata["misfit"]["influence"].to_numpy()
    else:
        influence = np.tile(np.vstack([np.eye(size), -np.eye(size)]), (_STAND_INS, 1)) / np.sqrt(2 * _STAND_INS)
    shared = (residuals**2).sum(axis=1, keepdims=True) / (2 * len(influence))
    blocks = np.array_split(influence, len(influence) // 1000 + 1)
    return Loo(*map(np.concatenate, zip(*(smoothed(residuals @ b.T - shared) for b in blocks), strict=True)))


def refitted(fit: Fit, loo: Loo, most: int, cores: int | None = None) -> Loo:
    """`loo`, with up to `most` unreliable cells predicted from a fit that really leaves them out."""
    assert fit.tracks is not None
    elpd, k = loo.elpd.copy(), loo.pareto_k.copy()
    for cell in loo.unreliable[:most]:
        others = fit.tracks.select(np.arange(len(fit.tracks)) != cell)
        if fit.model.drift and others.movies()[1] != fit.tracks.movies()[1]:
            continue  # Its movie's drift could not be fitted without it.
        rng = np.random.default_rng([fit.run["seed"], cell])
        posterior = Posterior(others, fit.model, fit.priors, cores or available_cores())
        try:
            draws = integrated.sample(
                posterior, 250, 2, rng, lambda stage, done: None, posterior.draw_of(fit._typical)
            ).draws
        except SamplingError:
            continue
        marginal = Marginal(fit.tracks, fit.model)
        marginal.search(take(draws, slice(1)), split=True)
        marginal.levels[:] = 4
        values = marginal(draws, passes=2, cells=np.array([cell]))[:, cell]
        elpd[cell], k[cell] = (
            _bridge(values, fit.idata["log_likelihood"]["track"].to_numpy()[..., cell].ravel()),
            np.nan,
        )
    return Loo(elpd, k, loo.influence)


def _bridge(without: FloatArray, within: FloatArray) -> float:
    """A cell's log predictive density, from its log likelihood in the posteriors without it and with it.

    This is Meng and Wong's bridge. A plain average over the first would miss the few draws that suit an odd cell.
    """
    shift = np.log(len(within) / len(without))

    def imbalance(estimate: float) -> float:
        above = special.logsumexp(special.log_expit(without - estimate + shift))
        return above - special.logsumexp(special.log_expit(estimate - within - shift))

    both = np.append(without, within)
    return optimize.brentq(imbalance, both.min() - 20, both.max() + 20)
