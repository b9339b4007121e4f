"""The likelihood as plain functions of arrays, for PyMC's graphs. Nothing is remembered that could change a result.

A *table* has a column per track, and a row for each of the model's parameters, or for each axis of a vector.
"""

import zlib
from collections import deque
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.likelihoods.marginal import Marginal
from prwv_infer.likelihoods.scaled import Draws
from prwv_infer.model import PARAMETERS, Model
from prwv_infer.simulation.experiments import new_cells
from prwv_infer.tracks import Tracks

# Derivatives are differences over these shares of a parameter. The nodes stay put meanwhile, so they are smooth.
_NUDGE, _WIDE_NUDGE = 1e-6, 2e-3
_LEAST_SIZE = 1e-2  # In steps and frames: what counts as the size of a parameter that is near 0.
_THOROUGH = 3  # The level from which it is worth looking for a second peak in each cell's integrand.
_KEPT = 8
_marginals: deque[tuple[list[bytes], Marginal]] = deque(maxlen=_KEPT)


class Design(NamedTuple):
    """What stays fixed: the times, the model's name as bytes, and the quadrature's level."""

    t: FloatArray
    offsets: IntArray
    name: np.ndarray
    axes: IntArray  # As many entries as axes, so that PyTensor can tell the shape of a draw.
    level: IntArray

    @classmethod
    def of(cls, tracks: Tracks, model: Model, level: int) -> "Design":
        """The design of these tracks."""
        name = np.array(list(model.name.encode()), dtype=np.int64)
        return cls(tracks.t, tracks.offsets, name, np.arange(tracks.dims), np.array([level]))

    @property
    def model(self) -> Model:
        """The model."""
        return Model.named(bytes(self.name.tolist()).decode())


def log_density(steps: FloatArray, table: FloatArray, *design: Any) -> FloatArray:
    """Each track's log density, and below it the derivatives with respect to its column of `table`."""
    marginal, dims = _marginal(steps, Design(*design)), steps.shape[1]
    model, eye = marginal.model, np.eye(len(table))[..., None]
    names = [name for name in model.parameters for _ in range(dims if PARAMETERS[name].per_axis else 1)]
    lows, highs = np.array([PARAMETERS[name].support for name in names]).T[..., None]
    floor = np.array([[_LEAST_SIZE * marginal.scaled.units[name] * _passes_zero(name)] for name in names])
    size = np.where(np.isinf(table), 1, np.abs(table) + floor)
    if not ((table >= lows) & (table <= highs) & (size > 0)).all():
        return np.full((len(table) + 1, table.shape[1]), np.nan)
    with np.errstate(all="ignore"):
        if not model.varying:  # Lanes are cheap here, so the differences can be of the fourth order.
            moves = np.vstack([0 * eye[:1], eye, -eye, 2 * eye, -2 * eye]) * _WIDE_NUDGE * size
            logs = marginal(_draws(model, dims, table + moves))
            up, down, far_up, far_down = logs[1:].reshape(4, *table.shape)
            return np.vstack([logs[0], (8 * (up - down) - (far_up - far_down)) / (12 * _WIDE_NUDGE * size)])
        nudge = (_WIDE_NUDGE if model.costly else _NUDGE) * size  # The costly filter keeps fewer digits.
        value = _settled(marginal, _draws(model, dims, table[None]), design[-1][0])
        marginal.levels = np.maximum(marginal.levels - 1, 0)  # An error in a gradient costs time, not accuracy.
        logs = marginal(_draws(model, dims, table + np.vstack([0 * eye[:1], eye]) * nudge), passes=0)
    return np.vstack([value, (logs[1:] - logs[0]) / nudge])


def cell_values(steps: FloatArray, table: FloatArray, *design: Any) -> FloatArray:
    """A row for each of `model.own`: one draw of the cells' values given their tracks, seeded by the parameters."""
    marginal = _marginal(steps, Design(*design))
    draw = _draws(marginal.model, steps.shape[1], table[None])
    with np.errstate(all="ignore"):
        _settled(marginal, draw, design[-1][0])
        own = marginal.cell_draws(draw, 1, np.random.default_rng(zlib.crc32(table.tobytes())))
    return np.array([own[name][0, :, 0] for name in marginal.model.own], dtype=float)


def simulated(seed: int, table: FloatArray, *design: Any) -> FloatArray:
    """The displacements of new cells."""
    (t, offsets, _, axes, _), model = design, Design(*design).model
    values = {name: value[0] for name, value in _draws(model, len(axes), table[None]).items()}
    positions, _ = new_cells(
        t, offsets, np.arange(table.shape[1]), len(axes), model, values, np.random.default_rng(seed)
    )
    return np.delete(np.diff(positions, axis=0), offsets[1:-1] - 1, axis=0)


def as_sampled(tracks: Tracks, model: Model, level: int, draws: Draws) -> FloatArray:
    """By draw and track, the log density that `log_density` gives."""
    fresh, rows = Marginal(tracks, model), range(len(draws["v0"]))
    return np.array([_settled(copy(fresh), {name: x[[row]] for name, x in draws.items()}, level) for row in rows])


def _passes_zero(name: str) -> bool:
    return (PARAMETERS[name].vanishing or 0) > 0 or PARAMETERS[name].support[0] < 0


def _settled(marginal: Marginal, draw: Draws, level: int) -> FloatArray:
    """The log densities, once the coarsest rule has found the cells' integrands and the one of this level has too."""
    marginal.search(draw, split=True) if level >= _THOROUGH else marginal.centre(draw)
    marginal.levels = np.full(len(marginal.levels), level)
    return marginal.whole(marginal.centre(draw)[None], draw)[0]


def _draws(model: Model, dims: int, tables: FloatArray) -> dict[str, FloatArray]:
    """Tables as `Draws`. A parameter that all tracks share is given once, which saves tabulating its law for each."""
    draws, row = {}, 0
    for name in model.parameters:
        width = dims if PARAMETERS[name].per_axis else 1
        value, row = tables[:, row : row + width].mT, row + width
        value = value[:, :1] if (value == value[:, :1]).all() else value
        draws[name] = value if PARAMETERS[name].per_axis else value[..., 0]
    return draws


def _marginal(steps: FloatArray, design: Design) -> Marginal:
    """A fresh `Marginal`. It is a copy of one kept from an earlier call, since making one costs more than using it."""
    key = [array.tobytes() for array in (steps, *design)]  # Comparing these is far quicker than hashing them.
    if (kept := next((each for known, each in tuple(_marginals) if known == key), None)) is None:
        count = len(design.offsets) - 1
        if steps.shape != (len(design.t) - count, len(design.axes)):
            raise ValueError("The displacements do not have the shape of these tracks.")
        positions = np.insert(steps, design.offsets[:-1] - np.arange(count), 0, axis=0).cumsum(axis=0)
        tracks = Tracks(design.t.copy(), positions, design.offsets.copy(), pd.DataFrame({"track": range(count)}))
        _marginals.appendleft((key, kept := Marginal(tracks, design.model, per_track=True)))
    return copy(kept)
