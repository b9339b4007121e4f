"""What the tracks of one condition show of how they were made. Each test runs when it is first asked for."""

from collections.abc import Callable, Collection
from functools import cached_property, partial
from typing import Any

import numpy as np

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.measurement.direction import Heading
from prwv_infer.statistics import direction, grid
from prwv_infer.statistics.assay import NO_ASSAY, Assay
from prwv_infer.statistics.measures import net_moves
from prwv_infer.statistics.multiplicity import step_up
from prwv_infer.statistics.stage import Stage, stage_motion
from prwv_infer.statistics.turning import Circling, circling
from prwv_infer.tracks import Tracks

# The properties that rest on a test, each after those that it needs, and whether a result is a finding.
_FOUND: dict[str, Callable[[Any], object]] = {
    "stage": lambda stage: stage.found or stage.settled is not None,
    "heading": lambda heading: heading and (heading.clear or heading.creeps or heading.scattered),
    "clicks": lambda clicks: clicks.found,
    "circling": bool,
    "alignment": bool,
}


class Inspection:
    """The `tracks` of a condition, with the `cell`, `duration`, `step` and `length` of each of their steps."""

    def __init__(self, tracks: Tracks, assay: Assay = NO_ASSAY) -> None:
        self.tracks, self.movie, self.assay, self.tiles = tracks, tracks.movies()[0], assay, assay.tiles(tracks)
        self.cell, self.duration, self.step = tracks.steps()
        self.length = np.sqrt(np.einsum("ij,ij->i", self.step, self.step))
        # Pairs of successive steps that last equally long.
        self.paired = (np.diff(self.cell) == 0) & (np.abs(np.diff(self.duration)) <= 0.05 * self.duration[:-1])
        self._tests: dict[str, float] = dict.fromkeys(_FOUND, assay.tests)

    @staticmethod
    def test_together(inspections: Collection["Inspection"]) -> None:
        """Run the tests of all an experiment's conditions, which loses less power than correcting each by itself."""
        for name, found in _FOUND.items():
            step_up(inspections, partial(Inspection._tested, name=name), found)

    def _tested(self, tests: float, name: str) -> Any:
        self._tests[name] = tests
        vars(self).pop(name, None)
        return getattr(self, name)

    @cached_property
    def stage(self) -> Stage:
        """The offsets that the cells of each movie share."""
        return stage_motion(self.tracks, tiles=self.tiles, tests=self._tests["stage"])

    @cached_property
    def stuck(self) -> BoolArray:
        """Which cells surely only wobble around one spot of the dish."""
        return direction.stuck_cells(self.stage.tracks)

    @cached_property
    def heading(self) -> Heading | None:
        """The cells' direction, unless no position ever changes."""
        if not self.length.any():
            return None
        return Heading(self.tracks, self.stage, self.stuck, self.tiles, self._tests["heading"])

    @cached_property
    def pitch(self) -> float | None:
        """That of any grid on which the positions lie."""
        return grid.pixel_grid(self.tracks)

    @cached_property
    def clicks(self) -> grid.Clicks:
        """Whether positions are held, as in tracking by hand."""
        # Only steps of zero can show that, and without any the search for a grid is spared.
        pitch = None if self.step[:, :2].any(axis=1).all() else self.pitch
        return grid.clicks(self.tracks, pitch, self._tests["clicks"])

    @cached_property
    def circling(self) -> Circling | None:
        """Any bias in the cells' turns."""
        return circling(self.tracks, self._tests["circling"])

    @cached_property
    def alignment(self) -> float:
        """The greatest mean resultant of the directions from start to end in any movie, if it is clear; otherwise 0."""
        net = net_moves(self.tracks)
        distance = np.linalg.norm(net, axis=1)
        used = (distance > 0) & ~self.stuck
        movie = np.unique(self.movie[used], return_inverse=True)[1]
        sizes = np.bincount(movie)
        found = np.linalg.norm([np.bincount(movie, axis) for axis in net[used].T / distance[used]], axis=0) / sizes
        # Rayleigh's test: chi-squared at about p = 0.0001, raised for the number of movies that are tested.
        threshold = 12 + 3 * self.tracks.dims + 2 * np.log(max(len(sizes), 1) * self._tests["alignment"])
        return float(found[(self.tracks.dims * sizes * found**2 > threshold) & (found > 0.15)].max(initial=0))

    @cached_property
    def next_step(self) -> tuple[float, float]:
        """The `correlation` of successive steps."""
        return self.correlation(self.step, self.cell, self.paired, 1)

    def correlation(self, vectors: FloatArray, cell: IntArray, pairs: BoolArray, lag: int) -> tuple[float, float]:
        """Correlation of vectors `lag` apart, with each track on its own scale, and its standard error."""
        squares, products = (
            np.einsum("ij,ij->i", vectors, vectors),
            np.einsum("ij,ij->i", vectors[:-lag], vectors[lag:]),
        )
        terms = ((squares[:-lag] + squares[lag:]) / 2, products, 1.0)
        power, product, counts = (np.bincount(cell[lag:], term * pairs) for term in terms)
        if not (weights := counts[power > 0]).sum():
            return 0.0, np.inf
        return float(np.average(product[power > 0] / power[power > 0], weights=weights)), weights.sum() ** -0.5
