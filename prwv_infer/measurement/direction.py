"""Whether the cells of a condition go somewhere together."""

from functools import cached_property

import numpy as np

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.findings import Finding
from prwv_infer.measurement.dishes import groups_of
from prwv_infer.measurement.quantities import VELOCITIES
from prwv_infer.measurement.values import Direction, Value
from prwv_infer.model.parameter import Scales
from prwv_infer.statistics import direction
from prwv_infer.statistics.direction import Velocity
from prwv_infer.statistics.stage import Stage
from prwv_infer.tracks import Tracks

_LEAST_DRIFT = 0.03  # Of a cell's step. Anything slower changes no estimate.
_ANCHORED = 0.9


class Heading:
    """The mean velocity of one condition's moving cells. It is over the dish if stuck cells show a creeping stage.

    Attributes:
        tracks: As they were recorded.
        stuck: Which of them only wobble around one spot.
        step: The typical cell's step along one axis.
        creep: The velocity of the stuck cells, if nearly all the moving ones have enough of those in their movie.
        creeps: Whether that is a drift.
        whole: The velocity of the condition, which is `clear` if it is beyond doubt and large enough to matter.
    """

    def __init__(self, tracks: Tracks, stage: Stage, stuck: BoolArray, tiles: IntArray | None, tests: float) -> None:
        self._tests = tests
        self.tracks, self.stage, self.stuck, everyone = tracks, stage, stuck, np.ones(len(tracks), dtype=bool)
        self.step, self._mean = Scales.of(tracks).step, direction.MeanVelocity(tracks, stage, tiles)
        found = direction.against_stuck(stage.tracks, stuck, everyone)
        # Movies without stuck cells would be left out, and the rest could then not speak for the condition.
        self.creep = found.stage if found and found.others >= _ANCHORED * (~stuck).sum() else None
        self.creeps = self.creep is not None and self._matters(self.creep)
        self.whole = self.velocity(everyone)
        self.clear = self._matters(self.whole)

    def velocity(self, cells: BoolArray) -> Velocity:
        """That of the moving ones among some cells."""
        if self.creeps and (found := direction.against_stuck(self.stage.tracks, self.stuck, cells)):
            return found.relative
        moving = cells & ~self.stuck
        return self._mean(moving if moving.any() else cells)

    @cached_property
    def scattered(self) -> bool:
        """Whether the cells of some single movie drift, whatever the others do."""
        movie, names = self.tracks.movies()
        if len(names) == 1 or self.creeps:
            return False
        movies = ((movie == index) & ~self.stuck for index in np.unique(movie[~self.stuck]))
        return any(self._matters(self._mean(own), len(names)) for own in movies)

    def _matters(self, found: Velocity, movies: int = 1) -> bool:
        level = direction.ALPHA / self._tests / movies
        return bool(found.p < level and np.linalg.norm(found.value) * self.tracks.interval > _LEAST_DRIFT * self.step)

    def values(self, condition: str | None, stimulus: FloatArray | None) -> list[Value]:
        """The velocity along each axis, in the condition and in each of its dishes."""
        values = []
        for group, rows in groups_of(condition, self.tracks, wells=True):
            own = self.velocity(np.bincount(rows, minlength=len(self.tracks)) > 0)
            for axis, (value, low, high) in own.along(stimulus).items():
                values.append(Value(group, VELOCITIES[axis].name, len(rows), value, low, high, (high - low) / 3.92))
        return values

    def direction(self, stimulus: FloatArray | None, speed: float) -> Direction:
        """What there is to say of the direction, given the measured speed."""
        tracks, vector, unit = self.tracks, self.whole.value, "/".join(self.tracks.units)
        share = alike = None
        if np.isnan(self.whole.p):
            found = [Finding("direction", "few")]
        elif not self.clear:
            found = [Finding("direction", "scattered" if self.scattered else "absent", False)]
        else:
            share = min(float(np.linalg.norm(vector)) / speed, 1.0)
            along = self.whole.along(vector if tracks.dims > 1 else 90 - 90 * np.sign(vector))["along"]
            found = [Finding("direction", "present", True, vector=vector, along=along, share=share, unit=unit)]
            if stimulus is not None:
                found.append(Finding("components", axes=self.whole.along(stimulus), unit=unit))
            alike, spread, *_ = direction.response_spread(self.stage.tracks.select(~self.stuck), vector, self._tests)
            if alike is not None:
                found.append(Finding("response", "", alike, spread=spread, unit=unit))
        if self.creep and (self.clear or self.creeps):
            found.append(Finding("creep", "", self.creeps, size=float(np.linalg.norm(self.creep.value)), unit=unit))
        axes, measures = (
            tuple(self.whole.along(stimulus)),
            direction.chemotaxis(tracks, stimulus).reset_index().to_dict("records"),
        )
        return Direction(self.clear, float(self.whole.p), axes, share, alike, tuple(measures), tuple(found))
