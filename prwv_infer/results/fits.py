"""What the models add to a run's results. The fits themselves stay in their files."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from prwv_infer.assessment.checking.kinds import MSD_FACTOR, reproduces
from prwv_infer.findings import Finding
from prwv_infer.results.checks import Checks
from prwv_infer.results.comparison import Comparison
from prwv_infer.results.contrast import Contrast

HEADLINE = ("mean_speed", "median_persistence", "typical_diffusion", "v0")
STATES = ("slow_share", "slow_v0", "slow_persistence", "fast_v0", "fast_persistence")
type Rows = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Recipe:
    """How every condition was fitted.

    Attributes:
        model: The headline model, which is the one of the `models` that assumes least.
        interval: A common frame interval, if some movies lost frames to it.
        sampled: Whether the models were fitted to a sample of the tracks. Of those, the `motionless` were left out.
        priors: The parameters whose priors the user gave, each with that prior.
        selection: Findings on the frames and cells that were used, where those are not all.
        corrected: The evidence for the `corrections`.
    """

    models: tuple[str, ...] = ()
    model: str | None = None
    corrections: tuple[str, ...] = ()
    interval: float | None = None
    sampled: bool = False
    motionless: int = 0
    priors: tuple[str, ...] = ()
    selection: tuple[Finding, ...] = ()
    corrected: Finding | None = None

    @property
    def about_shared(self) -> bool:
        """Whether motion of the cells' own was taken away, so that fitted speed is less than their whole speed."""
        return not {"shared", "flow"}.isdisjoint(self.corrections)


@dataclass(frozen=True)
class FitSummary:
    """One model's fit to one condition, with its `parameters` as in `Fit.summary`."""

    model: str
    likelihood: str
    condition: str | None
    cells: int | None
    converged: bool
    problems: tuple[str, ...]
    divergences: int | None
    sampler: str
    sampling_seconds: float
    seed: int
    parameters: Rows
    notes: tuple[str, ...]
    file: str
    importance: dict[str, Any] | None = None


@dataclass(frozen=True)
class Failure:
    """What could not be done, and why."""

    stage: str
    error: str
    condition: str | None = None
    replicate: str | None = None
    model: str | None = None


@dataclass(frozen=True)
class Verdict:
    """What the fits of one condition say.

    Attributes:
        model: The headline model, from which the `headline` and the cells' `estimates` come.
        warnings: Its misfits and the doubts about the ranking.
        flags: Why some of its parameters should not be taken at face value.
        checks: By model, as is `msd`. A fit to a bare curve has none.
        spreads: The typical factor between cells, in speed or persistence, where they are shown to differ.
        reproduction: The measured quantities beside those of tracks simulated from the headline model.
        between: The outcome of the question whether cells differ in persistence.
        cells: The number of tracks, of which the models may have been fitted to a sample.
        steadied: Whether an offset that the cells share was taken from the tracks.
    """

    condition: str | None
    model: str
    comparison: Comparison
    headline: Rows
    findings: tuple[Finding, ...]
    warnings: tuple[Finding, ...]
    flags: dict[str, str]
    checks: dict[str, Checks]
    msd: Rows
    spreads: dict[str, float] = field(default_factory=dict)
    reproduction: tuple[dict[str, Any], ...] = ()
    msd_estimates: tuple[dict[str, Any], ...] = ()
    between: str | None = None
    estimates: pd.DataFrame | None = None
    cells: int | None = None
    steadied: bool = False
    still: bool = False

    @property
    def headline_checks(self) -> Checks | None:
        """Those of the headline model."""
        return self.checks.get(self.model)

    @property
    def reproduces(self) -> bool | None:
        """Whether the headline model reproduces what was measured, if that can be told."""
        return reproduces(row["result"] for row in self.reproduction)

    @property
    def misfits(self) -> bool:
        """Whether the headline model misses something that bears on its estimates."""
        return (checks := self.headline_checks) is not None and (checks._failed or checks.msd_miss > MSD_FACTOR)

    def of_kind(self, *kinds: str) -> list[Finding]:
        """Some of the `findings`."""
        return [found for found in self.findings if found.kind in kinds]


@dataclass(frozen=True)
class Fits:
    """All of it.

    Attributes:
        changes: For each condition, what the `contrast` shows.
        second_opinion: Whether its ratios agree with the measured ones.
    """

    recipe: Recipe = Recipe()
    summaries: tuple[FitSummary, ...] = ()
    verdicts: tuple[Verdict, ...] = ()
    failures: tuple[Failure, ...] = ()
    contrast: Contrast | None = None
    changes: dict[str, Finding] = field(default_factory=dict)
    second_opinion: tuple[Finding, ...] = ()

    def of(self, verdict: Verdict) -> dict[str, FitSummary]:
        """The fits behind a verdict, by model."""
        return {each.model: each for each in self.summaries if each.condition == verdict.condition}

    def quoted(self, verdict: Verdict) -> FitSummary:
        """The fit of its headline model."""
        return self.of(verdict)[verdict.model]
