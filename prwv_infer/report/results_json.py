"""The content of `results.json`, whose keys are released and may only be added to."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from prwv_infer.assessment.theory import PARAMETERS, Theory
from prwv_infer.files import columns_of
from prwv_infer.findings import Finding
from prwv_infer.measurement.quantities import VELOCITIES, defined
from prwv_infer.measurement.values import Measurement
from prwv_infer.report import tables
from prwv_infer.report.sentences import catalogue
from prwv_infer.report.sentences.cautions import worded
from prwv_infer.report.sentences.designs import label
from prwv_infer.report.sentences.wording import in_words, say
from prwv_infer.results.comparison import QUESTIONS
from prwv_infer.results.fits import FitSummary, Verdict
from prwv_infer.results.state import FORMAT, finding_row
from prwv_infer.results.whole import Results
from prwv_infer.running.workspace import CONTRAST, file_name

_KINDS = {"pairwise_comparison": "duel"}  # Where the file has another name.
# A verdict warns if one of these is sensitive to its prior. The checks and the report name the other parameters too.
_QUOTED = ("v0", "tau_p", "median_persistence", "b")


def content(results: Results, listed: Mapping[str, pd.DataFrame], files: Iterable[str]) -> dict[str, Any]:
    """All of it, given the tables and the names of the run's files."""
    fits, recipe, contrast = results.fits, results.fits.recipe, results.fits.contrast
    verdicts, about = (
        {x.condition: x for x in fits.verdicts},
        ("reference", "model", "changes", "text", "sentences", "warnings"),
    )
    data = {
        "notes": results.data.notes,
        "warnings": _warnings(results, catalogue.OF_TRACKS),
        "source": results.data.source,
    }
    if results.data.tracks:
        data |= {name: getattr(results.data, name) for name in ("tracks", "points", "dims", "interval")}
    return {
        "format": FORMAT,
        "units": results.units._asdict(),
        "measured": _rows(tables.measured(results.measurement, results.phases)),
        **{name: _rows(listed[name]) for name in ("effects", "directed_contrasts", "contrasts", "replicates")},
        "dose_response": [
            {**vars(each), "resolved": each.outcome == "resolved", "unit": results.study.dose_unit or None}
            | {x: getattr(each, x)._asdict() for x in tables.CURVE}
            for each in results.study.responses
        ],
        **{name: _rows(listed[name]) for name in ("time_course", "phase_effects", "profiles")},
        "targets": [{"movie": name, **each._asdict()} for name, each in results.targets.items()],
        "responses": [
            {name: getattr(each, name) for name in ("condition", "phase", "quantity", "outcome")}
            | {"resolved": each.outcome == "resolved", "half_time": each.half_time._asdict()}
            for each in results.responses
        ],
        "theory": [row for each in results.fitted_theory for row in _theory(each)],
        "diagnostics": _rows(tables.diagnostics(results)),
        "measurement": results.measurement and _measurement(results, results.measurement),
        "recipe": {name: getattr(recipe, name) for name in ("models", "model", "corrections", "interval")}
        | {"sentences": say(recipe.selection)},
        "fits": [_fit(each, verdicts.get(each.condition)) for each in fits.summaries],
        "verdicts": [_verdict(results, each) for each in fits.verdicts],
        "contrast": contrast and {name: getattr(contrast, name) for name in about} | {"file": CONTRAST},
        "failures": [asdict(each) for each in fits.failures],
        "data": data,
        "run": {name: getattr(results.run, name) for name in ("command", "seed", "versions", "by_phase")},
        "files": sorted(files),
    }


def checks_file(condition: str | None, model: str) -> str:
    """Where a fit's checks are saved."""
    return file_name(condition, model, ending="checks.json")


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _warnings(results: Results, codes: Collection[str]) -> list[str]:
    return [each.text for each in worded(results.diagnostics, len(results.conditions), codes)]


def _finding(found: Finding, text: str) -> dict[str, Any]:
    return finding_row(found, text) | {"kind": _KINDS.get(found.kind, found.kind)}


def _direction(results: Results, name: str | None) -> dict[str, Any]:
    """A condition's `directed` and the `findings` on that."""
    if not (measured := results.measurement) or not (found := measured.named[name].direction):
        return {"directed": None, "findings": []}
    own = (measured.of(name)[VELOCITIES[axis].name] for axis in found.axes)
    directed = {key: getattr(found, key) for key in ("clear", "axes", "p", "share", "alike")} | {
        "velocity": [{"median": x.value, "low": x.low, "high": x.high, "unit": "/".join(results.units)} for x in own],
        "stimulus": results.study.stimulus,
        "measures": found.measures,
    }
    return {"directed": directed, "findings": [_finding(found.findings[0], " ".join(say(found.findings)))]}


