"""What is known of an experiment's layout in space, as the measured quantities need it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.statistics.targets import Target
from prwv_infer.tracks import Tracks

LEAST_ACROSS = 4  # Tiles, across the cells of a movie.


class Assay(NamedTuple):
    """That of one condition.

    Attributes:
        stimulus: Its direction, as a unit vector.
        targets: That of each movie, by its name.
        tile: Where neighbours move together, the side of the squares that are resampled in place of cells.
        tests: The number of conditions in the experiment, for which a test of this one is corrected.
    """

    stimulus: FloatArray | None = None
    targets: Mapping[str, Target] | None = None
    tile: float = 0
    tests: int = 1

    def tiles(self, tracks: Tracks) -> IntArray | None:
        """For each cell, the number of the tile in which it starts; None if cells count one by one."""
        if not self.tile:
            return None
        starts, movie = pd.DataFrame(tracks.positions[tracks.offsets[:-1], :2]), tracks.movies()[0]
        starts -= starts.groupby(movie).transform("min")
        side = np.minimum(starts.max(axis=1).groupby(movie).transform("max") / LEAST_ACROSS * 1.001, self.tile)
        alone = np.where(side > 0, 0, np.arange(len(tracks)))  # These tracks were moved to a common start.
        return (
            starts.groupby([movie, alone, *(starts[axis] // side.where(side > 0, 1) for axis in starts)])
            .ngroup()
            .to_numpy()
        )

    def bearings(self, tracks: Tracks) -> tuple[FloatArray, FloatArray]:
        """For each point, the `Target.bearings` of its movie's target."""
        assert self.targets
        (movie, names), of_point = tracks.movies(), pd.Series(tracks.cell)
        distance, heading = np.zeros(len(tracks.t)), np.zeros(tracks.positions.shape)
        for index, rows in of_point.groupby(movie[tracks.cell]).indices.items():
            distance[rows], heading[rows] = self.targets[names[index]].bearings(tracks.positions[rows])
        return distance, heading


NO_ASSAY = Assay()
