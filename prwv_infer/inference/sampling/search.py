"""Finding every peak of the posterior that matters, and a first proposal around them."""

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.inference.sampling.modes import Peak, climb, is_known, polish
from prwv_infer.inference.sampling.posterior import Posterior, SamplingError
from prwv_infer.inference.sampling.proposal import Mixture
from prwv_infer.likelihoods.marginal import Draws
from prwv_infer.likelihoods.rules import ROUGH
from prwv_infer.model import Model
from prwv_infer.model.population import median_persistence
from prwv_infer.model.priors import parameter

_SCOUTS = 600
# A model that fits badly can have several peaks. The later starts are tried unless the usual ones leave no doubt.
_USUAL_STARTS, _ALL_STARTS = 4, 9
_RIVAL = 2.0  # In log units per cell below the first peak.
_MOST_MISFIT = 1.6
_BULK = (0.03, 0.97)
_CONTENDS = 6.0  # In log units below the highest peak.
# Of steps to try. Where cells are alike the filter's lanes take the draws, so a dozen cost no more than one.
_FEW_LENGTHS, _MANY_LENGTHS = ((0.4, 1.0), (0.12, 0.02)), (np.geomspace(0.02, 2.5, 12).tolist(),)
_POLISHES, _RIVAL_POLISHES = 4, 1  # Turns for the highest peak so far, and for one that is no higher.


def around_peaks(posterior: Posterior, rng: np.random.Generator, starts: FloatArray | None = None) -> Mixture:
    """A first proposal, with a component on each peak that holds any mass. `starts` replaces the usual ones."""
    return _around(_peaks(posterior, rng, starts))


def around_nearest_peak(posterior: Posterior, rng: np.random.Generator, start: Draws) -> Mixture:
    """A first proposal on the peak that a climb from one draw of a similar posterior reaches."""
    search, x = _Search(posterior, rng), posterior.coordinates.locate(start)
    search.arrive(x[0], True)
    search.climb_from(x)
    return _around(search.finish())


def _around(peaks: list[Peak]) -> Mixture:
    peaks = [peak for peak in peaks if peak.mass > peaks[0].mass - 8]
    shares = special.softmax([peak.mass / 2 for peak in peaks])
    return Mixture(shares, np.array([peak.x for peak in peaks]), 1.1 * np.array([peak.root for peak in peaks]))


def _peaks(posterior: Posterior, rng: np.random.Generator, starts: FloatArray | None = None) -> list[Peak]:
    """The distinct peaks, the heaviest first. The quadrature is left centred on that one."""
    many = posterior.cells > 2 * _SCOUTS
    # With very many cells, some of them show where the peaks are. Fewer scouts would miss peaks that rare cells make,
    # and a search on only the start of each track can miss the highest.
    if starts is None and many:
        starts = np.array([peak.x for peak in _peaks(posterior.of_some(_SCOUTS, rng), rng)])
    search, model = _Search(posterior, rng), posterior.marginal.model
    posterior.marginal.levels[:] = ROUGH if model.varying else 0
    if model.costly and model.varying:
        if starts is None:
            starts = np.vstack([_from_simpler(posterior, each, rng)[0] for each in (model._cheap(), model.alike())])
        search.climb_from_best(starts)
        return search.finish()
    if starts is None:
        # If cells that are alike have only one reading, and the model fits well near it, other starts would end there.
        if model.varying and len(near := _from_simpler(posterior, model.alike(), rng)) == 1:
            search.climb_from(near)
            if search.leaves_no_doubt():
                return search.finish()
        starts = posterior.coordinates.locate(_starts(posterior))
        search.climb_from(starts[:_USUAL_STARTS])
        if search.leaves_no_doubt():
            return search.finish()
        starts = starts[_USUAL_STARTS:]
    search.climb_from(starts)
    if model.varying and not many:
        search.restart()
    return search.finish()


