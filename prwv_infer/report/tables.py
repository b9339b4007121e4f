"""The results as tables. One that does not apply to a run has only its header."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from prwv_infer.assessment.theory import PARAMETERS
from prwv_infer.designs.changes import Phase
from prwv_infer.designs.effects import Study
from prwv_infer.designs.table import Effect, tabulated
from prwv_infer.findings import Interval
from prwv_infer.inference.autocorrelation.posterior import FitTest
from prwv_infer.measurement import course, movies, space
from prwv_infer.measurement.quantities import QUANTITIES, VELOCITIES, defined
from prwv_infer.measurement.values import Measurement
from prwv_infer.model import QUANTITIES as FITTED
from prwv_infer.model import Model
from prwv_infer.report.sentences.cautions import worded
from prwv_infer.results import contrast
from prwv_infer.results.fits import Fits
from prwv_infer.results.whole import Results
from prwv_infer.statistics import cell_msd
from prwv_infer.tracks import GROUPS, Tracks

_LABELS = ("track", *GROUPS)
_ESTIMATE = (*Interval._fields, "unit")
_OWN = ("v0", "persistence")  # The fitted values of single cells that are summarised.
CURVE = ("half_dose", "largest_ratio", "hill")


def every(results: Results, tracks: Tracks | None) -> dict[str, pd.DataFrame]:
    """All the tables by name, given the tracks as they were measured."""
    fits, values = results.fits, measured(results.measurement, results.phases)
    parameters = [
        {"condition": fit.condition, "model": fit.model, "parameter": name, **row, "converged": fit.converged}
        for fit in fits.summaries
        for name, row in fit.parameters.items()
    ]
    comparison = [
        {"condition": each.condition, **row, "best": row["model"] == each.comparison.best}
        for each in fits.verdicts
        for row in each.comparison.table.reset_index().to_dict("records")
    ]
    doubts, msd = (
        diagnostics(results),
        headed(cell_msd(tracks)) if tracks else _table([], ("track", "lag", "msd", "pairs")),
    )
    return {
        "measured": values.assign(lags=[" to ".join(dict.fromkeys(f"{x:g}" for x in own)) for own in values["lags"]]),
        "effects": effects(results.effects),
        "headline": headline(fits),
        "parameters": _table(parameters, ("condition", "model", "parameter", *_ESTIMATE)),
        "cells": _cells(results, tracks) if tracks else _table([], ("track", "model")),
        "cell_msd": msd[msd["pairs"] > 0],
        "movies": headed(by_movie(results)),
        "comparison": _table(comparison, ("condition", "model", "elpd")),
        "contrasts": contrast.table_of(results.effects),
        "replicates": fits.contrast.replicates if fits.contrast else _table([], (*GROUPS[:2], "parameter", *_ESTIMATE)),
        "direction": direction(results.measurement),
        "directed_contrasts": directed_contrasts(results),
        "dose_response": dose_response(results.study),
        "diagnostics": doubts.assign(conditions=doubts["conditions"].map("; ".join)),
        "theory": theory(results),
        "time_course": pd.DataFrame(columns=course.COLUMNS) if results.course is None else results.course,
        "phase_effects": phase_effects(results.phases),
        "responses": responses(results),
        "profiles": pd.DataFrame(columns=space.COLUMNS) if results.profiles is None else results.profiles,
    }


def _table(rows: list[dict[str, Any]], header: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=header)


def headed(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its `attrs["units"]` in the headers."""
    return table.rename(columns={name: f"{name} [{unit}]" for name, unit in table.attrs.get("units", {}).items()})


def measured(found: Measurement | None, phases: Sequence[Phase] = ()) -> pd.DataFrame:
    """The values of each condition, and then those of its replicates; then the same with velocities for each phase."""
    columns = (*GROUPS[:2], "quantity", "value", "low", "high", "unit", "lags", "resolved", "well", "phase")
    if found is None:
        return pd.DataFrame(columns=columns)
    values = [x for x in found.values if x.quantity in QUANTITIES]
    values += [replace(x, group=x.group._replace(phase=phase.name)) for phase in phases for x in phase.measured.values]
    about = {x: (defined(x).unit_in(found.units), defined(x).times(found.lags)) for x in {x.quantity for x in values}}
    rows = [
        (*x.group[:2], x.quantity, x.value, x.low, x.high, *about[x.quantity], x.resolved, *x.group[2:]) for x in values
    ]
    return pd.DataFrame(rows, columns=columns)


