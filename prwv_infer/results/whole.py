"""`Results`: all that a run found. The tables, the report and the terminal are views of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from prwv_infer.assessment.theory import Theory
from prwv_infer.designs.changes import Phase
from prwv_infer.designs.effects import Study
from prwv_infer.designs.table import Effect
from prwv_infer.findings import Diagnostic
from prwv_infer.measurement.curves import Curves
from prwv_infer.measurement.response import Response
from prwv_infer.measurement.space import Map
from prwv_infer.measurement.values import Direction, Measurement
from prwv_infer.results.fits import Fits
from prwv_infer.statistics.targets import Target
from prwv_infer.tracks import Units


def differ(analysed: float, read: float) -> bool:
    """Whether the interval of an analysis is to be told apart from that of its tracks."""
    return abs(analysed / read - 1) > 0.01


@dataclass(frozen=True)
class Data:
    """What was read. A bare MSD curve has no `tracks`. `suggestion` says how its further columns could be used."""

    notes: tuple[str, ...] = ()
    source: dict[str, Any] = field(default_factory=dict)
    tracks: int = 0
    points: int = 0
    dims: int = 0
    interval: float = 0
    suggestion: str = ""


@dataclass(frozen=True)
class Run:
    """How to repeat the run. While it is `fitting`, its results hold only what was measured.

    If the phases were fitted apart, `by_phase` names the inner folder that holds those results.
    """

    command: str
    seed: int
    versions: dict[str, str]
    fitting: bool = False
    by_phase: str = ""


@dataclass(frozen=True)
class Results:
    """A bare MSD curve has no `measurement`, and neither have the folders of the first releases.

    Attributes:
        effects: Of conditions and of terms, on measured and on fitted quantities.
        cells: A row for each track, with its labels and its own measured values.
        curves: For each condition, in the `order` of the figures.
        theory: PRW and PRW-V on the autocorrelation of each condition whose cells move.
        course: The time course, with the `COLUMNS` of `measurement.course`.
        targets: That of each movie, by its name.
        profiles: Motion against distance, with the `COLUMNS` of `measurement.space`.
    """

    units: Units
    data: Data
    run: Run
    measurement: Measurement | None = None
    study: Study = field(default_factory=Study)
    effects: tuple[Effect, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    cells: pd.DataFrame | None = None
    curves: tuple[Curves, ...] = ()
    fits: Fits = field(default_factory=Fits)
    theory: tuple[Theory, ...] = ()
    course: pd.DataFrame | None = None
    phases: tuple[Phase, ...] = ()
    responses: tuple[Response, ...] = ()
    targets: dict[str, Target] = field(default_factory=dict)
    maps: tuple[Map, ...] = ()
    profiles: pd.DataFrame | None = None

    @cached_property
    def conditions(self) -> list[str | None]:
        """Their names, as they come in the data."""
        if self.measurement:
            return list(self.measurement.named)
        return list(
            dict.fromkeys([*(x.condition for x in self.fits.summaries), *(x.condition for x in self.fits.failures)])
        )

    @property
    def alone(self) -> bool:
        """Whether there is just one condition."""
        return len(self.conditions) == 1

    @cached_property
    def order(self) -> list[str | None]:
        """The reference, and then the other conditions. In a screen the strongest effects come first."""
        first = [self.study.reference, *(each.term for each in self.effects if self.study.screen)]
        known = set(self.conditions)
        return list(dict.fromkeys([*(name for name in first if name in known), *self.conditions]))

    @cached_property
    def fitted_theory(self) -> list[Theory]:
        """The `theory` that has curves, in `order`."""
        found = {each.condition: each for each in self.theory if each.curves}
        return [found[name] for name in self.order if name in found]

    @cached_property
    def asked(self) -> list[Effect]:
        """The effects that answer the experiment's question."""
        return [each for each in self.effects if each.asked]

    @cached_property
    def directions(self) -> dict[str | None, Direction]:
        """Those of the conditions that were tested, if any has one or the user named one."""
        tested = {x.name: x.direction for x in (self.measurement.conditions if self.measurement else ()) if x.direction}
        return tested if self.study.stimulus or any(each.clear for each in tested.values()) else {}

    @property
    def interval(self) -> float:
        """The time between the frames that were analysed."""
        if self.measurement and differ(self.measurement.lags.interval, self.data.interval):
            return self.measurement.lags.interval
        return self.fits.recipe.interval or self.data.interval
