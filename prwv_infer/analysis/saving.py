"""From the results of a run to `results.json` and the files beside it."""

import math
from typing import Any

from prwv_infer.analysis.condition import Assessment, Statement
from prwv_infer.analysis.experiment import Experiment
from prwv_infer.analysis.pipeline import Results
from prwv_infer.assessment.checking.reproduction import reproduces
from prwv_infer.assessment.conditions.effects import Effects
from prwv_infer.assessment.direction import directed
from prwv_infer.assessment.measurement import second_opinion
from prwv_infer.assessment.verdict import QUESTIONS
from prwv_infer.files import strict, write_json
from prwv_infer.inference.fitting import versions
from prwv_infer.io.variables import suggestion
from prwv_infer.report import direction as direction  # Its wording.
from prwv_infer.report import measured, tables
from prwv_infer.report.contrasts import Contrast
from prwv_infer.report.effect_words import label
from prwv_infer.report.effects import described
from prwv_infer.report.recipe import corrected_for
from prwv_infer.report.saved import FORMAT
from prwv_infer.report.wording import say
from prwv_infer.running.workspace import CONTRAST, RESULTS, Key, Workspace, file_name
from prwv_infer.statistics.direction import chemotaxis
from prwv_infer.tracks import Tracks

# A verdict warns if one of these is sensitive to its prior. The checks and the report name the other parameters too.
_QUOTED = ("v0", "tau_p", "median_persistence", "b")


def measured_entries(experiment: Experiment) -> dict[str, Any]:
    """The part of `results.json` that is known before any fit."""
    if (found := experiment.measured) is None:
        return {"measured": [], "effects": [], "dose_response": [], "directed_contrasts": [], "measurement": None}
    effects, question = experiment.effects or Effects(), experiment.question
    assert question is not None
    conditions = [
        {
            "condition": name,
            "cells": own.cells,
            "still": own.still,
            "has_direction": bool((heading := experiment.conditions[name].heading) and heading.clear),
            "autocorrelation": own.autocorrelation.to_dict("list"),
        }
        for name, own in found.conditions.items()
    ]
    about = {
        "reference": question.reference,
        "conditions": conditions,
        "notes": say(question.notes),
        "remarks": say(effects.remarks),
        "sentences": say(effects.findings),
        "warnings": say(effects.doubts),
        "designs": [each.match.design for each in effects.pairs],
        "screen": any(each.kind == "hits" for each in effects.findings),
        "suggestion": "" if question.designed else suggestion(question.tracks),
        "model": described(effects),
        "design": question.formula and question.formula.text,
        "dose": question.dose and question.dose.name,
        "chart": effects.chart,
        "stimulus": experiment.towards is not None,
        "terms": {
            each.term: (label(each), math.prod(part.step for part in each.parts))
            for each in effects.findings
            if each.kind in ("term", "interaction")
        },
    }
    units = experiment.data.units
    tables = {"effects": effects.rows, "dose_response": effects.dose_response, "directed_contrasts": effects.directed}
    return strict(
        {
            "units": units._asdict(),
            "measured": measured.rows_of(found, units),
            **tables,
            "measurement": about,
            "data": _data(experiment),
        }
    )


def save(results: Results, workspace: Workspace, command: str) -> dict[str, Any]:
    """Write all but the report, and return the content of `results.json`."""
    experiment, folder = results.experiment, workspace.folder
    fits = [_fit(key, results.assessments.get(key[0]), workspace) for key in results.fits]
    content = measured_entries(experiment)
    directions = {name: _direction(experiment, name, results.assessments.get(name)) for name in experiment.conditions}
    for entry in content["measurement"]["conditions"] if content["measurement"] else ():
        told, summary = directions[entry["condition"]]
        entry |= {"directed": summary, "findings": [each._asdict() for each in told]}
    if experiment.effects and results.contrast:
        opinion = second_opinion(experiment.effects.pairs, results.contrast.table.to_dict("records"))
        content["measurement"]["second_opinion"] = say(opinion)
    content = strict(
        {
            "format": FORMAT,
            "units": content.get("units") or workspace.load(next(iter(results.fits))).units._asdict(),
            **content,
            "recipe": _recipe(experiment),
            "fits": fits,
            "verdicts": [_verdict(experiment, n, each, *directions[n]) for n, each in results.assessments.items()],
            **_contrast(results.contrast),
            "failures": sorted((each._asdict() for each in workspace.failures), key=str),
            "data": _data(experiment),
            "run": {"command": command, "seed": workspace.seed, "versions": versions()},
            "files": sorted(workspace.used),
        }
    )
    with folder.replacing(RESULTS):
        if results.contrast is None:
            folder.remove([CONTRAST])
        else:
            write_json(results.contrast._to_json(), folder.path / CONTRAST)
        each = results.assessments.values()
        tables.write_tables(content, folder.path, experiment.data, [a.estimates for a in each], [a.cells for a in each])
        write_json(content, folder.path / "results.json")
    if experiment.models:  # Measuring alone leaves earlier fits for a later run to use.
        folder.release(name for name in folder.files - workspace.used if name.startswith("fits/"))
    return content