def effects(found: Iterable[Effect]) -> pd.DataFrame:
    """Those that answer the experiment's question."""
    columns = ("term", "quantity", "scale", "estimate", "low", "high", "clear", "p_increase")
    return tabulated((each for each in found if each.asked), columns)


def phase_effects(phases: Sequence[Phase]) -> pd.DataFrame:
    """Each condition's change against the first phase, and against the reference's. There a design's terms stand in."""
    numbers = ("scale", "estimate", "low", "high", "clear", "p_increase")
    rows = [
        (x.term or None, phase.name, x.quantity, against, *(getattr(x, name) for name in numbers))
        for phase in phases
        for against, found in (("first_phase", phase.own), ("reference", phase.relative))
        for x in found
    ]
    return pd.DataFrame(rows, columns=["condition", "phase", "quantity", "against", *numbers])


def responses(results: Results) -> pd.DataFrame:
    """The half time of each, with its interval beside it."""
    rows = [
        (x.condition, x.phase, x.quantity, x.outcome == "resolved", x.outcome, *x.half_time) for x in results.responses
    ]
    numbers = ("half_time", "half_time_low", "half_time_high")
    return pd.DataFrame(rows, columns=["condition", "phase", "quantity", "resolved", "outcome", *numbers])


def theory(results: Results) -> pd.DataFrame:
    """A row for each condition, model and parameter. `bound` names the end of an interval, if only one holds."""
    rows = []
    for each in results.fitted_theory:
        for model, curve in each.curves.items():
            fared = model == each.preferred, curve.describes, curve.msd_miss, curve.log_evidence, *curve.test
            for name in (name for name in PARAMETERS if name in curve.parameters):
                estimate = *curve.parameters[name], FITTED[PARAMETERS[name]].unit(results.units), curve.bounds.get(name)
                rows.append((each.condition, model, name, *estimate, *each.lags, *fared))
    about = ("first_lag", "last_lag", "preferred", "describes", "msd_miss", "log_evidence", *FitTest._fields)
    return pd.DataFrame(rows, columns=["condition", "model", "parameter", *_ESTIMATE, "bound", *about])


def directed_contrasts(results: Results) -> pd.DataFrame:
    """The effects of conditions on velocity."""
    axes, unit = {each.name: axis for axis, each in VELOCITIES.items()}, "/".join(results.units)
    rows = [
        (x.term, x.reference, axes[x.quantity], x.estimate, x.low, x.high, x.p_increase, unit, x.design, x.replicates)
        for x in results.effects
        if x.reference is not None and x.quantity in axes
    ]
    columns = (
        "condition",
        "reference",
        "axis",
        "difference",
        "low",
        "high",
        "p_increase",
        "unit",
        "design",
        "replicates",
    )
    return pd.DataFrame(rows, columns=columns)


def dose_response(study: Study) -> pd.DataFrame:
    """The curves, with the median of each estimate under its name and its interval beside it."""
    rows = [
        (x.series, x.quantity, x.outcome == "resolved", x.outcome, *(end for name in CURVE for end in getattr(x, name)))
        for x in study.responses
    ]
    numbers = [name + end for name in CURVE for end in ("", "_low", "_high")]
    table = pd.DataFrame(rows, columns=["series", "quantity", "resolved", "outcome", *numbers])
    left_out = [x.left_out for x in study.responses]
    return table.assign(unit=study.dose_unit or None, left_out=pd.Series(left_out, dtype=float))


def diagnostics(results: Results) -> pd.DataFrame:
    """A row for each cause."""
    rows = [
        (x.code, x.affects.value, x.conditions, x.text) for x in worded(results.diagnostics, len(results.conditions))
    ]
    return pd.DataFrame(rows, columns=["code", "affects", "conditions", "text"])


