"""A posterior of a few parameters, held as the probabilities of the cells of a grid."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray, IntArray

_PASSES = 4
# Cells are packed in proportion to this power of the density, which suits the midpoint rule and spares the tails.
_PACKING = 1 / 3
type Axis = tuple[float, float, int]  # The two ends, and the number of cells.


class Grid(NamedTuple):
    """The `edges` of the cells along each axis, and the `mass` of each cell, which sums to 1."""

    edges: list[FloatArray]
    mass: FloatArray

    @classmethod
    def of(cls, log_density: Callable[[list[FloatArray]], FloatArray], axes: Sequence[Axis]) -> "Grid":
        """Close in on a density, which takes the nodes along each axis and returns all their combinations."""
        edges = [np.linspace(low, high, count + 1) for low, high, count in axes]
        for _ in range(_PASSES):
            log_mass = log_density([_middles(each) for each in edges]) + sum(np.ix_(*map(_log_widths, edges)))
            grid = cls(edges, np.asarray(special.softmax(log_mass)))
            edges = [_packed(each, grid.marginal(axis)) for axis, each in enumerate(edges)]
        return grid

    @property
    def nodes(self) -> list[FloatArray]:
        """The middles of the cells along each axis."""
        return [_middles(each) for each in self.edges]

    def marginal(self, axis: int) -> FloatArray:
        """The mass of the cells along one axis."""
        return self.mass.sum(axis=tuple(other for other in range(self.mass.ndim) if other != axis))

    def quantiles(self, axis: int, levels: Sequence[float]) -> FloatArray:
        """Quantiles of one parameter."""
        return np.interp(levels, np.append(0, np.cumsum(self.marginal(axis))), self.edges[axis])

    def draw(self, count: int, rng: np.random.Generator) -> tuple[IntArray, FloatArray]:
        """Cells by their index on each axis, and a point within each. Both have a row for each axis."""
        flat = rng.choice(self.mass.size, count, p=self.mass.ravel())
        cells = np.array(np.unravel_index(flat, self.mass.shape) if self.edges else [], dtype=np.int64)
        points = [rng.uniform(each[at], each[at + 1]) for each, at in zip(self.edges, cells, strict=True)]
        return cells.reshape(len(points), count), np.reshape(points, (len(points), count))


def _middles(edges: FloatArray) -> FloatArray:
    return (edges[1:] + edges[:-1]) / 2


def _log_widths(edges: FloatArray) -> FloatArray:
    return np.log(np.diff(edges))


def _packed(edges: FloatArray, mass: FloatArray) -> FloatArray:
    """As many cells again, narrow where the mass is. The outermost ones give up a range that holds none."""
    # A peak may lie anywhere between the nodes on either side of the highest, so neighbours share their mass.
    shared = np.convolve(mass, [0.1, 0.8, 0.1], "same")
    shares = np.cumsum(np.append(0, shared**_PACKING * np.diff(edges) ** (1 - _PACKING)))
    return np.interp(np.linspace(1e-3, 1 - 1e-3, len(edges)), shares / shares[-1], edges)
