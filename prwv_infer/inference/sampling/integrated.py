"""Sampling the population's few parameters, with every cell's own integrated out.

A proposal is adapted to the posterior and then frozen. Fresh points from it are weighted by the exact posterior and
resampled in their own order. Duplicates are thus kept adjacent, so that ArviZ's effective sample size accounts for
them. The one approximation is the quadrature, whose effect is measured.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.inference import diagnostics
from prwv_infer.inference.sampling.posterior import Posterior, SamplingError, take
from prwv_infer.inference.sampling.proposal import Mixture, effective_size
from prwv_infer.inference.sampling.search import around_nearest_peak, around_peaks
from prwv_infer.likelihoods.marginal import Draws, Marginal
from prwv_infer.model.population import log_spread

Report = Callable[[str, float], None]
TYPICAL = 64  # Draws that the quadrature is set up on.
_ROUGHNESS = 0.2  # Aim for the sd of the error in the log likelihood, once its trend over the posterior is taken out.
_CHECKED_DRAWS, _MOST_CHECKS = 120, 4
_BATCH = 500
_EFFECTIVE_SHARE = 0.3  # Effective points wanted for each draw that is kept.
_ATTEMPTS, _TURNS = 4, 12
# The share of a batch that must be effective to stop adapting, and how much less will do after each turn. More tuning
# buys a better proposal, but past some stage it is cheaper to draw more from the one in hand.
_TUNING_AIM, _EXPLORING_AIM = (0.55, 0.06), (0.7, 0.03)
_BACKING_WHILE_TUNING, _BACKING = 0.3, 0.2  # The share of a wider proposal that stands behind the fitted one.
_POINTS_PER_EFFECTIVE, _MORE_PER_ATTEMPT = 3.5, 1.8  # The allowance of the first attempt, and its growth.
_MORE_IF_UNMIXED = 1.25
_LAST_WORK, _LAST_POINTS = 2e9, 50_000  # What the last attempt may spend in any case, before the fit is given up.
_WEIGHT_TO_FOLLOW, _MOST_FOLLOWED = 40, 16  # In mean weights, and how many times.
_FEWEST_EXPLORING_TURNS = 4
_FEW = 40  # Effective points, out of thousands.
_FLATTENINGS = (0.15, 0.4)  # Powers of the posterior to explore. The first is left out where it would be slow.
_VAGUE, _UNIFORM = 0.4, 1.8  # Sds of a correlation's logit: one that the data leave vague, and that of a flat prior.
_ALIKE, _FEWEST_ALIKE = 0.05, 4  # An sd of log persistence that tracks barely show, and how many draws must have it.
_STRONG, _GOLDEN_ANGLE = 0.92, 2.4
_EXPLORING_WORK = 4e8  # In steps of the filter; under a second.
_MOST_WORK = 5e10  # For 4,000 draws; about four minutes.


class Sample(NamedTuple):
    """Draws, with each cell's log likelihood and the log posterior there, and the sampler's own checks."""

    draws: dict[str, FloatArray]
    pointwise: np.ndarray
    lp: FloatArray
    weights: diagnostics.Weights
    quadrature_error: float = 0.0  # See the function.


def prepare(marginal: Marginal, typical: Draws, roughness: float = _ROUGHNESS) -> None:
    """Set the quadrature up for a posterior of which `typical` holds about `TYPICAL` draws."""
    marginal.search(take(typical, slice(1)), split=True)
    typical = _with_any_correlation(typical)
    marginal.follow(take(typical, slice(48)))
    marginal.refine(take(typical, slice(-48, None)), roughness)


def _with_any_correlation(typical: Draws) -> Draws:
    """The same draws, with the correlation spread over its range in those whose cells hardly differ in persistence.

    The likelihood ignores it there. A quadrature that has seen only weak correlations makes strong ones seem unlikely,
    so later draws would never show it any.
    """
    if "correlation" not in typical or not np.ptp(typical["correlation"]):
        return typical
    spread = log_spread(typical, "persistence")
    alike = np.argsort(spread)[: min(np.count_nonzero(spread < _ALIKE), TYPICAL // 4)]
    if len(alike) < _FEWEST_ALIKE:
        return typical
    correlation = np.array(typical["correlation"])
    correlation[np.sort(alike)] = _STRONG * np.cos(_GOLDEN_ANGLE * np.arange(len(alike)))  # Any run spans the range.
    return {**typical, "correlation": correlation}


def sample(
    posterior: Posterior, draws: int, chains: int, rng: np.random.Generator, report: Report, start: Draws | None = None
) -> Sample:
    """`chains × draws` draws, from a better proposal or a finer quadrature if the first fail their checks.

    `start` is one typical draw of a similar posterior. The peak is then sought from there alone.
    """
    report("finding the peak", 0)
    proposal = around_peaks(posterior, rng) if start is None else around_nearest_peak(posterior, rng, start)
    _prepare_roughly(posterior, proposal, rng)
    wide = _explore(posterior, proposal, rng, report)
    x, log_weights = _adapt(posterior, proposal.backed_by(wide, _BACKING_WHILE_TUNING), 1.0, _TURNS, rng, report)
    roughness = _ROUGHNESS * (2 if posterior.marginal.model.costly else 1)
    # Rather than take hours, the slower filter stops with a fit that says it did not converge.
    budget = _MOST_WORK * max(1, chains * draws / 4000) if posterior.marginal.model.costly else np.inf
    for attempt in range(1, _ATTEMPTS + 1):
        proposal = _fitted(posterior, x, log_weights, rng).backed_by(wide, _BACKING)
        earlier = x, log_weights
        prepare(posterior.marginal, posterior.at(x[_typical(log_weights, rng)]), roughness)
        affordable = budget / posterior.marginal.work
        result, passed, x, log_weights = _draw(posterior, proposal, draws, chains, attempt, affordable, rng, report)
        budget -= len(x) * posterior.marginal.work
        last = attempt == _ATTEMPTS or budget <= 0
        if passed or last:
            report("checking the quadrature", 1)
            result = result._replace(quadrature_error=quadrature_error(posterior, result.draws, posterior.marginal))
            if result.quadrature_error <= diagnostics.MOST_QUADRATURE_ERROR or last:
                break
            roughness /= 2
            posterior.marginal.keep_exact_times()
        if effective_size(special.softmax(log_weights)) < _FEW:
            # The proposal has grazed a peak that the search missed, so climb it and tune again.
            found = around_peaks(posterior, rng, x[np.argsort(-log_weights)[:2]])
            _prepare_roughly(posterior, found, rng)
            x, log_weights = _adapt(
                posterior, found.backed_by(proposal, _BACKING_WHILE_TUNING), 1.0, _TURNS, rng, report
            )
        else:
            x, log_weights = _pooled(earlier, (x, log_weights))
    return result


def _prepare_roughly(posterior: Posterior, proposal: Mixture, rng: np.random.Generator) -> None:
    core = _possible(posterior, proposal.widened(0.8), TYPICAL, rng)
    prepare(posterior.marginal, posterior.at(core), _ROUGHNESS * (4 if posterior.marginal.model.costly else 2))


def _fitted(posterior: Posterior, x: FloatArray, log_weights: FloatArray, rng: np.random.Generator) -> Mixture:
    """A proposal fitted to weighted points, which keeps every value of a vague correlation within reach.

    Where speed or persistence hardly varies, their correlation is as free as its prior. That shoulder is easily missed.
    """
    proposal, weights = Mixture.fitted(x, log_weights, rng), special.softmax(log_weights)
    for axis in posterior.coordinates.columns.get("correlation", ()):
        if weights @ (x[:, axis] - weights @ x[:, axis]) ** 2 > _VAGUE**2:
            return proposal.backed_by(proposal.loosened(int(axis), _UNIFORM), _BACKING)
    return proposal


def _pooled(*samples: tuple[FloatArray, FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Several sets of weighted points as one, each counting by its effective size."""
    shares = [special.log_softmax(logs) + np.log(effective_size(special.softmax(logs))) for _, logs in samples]
    return np.vstack([x for x, _ in samples]), np.concatenate(shares)


