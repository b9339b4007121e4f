"""Tracks and parameters in the form that the compiled loop takes, in units of a frame and a typical step."""

from collections.abc import Mapping

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.likelihoods.quadrature import Needs, Populations, Steps
from prwv_infer.model import PARAMETERS, Model, gamma_law, population
from prwv_infer.model.laws import GammaLaw
from prwv_infer.model.terms.in_view import duration_scores
from prwv_infer.tracks import Tracks

# Each parameter by draw. A second axis gives each track its own value or, for a vector, each movie.
Draws = Mapping[str, FloatArray]
_ROUNDING, _NEARLY_EVEN = 1e-11, 5e-3  # Shares of a step's duration.


class Scaled:
    """Some tracks as `steps`, and the `jacobian` that takes their log densities back to their own units.

    `rounded_times` takes nearly even times as even, without which the filter would never settle. `evened` says whether
    that changed any.
    With `per_track`, the second axis of a vector is the track too.
    """

    def __init__(self, tracks: Tracks, model: Model, rounded_times: bool = False, per_track: bool = False) -> None:
        self.model = model
        _, durations, displacements = tracks.steps()
        length, durations = float(np.abs(displacements).mean()) or 1.0, durations / tracks.interval
        self.units = {name: PARAMETERS[name].size(length, tracks.interval) for name in model.parameters}
        self.jacobian = -(tracks.lengths - 1) * tracks.dims * np.log(length)
        uneven = np.abs(durations - durations.round()) / durations
        whole = uneven < (_NEARLY_EVEN if rounded_times else _ROUNDING)
        self.evened = bool((uneven[whole] > _ROUNDING).any())
        durations = np.where(whole, durations.round(), durations)
        offsets, index = tracks.offsets - np.arange(len(tracks) + 1), np.arange(len(durations))
        ends = np.union1d(np.flatnonzero(np.diff(durations)) + 1, offsets)
        runs = (ends[np.searchsorted(ends, index, "right")] - index).astype(float)
        moves = np.pad(displacements / length, ((0, 0), (0, 4 - tracks.dims)))  # Axes are filtered in pairs.
        if model.has("axis"):
            alone = np.column_stack([moves[:, :2], moves[:, :2].sum(axis=1) / np.sqrt(2)])
            moves = np.hstack([moves, np.kron(alone, [1, 0])])
        group = np.arange(len(tracks)) if per_track else tracks.movies()[0]
        stays = duration_scores(tracks.durations)
        needs = Needs(model.costly or None, model.confined or model.has("axis") or None)
        self.steps = Steps(offsets, durations, runs, moves, tracks.dims, group, stays, needs)
        tabulated = np.array([isinstance(law, GammaLaw) for law in model.laws.values()], dtype=bool)
        self._table = np.where(tabulated, np.cumsum(tabulated) - 1, -1)

    def populations(self, draws: Draws) -> Populations:
        """The draws as the compiled loop takes them."""
        values = {name: draws[name] / unit for name, unit in self.units.items()}
        values = {name: value[:, None] if value.ndim == 1 else value for name, value in values.items()}
        zero, laws = np.zeros((len(values["v0"]), 1)), self.model.laws.values()
        spreads = [law.power if isinstance(law, GammaLaw) else values[law.parameter] for law in laws]
        shapes = _stacked(zero, [values[law.parameter] for law in laws if isinstance(law, GammaLaw)])
        link = values.get("duration_link", 0.0) * self.steps.stays.any()
        knots = gamma_law.knots(shapes.ravel())
        return Populations(
            medians=_stacked(zero, list(population.motion_of(self.model, values))),
            spreads=_stacked(zero, spreads),
            correlation=zero + values.get("correlation", 0.0),
            links=_stacked(zero, [link * (name == "v0") for name in self.model.laws]),
            knots=knots.reshape(*shapes.shape, *knots.shape[1:]),
            table=self._table,
            powers=population.powers(self.model),
        )


def _stacked(zero: FloatArray, columns: list[FloatArray | float]) -> FloatArray:
    result = np.zeros((*np.broadcast(zero, *columns).shape, len(columns)))
    for index, column in enumerate(columns):
        if not isinstance(column, float) or column:  # Most coefficients have no part in a model.
            result[..., index] = column
    return result
