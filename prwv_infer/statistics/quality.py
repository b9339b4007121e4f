"""Warnings about features of the data that will spoil a fit.

Every test compares a cell with itself, so cells that merely differ in speed set none of them off.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.statistics import grid
from prwv_infer.statistics.turning import circling
from prwv_infer.tracks import Tracks

# For Gaussian steps in 2-D, five times the upper quartile is more than 8 standard deviations.
_JUMP = 5.0
_SHARE_OF_PATH = 0.01


def _jump_ratios(cell: IntArray, t: FloatArray, positions: FloatArray, movie: IntArray) -> FloatArray:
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
    return _jump_ratios(cell, t, positions, movie) > _JUMP


class _Steps:
    """The steps of one condition."""

    def __init__(self, tracks: Tracks) -> None:
        self.tracks = tracks
        self.movie, self.movie_names = tracks.movies()
        self.cell, self.duration, self.step = tracks.steps()
        self.length = np.linalg.norm(self.step, axis=1)
        # Pairs of successive steps that last equally long.
        self.paired = (np.diff(self.cell) == 0) & np.isclose(self.duration[1:], self.duration[:-1], rtol=0.05, atol=0)

    @cached_property
    def clicks(self) -> grid.Clicks:
        return grid.clicks(self.tracks, grid.pixel_grid(self.tracks))

    def per_track(self, values: np.ndarray, cell: IntArray | None = None) -> FloatArray:
        return np.bincount(self.cell if cell is None else cell, values, len(self.tracks)).astype(float)

    def correlation(self, vectors: FloatArray, cell: IntArray, pairs: BoolArray, lag: int) -> tuple[float, float]:
        """Correlation of vectors `lag` apart, with each track on its own scale, and its standard error."""
        first, second, cell = vectors[:-lag][pairs], vectors[lag:][pairs], cell[lag:][pairs]
        power = self.per_track(np.sum(first**2 + second**2, axis=1) / 2, cell)
        product = self.per_track(np.sum(first * second, axis=1), cell)
        weights = np.bincount(cell, minlength=len(power))[power > 0]
        if not weights.sum():
            return 0.0, np.inf
        return np.average(product[power > 0] / power[power > 0], weights=weights), weights.sum() ** -0.5


class _Finding(NamedTuple):
    """A warning with a place for its figure, so that conditions with the same problem share one sentence."""

    text: str
    figure: str


def _clicked(steps: _Steps) -> _Finding | None:
    if not steps.clicks.found:
        return None
    return _Finding(
        "The cells seem to have been tracked by hand, with many steps of zero ({}), so speed depends on how often they "
        "were clicked. Check that all conditions were tracked alike, and rely most on displacement.",
        f"{steps.clicks.zero_share:.0%}",
    )


def _coarse(steps: _Steps) -> _Finding | None:
    zero = np.mean(steps.length == 0)
    advice = "Use fewer frames (--every), or track again with sub-pixel positions."
    if zero == 1:
        return _Finding("No cell ever moves ({} of the steps are zero). Check the position columns.", "100%")
    if steps.clicks.found:
        return None
    if zero > 0.1:
        return _Finding(
            "Many steps are exactly zero ({}), as when cells are clicked by hand or positions are rounded. "
            f"The models expect Gaussian noise, so noise and persistence will be biased. {advice}",
            f"{zero:.0%}",
        )
    sizes = np.abs(steps.step[:, 0])
    sizes = sizes[sizes > 1e-6 * np.median(steps.length)]
    if len(sizes) < 30:
        return None
    multiples, typical = sizes / sizes.min(), np.median(steps.length) / sizes.min()
    if typical < 3 and np.mean(np.abs(multiples - np.rint(multiples)) < 0.05) > 0.95:
        return _Finding(
            f"Positions are whole pixels and a typical step is few of them ({{}}), which biases the noise. {advice}",
            f"{typical:.1f}",
        )
    return None


def _jumping(steps: _Steps) -> _Finding | None:
    tracks, cell = steps.tracks, steps.tracks.cell
    ratios = _jump_ratios(cell, tracks.t, tracks.positions, steps.movie[cell])
    found = ratios[ratios > _JUMP]
    # Jumps matter once they add a few per cent to the sum of squared steps.
    if np.sum(found**2) < max(0.02 * np.sum(ratios**2), 3 * _JUMP**2):
        return None
    # They change the measured speed only if they are also a share of the path.
    return _Finding(
        f"{'Some' if found.sum() > _SHARE_OF_PATH * ratios.sum() else 'A few'} steps are over {_JUMP:g} times longer "
        f"than is usual for their cell and look like mislinks ({{}}). "
        "They inflate the noise and shorten the persistence. Cut the tracks there with --cut-jumps.",
        f"{len(found):,} of {len(steps.length):,}",
    )


def _stationary(steps: _Steps) -> _Finding | None:
    tracks, cell = steps.tracks, steps.tracks.cell
    centres = np.add.reduceat(tracks.positions, tracks.offsets[:-1]) / tracks.lengths[:, None]
    spread = steps.per_track(np.sum((tracks.positions - centres[cell]) ** 2, axis=1), cell)
    # Around a fixed point the spread is half the sum of squared steps. For a random walk it is n / 6 times that sum.
    long = tracks.lengths >= 20
    still = long & (spread <= 0.65 * steps.per_track(steps.length**2))
    if still.sum() < max(3, 0.1 * long.sum()) or not steps.length.any():
        return None
    return _Finding(
        "Some tracks only wobble around one spot ({}), as debris and dead cells do, and will pass for a spread in "
        "speed or persistence. If they are not living cells, leave them out with --min-extent.",
        f"{still.sum():,} of {len(tracks):,}",
    )


def _drifting(steps: _Steps) -> _Finding | None:
    """Rayleigh's test on the directions from each track's start to its end, which are independent between cells."""
    tracks = steps.tracks
    net = tracks.positions[tracks.offsets[1:] - 1] - tracks.positions[tracks.offsets[:-1]]
    distance = np.linalg.norm(net, axis=1)
    groups = pd.DataFrame(net[distance > 0] / distance[distance > 0, None]).groupby(steps.movie[distance > 0])
    sizes, alignment = groups.size().to_numpy(), np.linalg.norm(groups.mean().to_numpy(), axis=1)
    # Chi-squared at about p = 0.0001, raised for the number of movies that are tested.
    threshold = 12 + 3 * tracks.dims + 2 * np.log(max(len(sizes), 1))
    drifting = (tracks.dims * sizes * alignment**2 > threshold) & (alignment > 0.15)
    if not drifting.any():
        return None
    where = f" in {drifting.sum()} of {len(sizes)} movies" if len(sizes) > 1 else ""
    return _Finding(
        "The cells share a direction ({}), from stage drift, flow or taxis, which will pass for persistence. "
        "Add a common velocity to the model with --with drift.",
        f"alignment {alignment[drifting].max():.2f}{where}",
    )


def drifts(tracks: Tracks) -> bool:
    """Whether the tracks of any movie share a direction, be it only through the wandering of the stage."""
    return _drifting(_Steps(tracks)) is not None


def _shaking(steps: _Steps) -> _Finding | None:
    """Correlation between the steps that different cells take at the same time, beyond any steady drift."""
    tracks = steps.tracks
    steady = np.add.reduceat(steps.step, tracks.offsets[:-1] - np.arange(len(tracks))) / (tracks.lengths - 1)[:, None]
    rest = steps.step - steady[steps.cell]
    size = np.linalg.norm(rest, axis=1)
    used = (size > 0) & (steps.length > 0)
    when = [steps.movie[steps.cell][used], tracks.t[tracks.continues][used]]
    frames = pd.DataFrame(rest[used] / size[used, None]).groupby(when)
    counts = frames.size().to_numpy()
    if not (pairs := np.sum(counts * (counts - 1))):
        return None
    shared = (np.sum(frames.sum().to_numpy() ** 2) - counts.sum()) / pairs
    # Persistence ties the frames together, so the number of cells limits the precision, not that of the steps.
    if shared < 0.05 + 3 / len(tracks) + 4 * pairs**-0.5:
        return None
    return _Finding(
        "The cells move together from frame to frame (correlation {}), as when the stage shakes, so they are not "
        "independent. Register the images and track again.",
        f"{shared:.2f}",
    )


def _processed(steps: _Steps) -> _Finding | None:
    advice = "The models need the raw detections: export the tracks again with that turned off."
    change, cell = np.diff(steps.step, axis=0), steps.cell[1:]
    moving = steps.paired & (steps.length[1:] > 0)
    if moving.sum() < 100:
        return None
    size, scale = np.linalg.norm(change, axis=1), steps.length[1:]
    straight = np.mean(size[moving] < 2e-3 * scale[moving])
    # Rounded positions repeat a step as often as they reverse it, and very persistent cells come close by chance.
    reversed_ = np.mean(np.linalg.norm(steps.step[1:] + steps.step[:-1], axis=1)[moving] < 2e-3 * scale[moving])
    # On a coarse grid, no change is about as likely as the least change in any one of four directions.
    changed = pd.Series(size).where(moving & (size >= 2e-3 * scale))
    least = changed < 1.01 * changed.groupby(cell).transform("min")
    on_grid = np.sum(least & (least.groupby(cell).transform("sum") > 1)) / 4 / moving.sum()
    near = np.mean(size[moving] < 2e-2 * scale[moving]) - straight
    if straight > 0.02 + max(2 * reversed_, 3 * on_grid) + near and not (steps.clicks.found or _coarse(steps)):
        return _Finding(
            f"Steps repeat the one before ({{}}), so gaps seem to have been filled by interpolation. {advice}",
            f"{straight:.0%}",
        )
    # Smoothing makes successive steps alike. Without that, a pattern in them has some other cause.
    if steps.correlation(steps.step, steps.cell, steps.paired, 1)[0] < 0.2 or circling(steps.tracks):
        return None
    # Changes of velocity in a persistent walk with noise are correlated by at most 0.25 at lag 1, by no less than
    # -0.25 at lag 2 and by no less than -0.14 beyond. A moving average over k frames gives about -0.5 at lag k.
    breaks = np.cumsum(np.append(0, ~steps.paired))
    for lag in range(1, 10):
        pairs = breaks[lag + 1 :] == breaks[: -lag - 1]
        value, error = steps.correlation(change, cell, pairs, lag)
        if (value - 0.3 if lag == 1 else -value - (0.28 if lag == 2 else 0.18)) > 3 * error:
            return _Finding(
                "The tracks look smoothed (changes of velocity are correlated, {}), which hides the noise and "
                f"lengthens the persistence. {advice}",
                f"{value:.2f} at lag {lag}",
            )
    return None


def _circling(steps: _Steps) -> _Finding | None:
    if (found := circling(steps.tracks)) is None:
        return None
    sense = f"from +x towards {'+' if found.degrees > 0 else '−'}y" if found.share else "each in its own sense"
    return _Finding(
        "The cells circle: they turn more to one side ({}). No model here does that, and it shortens the persistence, "
        "so compare conditions by speed and displacement.",
        f"{abs(found.degrees):.0f}° a frame, {sense}",
    )


def _unresolved(steps: _Steps) -> _Finding | None:
    value, error = steps.correlation(steps.step, steps.cell, steps.paired, 1)
    if value + 3 * error > 0.1:
        return None
    if value + 3 * error < -0.08:
        return _Finding(
            "Successive steps tend to reverse (correlation {}), so noise outweighs movement from frame to frame and "
            "the results depend on the model of the noise. Check that they hold with fewer frames (--every).",
            f"{value:.2f}",
        )
    return _Finding(
        "Successive steps are hardly correlated ({}): persistence lasts about a frame or less, or noise hides it. "
        "Trust the diffusion coefficient more than speed or persistence, or film at a shorter interval.",
        f"{value:.2f}",
    )


def _fragmented(steps: _Steps) -> _Finding | None:
    lengths = steps.tracks.lengths
    short = np.mean(lengths < 10)
    # Short tracks do no harm in a short movie. In a long one they mean that cells keep being lost.
    if short < 0.2 or len(lengths) < 20 or np.quantile(lengths, 0.95) < 50:
        return None
    return _Finding(
        "Many tracks have fewer than 10 points ({}) although others are long, so cells are often lost, and one cell "
        "may count several times. Check that the results hold with --min-points 10.",
        f"{short:.0%}",
    )


# Each with the correction that makes it needless.
_CHECKS: dict[Callable[[_Steps], _Finding | None], str | None] = {
    _clicked: None,
    _coarse: "pixels",
    _jumping: "outliers",
    _stationary: "stuck",
    _drifting: "drift",
    _shaking: "stage",
    _processed: None,
    _circling: None,
    _unresolved: "resolution",
    _fragmented: None,
}
_FILTERS = {"cut_jumps": "outliers", "min_extent": "stuck"}  # What each of them deals with.


def data_warnings(tracks: Tracks, corrected: Mapping[str | None, Collection[str]] | None = None) -> list[str]:
    """What in the tracks will spoil a fit, unless it is `corrected`. Conditions are judged one by one."""
    conditions, filters = tracks.conditions, tracks.source.get("filters", {})
    figures: dict[str, list[str]] = defaultdict(list)
    for name in conditions:
        steps = _Steps(tracks if len(conditions) == 1 else tracks.select(condition=name))
        done = [*(corrected or {}).get(name, ()), *(kind for option, kind in _FILTERS.items() if filters.get(option))]
        for finding in filter(None, (check(steps) for check, correction in _CHECKS.items() if correction not in done)):
            figures[finding.text].append(finding.figure if len(conditions) == 1 else f"{name}: {finding.figure}")
    # Doubts about the calibration, which only the reader can see.
    return list(tracks.source.get("warnings", ())) + [
        text.replace("{}", "; ".join(found[:8]) + (f"; {len(found) - 8} more conditions" if found[8:] else ""))
        for text, found in figures.items()
    ]
