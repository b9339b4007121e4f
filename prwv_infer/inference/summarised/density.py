"""The posterior given a `Summary`, in plain NumPy: its peak, and weighted draws that need no compilation."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError
from prwv_infer.inference.sampling.coordinates import Coordinates
from prwv_infer.inference.sampling.modes import Peak
from prwv_infer.inference.sampling.proposal import Mixture, effective_size
from prwv_infer.inference.summarised.observed import Summary
from prwv_infer.model.population import median_persistence
from prwv_infer.model.priors import Priors
from prwv_infer.words import number

_STEP = 1e-5
_DAMPING = np.array([0, 0.3, 3, 30, 300, 3e3, 1e5, 1e7])
_FALSE_ALARMS = 0.001


class SummaryPosterior:
    """The log posterior density in `Coordinates`."""

    def __init__(self, summary: Summary, priors: Priors) -> None:
        self.summary, self.priors = summary, priors
        self._coordinates = Coordinates(priors, summary.scales, (1, summary.dims))

    def _terms(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        draws, log_prior = self._coordinates.draws(x)
        with np.errstate(all="ignore"):
            return self.summary.residuals(draws), log_prior

    def _density(self, x: FloatArray) -> FloatArray:
        residuals, log_prior = self._terms(x)
        return np.nan_to_num(log_prior - (residuals**2).sum(axis=1) / 2, nan=-np.inf, neginf=-np.inf)

    @cached_property
    def _peaks(self) -> list[Peak]:
        """Ends of searches from a clear walk, Brownian motion, heavy noise and very unequal cells; highest first."""
        step, interval = self.summary.scales[:2]
        persistence = interval * np.array([4, 0.4, 20, 0.4])
        guesses = {"v0": step / interval * np.array([1, 1.4, 0.3, 3]), "noise": step * np.array([0.2, 0.1, 0.5, 0.1])}
        guesses |= {"b": np.array([2, 2, 2, 0.2]), "tau_p": persistence, "median_persistence": persistence}
        starts = {
            name: np.clip(guesses[name], *self.priors.quantile(name, [1e-3, 0.999]))
            if name in self.priors.free
            else np.full(len(persistence), entry)
            for name, entry in self.priors.items()
        }
        if "median_persistence" in starts:
            starts["tau_p"] = starts.pop("median_persistence") / median_persistence(1.0, starts["b"])
        peaks = [peak for x in self._coordinates.locate(starts) if (peak := self._climb(x))]
        if not peaks:
            raise InputError("The model cannot come near the data. Check the units of the priors and fixed values.")
        return sorted(peaks, key=lambda peak: -peak.height)

    def _climb(self, x: FloatArray) -> Peak | None:
        """Levenberg-Marquardt with the prior's curvature added, trying all the dampings in one batch."""
        eye, peak = np.eye(len(x)), None
        for _ in range(200):
            residuals, log_prior = self._terms(x + _STEP * np.vstack([np.zeros(len(x)), eye, -eye]))
            if not (np.isfinite(residuals).all() and np.isfinite(log_prior).all()):
                break
            up, down = log_prior[1:].reshape(2, -1)
            jacobian = np.subtract(*residuals[1:].reshape(2, len(x), -1)) / (2 * _STEP)
            gradient = (up - down) / (2 * _STEP) - jacobian @ residuals[0]
            curvatures, axes = np.linalg.eigh(
                jacobian @ jacobian.T + eye * np.abs(2 * log_prior[0] - up - down) / _STEP**2
            )
            curvatures = np.maximum(curvatures, 0.1)
            peak = Peak(x, log_prior[0] - residuals[0] @ residuals[0] / 2, axes / np.sqrt(curvatures))
            moves = (gradient @ axes / (curvatures + _DAMPING[:, None])) @ axes.T
            moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True), 1)
            trials = x + np.vstack([moves, moves[0] / 2, moves[0] / 5])
            heights = self._density(trials)
            if heights.max() < peak.height + 0.003:
                break
            x = trials[heights.argmax()]
        return peak

    @property
    def mode(self) -> dict[str, Any]:
        """The model's parameters at the highest peak."""
        return {name: float(value[0]) for name, value in self._coordinates.draws(self._peaks[0].x[None])[0].items()}

    @property
    def misfit(self) -> tuple[float, int]:
        """χ² at the highest peak, and its degrees of freedom."""
        residuals = self._terms(self._peaks[0].x[None])[0]
        return float((residuals**2).sum()), max(residuals.size - len(self.priors.free), 1)

    def allowing_for_misfit(self) -> tuple["SummaryPosterior", float, list[str]]:
        """This posterior, widened by χ² per degree of freedom if it clearly misses the data; the factor; a note."""
        chi_squared, freedom = self.misfit
        if special.chdtrc(freedom, chi_squared) > _FALSE_ALARMS:
            return self, 1.0, []
        factor = chi_squared / freedom
        what = "MSD curve" if self.summary.statistic.edges is None else "displacements"
        note = (
            f"{'PRW-V' if 'b' in self.priors else 'PRW'} does not describe the {what} (χ² = {number(chi_squared)}, "
            f"where about {freedom} is expected). The errors were widened {number(np.sqrt(factor), 2)} times to match, "
            "but the estimates may still depend on the lags chosen."
        )
        widened = replace(self.summary, covariance=factor * self.summary.covariance)
        return SummaryPosterior(widened, self.priors), factor, [note]

    def weighted_draws(self, rng: np.random.Generator) -> tuple[Mapping[str, FloatArray], FloatArray]:
        """Draws and their weights by adaptive importance sampling, until about 1500 count or the effort is spent."""
        peaks = [peak for peak in self._peaks if peak.height > self._peaks[0].height - 10]
        centres, roots = np.array([peak.x for peak in peaks]), np.array([peak.root for peak in peaks])
        proposals = [Mixture(np.full(len(peaks), 1 / len(peaks)), centres, 1.3 * roots)]
        x, density = np.zeros((0, centres.shape[1])), np.zeros(0)
        for turn in range(1, 9):
            new = proposals[-1].draw(1500, rng)
            x, density = np.vstack([x, new]), np.append(density, self._density(new))
            x, density = x[np.isfinite(density)], density[np.isfinite(density)]
            log_weights = density - np.logaddexp.reduce([proposal.logpdf(x) for proposal in proposals], axis=0)
            weights = special.softmax(log_weights)
            if turn == 8 or (turn > 2 and effective_size(weights) > 1500):
                break
            heaviest = np.argsort(weights)[-3000:]
            proposals.append(Mixture.fitted(x[heaviest], log_weights[heaviest], rng))
        return self._coordinates.draws(x)[0], weights