def direction(found: Measurement | None) -> pd.DataFrame:
    """The velocities of each condition, and the measures of a chemotaxis assay."""
    rows: list[dict[str, Any]] = []
    for each in found.conditions if found else ():
        if found and each.direction:
            for own in (found.of(each.name)[VELOCITIES[axis].name] for axis in each.direction.axes):
                numbers = {
                    "value": own.value,
                    "low": own.low,
                    "high": own.high,
                    "unit": defined(own.quantity).unit_in(found.units),
                }
                rows.append({"condition": each.name, "measure": own.quantity, **numbers})
            rows += [{"condition": each.name, **row} for row in each.direction.measures]
    return _table(rows, ("condition", "measure", "value", "low", "high", "unit"))


def headline(fits: Fits) -> pd.DataFrame:
    """The estimates to quote, and whether they can be."""
    rows = [
        {"condition": each.condition, "parameter": name, **row, "model": each.model}
        | {"converged": fits.quoted(each).converged, "adequate": each.headline_checks and each.headline_checks.adequate}
        | {"resolved": each.comparison.resolved, "reproduces": each.reproduces}
        for each in fits.verdicts
        if not each.still
        for name, row in each.headline.items()
    ]
    return _table(rows, ("condition", "parameter", *_ESTIMATE))


def moving(estimates: pd.DataFrame) -> pd.Series:
    """Which rows of `Fit.cells` are of cells that move. The estimates of a stuck one mean nothing."""
    return estimates.get("stuck", pd.Series(0.0, estimates.index)) < 0.5


def cell_values(results: Results) -> pd.DataFrame:
    """Each cell's measured speed and, where a sound fit lets the cells differ, its own fitted speed and persistence."""
    assert results.cells is not None
    labels, units, fitted = list(results.cells.filter(_LABELS)), {movies.SPEED: "/".join(results.units)}, []
    for each in results.fits.verdicts:
        if each.estimates is not None and results.fits.quoted(each).converged:
            names = [name for name in _OWN if name in Model.named(each.model).own]
            fitted.append(each.estimates.loc[moving(each.estimates), [*labels, *names]])
            units |= {name: each.estimates.attrs["units"][name] for name in names}
    table = results.cells[labels].assign(**{movies.SPEED: results.cells["speed"]})
    table = table.merge(pd.concat(fitted), "left", labels) if fitted else table
    table.attrs["units"] = units
    return table


def by_movie(results: Results) -> pd.DataFrame:
    """The median cell of each movie, and whether that is odd."""
    if results.cells is None:
        return pd.DataFrame(columns=["name", "cells"])
    own = cell_values(results)
    return movies.with_odd(movies.medians(own, {name: name for name in own.attrs["units"]}))


def _cells(results: Results, tracks: Tracks) -> pd.DataFrame:
    """Scripts may count on the order: labels, estimates under the headline model, measured values and variables."""
    assert results.cells is not None
    labels, fitted = list(tracks.labels), []
    for each in (each for each in results.fits.verdicts if each.estimates is not None):
        fitted.append(own := headed(each.estimates))
        own.insert(len(labels), "model", each.model)
        own.insert(len(labels) + 1, "converged", results.fits.quoted(each).converged)
    estimates = pd.concat(fitted) if fitted else tracks.labels.assign(model=None, converged=None)
    values = headed(results.cells)
    table = values.merge(estimates.drop(columns="points", errors="ignore"), "left", labels)
    table = table[list(dict.fromkeys([*estimates, *values]))]
    return table.merge(tracks._described(), "left", labels, suffixes=("", " (variable)"))


def across(msd: pd.DataFrame) -> pd.DataFrame:
    """The cells' MSDs with a row for each track and a column for each lag, as a spreadsheet plots them."""
    if msd.empty:
        return msd
    lag, value = msd.columns[-3:-1]
    wide = msd.pivot(index=[name for name in _LABELS if name in msd], columns=lag, values=value)
    return wide.rename(columns=lambda at: f"{value} at {at:.6g} {lag.removeprefix('lag [')[:-1]}").reset_index()
