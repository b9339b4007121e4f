"""Whether the cells of a condition go somewhere together."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment.findings import Finding
from prwv_infer.model.parameter import Scales
from prwv_infer.statistics import direction
from prwv_infer.statistics.stage import Stage
from prwv_infer.tracks import Tracks

COLUMNS = ("condition", "reference", "axis", "difference", "low", "high", "p_increase", "unit", "design", "replicates")
_LEAST_DRIFT = 0.03  # Of a cell's step. Anything slower changes no estimate.
_ANCHORED = 0.9


class Heading:
    """The mean velocity of one condition's moving cells. It is over the dish if stuck cells show a creeping stage.

    Attributes:
        tracks: As they were recorded.
        stuck: Which of them only wobble around one spot.
        anchors: `against_stuck`, if nearly all the moving cells have enough of those in their movie.
        creeps: Whether they drift.
    """

    def __init__(self, tracks: Tracks, stage: Stage) -> None:
        self.tracks, self.stage, self.stuck = tracks, stage, direction.stuck_cells(stage)
        self._velocities: dict[tuple[Any, ...], pd.DataFrame] = {}
        anchors = direction.against_stuck(stage, self.stuck)
        # Movies without stuck cells would be left out, and the rest could then not speak for the condition.
        whole = anchors is not None and anchors["cells"].iloc[-1] >= _ANCHORED * (~self.stuck).sum()
        self.anchors = anchors if whole else None
        self.creeps = self.anchors is not None and self._matters(self.anchors[self.anchors["of"] == "stage"])

    def velocity(self, towards: FloatArray | None = None, replicate: str | None = None) -> pd.DataFrame:
        """The table of `mean_velocity`, for one replicate or for all."""
        key = None if towards is None else tuple(towards), replicate
        if key not in self._velocities:
            self._velocities[key] = self._velocity(towards, replicate)
        return self._velocities[key]

    def _velocity(self, towards: FloatArray | None, replicate: str | None) -> pd.DataFrame:
        own = np.ones(len(self.tracks), dtype=bool)
        if replicate is not None:
            own = (self.tracks.labels["replicate"] == replicate).to_numpy()
        if self.creeps:
            stage = self.stage._replace(tracks=self.stage.tracks.select(own))
            if (both := direction.against_stuck(stage, self.stuck[own], towards)) is not None:
                return both[both["of"] == "cells"].drop(columns="of")
        moving = own & ~self.stuck
        return direction.mean_velocity(self.tracks.select(moving if moving.any() else own), self.stage, towards)

    @cached_property
    def clear(self) -> bool:
        """Whether the velocity is beyond doubt, and large enough to matter."""
        return self._matters(self.velocity())

    @cached_property
    def scattered(self) -> bool:
        """Whether the cells of some single movie drift, whatever the others do."""
        count = len(self.tracks.movies()[1])
        if count == 1 or self.creeps or self.stuck.all():
            return False
        movies = direction.movie_velocities(self.tracks.select(~self.stuck), self.stage)
        return any(self._matters(own, direction.ALPHA / count) for _, own in movies.groupby("movie", dropna=False))

    def _matters(self, table: pd.DataFrame, level: float = direction.ALPHA) -> bool:
        step = np.linalg.norm(table["velocity"]) * self.tracks.interval
        return bool((table["p"] < level).any() and step > _LEAST_DRIFT * Scales.of(self.tracks).step)


def directed(heading: Heading, towards: FloatArray | None, v0: float | None, allowed: bool) -> Finding:
    """The finding on direction, given the fitted `v0` if it is resolved, and whether that fit `allowed` for drift."""
    table, tracks = heading.velocity(towards), heading.tracks
    velocity, unit = heading.velocity()["velocity"].to_numpy(), "/".join(tracks.units)
    facts: dict[str, Any] = {"table": table, "vector": velocity, "unit": unit, "given": towards is not None}
    facts["creep"] = None
    if heading.creeps and heading.anchors is not None:
        facts["creep"] = float(np.linalg.norm(heading.anchors.loc[heading.anchors["of"] == "stage", "velocity"]))
    if table["p"].isna().any():
        return Finding("direction", "few", **facts)
    if not heading.clear:
        return Finding("direction", "scattered" if heading.scattered else "absent", False, **facts)
    speed = float(np.linalg.norm(velocity))
    share = v0 and min(speed / np.sqrt(tracks.dims * v0**2 + allowed * speed**2), 1.0)
    response = direction.response_spread(heading.stage.tracks.select(~heading.stuck), velocity)
    facts |= {"along": heading.velocity(velocity if tracks.dims > 1 else 90 - 90 * np.sign(velocity)).iloc[0]}
    facts |= {"share": share, "response": response, "anchored": heading.anchors is not None, "allowed": allowed}
    return Finding("direction", "present", True, **facts)
