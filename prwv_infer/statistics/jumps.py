"""Steps that are far longer than is usual for their cell."""

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray, IntArray

# For Gaussian steps in 2-D, five times the upper quartile is more than 8 standard deviations.
JUMP = 5.0


def jump_ratios(cell: IntArray, t: FloatArray, positions: FloatArray, movie: IntArray) -> FloatArray:
    """Each step's length over what is usual for its track; 0 between tracks."""
    rows = np.flatnonzero(cell[1:] == cell[:-1])
    length = np.linalg.norm(positions[rows + 1] - positions[rows], axis=1)
    rows, length = rows[length > 0], length[length > 0]
    duration = pd.Series(t[rows + 1] - t[rows])
    # A step across a gap may be longer in proportion, but a brief one, being mostly noise, is no shorter.
    length = pd.Series(length) / np.maximum(duration / duration.groupby(movie[rows]).transform("median"), 1)
    own = length.groupby(cell[rows]).transform("quantile", 0.75, interpolation="higher")
    # A cell that rests and then moves like the others has not jumped.
    usual = np.maximum(own, length.groupby(movie[rows]).transform("median"))
    ratios = np.zeros(max(len(t) - 1, 0))
    ratios[rows] = length / usual
    return ratios


def jumps(cell: IntArray, t: FloatArray, positions: FloatArray, movie: IntArray) -> BoolArray:
    """For each point but the last, whether the step to the next looks like a mislink.

    Points are in order of track and time, and `cell` and `movie` number each point's track and movie.
    """
    return jump_ratios(cell, t, positions, movie) > JUMP
