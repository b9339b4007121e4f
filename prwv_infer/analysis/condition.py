"""`compare` and `check`, and both together for one condition."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer import theory
from prwv_infer.assessment import comparison, msd_agreement, verdict
from prwv_infer.assessment.checking import sensitivity
from prwv_infer.assessment.checking.checks import FEW_SIMULATIONS, against_simulations
from prwv_infer.assessment.checking.kinds import reproduces
from prwv_infer.assessment.checking.reproduction import reproduction
from prwv_infer.assessment.ranking import Entry, best
from prwv_infer.findings import Finding
from prwv_infer.inference.cells import all_cells
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.report.sentences.wording import in_words, say
from prwv_infer.results.checks import Checks
from prwv_infer.results.comparison import QUESTIONS, Comparison
from prwv_infer.results.fits import HEADLINE, STATES, Verdict
from prwv_infer.statistics.persistence import Lags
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
    return _compared(entries, best(entries), comparison.doubts(entries, refit))[0]


def _compared(
    entries: Sequence[Entry], headline: Entry, doubts: list[Finding], least_b: float = 0, tests: int = 1
) -> tuple[Comparison, list[Finding]]:
    """The comparison, with the estimates of the `headline` fit, and its findings."""
    found = verdict.judge(entries, headline, tests)
    if "persistence_varies" in found:
        found["persistence_varies"] = verdict.held_to_curve(found["persistence_varies"], entries, least_b)
    told = [*found.values(), *(verdict.estimates(headline.fit) if headline.fit.converged else ())]
    result = Comparison(
        table=comparison.table(entries),
        best=best(entries).name,
        resolved=verdict.is_resolved(headline.fit),
        sentences=say(told),
        warnings=say(doubts),
        **{name: found[name].answer for name in QUESTIONS if name in found},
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


def _checked(
    fit: Fit, seed: int | None, replicates: int | None, prior: bool, tests: int = 1
) -> tuple[Checks, list[Finding]]:
    numbers, found = against_simulations(fit, seed, replicates, prior, tests)
    about: dict[str, Any] = {"units": fit.units, "sentences": say(found), "flags": {} if prior else _flags(fit)}
    return Checks(fit.model.name, prior, **about, **numbers._asdict()), found


def _flags(fit: Fit) -> dict[str, str]:
    return {name: in_words(found) for name, found in sensitivity.flags(fit).items()}


class Task(NamedTuple):
    """One condition's fits, the name of the headline `model`, all its `cells` and their `lags`, and the `threads`.

    `least_b` is the smallest b that its autocorrelation allows, and `tests` the number of conditions.
    """

    fits: Sequence[Fit]
    model: str
    cells: Tracks | pd.DataFrame
    lags: Lags | None
    threads: int
    condition: str | None = None
    least_b: float = 0
    tests: int = 1


def assess(task: Task) -> Verdict:
    """Compare and check the fits of one condition, and give each of its cells the headline model's estimates."""
    named, tracks = {fit.model.name: fit for fit in task.fits}, task.cells if isinstance(task.cells, Tracks) else None
    entries, fit = comparison.scored(named, refit=False, cores=task.threads), named[task.model]
    doubts = comparison.doubts(entries, refitted=False)
    headline = next(each for each in entries if each.fit is fit)
    compared, told = _compared(entries, headline, doubts, task.least_b, task.tests)
    counts = dict.fromkeys(named, FEW_SIMULATIONS) | {task.model: None}
    checked = {
        name: _checked(each, None, counts[name], False, task.tests) for name, each in named.items() if each.tracks
    }
    checks, missed = {name: each[0] for name, each in checked.items()}, checked[task.model][1] if checked else []
    misses = [found for found in missed if found.kind in ("msd_miss", "miss")][:_MOST_MISSES]
    if checks and checks[task.model]._failed:
        misses = [Finding("misfit", model=task.model, misses=misses)]
    rows = reproduction(fit, task.lags, task.tests) if task.lags and fit.converged else []
    if rows:
        told.append(Finding("reproduction", "", reproduces(row["result"] for row in rows), rows=rows))
    told.sort(key=lambda found: found.kind in ("pairwise_comparison", "choice"))
    msd_estimates, variations = msd_agreement.estimates(named), {x.what: x for x in told if x.kind == "variation"}
    told += [
        *[found for found in missed if found.kind == "feature"][:_MOST_MISSES],
        *msd_agreement.disagreement(msd_estimates),
    ]
    if tracks and (count := len(set(tracks.labels.get("replicate", ())))) > 1 and fit.model.varying:
        told.append(Finding("pooling", replicates=count))
    estimates = verdict.rows_of(fit)
    return Verdict(
        task.condition,
        task.model,
        compared,
        headline={name: estimates[name] for name in (*HEADLINE, *STATES) if name in estimates},
        findings=tuple(told),
        warnings=(*doubts, *misses),
        flags=dict(checks[task.model].flags) if checks else _flags(fit),
        checks=checks,
        msd={name: checks[name].msd if checks else _fitted_curve(each) for name, each in named.items()},
        spreads={what: float(np.exp(each.spread)) for what, each in variations.items() if each.answer},
        reproduction=tuple(rows),
        msd_estimates=tuple(msd_estimates),
        between=getattr(variations.get("persistence"), "outcome", None),
        estimates=all_cells(fit, tracks, task.threads) if tracks and fit.likelihood == "tracks" else None,
        cells=len(tracks) if tracks else None,
    )


def _fitted_curve(fit: Fit) -> dict[str, Any]:
    """The MSD of a fit to a bare curve. With no experiment to simulate, the band is that of the mean curve."""
    observed = fit.idata["observed_data"]
    lag = observed["lag"].to_numpy()
    sets = fit._parameter_sets(400, np.random.default_rng(fit.run["seed"]))
    curves = [theory.msd(lag, dims=fit.run["dims"], **values) for values in sets]
    predicted, low, high = np.quantile(curves, list(QUANTILES.values()), axis=0)
    return {"lag": lag, "measured": observed["msd"].to_numpy(), "predicted": predicted, "low": low, "high": high}