def _possible(posterior: Posterior, proposal: Mixture, size: int, rng: np.random.Generator) -> FloatArray:
    """Points that the priors allow. Discarding the others only rescales the proposal's density."""
    x = np.zeros((0, posterior.coordinates.size))
    for _ in range(100):
        more = proposal.draw(size + 50, rng)
        x = np.vstack([x, more[np.isfinite(posterior.coordinates.draws(more)[1])]])
        if len(x) >= size:
            return x[:size]
    raise SamplingError("the posterior lies against a bound of its priors")


def _typical(log_weights: FloatArray, rng: np.random.Generator) -> np.ndarray:
    """Rows of distinct points in random order, each about as likely as its weight says."""
    return rng.permutation(np.argsort(log_weights + rng.gumbel(size=len(log_weights)))[-TYPICAL:])


def _adapt(
    posterior: Posterior, proposal: Mixture, power: float, turns: int, rng: np.random.Generator, report: Report
) -> tuple[FloatArray, FloatArray]:
    """Weighted points from the posterior raised to `power`. Each is weighed against all the proposals so far."""
    proposals: list[Mixture] = []
    x, density = np.zeros((0, posterior.coordinates.size)), np.zeros(0)
    aim, concession = _TUNING_AIM if power == 1 else _EXPLORING_AIM
    for turn in range(turns):
        report("tuning", turn / turns)
        proposals.append(proposal)
        new = proposal.draw(_BATCH, rng)
        new_density = power * posterior.terms(new).sum(axis=1)
        x, density = np.vstack([x, new]), np.append(density, new_density)
        x, density = x[np.isfinite(density)], density[np.isfinite(density)]
        log_weights = density - np.logaddexp.reduce([old.logpdf(x) for old in proposals], axis=0)
        efficiency = effective_size(special.softmax(new_density - proposal.logpdf(new))) / _BATCH
        if efficiency > aim - turn * concession:
            break
        proposal = _fitted(posterior, x, log_weights, rng)
    return x, log_weights


