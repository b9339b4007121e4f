"""Do differences between cells last? Does the first part of a track predict its last part?

Each part gives its own estimate of the cell's speed, persistence and noise, each allowing for the other two. If all
cells are alike, these are unrelated between the parts, however the cells change, provided that they forget within the
stretch that is skipped. The model only makes the test sharper.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.inference.result import Fit
from prwv_infer.likelihoods.marginal import Marginal
from prwv_infer.likelihoods.scaled import Draws
from prwv_infer.model import PARAMETERS
from prwv_infer.model.parameter import Scales
from prwv_infer.tracks import Tracks

# A spread (sd of the logarithm) whose whole interval lies below this is small enough to answer "no".
SMALL = {"speed": 0.2, "persistence": 0.5, "noise": 0.3}
_LEVEL = 0.01
_PART = 0.4  # Of a track, at each end.
_FEWEST_STEPS, _FEWEST_CELLS = 10, 10
_PRIOR_SDS = np.array([3.0, 2.0, 1.0])  # Of the logarithms, in the order of `SMALL`.
_NUDGE, _TURNS, _LENGTHS = 0.02, 6, np.append(0, np.geomspace(0.03, 2, 10))
_LEAST_NOISE = 0.05  # In steps. At zero, the logarithm of the noise would tell nothing.
_TRIMMED = 0.01  # The share of the estimates at each end that is pulled in.


class Lasting(NamedTuple):
    """For one quantity: the rank correlation between the parts, its one-sided p, and the most that could be lasting.

    `limit` is the 97.5% bound on the sd of the logarithm between cells, and `span` the median time between the parts'
    centres.
    """

    correlation: float
    p: float
    limit: float
    span: float

    @property
    def clear(self) -> bool:
        """Whether the difference is seen to last."""
        return self.clear_among(1)

    def clear_among(self, tests: int) -> bool:
        """The same, corrected for the number of conditions."""
        return self.p < _LEVEL / tests


@lru_cache(maxsize=4)
def lasting(fit: Fit) -> dict[str, Lasting]:
    """The test for each quantity in `SMALL`, about the typical cell of a fit. Empty if tracks are too short or few."""
    assert fit.tracks is not None
    tracks, model, steps = fit.tracks, fit.model.alike(), fit.tracks.lengths - 1
    used = steps >= _FEWEST_STEPS
    if "cell_kinds" in fit.idata:
        used &= fit.idata["cell_kinds"]["stuck"].to_numpy() < 0.5
    if used.sum() < _FEWEST_CELLS:
        return {}
    skipped = (1 - 2 * _PART) * np.median(tracks.durations[used])
    if model.has("states") and skipped < np.median(fit.draws("switch_time")) / 2:
        return {}
    model = model.without("stuck")
    values: dict[str, Any] = {name: np.median(fit.draws(name), axis=0) for name in model.parameters}
    values["tau_p"] = np.median(fit.draws("median_persistence"))
    values["noise"] = max(values["noise"], _LEAST_NOISE * Scales.of(tracks).step)

    # The last part is scored given all before it, so that a state or a velocity which carries over does not count.
    part = np.maximum((_PART * steps).astype(int), 1)
    first, most, whole = (
        Marginal(_beginnings(tracks, count).select(used), model, per_track=True)
        for count in (part, np.maximum(steps - part, 1), steps)
    )
    for name in (name for name in values if PARAMETERS[name].per_axis):
        values[name] = values[name][tracks.movies()[0][used] % len(values[name])]
    early = _estimates(first, values, int(used.sum()))
    late = _estimates(lambda draws: whole(draws) - most(draws), values, int(used.sum()))
    span = float((1 - _PART) * np.median(tracks.durations[used]))
    return {name: _agreement(early[i], late[i], part[used], span) for i, name in enumerate(SMALL)}


def _estimates(likelihood: Callable[[Draws], FloatArray], typical: dict[str, Any], cells: int) -> FloatArray:
    """By quantity and cell, the logarithm of its own value over the typical one, found by Newton's method.

    Loose priors keep the estimates finite. Their pull is then undone on average, or little data would pass for little
    spread.
    """

    def density(x: FloatArray) -> FloatArray:
        speed, persistence, noise = np.moveaxis(x, -1, 0)
        draws = {name: np.repeat(np.asarray(value)[None], len(x), axis=0) for name, value in typical.items()}
        for name, value in typical.items():
            if follows := PARAMETERS[name].follows:
                draws[name] = value * np.exp(follows.get("v0", 0) * speed + follows.get("noise", 0) * noise)
        draws["tau_p"] = typical["tau_p"] * np.exp(persistence)
        return likelihood(draws) - ((x / _PRIOR_SDS) ** 2).sum(axis=-1) / 2

    x, unit = np.zeros((cells, 3)), np.eye(3)
    pairs = (unit[:, None] + unit).reshape(9, 3)
    moves, back = np.unique(np.vstack([np.zeros(3), unit, -unit, pairs]), axis=0, return_inverse=True)
    for _ in range(_TURNS):
        here, above, below, both = np.split(density(x + _NUDGE * moves[:, None])[back].T, [1, 4, 7], axis=1)
        bend = (above[:, None] + above[..., None] - both.reshape(-1, 3, 3) - here[..., None]) / _NUDGE**2
        bend[:, range(3), range(3)] = (2 * here - above - below) / _NUDGE**2
        sizes, axes = np.linalg.eigh(bend * np.outer(_PRIOR_SDS, _PRIOR_SDS))
        covariance = axes / np.maximum(np.abs(sizes), 1)[:, None] @ axes.mT  # In units of the priors.
        step = np.einsum("cij,cj->ci", covariance, _PRIOR_SDS * (above - below) / (2 * _NUDGE)) * _PRIOR_SDS
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        tried = x + _LENGTHS[:, None, None] * step
        x = tried[density(tried).argmax(axis=0), np.arange(cells)]
    return (x / np.maximum(1 - covariance.mean(axis=0).diagonal(), 0.01)).T


def _beginnings(tracks: Tracks, steps: IntArray) -> Tracks:
    rows = np.arange(len(tracks.t)) - tracks.offsets[tracks.cell] <= steps[tracks.cell]
    offsets = np.append(0, np.cumsum(steps + 1))
    return replace(tracks, t=tracks.t[rows], positions=tracks.positions[rows], offsets=offsets, frame=None)


def _agreement(early: FloatArray, late: FloatArray, steps: IntArray, span: float) -> Lasting:
    """Longer parts are more precise, so they count for more, up to the median length times four."""
    weights = np.minimum(steps / np.median(steps), 4.0)
    trimmed = np.array([np.clip(x, *np.quantile(x, [_TRIMMED, 1 - _TRIMMED])) for x in (early, late)])
    trimmed -= np.average(trimmed, axis=1, weights=weights)[:, None]
    a, b = special.ndtri(stats.rankdata(trimmed * np.sqrt(weights), axis=1) / (len(steps) + 1))
    z = (weights * a) @ b / (np.linalg.norm(weights) * a.std() * b.std() + 1e-300)
    products, share = trimmed.prod(axis=0), weights / weights.sum()
    variance = share @ products
    limit = np.sqrt(max(variance, 0) + 1.96 * np.linalg.norm(share * (products - variance)))
    return Lasting(float(a @ b / (a @ a + 1e-300)), float(special.ndtr(-z)), float(limit), span)
