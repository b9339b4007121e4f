"""The detectors of what in the tracks may spoil an answer or a fit.

Every test compares a cell with itself, so cells that merely differ in speed set none of them off.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from prwv_infer.findings import Affects, Diagnostic, quoted
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.measurement.space import with_tiles
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.jumps import JUMP, jump_ratios
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.multiplicity import ROUGH, errors, margin, step_up
from prwv_infer.tracks import Tracks

_SHARE_OF_PATH = 0.01
_SHARE_OF_STEP = 0.05  # A stage that adds this much to the variance of a step shows in the measured speed.
_UNLIKE = 2.0  # The factor between two conditions' median tracks, or their movies, that is warned of.


def _found(code: str, affects: Affects = Affects.ANSWER, **numbers: ArrayLike) -> Diagnostic:
    return Diagnostic(code, affects, None, {name: np.asarray(value).item() for name, value in numbers.items()})


def _rounding(seen: Inspection) -> Diagnostic | None:
    if (zero := np.mean(seen.length == 0)) == 1:
        return _found("no_motion")
    if seen.clicks.found:
        return _found("hand_tracked", zero_share=seen.clicks.zero_share)
    sizes, typical = np.abs(seen.step[:, 0]), np.median(seen.length)
    sizes = sizes[sizes > 1e-6 * typical]
    # A typical step is then so few pixels that rounding lengthens it.
    if zero <= 0.1 and len(sizes) >= 30 and typical < 3 * sizes.min():
        multiples = sizes / sizes.min()
        if np.mean(np.abs(multiples - np.rint(multiples)) < 0.05) > 0.95:
            return _found("coarse_pixels", zero_share=zero)
    return _found("coarse_pixels", zero_share=zero) if zero > 0.1 else None


def _jumping(seen: Inspection) -> Diagnostic | None:
    tracks, cell = seen.tracks, seen.tracks.cell
    ratios = jump_ratios(cell, tracks.t, tracks.positions, seen.movie[cell])
    found = ratios[ratios > JUMP]
    # Jumps matter once they add a few per cent to the sum of squared steps.
    if np.sum(found**2) < max(0.02 * np.sum(ratios**2), 3 * JUMP**2) or tracks.source.get("filters", {}).get(
        "cut_jumps"
    ):
        return None
    # They change the measured speed only if they are also a share of the path.
    affects = Affects.ANSWER if found.sum() > _SHARE_OF_PATH * ratios.sum() else Affects.FIT
    return _found("mislinks", affects, count=len(found), steps=len(seen.length))


def _stationary(seen: Inspection) -> Diagnostic | None:
    tracks, first = seen.tracks, seen.tracks.offsets[:-1]
    centres = np.add.reduceat(tracks.positions, first) / tracks.lengths[:, None]
    spread = np.add.reduceat((tracks.positions - np.repeat(centres, tracks.lengths, axis=0)) ** 2, first).sum(axis=1)
    # Around a fixed point the spread is half the sum of squared steps. For a random walk it is n / 6 times that sum.
    # This also finds those that are too few in their movie to be sure of.
    long = tracks.lengths >= 20
    still = seen.stuck | (long & (spread <= 0.65 * np.bincount(seen.cell, seen.length**2)))
    if still.sum() < max(3, 0.1 * (long | still).sum()) or not seen.length.any():
        return None
    if tracks.source.get("filters", {}).get("min_extent"):
        return None
    return _found("stationary_cells", count=still.sum(), tracks=len(tracks))


def _drifting(seen: Inspection) -> Diagnostic | None:
    return _found("shared_direction", Affects.FIT, alignment=seen.alignment) if seen.alignment else None


def _shaking(seen: Inspection) -> Diagnostic | None:
    if not seen.stage.found:
        return None
    share = np.average([each.share.mean() for each in seen.stage.movies], weights=np.bincount(seen.movie[seen.cell]))
    return _found("stage_shakes", Affects.ANSWER if share > _SHARE_OF_STEP else Affects.FIT, share=share / (1 + share))


def _processed(seen: Inspection) -> Diagnostic | None:
    change, cell, scale = np.diff(seen.step, axis=0), seen.cell[1:], seen.length[1:]
    if (moving := seen.paired & (scale > 0)).sum() < 100:
        return None
    size = np.sqrt(np.einsum("ij,ij->i", change, change))
    if (straight := np.mean(size[moving] < 2e-3 * scale[moving])) > 0.02 and not _rounding(seen):
        # Rounded positions repeat a step as often as they reverse it, and very persistent cells come close by chance.
        reversed_ = np.mean(np.linalg.norm(seen.step[1:] + seen.step[:-1], axis=1)[moving] < 2e-3 * scale[moving])
        # On a coarse grid, no change is about as likely as the least change in any one of four directions.
        changed = pd.Series(size).where(moving & (size >= 2e-3 * scale))
        least = changed < 1.01 * changed.groupby(cell).transform("min")
        on_grid = np.sum(least & (least.groupby(cell).transform("sum") > 1)) / 4 / moving.sum()
        near = np.mean(size[moving] < 2e-2 * scale[moving]) - straight
        if straight > 0.02 + max(2 * reversed_, 3 * on_grid) + near:
            return _found("interpolated", share=straight)
    # Smoothing makes successive steps alike. Without that, a pattern in them has some other cause.
    if seen.next_step[0] < 0.2 or seen.circling:
        return None
    # Changes of velocity in a persistent walk with noise are correlated by at most 0.25 at lag 1, by no less than
    # -0.25 at lag 2 and by no less than -0.14 beyond. A moving average over k frames gives about -0.5 at lag k.
    breaks = np.cumsum(np.append(0, ~seen.paired))
    if seen.stage.found:  # Its few frames can show any pattern by chance, and every cell would repeat that.
        change = np.diff(seen.stage.tracks.steps()[2], axis=0)
    for lag in range(1, 10):
        value, error = seen.correlation(change, cell, breaks[lag + 1 :] == breaks[: -lag - 1], lag)
        if (value - 0.3 if lag == 1 else -value - (0.28 if lag == 2 else 0.18)) > errors(3, seen.assay.tests) * error:
            return _found("smoothed", correlation=value, lag=lag)
    return None


def _circling(seen: Inspection) -> Diagnostic | None:
    if (found := seen.circling) is None:
        return None
    return _found("circling", degrees=found.degrees, shared=found.share)


def _uncorrelated(seen: Inspection) -> Diagnostic | None:
    value, error = seen.next_step
    if (most := value + errors(3, seen.assay.tests) * error) > 0.1:
        return None
    return _found("steps_reverse" if most < -0.08 else "steps_uncorrelated", Affects.FIT, correlation=value)


def _fragmented(seen: Inspection) -> Diagnostic | None:
    lengths = seen.tracks.lengths
    # Short tracks do no harm in a short movie. In a long one they mean that cells keep being lost.
    if (short := np.mean(lengths < 10)) < 0.2 or len(lengths) < 20 or np.quantile(lengths, 0.95) < 50:
        return None
    return _found("short_tracks", Affects.NOTHING, share=short)


DETECTORS: list[Callable[[Inspection], Diagnostic | None]] = [
    *(_rounding, _jumping, _stationary, _drifting, _shaking, _processed, _circling, _uncorrelated, _fragmented)
]


def diagnose(tracks: Tracks, inspections: Mapping[str | None, Inspection] | None = None) -> list[Diagnostic]:
    """Doubts about the calibration, which only the reader can see, and then what is detected in each condition."""
    inspections = inspections or {
        name: Inspection(own, with_tiles(Moves(own, own.interval, 1, Assay(tests=len(tracks.conditions)))).assay)
        for name, own in tracks._by_condition().items()
    }
    Inspection.test_together(inspections.values())
    found = [Diagnostic("file_in_doubt", Affects.ANSWER, details=quoted(x)) for x in tracks.source.get("warnings", ())]
    for name, seen in inspections.items():
        found += [replace(each, condition=name) for detector in DETECTORS if (each := detector(seen))]
    return found


def unlike(conditions: Mapping[str | None, Tracks], reference: str) -> Iterator[Diagnostic]:
    """Track lengths decide which cells count, and the stretch that is filmed decides when they are seen."""
    lengths = {name: np.median(each.durations) for name, each in conditions.items()}
    filmed = {name: np.quantile(each.t, 0.99) - each.t.min() for name, each in conditions.items()}
    # The standard error of the logarithm of each median. The stretch that is filmed is no sample, and has none.
    error = {name: np.log(each.durations).std() * np.sqrt(np.pi / 2 / len(each)) for name, each in conditions.items()}
    others = [name for name in conditions if name != reference]

    def factor(name: str | None, tests: float, sizes: Mapping[str | None, float]) -> float | None:
        limit = _UNLIKE * np.exp(margin(tests) * np.hypot(error[name], error[reference]) if sizes is lengths else 0)
        return None if 1 / limit < (found := float(sizes[name] / sizes[reference])) < limit else found

    for code, sizes in (("unlike_tracks", lengths), ("unlike_movies", filmed)):
        if far := {name: x for name, x in step_up(others, partial(factor, sizes=sizes), level=ROUGH).items() if x}:
            yield from (Diagnostic(code, Affects.ANSWER, name, {"factor": x}) for name, x in far.items())
            return
