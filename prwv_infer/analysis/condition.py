"""`compare` and `check`, and both together for one condition."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer import theory
from prwv_infer.assessment import comparison, msd_agreement, verdict
from prwv_infer.assessment.checking.checks import FEW_SIMULATIONS, against_simulations
from prwv_infer.assessment.checking.reproduction import reproduces, reproduction
from prwv_infer.assessment.findings import Finding
from prwv_infer.assessment.ranking import Entry, best
from prwv_infer.assessment.time_scales import time_scales
from prwv_infer.inference.cells import all_cells
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.report import measured as measured  # Its wording.
from prwv_infer.report import movies
from prwv_infer.report.checks import Checks, flags
from prwv_infer.report.saved import HEADLINE, SAVED_KINDS, STATES
from prwv_infer.report.verdicts import Comparison
from prwv_infer.report.wording import say
from prwv_infer.statistics.motility import Lags
from prwv_infer.tracks import Tracks

_MOST_MISSES = 2  # Of each kind in a verdict. The checks hold them all.


def compare(fits: Iterable[Fit] | Mapping[str, Fit], *, refit: bool = True, cores: int | None = None) -> Comparison:
    """Compare fits of different models to the same tracks, by how well each predicts a cell that was left out.

    Args:
        fits: The fits; a mapping gives them names of your own.
        refit: Where cells with a high Pareto k could change the verdict, leave them out exactly, by further sampling.
        cores: Threads for that sampling; all by default.
    """
    entries = comparison.scored(fits, refit, cores)
    return _compared(entries, best(entries), refit)[0]


def _compared(entries: Sequence[Entry], headline: Entry, refitted: bool) -> tuple[Comparison, list[Finding]]:
    """The comparison, with the estimates of the `headline` fit, and its findings."""
    found = verdict.judge(entries, headline)
    told = [*found.values(), *(verdict.estimates(headline.fit) if headline.fit.converged else ())]
    result = Comparison(
        table=comparison.table(entries),
        best=best(entries).name,
        resolved=verdict.is_resolved(headline.fit),
        sentences=say(told),
        warnings=say(comparison.doubts(entries, refitted)),
        **{name: found[name].answer for name in verdict.QUESTIONS if name in found},
    )
    return result, told


def check(fit: Fit, *, seed: int | None = None, replicates: int | None = None, prior: bool = False) -> Checks:
    """Simulate new cells on the experiment's own frames, gaps and lengths, and measure them as the data were.

    Args:
        fit: A fit to tracks, with any likelihood.
        seed: Makes the result repeatable. By default it is the fit's own.
        replicates: Number of simulated experiments: by default 200, falling to 60 for the largest data sets.
        prior: Draw the parameters from the priors and not from the posterior.
    """
    return _checked(fit, seed, replicates, bool(prior))[0]


def _checked(fit: Fit, seed: int | None, replicates: int | None, prior: bool) -> tuple[Checks, list[Finding]]:
    numbers, found = against_simulations(fit, seed, replicates, prior)
    about: dict[str, Any] = {"units": fit.units, "sentences": say(found), "flags": {} if prior else flags(fit)}
    return Checks(fit.model.name, prior, **about, **numbers._asdict()), found


class Statement(NamedTuple):
    """A finding in words."""

    kind: str
    outcome: str
    answer: bool | None
    text: str

    @classmethod
    def of(cls, found: Finding) -> "Statement":
        """Put a finding into words."""
        return cls(SAVED_KINDS.get(found.kind, found.kind), found.outcome, found.answer, say([found])[0])


class Task(NamedTuple):
    """One condition's fits, the name of the headline `model`, all its `cells` and their `lags`, and the `threads`.

    `read` holds the tracks as they were measured, before any correction.
    """

    fits: Sequence[Fit]
    model: str
    cells: Tracks | pd.DataFrame
    read: Tracks | None
    lags: Lags | None
    threads: int


class Assessment(NamedTuple):
    """What the fits of one condition say.

    Attributes:
        model: Name of the headline model, from which `headline` and the cells' `estimates` come.
        checks: By model, as is `msd`. A fit to a bare curve has none.
        reproduction: The measured quantities beside those of tracks simulated from it.
        cells: The measured values of all the cells, with their estimates of speed and persistence.
        time_scales: What the autocorrelation says, and in `between` whether cells differ in persistence.
    """

    model: str
    comparison: Comparison
    headline: dict[str, dict[str, Any]]
    statements: list[Statement]
    warnings: list[str]
    checks: dict[str, Checks]
    reproduction: list[dict[str, Any]]
    msd: dict[str, dict[str, Any]]
    msd_estimates: list[dict[str, Any]]
    estimates: pd.DataFrame | None
    cells: pd.DataFrame | None
    time_scales: dict[str, Any] | None

    def to_json(self) -> dict[str, Any]:
        """Plain values that `from_json` turns back into this."""
        return self._asdict() | {
            "comparison": self.comparison._to_json(),
            "checks": {name: each._to_json() for name, each in self.checks.items()},
            **{name: movies.to_json(getattr(self, name)) for name in ("estimates", "cells")},
        }

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Assessment":
        """What an earlier run of this code found."""
        return cls(*(content[name] for name in cls._fields))._replace(
            comparison=Comparison._from_json(content["comparison"]),
            statements=[Statement(*each) for each in content["statements"]],
            checks={name: Checks._from_json(each) for name, each in content["checks"].items()},
            estimates=movies.from_json(content["estimates"]),
            cells=movies.from_json(content["cells"]),
        )


def assess(task: Task) -> Assessment:
    """Compare and check the fits of one condition, and give each of its cells the headline model's estimates."""
    named = {fit.model.name: fit for fit in task.fits}
    entries, fit = comparison.scored(named, refit=False, cores=task.threads), named[task.model]
    compared, told = _compared(entries, next(each for each in entries if each.fit is fit), refitted=False)
    counts = dict.fromkeys(named, FEW_SIMULATIONS) | {task.model: None}
    checked = {name: _checked(each, None, counts[name], False) for name, each in named.items() if each.tracks}
    checks, missed = {name: each[0] for name, each in checked.items()}, checked[task.model][1] if checked else []
    failed = [found for found in missed if found.kind in ("msd_miss", "miss")][:_MOST_MISSES]
    at_risk = bool(checks) and not checks[task.model]._bearing["passed"].all()
    doubts = [Finding("misfit", model=task.model, misses=failed)] if at_risk else failed
    msd_estimates = msd_agreement.estimates(named)
    remarks = [found for found in missed if found.kind == "feature"][:_MOST_MISSES]
    remarks += msd_agreement.disagreement(msd_estimates)
    rows = reproduction(fit, task.lags) if task.lags and fit.converged else []
    told += [Finding("reproduction", "", reproduces(rows), rows=rows)] if rows else []
    estimates = cells = None
    if isinstance(task.cells, Tracks):
        estimates = all_cells(fit, task.cells, task.threads) if fit.likelihood == "tracks" else None
        cells = movies.cells(fit, task.cells, estimates)
        if (count := len(set(task.cells.labels.get("replicate", ())))) > 1 and fit.model.varying:
            remarks.append(Finding("pooling", replicates=count))
    scales = time_scales(task.read, task.lags.interval) if task.read and task.lags else None
    between = next((found.outcome for found in told if found.kind == "variation" and found.what == "persistence"), None)
    told.sort(key=lambda found: found.kind in ("pairwise_comparison", "choice"))
    return Assessment(
        task.model,
        compared,
        {name: row for name, row in verdict.rows_of(fit).items() if name in (*HEADLINE, *STATES)},
        [Statement.of(found) for found in (*told, *remarks)],
        [*compared.warnings, *say(doubts)],
        checks,
        rows,
        {name: checks[name].msd if checks else _fitted_curve(each) for name, each in named.items()},
        msd_estimates,
        estimates,
        cells,
        scales and scales | {"between": between},
    )


def _fitted_curve(fit: Fit) -> dict[str, Any]:
    """The MSD of a fit to a bare curve. With no experiment to simulate, the band is that of the mean curve."""
    observed = fit.idata["observed_data"]
    lag = observed["lag"].to_numpy()
    sets = fit._parameter_sets(400, np.random.default_rng(fit.run["seed"]))
    curves = [theory.msd(lag, dims=fit.run["dims"], **values) for values in sets]
    predicted, low, high = np.quantile(curves, list(QUANTILES.values()), axis=0)
    return {"lag": lag, "measured": observed["msd"].to_numpy(), "predicted": predicted, "low": low, "high": high}