def _recipe(experiment: Experiment) -> dict[str, Any]:
    return {
        "models": [model.name for model in experiment.models],
        "model": experiment.headline.name if experiment.models else None,
        "corrections": [each.outcome for each in experiment.corrections],
        "interval": next((each.common for each in experiment.selection if each.kind == "interval"), None),
        "sentences": say(experiment.selection),
    }


def _fit(key: Key, assessment: Assessment | None, workspace: Workspace) -> dict[str, Any]:
    """A fit's entry. Its checks are written to a file of their own."""
    fit, file = workspace.load(key), file_name(*key, ending="checks.json")
    if checks := assessment and assessment.checks.get(fit.model.name):
        workspace.claim([file])
        write_json(checks._to_json(), workspace.folder.path / file)
    return {
        "model": fit.model.name,
        "likelihood": fit.likelihood,
        "condition": key[0],
        "cells": None if fit.tracks is None else len(fit.tracks),
        "converged": fit.converged,
        "problems": fit.problems,
        "divergences": fit.divergences,
        **{name: fit.run.get(name) for name in ("sampler", "importance", "sampling_seconds", "seed")},
        "parameters": fit.summary().drop(columns="converged").to_dict("index"),
        "notes": fit.notes,
        "file": file_name(*key),
        "adequate": checks and checks.adequate,
        "checks_file": checks and file,
        "elpd": assessment and assessment.comparison.table.loc[fit.model.name, "elpd"],
        "msd": assessment and assessment.msd[fit.model.name],
    }


def _verdict(
    experiment: Experiment, name: str | None, found: Assessment, heading: list[Statement], summary: Any
) -> dict[str, Any]:
    """A condition's entry: what its fits say, with what was found before any fit."""
    condition, comparison, checks = experiment.conditions[name], found.comparison, found.checks.get(found.model)
    statements = [*heading, *found.statements] if any(s.answer for s in heading) else [*found.statements, *heading]
    warnings, flags = [*say(condition.doubts), *found.warnings], checks.flags if checks else {}
    if still := experiment.still(name):  # The fit then describes noise, and its advice would mislead.
        statements, warnings, flags = (
            [Statement("still", "", True, "The cells do not move, so the fit has no walk to describe.")],
            [],
            {},
        )
    corrected = corrected_for(experiment.corrections)
    sentences = [*(each.text for each in statements), *([corrected] if corrected and name is None else [])]
    return {
        "condition": name,
        "model": found.model,
        "best": comparison.best,
        **{key: None if still else getattr(comparison, key) for key in QUESTIONS},
        "resolved": comparison.resolved and not still,
        "still": still,
        "reproduces": None if still else reproduces(found.reproduction),
        "reproduction": found.reproduction,
        "headline": found.headline,
        "findings": [each._asdict() for each in statements],
        "adequate": checks and checks.adequate,
        "text": " ".join([*warnings, *sentences]),
        "sentences": sentences,
        "warnings": [*warnings, *(text for key, text in flags.items() if key in _QUOTED)],
        "comparison": comparison._to_json(),
        "msd_estimates": found.msd_estimates,
        "time_scales": None if still else found.time_scales,
        "directed": summary,
        "allowed_for": corrected,
        "steadied": condition.steadied,
        "cells": None if found.cells is None else len(found.cells),
        "file": file_name(name, None, ending="verdict.json"),
    }


def _direction(experiment: Experiment, name: str | None, fitted: Assessment | None) -> tuple[list[Statement], Any]:
    if (heading := experiment.conditions[name].heading) is None:
        return [], None
    v0, towards = fitted.headline["v0"]["median"] if fitted and fitted.comparison.resolved else None, experiment.towards
    found = directed(heading, towards, v0, not fitted or experiment.headline.drift)
    rows = found.table.to_dict("records")
    return [Statement.of(found)], {
        "clear": bool(found.answer),
        "axes": [row["axis"] for row in rows],
        "velocity": [{"median": r["velocity"], "low": r["low"], "high": r["high"], "unit": found.unit} for r in rows],
        "p": rows[0]["p"],
        "share": found.share if found.answer else None,
        "alike": found.response.alike if found.answer else None,
        "stimulus": towards,
        "measures": chemotaxis(heading.tracks, towards).reset_index().to_dict("records"),
    }


def _contrast(contrast: Contrast | None) -> dict[str, Any]:
    if contrast is None:
        return {"contrasts": [], "replicates": [], "contrast": None}
    about = ("reference", "model", "changes", "text", "sentences", "warnings")
    return {
        "contrasts": contrast.table.to_dict("records"),
        "replicates": contrast.replicates.to_dict("records"),
        "contrast": {name: getattr(contrast, name) for name in about} | {"file": CONTRAST},
    }


def _data(experiment: Experiment) -> dict[str, Any]:
    if not isinstance(tracks := experiment.data, Tracks):
        return {"notes": [], "warnings": [], "source": {}}
    sizes = {"tracks": len(tracks), "points": len(tracks.t), "dims": tracks.dims, "interval": tracks.interval}
    return {"notes": tracks.notes, "warnings": experiment.warnings, "source": tracks.source, **sizes}