def _explore(posterior: Posterior, proposal: Mixture, rng: np.random.Generator, report: Report) -> Mixture | None:
    """A proposal for the flattened posterior; None for an experiment so large that it would be slow and needless.

    A small experiment can leave a long, thin ridge, along which persistence, speed and noise trade off. A proposal
    fitted to the posterior itself would seldom step onto it.
    """
    turns = int(_EXPLORING_WORK / (_BATCH * posterior.marginal.work))
    if turns < _FEWEST_EXPLORING_TURNS:
        return None
    powers = _FLATTENINGS if turns >= _TURNS else _FLATTENINGS[1:]
    proposal = proposal.widened(powers[0] ** -0.5)
    for power in powers:
        proposal = Mixture.fitted(*_adapt(posterior, proposal, power, min(turns, _TURNS), rng, report), rng)
    return proposal


def _draw(
    posterior: Posterior,
    proposal: Mixture,
    draws: int,
    chains: int,
    attempt: int,
    affordable: float,
    rng: np.random.Generator,
    report: Report,
) -> tuple[Sample, bool, FloatArray, FloatArray]:
    """Add points until their resampling passes the checks, or this attempt's allowance is spent.

    Returns the sample, whether it passed, and all the points with their log weights.
    """
    size = chains * draws
    costly = posterior.marginal.model.costly and posterior.marginal.model.varying
    wanted = max(_EFFECTIVE_SHARE * size, min(size, 2 * diagnostics.LEAST_ESS))
    allowance = _BATCH + _POINTS_PER_EFFECTIVE * wanted * _MORE_PER_ATTEMPT ** (attempt - 1 + bool(costly))
    allowance = min(allowance, max(affordable, _POINTS_PER_EFFECTIVE * wanted))
    if attempt == _ATTEMPTS and size >= 2 * diagnostics.LEAST_ESS:
        allowance = max(allowance, min(_LAST_WORK / posterior.marginal.work, _LAST_POINTS))
    # Single precision halves the largest array of a big fit, and errs by far less than the quadrature does.
    precision = np.float32 if posterior.cells > 1000 else np.float64
    x, lp, proposed = np.zeros((0, posterior.coordinates.size)), np.zeros(0), np.zeros(0)
    pointwise: list[np.ndarray] = []
    proposals, batches, latest = [proposal], [0], np.zeros(0)
    while True:
        new = proposals[-1].draw(_BATCH, rng)
        terms, batches[-1] = posterior.terms(new), batches[-1] + 1
        new, terms = new[np.isfinite(terms[:, -1])], terms[np.isfinite(terms[:, -1])]
        if not len(new):
            raise SamplingError("the posterior lies against a bound of its priors")
        pointwise.extend(terms[:, :-1].astype(precision))
        # Every point is weighed against the sum of all the batches' proposals.
        by_each = [each.logpdf(new) for each in proposals]
        proposed = np.append(np.logaddexp(proposed, latest), special.logsumexp(by_each, axis=0, b=np.c_[batches]))
        x, lp, latest = np.vstack([x, new]), np.append(lp, terms.sum(axis=1)), np.append(latest, by_each[-1])
        log_weights = lp - proposed
        weights = special.softmax(log_weights)
        effective = effective_size(weights)
        if (
            weights.max() > max(_WEIGHT_TO_FOLLOW / len(x), diagnostics.WEIGHT_THAT_MATTERS)
            and len(proposals) < _MOST_FOLLOWED
        ):
            # The next points also explore around the heavy ones, which saves starting afresh.
            proposals.append(proposals[-1].backed_by(proposal.moved_to(x[np.argsort(-weights)[:2]]), _BACKING))
            batches, latest = [*batches, 0], proposals[-1].logpdf(x)
            if len(x) < allowance:
                continue
        report("sampling", min(effective / wanted, 1))
        # Give up early on a proposal that would need more than the allowance.
        spent = len(x) >= allowance or (
            attempt < _ATTEMPTS and len(x) > wanted and not costly and effective < wanted * len(x) / allowance / 2
        )
        if effective < wanted and not spent:
            continue
        # Batches from different proposals stand for the posterior only together, so each chain must draw on them all.
        order = rng.permutation(len(x)) if proposals[1:] else np.arange(len(x))
        places = np.searchsorted(np.cumsum(weights[order]), (np.arange(size) + rng.uniform()) / size)
        rows = order[np.minimum(places, len(x) - 1)]
        kept, spread = posterior.coordinates.draws(x[rows])[0], diagnostics.Weights.of(log_weights)
        passed = not spread.heavy and _mixed(kept, chains, posterior)
        if passed or spent:
            return Sample(kept, np.array([pointwise[row] for row in rows]), lp[rows], spread), passed, x, log_weights
        wanted *= _MORE_IF_UNMIXED


