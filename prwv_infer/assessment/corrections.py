"""What an experiment is corrected for. Whatever any condition needs, every condition gets."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from prwv_infer.arrays import FloatArray
from prwv_infer.findings import Finding
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.statistics import direction, grid
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.measures import net_moves
from prwv_infer.statistics.subsets import filmed_together
from prwv_infer.tracks import Tracks

_ORDER = ("stage", "shared", "creep", "pixels", "z-noise", "stuck", "drift", "in-view")
_LEAST_PITCH = 0.3  # In steps. Rounding then adds 1.5% to the variance of a step.
_MOST_ZERO_STEPS = 0.01
_LEVEL, _LEAST_LINK = 0.002, 0.15
_CELLS_FOR_OWN_DRIFT = 20  # A movie with fewer takes the velocity of its condition.


class Needs(NamedTuple):
    """What the tracks of one condition call for before any fit.

    Attributes:
        tracks: The tracks, less any motion of the stage, and any that the cells share and that changes in time.
        evidence: That for each correction.
        velocities: The mean velocity of the moving cells in each movie, by its name.
    """

    tracks: Tracks
    evidence: dict[str, dict[str, Any]]
    velocities: dict[str, FloatArray]


def needs_of(seen: Inspection, without: Collection[str]) -> Needs:
    """`without` names the corrections that are not to be made."""
    tracks, stuck, heading = seen.tracks, seen.stuck, seen.heading
    assert heading is not None
    clean, pitch, creeps = tracks, grid.usual_pitch(tracks), heading.creeps and "stage" not in without
    found: dict[str, dict[str, Any]] = {}
    if seen.stage.found and "stage" not in without:
        clean, movies = seen.stage.tracks, seen.stage.movies
        sizes = np.hstack([np.array([np.hypot(x.shake, x.wander), x.error])[:, x.corrected] for x in movies])
        found["stage"] = dict(zip(("size", "error"), sizes.max(axis=1), strict=True))
    if seen.stage.settled and "stage" not in without:  # A model would take it for persistence.
        clean, found["shared"] = seen.stage.settled, {}
    if creeps:
        clean, found["creep"] = direction.without_creep(clean, stuck), {"count": int(stuck.sum())}
    if (
        clean is tracks
        and pitch
        and (pitch > _LEAST_PITCH * heading.step or np.mean(seen.length == 0) > _MOST_ZERO_STEPS)
    ):
        found["pixels"] = {"pitch": pitch}
    if tracks.dims == 3:
        found["z-noise"] = {}
    if stuck.any():
        found["stuck"] = {"count": int(stuck.sum())}
    if (~stuck).sum() > 1:
        moving = clean.select(~stuck)
        aligned = seen.alignment if clean is tracks else Inspection(moving, Assay(tests=seen.assay.tests)).alignment
        if heading.clear or heading.scattered or (heading.creeps and not creeps) or aligned:
            found["drift"] = {"common": heading.clear}
        if link := _link(moving, seen.assay.tests):
            found["in-view"] = {"correlation": link}
    evidence = {name: facts for name, facts in found.items() if name not in without}
    return Needs(clean, evidence, _velocities(clean, ~stuck | stuck.all()))


def corrections(needs: Mapping[str | None, Needs]) -> list[Finding]:
    """A finding for each correction that any condition needs, with the evidence that was `seen` in each."""
    found = []
    for name in _ORDER:
        if seen := {condition: each.evidence[name] for condition, each in needs.items() if name in each.evidence}:
            unit = needs[next(iter(seen))].tracks.units.space
            found.append(Finding("correction", name, seen=seen, everywhere=len(seen) == len(needs), unit=unit))
    return found


def _velocities(tracks: Tracks, moving: np.ndarray) -> dict[str, FloatArray]:
    """The models hold them fixed, since their errors hardly bear on speed or persistence."""
    (movie, names), net, durations = tracks.movies(), net_moves(tracks), tracks.durations
    owns = (moving & (movie == index) for index in range(len(names)))
    groups = (own if own.sum() >= _CELLS_FOR_OWN_DRIFT else moving for own in owns)
    return {name: net[group].sum(axis=0) / durations[group].sum() for name, group in zip(names, groups, strict=True)}


def _link(tracks: Tracks, tests: int) -> float:
    """The rank correlation between tracks' steps and durations within movies, if it is clear; otherwise 0."""
    cell, elapsed, step = tracks.steps()
    sizes = np.bincount(cell, (step**2).sum(axis=1)) / np.bincount(cell, elapsed)
    # Movies can differ in both for reasons of their own, such as their frame interval.
    frames = np.round(tracks.durations / tracks.interval)
    groups = pd.DataFrame({"size": sizes, "frames": frames}).groupby(filmed_together(tracks))
    ranks = (groups.rank() - 0.5).div(groups["size"].transform("size"), axis=0)
    if not (np.ptp(ranks, axis=0) > 0).all():
        return 0.0
    test = stats.pearsonr(ranks["size"], ranks["frames"])
    return float(test.statistic) if test.pvalue < _LEVEL / tests and abs(test.statistic) > _LEAST_LINK else 0.0
