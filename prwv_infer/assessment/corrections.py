"""What an experiment is corrected for. Whatever any condition needs, every condition gets."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment.direction import Heading
from prwv_infer.assessment.findings import Finding
from prwv_infer.model.parameter import Scales
from prwv_infer.statistics import direction, grid
from prwv_infer.statistics.measures import net_moves
from prwv_infer.statistics.quality import drifts
from prwv_infer.statistics.subsets import filmed_together
from prwv_infer.tracks import Tracks

_ORDER = ("stage", "creep", "pixels", "z-noise", "stuck", "drift", "in-view")
_LEAST_PITCH = 0.3  # In steps. Rounding then adds 1.5% to the variance of a step.
_MOST_ZERO_STEPS = 0.01
_LEVEL, _LEAST_LINK = 0.002, 0.15
_CELLS_FOR_OWN_DRIFT = 20  # A movie with fewer takes the velocity of its condition.


class Inspection(NamedTuple):
    """What the tracks of one condition show before any fit.

    Attributes:
        tracks: The tracks, less any motion of the stage.
        needs: The evidence for each correction that they call for.
        velocities: The mean velocity of the moving cells in each movie, by its name.
        doubts: Findings on what no correction covers.
    """

    tracks: Tracks
    needs: dict[str, dict[str, Any]]
    velocities: dict[str, FloatArray]
    doubts: list[Finding]


def inspect(heading: Heading, without: Collection[str]) -> Inspection:
    """Look at the tracks of one condition. `without` names the corrections that are not to be made."""
    tracks, stage, stuck = heading.tracks, heading.stage, heading.stuck
    creeps = heading.creeps and "stage" not in without
    if "stage" in without:
        stage = stage._replace(found=False, tracks=tracks)
    clean, pitch = direction.without_creep(stage.tracks, stuck) if creeps else stage.tracks, grid.usual_pitch(tracks)
    shaken = stage.table[stage.table["corrected"]]
    coarse = pitch > _LEAST_PITCH * Scales.of(tracks).step or np.mean(~clean.steps()[2].any(axis=1)) > _MOST_ZERO_STEPS
    seen: dict[str, Any] = {
        "stage": stage.found
        and {"size": np.hypot(shaken["shake"], shaken["wander"]).max(), "error": shaken["error"].max()},
        "creep": creeps and {"count": int(stuck.sum())},
        "pixels": clean is tracks and pitch and coarse and {"pitch": pitch},
        "z-noise": tracks.dims == 3 and {"dims": 3},
        "stuck": stuck.any() and {"count": int(stuck.sum())},
    }
    if (~stuck).sum() > 1:
        moving = clean.select(~stuck)
        drifting = heading.clear or heading.scattered or (heading.creeps and not creeps) or drifts(moving)
        link = _link(moving)
        seen |= {"drift": drifting and {"common": heading.clear}, "in-view": link and {"correlation": link}}
    held = grid.clicks(tracks, grid.pixel_grid(tracks))
    clicks = Finding("clicks", zero_share=held.zero_share, threshold=held.threshold, unit=tracks.units.space)
    needs = {name: facts for name, facts in seen.items() if facts and name not in without}
    return Inspection(clean, needs, _velocities(clean, ~stuck | stuck.all()), [clicks] if held.found else [])


def corrections(inspections: Mapping[str | None, Inspection]) -> list[Finding]:
    """A finding for each correction that any condition needs, with the evidence that was `seen` in each."""
    found = []
    for name in _ORDER:
        if seen := {condition: each.needs[name] for condition, each in inspections.items() if name in each.needs}:
            unit = inspections[next(iter(seen))].tracks.units.space
            found.append(Finding("correction", name, seen=seen, everywhere=len(seen) == len(inspections), unit=unit))
    return found


def _velocities(tracks: Tracks, moving: np.ndarray) -> dict[str, FloatArray]:
    """The models hold them fixed, since their errors hardly bear on speed or persistence."""
    (movie, names), net, durations = tracks.movies(), net_moves(tracks), tracks.durations
    owns = (moving & (movie == index) for index in range(len(names)))
    groups = (own if own.sum() >= _CELLS_FOR_OWN_DRIFT else moving for own in owns)
    return {name: net[group].sum(axis=0) / durations[group].sum() for name, group in zip(names, groups, strict=True)}


def _link(tracks: Tracks) -> float:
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
    return float(test.statistic) if test.pvalue < _LEVEL and abs(test.statistic) > _LEAST_LINK else 0.0
