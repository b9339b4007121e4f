"""The exact likelihood of each track, with the cell's own parameters integrated out."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from typing import Any

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.errors import InputError, warn
from prwv_infer.likelihoods import features, peaks, quadrature
from prwv_infer.likelihoods.lanes import LANES
from prwv_infer.likelihoods.rules import LEVELS, ROUGH, rules
from prwv_infer.likelihoods.scaled import Draws, Scaled
from prwv_infer.machine import available_cores
from prwv_infer.model import Model, gamma_law
from prwv_infer.model.population import SHAPES, checked, own_values
from prwv_infer.tracks import Tracks

SMALLEST_B = gamma_law.SMALLEST_SHAPE
_FINER = 2  # A rule is judged against the one this many levels above it.
_MOST_BIAS = 0.3  # In one cell's log likelihood, before its trend is taken out.
_MOST_LENIENCE = 2.5  # The factor by which the aim for the error may grow where fine rules are costly.
_SHARE_REFINED = 0.4  # Of the error's variance, in each round.
_MOST_FOR_ONE = 0.2  # With the slower filter: the work on one cell, over that on all of them by the coarsest rule.
_SETTING_UP = 19  # A node costs about as much as this many more steps.
_SURELY_MOVING = 50.0  # Log units by which moving must beat being stuck, for the second to be ignored nearby.
_COSTLIER = 10  # The filter with states over the plain one.
_WORTH_THREADS = 2e6  # Steps of the filter.


def log_likelihood(
    tracks: Tracks, *, v0: float, tau_p: float, b: float | None = None, noise: float = 0.0, **terms: Any
) -> FloatArray:
    """Log density of each track's successive displacements, with the cell's own parameters integrated out.

    Parameters are in the units of `tracks`, and `b=None` is the plain PRW. The further keywords are those of
    `simulate`, such as `speed_spread`, `jitter` and `confinement`.
    """
    model, values = checked({"v0": v0, "tau_p": tau_p, "b": b, "noise": noise, **terms})
    refuse_unsuited(tracks, model, values)
    marginal = Marginal(tracks, model, available_cores())
    draws = {name: np.asarray(value)[None] for name, value in values.items()}
    marginal.levels[:] = 2
    marginal.search(draws, split=True)
    result = marginal(draws, passes=2)[0]
    change = np.full(len(tracks), np.inf if model.varying else 0.0)
    for level in range(4, LEVELS, _FINER):
        marginal.levels[:] = level
        cells = np.flatnonzero(change > 1e-6)
        finer = marginal(draws, passes=2, cells=cells)[0, cells]
        change[cells], result[cells] = np.abs(finer - result[cells]), finer
    if (change > 0.05).any():
        warn(f"The log likelihood of {(change > 0.05).sum()} tracks is uncertain by up to {change.max():.1g}.")
    return result


def refuse_unsuited(tracks: Tracks, model: Model, values: Mapping[str, Any]) -> None:
    """Refuse a model, or some values of its parameters, that this likelihood cannot take for these tracks."""
    if not isinstance(tracks, Tracks):
        raise InputError(f"The likelihood needs Tracks, not {type(tracks).__name__}. Get them from read_tracks.")
    for term in (term for term in model.terms if tracks.dims < term.least_dims):
        raise InputError(f"{term.name} needs {term.least_dims}-D tracks, and these are {tracks.dims}-D. Leave it out.")
    if np.max(values.get("exposure", 0)) > 1.05 * tracks.interval:
        raise InputError(
            f"The exposure is longer than the {tracks.interval:g} {tracks.units.time} between frames. Check it."
        )
    for name in SHAPES:
        if values.get(name, 1) < SMALLEST_B:
            raise InputError(f"{name} is {values[name]:g}. Give a value of at least {SMALLEST_B}.")
    if "drift" in values and values["drift"].shape not in ((1, tracks.dims), (len(tracks.movies()[1]), tracks.dims)):
        raise InputError(f"drift needs {tracks.dims} numbers, or one row of them for each movie.")


class Marginal:
    """Evaluates the integrated likelihood of every cell for batches of draws.

    It remembers where each cell's integrand lies (`search`, `centre`, `follow`) and its rule (`refine`).
    Results do not depend on the number of threads. `options` are those of `Scaled`.
    """

    def __init__(self, tracks: Tracks, model: Model, cores: int = 1, **options: bool) -> None:
        self.model, self._cores, self.scaled = model, cores, Scaled(tracks, model, **options)
        self._exact = Scaled(tracks, model) if self.scaled.evened else self.scaled
        self._lengths, size = tracks.lengths * (_COSTLIER if model.costly else 1) + _SETTING_UP, len(model.varying)
        q, r = np.linalg.qr(np.random.default_rng(0).standard_normal((len(tracks), size, size)))
        self._rotations = np.ascontiguousarray(q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None])
        self.levels = np.zeros(len(tracks), dtype=np.int64)
        self._trend: Callable[[Draws], FloatArray | float] = lambda draws: 0.0
        self._start_from(np.zeros((len(tracks), size + 2, size)))
        # The likelihood of a cell that is stuck, and the cells for which it is worth working out.
        self._still, self._suspects = None, np.arange(len(tracks))
        if model.has("stuck"):
            self._still = Marginal(tracks, model.at_rest(), cores, **options)

    def _start_from(
        self, placements: FloatArray, twins: IntArray | None = None, gates: FloatArray | None = None
    ) -> None:
        """One part per cell, and after those a second part for each of the cells `twins`."""
        self._cells = np.arange(len(self.levels)) if twins is None else np.append(np.arange(len(self.levels)), twins)
        self._gates = np.zeros((len(self._cells), placements.shape[-1] + 1))
        if twins is not None and gates is not None:
            self._gates[twins], self._gates[len(self.levels) :] = gates, -gates
        self._features: features.Features = features.constant
        self._coefficients = placements[..., None].copy()

    def _moving(self, parts: FloatArray) -> FloatArray:
        """Add up each cell's parts."""
        count = len(self.levels)
        cells, twins = parts[:, :count], self._cells[count:]
        cells[:, twins] = np.logaddexp(cells[:, twins], parts[:, count:])
        return cells + self.scaled.jacobian

    def _stuck(self, draws: Draws) -> FloatArray:
        """By draw and cell, the logarithm of the chance of being stuck and of then giving this track."""
        assert self._still is not None
        logs = np.full((len(draws["v0"]), len(self.levels)), -np.inf)
        logs[:, self._suspects] = self._still(self._at_rest(draws), cells=self._suspects)[:, self._suspects]
        return logs + np.log(draws["stuck_share"]).reshape(len(logs), -1)

    def _at_rest(self, draws: Draws) -> Draws:
        assert self._still is not None
        return {name: draws[name] for name in self._still.model.parameters} | {"v0": 1e-9 * draws["v0"]}

    def whole(self, parts: FloatArray, draws: Draws) -> FloatArray:
        """Each cell's log likelihood, from the integrals of its parts."""
        if self._still is None:
            return self._moving(parts)
        moves = np.log1p(-draws["stuck_share"]).reshape(len(parts), -1)
        return np.logaddexp(self._moving(parts) + moves, self._stuck(draws))

    def chance_stuck(self, draws: Draws) -> FloatArray:
        """By draw and cell, the posterior probability of being stuck."""
        return np.exp(self._stuck(draws) - self.whole(self._run(draws, self.levels), draws))

    def __call__(self, draws: Draws, *, passes: int = 1, cells: IntArray | None = None) -> FloatArray:
        """Log likelihood by draw and cell. With `passes=2` it is smooth; with 0, the nodes stay where they are."""
        return self.whole(self._run(draws, self.levels, passes=passes, cells=cells), draws) - self._trend(draws)

    @property
    def work(self) -> float:
        """The cost of one draw, in steps of the filter."""
        return float(self._lengths @ rules(len(self.model.varying)).sizes[self.levels])

    def centre(self, draw: Draws) -> FloatArray:
        """Move the nodes to their places for one draw, to start from there in future. Returns the parts' values."""
        placements = np.empty((1, *self._coefficients.shape[:-1]))
        result = self._run(draw, np.maximum(self.levels, 0), passes=2, placements=placements)
        self._features, self._coefficients = features.constant, placements[0, ..., None].copy()
        if self._still is not None:
            self._still = copy(self._still)  # It may be shared with copies of this one.
            still = self._still._moving(self._still.centre(self._at_rest(draw))[None])
            self._suspects = np.flatnonzero(still > self._moving(result.copy()) - _SURELY_MOVING)
        return result[0]

    def search(self, draw: Draws, *, split: bool) -> None:
        """Look for each cell's highest peak from several starts. With `split`, keep a second peak that matters too."""
        self.centre(draw)
        if not self.model.varying:
            return
        count, levels = len(self.levels), self.levels
        starts = [
            self._coefficients[:count, ..., 0],
            *(np.tile(s, (count, 1, 1)) for s in peaks.starts(self.model.varying)),
        ]
        self.levels = np.ones(count, dtype=np.int64) if split else levels
        values, found = [], []
        for start in starts:
            self._start_from(start)
            values.append(self.centre(draw))
            found.append(self._coefficients[..., 0])
        self.levels = levels
        best, second, twins, gates = peaks.choose(np.array(values), np.array(found))
        self._start_from(np.vstack([best, second]), twins, gates) if split else self._start_from(best)

    def follow(self, draws: Draws) -> None:
        """Learn from a few dozen typical draws how each cell's integrand moves, so that one pass is usually enough."""
        if not self.model.varying:
            return
        placements = np.empty((len(draws["v0"]), *self._coefficients.shape[:-1]))
        passes = 4 if self.model.correlated else 2  # See `features._tilts`: the nodes have further to go.
        self._run(draws, np.clip(self.levels, 0, 1), passes=passes, placements=placements)
        self._features = features.curved(draws)
        solver = features.ridge_solver(self._features(draws), 0.05)
        self._coefficients = np.ascontiguousarray(np.tensordot(placements, solver, axes=(0, 1)))

    def refine(self, draws: Draws, roughness: float) -> None:
        """Give each cell the coarsest rule that will do, judged against finer rules at a few dozen typical draws.

        The linear trend of each cell's error over the draws is what would shift a posterior or add up in a comparison
        of models, so it is subtracted from now on. What is left, summed over cells, gets an sd of about `roughness`.
        """
        if not self.model.varying:
            return
        count = len(self.levels)
        known = np.full((LEVELS + 1, len(draws["v0"]), count), np.nan)
        cells = np.arange(count)

        def at(levels: IntArray) -> FloatArray:
            missing = np.flatnonzero(np.isnan(known[levels, 0, cells]))
            known[levels[missing], :, missing] = self.whole(self._run(draws, levels, cells=missing), draws)[
                :, missing
            ].T
            return known[levels, :, cells]

        linear = features.linear(draws)
        design = linear(draws)
        solver = features.ridge_solver(design, 1.0)
        inflation = np.sqrt(len(design) / max(len(design) - design.shape[1], 1))
        levels = np.full(count, ROUGH if len(self.model.varying) == 3 else 0)
        most = _MOST_FOR_ONE * self._lengths.sum() * 2.0 ** levels.min() if self.model.costly else np.inf
        while True:
            error = at(levels) - at(levels + _FINER)
            trend = error @ solver.T
            rough = inflation * (error - trend @ design.T)
            improvable = (levels + _FINER < LEVELS - 1) & ((self._lengths * 2.0**levels < most) | (levels < 1))
            # Errors that resist fine rules mostly average out, so more is let pass as the cost grows.
            aim = roughness * min(np.sqrt(np.average(2.0**levels, weights=self._lengths)), _MOST_LENIENCE)
            # Once the cells that are at the finest rule dominate the error, work on the others buys nothing.
            enough = rough[improvable].sum(axis=0).std() <= max(aim, rough[~improvable].sum(axis=0).std() / 2)
            coarse = improvable & (np.abs(error.mean(axis=1)) > _MOST_BIAS)
            if not enough:  # Those first where a finer rule removes the most variance for its cost.
                worth = rough.var(axis=1) / (self._lengths * 2.0**levels) * improvable
                order = np.argsort(-worth)
                share = np.cumsum((rough.var(axis=1) * improvable)[order])
                coarse[order[: np.searchsorted(share, _SHARE_REFINED * share[-1]) + 1]] = True
            if not coarse.any():
                break
            levels += coarse
        self.levels, self._trend = levels, lambda draws: linear(draws) @ trend.T

    def finer(self, draws: Draws) -> FloatArray:
        """The log likelihood by rules with at least four times the nodes, and at the exact times."""
        exact = copy(self)
        exact.keep_exact_times()
        return self.whole(exact._run(draws, np.minimum(self.levels + _FINER, LEVELS - 1)), draws)

    def keep_exact_times(self) -> None:
        """Stop taking nearly even times as even."""
        self.scaled = self._exact

    def cell_draws(self, draws: Draws, picks: int, rng: np.random.Generator) -> dict[str, FloatArray]:
        """Posterior draws of the cells' `own_values`, by draw, cell and pick."""
        size, count = len(draws["v0"]), len(self.levels)
        logs = np.zeros((size, len(self._cells), picks, len(self.model.varying)), dtype=np.float32)
        parts = self._run(draws, np.maximum(self.levels, 1), picks=logs, luck=rng.uniform(size=(size, 2)))
        twins = self._cells[count:]
        swap = (
            rng.uniform(size=(size, len(twins), picks)) < special.expit(parts[:, count:] - parts[:, twins])[..., None]
        )
        logs[:, twins] = np.where(swap[..., None], logs[:, count:], logs[:, twins])
        factors = dict(zip(self.model.varying, np.moveaxis(np.minimum(logs[:, :count], 40), -1, 0), strict=True))
        return own_values({name: value.reshape(size, -1, 1) for name, value in draws.items()}, factors)

    def filtered_states(self, draws: Draws) -> FloatArray:
        """By step and for each of `LANES` draws of a model with no laws: the slow state's chance, given the past."""
        states = np.empty((len(self.scaled.steps.durations), LANES))
        self._run(draws, self.levels, states=states)
        return states

    def _run(
        self,
        draws: Draws,
        levels: IntArray,
        *,
        passes: int = 1,
        cells: IntArray | None = None,
        placements: FloatArray | None = None,
        picks: np.ndarray | None = None,
        luck: FloatArray | None = None,
        states: FloatArray | None = None,
    ) -> FloatArray:
        parts = np.arange(len(self._cells)) if cells is None else np.flatnonzero(np.isin(self._cells, cells))
        rule, pop = rules(len(self.model.varying)), self.scaled.populations(draws)
        nodes = quadrature.Nodes(
            *rule, self._cells, self._gates, levels, self._rotations, self._features(draws), self._coefficients
        )
        out = quadrature.Results(
            np.zeros((len(draws["v0"]), len(self._cells))),
            np.zeros((0, 0, 0, 0)) if placements is None else placements,
            np.zeros((0, 0, 0, 0), dtype=np.float32) if picks is None else picks,
            np.zeros(0) if states is None else states.reshape(-1),
        )
        sizes, luck = rule.sizes[levels], np.zeros((0, 2)) if luck is None else luck

        def integrate(share: IntArray) -> None:
            scratch = quadrature.Scratch.of(len(self.model.varying), int(sizes.max()), len(out.integrals))
            quadrature.kernel()(share, scratch, self.scaled.steps, pop, nodes, passes, luck, out)

        work = np.cumsum((self._lengths * sizes)[self._cells[parts]])
        if self._cores == 1 or not len(parts) or work[-1] * len(out.integrals) < _WORTH_THREADS:
            integrate(parts)
        else:
            shares = np.split(parts, np.searchsorted(work, np.linspace(0, work[-1], 4 * self._cores + 1)[1:-1]))
            with ThreadPoolExecutor(self._cores) as pool:
                list(pool.map(integrate, shares))
        return out.integrals
