"""The log posterior density of a population's parameters, with the cells' own integrated out."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.inference.sampling.coordinates import Coordinates
from prwv_infer.likelihoods.marginal import Draws, Marginal
from prwv_infer.model import Model
from prwv_infer.model.priors import Priors, Scales, resolve_priors
from prwv_infer.tracks import Tracks


class SamplingError(RuntimeError):
    """The sampler could not get started."""


class Posterior:
    """The log posterior density in `Coordinates`."""

    def __init__(self, tracks: Tracks, model: Model, priors: Priors, cores: int) -> None:
        self.marginal = Marginal(tracks, model, cores, rounded_times=True)
        self.scales = Scales.of(tracks)
        self.drift_shape = (len(tracks.movies()[1]), tracks.dims)
        self.coordinates = Coordinates(priors, self.scales, self.drift_shape)
        self.cells = len(tracks)
        self._tracks, self._cores = tracks, cores

    def of_some(self, cells: int, rng: np.random.Generator) -> "Posterior":
        """The posterior given only about so many cells, in the same coordinates."""
        chosen = rng.choice(self.cells, cells, replace=False)
        if self.marginal.model.drift:  # Each movie must keep its place.
            chosen = np.append(chosen, np.unique(self._tracks.movies()[0], return_index=True)[1])
        part = copy(self)
        part._tracks = self._tracks.select(np.unique(chosen))
        part.marginal = Marginal(part._tracks, self.marginal.model, self._cores, rounded_times=True)
        part.cells = len(part._tracks)
        return part

    def of_model(self, model: Model) -> "Posterior":
        """The posterior of a model with fewer terms."""
        priors = resolve_priors(model, self.scales, self._tracks.units, self.coordinates.priors.for_reduced(model))
        return Posterior(self._tracks, model, priors, self._cores)

    def draw_of(self, values: Mapping[str, Any]) -> Draws:
        """Values of the parameters as one draw. Any drift starts at zero, since its movies may be others."""
        draw = {name: np.array([value]) for name, value in values.items()}
        return draw | {"drift": np.zeros((1, *self.drift_shape))}

    def terms(self, x: FloatArray, passes: int = 1) -> FloatArray:
        """For each row of `x`, the cells' log likelihoods and then the log prior."""
        draws, log_prior = self.coordinates.draws(x)
        result, possible = np.zeros((len(x), self.cells + 1)), np.isfinite(log_prior)
        result[:, -1] = log_prior
        if possible.any():
            result[possible, :-1] = self.marginal(take(draws, possible), passes=passes)
        return result

    def at(self, x: FloatArray) -> Draws:
        """The draws at those rows of `x` that are possible."""
        draws, log_prior = self.coordinates.draws(x)
        return take(draws, np.isfinite(log_prior))


def take(draws: Draws, rows: np.ndarray | slice) -> dict[str, FloatArray]:
    """Some of the draws."""
    return {name: value[rows] for name, value in draws.items()}
