"""Whether cells turn more to one side in the x-y plane, and so circle. The cell is the unit.

The sine of the turn between successive steps averages to zero in any walk that is like its mirror image. Cells share a
bias if it does not average out over them, and each has its own if the first half of a track predicts the second.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from prwv_infer.tracks import Tracks

_FEWEST_TURNS, _FEWEST_CELLS = 10, 5
_ALPHA = 0.001
_LEAST_SINE = 0.08  # A smaller bias hardly bends the autocorrelation.


class Circling(NamedTuple):
    """The mean turn in `degrees` a frame. If cells `share` a sense, it is positive from +x towards +y."""

    degrees: float
    share: bool


def circling(tracks: Tracks, tests: float = 1) -> Circling | None:
    """The turning bias, if there is one that is both clear and large enough to matter."""
    if tracks.dims < 2:
        return None
    cell, _, step = tracks.steps()
    heading = np.sign(step[:, 0] + 1j * step[:, 1])
    turns = heading[1:] * heading[:-1].conj()
    kept = (cell[1:] == cell[:-1]) & (turns != 0)
    turns, cell = turns[kept], cell[1:][kept]
    counts = np.bincount(cell, minlength=len(tracks))
    if (used := counts >= _FEWEST_TURNS).sum() < _FEWEST_CELLS:
        return None
    place = np.arange(len(cell)) - (np.cumsum(counts) - 1 + np.cumsum(counts) - counts)[cell] / 2

    def mean_sine(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(cell, turns.imag * chosen, len(tracks))[used] / np.bincount(cell, chosen, len(tracks))[used]

    def clear(values: np.ndarray) -> bool:
        freedom = len(values) - 1
        return bool(values.mean() > special.stdtrit(freedom, 1 - _ALPHA / tests) * values.std() / np.sqrt(freedom))

    whole, cosine = mean_sine(np.ones(len(cell))), float(turns.real.mean())
    # Turns that share a point share its error, so the halves are kept apart.
    products = mean_sine(place < -1) * mean_sine(place > 1)
    own = np.sqrt(products.mean()) if clear(products) else 0.0
    if abs(whole.mean()) > max(_LEAST_SINE, own / 2) and clear(whole * np.sign(whole.mean())):
        return Circling(float(np.degrees(np.arctan2(whole.mean(), cosine))), True)
    return Circling(float(np.degrees(np.arctan2(own, cosine))), False) if own > _LEAST_SINE else None
