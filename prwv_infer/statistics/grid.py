"""Positions that are whole pixels, or that were clicked by hand."""

from typing import NamedTuple

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.tracks import Tracks

# Fewer moves than this may fall on a grid by chance.
_LEAST_MOVES = 30
_MOST_ZERO_STEPS = 0.25
_MOST_MOVES = 20_000
# As a share of the median move. Anything finer is the rounding of the arithmetic.
_FINEST = 1e-5
# A pixel of three written digits, such as 0.3 um written with one decimal, is off by up to a third of itself, and the
# mean cosine of its phase is 0.68. A few points may be off the grid altogether, as where gaps were filled in.
_SLACK, _COHERENCE, _ON_GRID = 1 / 3, 0.6, 0.95
# Between two moves of over a pixel, rounding makes no step at all at most about twice as likely as a step to any one
# neighbouring pixel.
_ZERO_ODDS = 2.0
_ALPHA, _LEAST_EXCESS = 0.001, 0.05


def pixel_grid(tracks: Tracks) -> float | None:
    """Pitch of the coarsest square grid on which x and y lie, or None if there is none or too little movement.

    Each track may have its own origin. Positions that are merely written with few decimals lie on a grid too, so
    compare the pitch with a typical step. Movies with different pixels give a pitch that divides them all, if any.
    """
    steps = _sizes(tracks.steps()[2])
    if len(steps) < _LEAST_MOVES:
        return None
    # Distances from the start span many pixels even where all steps are alike, which would otherwise mimic a grid.
    spans = _sizes(tracks.positions - tracks.positions[tracks.offsets[:-1]][tracks.cell])
    finest = _FINEST * np.median(steps)
    gaps = np.diff(steps, prepend=0)
    smallest = np.quantile(steps, [0, 0.002, 0.01, 0.05, 0.2], method="lower")
    guesses = np.unique([*np.outer(smallest, [1, 1 / 2, 1 / 3]).flat, gaps[gaps > finest].min(), 0.1, 0.01, 0.001])
    sizes = np.sort(np.concatenate([steps, spans]))
    pitches = (_refined(guess, sizes) for guess in guesses[(guesses > finest) & (guesses <= smallest[-1] * 1.5)])
    found = [pitch for pitch in pitches if _lies_on(pitch, steps) and _lies_on(pitch, spans)]
    return float(f"{max(found):.7g}") if found else None


def track_pitches(tracks: Tracks, pitch: float) -> FloatArray:
    """Each track's own pitch, a multiple of `pitch`. They differ where movies of several magnifications are pooled."""
    cell, _, step = tracks.steps()
    pixels = np.rint(step[:, :2] / pitch).astype(np.int64)
    common = np.gcd.reduceat(np.gcd.reduce(pixels, axis=1), tracks.offsets[:-1] - np.arange(len(tracks)))
    sure = np.bincount(cell, np.count_nonzero(pixels, axis=1)) >= _LEAST_MOVES / 2
    return pitch * np.where(sure, common, np.quantile(common[sure], 0.5, method="lower") if sure.any() else 1)


def usual_pitch(tracks: Tracks) -> float:
    """The pitch of the median track; 0 if there is no grid."""
    pitch = pixel_grid(tracks)
    return 0.0 if pitch is None else float(np.median(track_pitches(tracks, pitch)))


class Clicks(NamedTuple):
    """Whether positions are held until the cell is far enough off, as in tracking by hand.

    Attributes:
        found: Whether `excess` is both certain and large enough to matter.
        zero_share: Share of all steps that are zero in x and y.
        excess: Among steps between two moves of over a pixel, the share that are zero beyond what rounding explains.
        threshold: The length that 99% of the other steps reach.
        p: Chance of so many zeros from rounding alone.
    """

    found: bool
    zero_share: float
    excess: float
    threshold: float
    p: float


def clicks(tracks: Tracks, pitch: float | None, tests: float = 1) -> Clicks:
    """Test for held positions, given the result of `pixel_grid`.

    Only steps between two moves count, so dead cells and long pauses do not pass for clicks. A threshold of about one
    pixel looks like rounding, and a true stop of a single frame with no noise looks like a click.
    """
    cell, _, step = tracks.steps()
    plane = step[:, :2]
    length = np.linalg.norm(plane, axis=1)
    if pitch is None:
        pixels = np.where(length > 0, np.inf, 0)
    else:
        pixels = np.linalg.norm(np.rint(plane / track_pitches(tracks, pitch)[cell, None]), axis=1)
    between = pixels[1:-1][(cell[:-2] == cell[2:]) & (pixels[:-2] >= 2) & (pixels[2:] >= 2)]
    zeros, singles, odds = np.sum(between == 0), np.sum(between == 1), _ZERO_ODDS / (2 * plane.shape[1])
    p = float(special.bdtrc(zeros - 1, zeros + singles, odds / (1 + odds)))
    excess = float(max(zeros - odds * singles, 0) / max(len(between), 1))
    threshold = float(np.quantile(length[pixels > 0], 0.01)) if pixels.any() else np.nan
    return Clicks(p < _ALPHA / tests and excess > _LEAST_EXCESS, float(np.mean(pixels == 0)), excess, threshold, p)


def is_coarse(tracks: Tracks) -> bool:
    """Whether so many steps are exactly zero that they would pass for pauses."""
    return bool(np.mean(~tracks.steps()[2].any(axis=1)) > _MOST_ZERO_STEPS)


def _sizes(moves: FloatArray) -> FloatArray:
    """Sizes of the moves along x and y that are not zero, in rising order, and evenly thinned if there are many."""
    sizes = np.abs(moves[:, :2]).ravel()
    sizes = np.sort(sizes[sizes > 1e-9 * sizes.max()])
    return sizes[:: len(sizes) // _MOST_MOVES + 1]


def _refined(pitch: float, sizes: FloatArray) -> float:
    """The pitch by least squares, on ever longer moves so that its error never adds up to a miscounted pixel."""
    reach, used = 1.5, 0
    while used < len(sizes):
        used = int(np.searchsorted(sizes, reach * pitch))
        pixels = np.rint(sizes[:used] / pitch)
        if pixels.any():
            pitch = float(pixels @ sizes[:used] / (pixels @ pixels))
        reach = 2 * reach - 0.5
    return pitch


def _lies_on(pitch: float, sizes: FloatArray) -> bool:
    # A move that is not zero is at least one pixel.
    off = np.minimum(np.abs(sizes / pitch - np.maximum(np.rint(sizes / pitch), 1)), 0.5)
    return bool(np.mean(off <= _SLACK) >= _ON_GRID and np.mean(np.cos(2 * np.pi * off)) > _COHERENCE)