class _Search:
    """The peaks of a posterior that have been found so far, and the ways to find more."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self._posterior, self._rng = posterior, rng
        self._peaks: list[Peak] = []

    def arrive(self, x: FloatArray, thorough: bool) -> None:
        """Move the quadrature to a point, with a search for each cell's highest peak if `thorough`."""
        marginal = self._posterior.marginal
        if (marginal.model.varying or marginal.model.has("stuck")) and len((draw := self._posterior.at(x[None]))["v0"]):
            marginal.search(draw, split=False) if thorough else marginal.centre(draw)

    def _climb(self, start: FloatArray, known: list[Peak]) -> None:
        terms, model = self._posterior.terms, self._posterior.marginal.model
        peak = climb(terms, self.arrive, start, known, _FEW_LENGTHS if model.varying else _MANY_LENGTHS)
        if not peak or is_known(peak.x, peak.height, self._peaks):
            return
        if (lead := peak.height - max((other.height for other in self._peaks), default=-np.inf)) > -30:
            turns = _POLISHES if lead > 3 else _RIVAL_POLISHES
            peak = polish(lambda x: terms(x).sum(axis=1), self.arrive, peak, turns, self._rng)
        if not is_known(peak.x, peak.height, self._peaks):
            self._peaks.append(peak)

    def climb_from(self, starts: FloatArray) -> None:
        """Climb from each start, giving up on one that leads to a known peak."""
        for start in starts:
            self._climb(start, self._peaks)

    def climb_from_best(self, starts: FloatArray) -> None:
        """Climb from each start, then from the highest end while that gains. Only the contenders are polished."""
        terms, ends = self._posterior.terms, list[Peak]()
        for start in starts:
            self.arrive(start, True)
            ends += filter(None, [climb(terms, self.arrive, start, ends, _FEW_LENGTHS)])
        while ends and (best := max(ends, key=lambda peak: peak.height)) is not None:
            again = climb(terms, self.arrive, best.x, [], _FEW_LENGTHS)
            if not again or again.height < best.height + 3:
                break
            ends.append(again)
        for end in sorted(ends, key=lambda peak: -peak.height):
            if end.height > best.height - _CONTENDS and not is_known(end.x, end.height, self._peaks):
                self._peaks.append(polish(lambda x: terms(x).sum(axis=1), self.arrive, end, _POLISHES, self._rng))

    def leaves_no_doubt(self) -> bool:
        """Whether the first peak has no rival, and the model fits well enough there to expect none."""
        if not self._peaks:
            return False
        first, *others = self._peaks
        self.arrive(first.x, True)
        rivalled = any(peak.height > first.height - _RIVAL * self._posterior.cells for peak in others)
        return not rivalled and _misfit(self._posterior, first) < _MOST_MISFIT

    def restart(self) -> None:
        """Climb afresh from the highest peak until that gains little.

        Tracks with two readings make the slope bumpy, and a climb can stall on it.
        """
        reached = -np.inf
        while self._peaks and (best := max(self._peaks, key=lambda peak: peak.height)).height > reached + 3:
            reached = best.height
            for start in _restarts(self._posterior, best.x):
                self.arrive(start, True)
                self._climb(start, [])

    def finish(self) -> list[Peak]:
        """Try the other readings that terms know of. Returns the peaks, and centres the quadrature on the first."""
        if not self._peaks:
            raise SamplingError("the likelihood was zero wherever the search began")
        for term in self._posterior.marginal.model.terms:
            best = self._posterior.at(max(self._peaks, key=lambda peak: peak.mass).x[None])
            if changes := term.other_reading(best):
                self.climb_from(self._posterior.coordinates.locate({**best, **changes}))
        peaks = sorted(self._peaks, key=lambda peak: -peak.mass)
        self.arrive(peaks[0].x, True)
        return peaks


def _from_simpler(posterior: Posterior, model: Model, rng: np.random.Generator) -> FloatArray:
    """Starts at the peaks of a simpler model, the highest first. A search there costs a small part of one here.

    Lacking terms drives parameters to extremes, from which a climb is slow, so they are pulled into their priors' bulk.
    """
    simpler, priors = posterior.of_model(model), posterior.coordinates.priors
    usual = {name: value[:1] for name, value in _starts(posterior).items()}
    search, lengths, ends = _Search(simpler, rng), _FEW_LENGTHS if model.varying else _MANY_LENGTHS, list[Peak]()
    for x in simpler.coordinates.locate(_starts(simpler))[:_USUAL_STARTS] if simpler.coordinates.size else ():
        ends += filter(None, [climb(simpler.terms, search.arrive, x, ends, lengths)])
    starts = []
    for end in sorted(ends, key=lambda peak: -peak.height):
        found = simpler.at(end.x[None])
        start = usual | {
            name: np.clip(x, *priors.quantile(name, _BULK)) for name, x in found.items() if name in priors.free
        }
        start["tau_p"] = median_persistence(found["tau_p"], found.get("b")) / median_persistence(1.0, start.get("b"))
        starts.append(start)
    return np.vstack([posterior.coordinates.locate(start) for start in starts or [usual]])


def _restarts(posterior: Posterior, x: FloatArray) -> FloatArray:
    """`x`, and the same with a strong correlation of either sign if that is a parameter."""
    axes = posterior.coordinates.columns.get("correlation")
    if axes is None:
        return x[None]
    starts = np.tile(x, (3, 1))
    starts[1:, axes[0]] = -2.0, 2.0
    return starts


def _misfit(posterior: Posterior, peak: Peak) -> float:
    """The largest ratio of the scatter of the cells' scores to the curvature. It is about 1 if the model is true.

    The largest of many ratios from few cells is high by chance, which is allowed for (the Marchenko-Pastur edge).
    """
    step = 0.3
    above, below = np.split(posterior.terms(peak.x + step * np.vstack([peak.root.T, -peak.root.T]), passes=2), 2)
    scores = (above - below)[:, :-1] / (2 * step)
    return float(np.linalg.eigvalsh(scores @ scores.T).max() / (1 + np.sqrt(len(peak.x) / posterior.cells)) ** 2)


def _starts(posterior: Posterior) -> Draws:
    """The parameters' `starts` as draws, within the bulk of their priors."""
    step, interval = posterior.scales[:2]
    priors, starts = posterior.coordinates.priors, {}
    for name, entry in priors.items():
        about = parameter(name)
        if name in priors.free:
            guesses = (
                np.multiply(about.starts, about.size(step, interval)) if about.starts else priors.quantile(name, 0.5)
            )
            guess = np.resize(guesses, _ALL_STARTS)
            entry = np.clip(guess, *priors.quantile(name, [1e-3, 0.999]))
            entry = entry[:, None, None] if about.per_axis else entry
        starts[name] = np.full((_ALL_STARTS, *posterior.drift_shape) if about.per_axis else _ALL_STARTS, entry)
    if "median_persistence" in starts:
        starts["tau_p"] = starts.pop("median_persistence") / median_persistence(1.0, starts["b"])
    for name in (name for name in priors if parameter(name).outlasts_persistence):
        excess = np.maximum(1.0, 2 * median_persistence(starts["tau_p"], starts.get("b")) / starts[name])
        if name in priors.free:
            starts[name] *= excess
        else:
            starts["tau_p"] /= excess
    return starts