def _mixed(draws: Draws, chains: int, posterior: Posterior) -> bool:
    """Whether the draws pass the diagnostics, or else are as good as so few can be."""
    size = len(draws["v0"])
    shaped = {name: value.reshape(chains, -1, *value.shape[1:]) for name, value in draws.items()}
    values = diagnostics.reported(posterior.marginal.model, shaped, posterior.drift_shape[1])
    table = diagnostics.mixing(values, chains=False)
    if size < 2 * diagnostics.LEAST_ESS:
        return all(row.ess > 0.3 * size for row in table.values())
    return not diagnostics.mixing_problems(table)


def quadrature_error(posterior: Posterior, draws: Draws, route: Callable[[Draws], FloatArray]) -> float:
    """How far exact times and finer rules than `route`'s would move any parameter's mean or sd, in posterior sds.

    Reweighting by a small correction moves the mean of a quantity by its covariance with that correction.
    """
    if not posterior.marginal.model.varying and not posterior.marginal.scaled.evened:
        return 0.0
    rows = np.linspace(0, len(draws["v0"]) - 1, _CHECKED_DRAWS * _MOST_CHECKS).astype(int)
    x, correction = np.zeros((0, posterior.coordinates.size)), np.zeros(0)
    for turn in range(_MOST_CHECKS):
        some = take(draws, rows[turn::_MOST_CHECKS])
        correction = np.append(correction, (posterior.marginal.finer(some) - route(some)).sum(axis=1))
        x = np.vstack([x, posterior.coordinates.locate(some)])
        z = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)
        shift = np.abs((correction - correction.mean()) @ np.hstack([z, (z**2 - 1) / 2])).max() / len(x)
        # More draws are checked only where chance alone could have made the shift too large.
        if not 0 < shift - diagnostics.MOST_QUADRATURE_ERROR < 2.5 * correction.std() / np.sqrt(len(x)):
            break
    return float(max(shift, correction.std() / 6))  # That holds only while the correction is under about 1.