def _measurement(results: Results, measured: Measurement) -> dict[str, Any]:
    study, chart = results.study, results.study.chart
    conditions = [
        {"condition": each.name, "cells": each.cells, "still": each.still}
        | {"has_direction": bool(each.direction and each.direction.clear), **_direction(results, each.name)}
        | {"axis": each.axis and each.axis._asdict(), "tile": each.tile or None}
        | {"autocorrelation": columns_of(each.autocorrelation)}
        for each in measured.conditions
    ]
    return {
        "reference": study.reference,
        "conditions": conditions,
        "notes": say(study.notes),
        "remarks": say(study.remarks),
        "sentences": say(study.findings),
        "warnings": _warnings(results, (catalogue.OF_LABELS | catalogue.OF_DESIGN).keys() - {"arbitrary_reference"}),
        "designs": [each.design for each in results.effects if each.design and each.quantity == "speed"],
        "screen": study.screen,
        "suggestion": results.data.suggestion,
        "model": study.random,
        "design": study.formula,
        "dose": study.dose,
        "chart": chart
        and vars(chart)
        | {"dishes": _rows(chart.dishes), "fit": _rows(chart.fit)}
        | {"wells": [] if chart.wells is None else _rows(chart.wells)}
        | {"quantities": {name: defined(name).unit_in(results.units) for name in chart.quantities}},
        "stimulus": study.stimulus is not None,
        "terms": {name: (label(term), term.step) for name, term in study.terms.items()},
        **({"second_opinion": say(results.fits.second_opinion)} if results.fits.contrast else {}),
    }


def _theory(found: Theory) -> Iterator[dict[str, Any]]:
    for model, curve in found.curves.items():
        yield {
            "condition": found.condition,
            "model": model,
            "preferred": model == found.preferred,
            **{key: getattr(curve, key) for key in ("describes", "msd_miss", "log_evidence", "bounds")},
            "lags": found.lags,
            "fit_test": curve.test._asdict(),
            "parameters": {name: x._asdict() for name, x in curve.parameters.items() if name in PARAMETERS},
        }


def _time_scales(found: Theory, verdict: Verdict) -> dict[str, Any]:
    """The same with its bins, as a verdict has it."""
    about = {"outcome": found.outcome, "between": verdict.between} | ({"reason": found.reason} if found.reason else {})
    if found.bins is None or found.outcome == "unresolved":
        return about | {"curves": {}}
    bins = columns_of(found.bins)
    curves = {
        model: curve.test._asdict()
        | {"fitted": bins[model], "parameters": {name: x._asdict() for name, x in curve.parameters.items()}}
        for model, curve in found.curves.items()
    }
    return (
        about
        | {"curves": curves}
        | {name: bins[name] for name in ("lag", "first_lag", "last_lag", "measured", "error")}
    )


def _fit(summary: FitSummary, verdict: Verdict | None) -> dict[str, Any]:
    checks = verdict and verdict.checks.get(summary.model)
    return vars(summary) | {
        "adequate": checks and checks.adequate,
        "checks_file": checks and checks_file(summary.condition, summary.model),
        "elpd": verdict and verdict.comparison.table.loc[summary.model, "elpd"],
        "msd": verdict and verdict.msd[summary.model],
    }


def _verdict(results: Results, verdict: Verdict) -> dict[str, Any]:
    name, comparison, checks, still = verdict.condition, verdict.comparison, verdict.headline_checks, verdict.still
    direction, own = _direction(results, name), [_finding(each, in_words(each)) for each in verdict.findings]
    going = [] if still else direction["findings"]
    findings = [*going, *own] if any(each["answer"] for each in going) else [*own, *going]
    corrected = in_words(results.fits.recipe.corrected) if results.fits.recipe.corrected else ""
    sentences = [*(each["text"] for each in findings), *([corrected] if corrected and name is None else [])]
    clicked = worded((each for each in results.diagnostics if each.condition == name), codes=["hand_tracked"])
    warnings = [*(each.text for each in clicked), *say(verdict.warnings)]
    return {
        "condition": name,
        "best": comparison.best,
        **{key: getattr(verdict, key) for key in ("model", "still", "reproduces", "reproduction", "headline")},
        **{key: None if still else getattr(comparison, key) for key in QUESTIONS},
        "resolved": comparison.resolved and not still,
        "findings": findings,
        "adequate": checks and checks.adequate,
        "text": " ".join([*warnings, *sentences]),
        "sentences": sentences,
        "warnings": [*warnings, *(text for key, text in verdict.flags.items() if key in _QUOTED)],
        "comparison": comparison._to_json(),
        **{key: getattr(verdict, key) for key in ("msd_estimates", "steadied", "cells")},
        "time_scales": next((_time_scales(x, verdict) for x in results.theory if x.condition == name), None),
        "directed": direction["directed"],
        "allowed_for": corrected,
        "file": file_name(name, None, ending="verdict.json"),
    }
