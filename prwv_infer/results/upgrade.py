"""The results of the releases that saved no typed ones. This is the only code that may read a message's wording.

Their measured tracks were not saved, so the figures of tracks come from those of the fits, if there are any.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from prwv_infer.assessment.theory import Curve, Theory
from prwv_infer.designs import dose
from prwv_infer.designs.effects import Study
from prwv_infer.designs.predictions import COLUMNS, Chart
from prwv_infer.designs.table import Effect
from prwv_infer.designs.terms import Part, Term
from prwv_infer.findings import Affects, Diagnostic, Finding, Interval, quoted
from prwv_infer.inference.autocorrelation.posterior import FitTest
from prwv_infer.measurement.curves import curves
from prwv_infer.measurement.movies import odd_movies
from prwv_infer.measurement.values import Condition, Direction, Group, Measurement, Value
from prwv_infer.results import doubts, state
from prwv_infer.results.checks import Checks
from prwv_infer.results.comparison import Comparison
from prwv_infer.results.contrast import Contrast
from prwv_infer.results.fits import HEADLINE, STATES, Failure, Fits, FitSummary, Recipe, Verdict
from prwv_infer.results.folder import Saved, read_table
from prwv_infer.results.whole import Data, Results, Run
from prwv_infer.statistics import cell_measures
from prwv_infer.statistics.persistence import Lags
from prwv_infer.tracks import Tracks, Units

type Row = Mapping[str, Any]
_ENDS = ("median", "low", "high")
# The kind of a verdict's sentence or warning, by how it opens.
_FINDINGS = {
    "duel": r"PRW(-V)? predicts|The data cannot tell PRW-V",
    "choice": "The best model is|Only |The MSD-based|This pools",
}
_WARNINGS = {"misfit": "The (best )?model|The MSD that", "sway": r"\d+ cells sway"}
_MINOR = "The cells share a direction|A few steps are over|Successive|Many tracks|Paired contrasts|Left out of the"
_EXCLUSIONS = {"Left out": "We excluded", "Cut": "We cut", "Kept": "We kept", "Started a new": "We started a new"}


def upgraded(content: Row, folder: Saved) -> Results:
    """From the content of `results.json`, and the files that it names."""
    about, units, data = content.get("measurement"), Units(**content["units"]), content["data"]
    sizes = {key: data[key] for key in ("tracks", "points", "dims", "interval") if key in data}
    source = data["source"] | {"exclusions": list(dict.fromkeys(_exclusions(data["notes"])))}
    run, fits = Run(*(content["run"][key] for key in ("command", "seed", "versions"))), _fits(content, folder)
    fitted = {each.condition: own for each in fits.verdicts if (own := folder.fit(fits.quoted(each)).tracks)}
    cells = _cells(folder, fitted.values())
    results = Results(
        units,
        Data(tuple(data["notes"]), source, **sizes, suggestion=(about or {}).get("suggestion", "")),
        run,
        about and _measurement(content, units),
        _study(content) if about else Study(fits.contrast.reference if fits.contrast else None),
        (*_effects(content), *(fits.contrast._effects if fits.contrast else ())),
        (*_warnings(content, fits), *(() if cells is None else odd_movies(cells)), *doubts.of_fits(fits, bool(about))),
        cells,
        fits=fits,
        theory=tuple(
            _theory(row["condition"], row["time_scales"]) for row in content["verdicts"] if row.get("time_scales")
        ),
    )
    order = [name for name in results.order if name in fitted]
    return replace(results, curves=curves(fitted, order, results.interval, {}))


def _theory(condition: str | None, found: Row) -> Theory:
    """Curves were fitted from the second lag on, so that of their parameters only b could be quoted."""
    if not found["curves"]:
        return Theory(condition, "unfitted", reason=found.get("reason", "Direction is lost within 2 frames."))
    bins, fitted = {name: found[name] for name in ("lag", "first_lag", "last_lag", "measured", "error")}, {}
    for name, curve in found["curves"].items():
        b = {"b": Interval(**_numbers(curve["parameters"]["b"], _ENDS))} if name == "prw-v" else {}
        test, bins[name] = FitTest(*(curve[key] for key in FitTest._fields)), curve["fitted"]
        fitted[name] = Curve(test, b, bounds=dict.fromkeys(b, "low") if found["outcome"] == "one" else {})
    return Theory(condition, found["outcome"], fitted, pd.DataFrame(bins))


def _numbers(row: Row, names: tuple[str, ...], missing: float = math.nan) -> dict[str, Any]:
    """Strict JSON had null for what is not finite."""
    return {name: missing if row.get(name) is None else row[name] for name in names}


def _kind(text: str, kinds: Mapping[str, str], otherwise: str) -> Finding:
    return Finding(next((kind for kind, opening in kinds.items() if re.match(opening, text)), otherwise), text=text)


def _exclusions(notes: list[str]) -> Iterator[str]:
    """A count is kept only if it is that of the whole experiment."""
    for note in notes:
        if (
            found := re.search(rf"(^|: )({'|'.join(_EXCLUSIONS)}) (.*?)(?:[.;] |\.$)", note)
        ) and "no tracks" not in note:
            what = re.sub(r" \([^()]*\)", "", found[3])
            counts = r"(?<!than )\b[\d,]+ (?:of [\d,]+ )?(track|point|step|split|merge)s?\b"
            yield f"{_EXCLUSIONS[found[2]]} {re.sub(counts, r'\1s', what) if found[1] else what}."
        elif found := re.match(r"The cells do not travel along (.*?),", note):
            yield f"The {found[1]} coordinate was omitted, since the cells did not move along it."


def _warnings(content: Row, fits: Fits) -> Iterator[Diagnostic]:
    about = content.get("measurement") or {}
    texts = [
        *content["data"]["warnings"],
        *about.get("warnings", ()),
        *(fits.contrast.warnings if fits.contrast else ()),
    ]
    texts += [text for text in about.get("notes", ()) if "only because it comes first" in text]
    texts += [text for text in about.get("second_opinion", ()) if re.search("disagree .* speed in ", text)]
    for each in fits.verdicts:  # Misfits, flags and failures to converge have diagnostics of their own.
        others = {*each.comparison.warnings, *each.flags.values()}
        texts += [x.text for x in each.warnings if x.kind == "quoted" and x.text not in others]
        texts += [x.text for x in each.of_kind("forgone")]
    for text in dict.fromkeys(texts):
        yield Diagnostic(
            "earlier_warning", Affects.NOTHING if re.match(_MINOR, text) else Affects.ANSWER, details=quoted(text)
        )


def _cells(folder: Saved, fitted: Collection[Tracks]) -> pd.DataFrame | None:
    """The first release measured no single cells."""
    table = read_table(path) if (path := folder.path / "cells.csv").is_file() else pd.DataFrame()
    units = {found[1]: found[2] for name in table if (found := re.fullmatch(r"(.*) \[(.*)\]", name))}
    table = table.rename(columns=lambda name: name.split(" [")[0])
    if "step_speed" not in table:
        if not (parts := [cell_measures(each) for each in fitted]):
            return None
        table, units = pd.concat(parts, ignore_index=True), parts[0].attrs["units"]
    table["speed"], table.attrs["units"] = table["step_speed"], units | {"speed": units["step_speed"]}
    return table


def _measurement(content: Row, units: Units) -> Measurement:
    lags = {row["quantity"]: row["lags"] for row in content["measured"]}
    interval, values, conditions = lags["speed"][0], list[Value](), []
    for row in content["measured"]:
        values.append(
            Value(
                Group(row["condition"], row["replicate"]), row["quantity"], 0, **_numbers(row, ("value", "low", "high"))
            )
        )
    verdicts = {each["condition"]: each for each in content["verdicts"]}
    for each in content["measurement"]["conditions"]:
        name, own, direction = (
            each["condition"],
            each if "directed" in each else verdicts.get(each["condition"], {}),
            None,
        )
        if found := own.get("directed"):
            for axis, row in zip(found["axes"], found["velocity"], strict=True):
                values.append(Value(Group(name), f"velocity_{axis}", 0, *_numbers(row, _ENDS).values()))
            told = [state.finding(row) for row in own["findings"] if row["kind"] == "direction"]
            told = [
                Finding(x.kind, x.outcome, x.answer, text=text) for x in told for text in re.split(r"(?<=\.) ", x.text)
            ]
            measures, p = tuple(found["measures"]), _numbers(found, ("p",))["p"]
            direction = Direction(
                found["clear"], p, tuple(found["axes"]), found["share"], found["alike"], measures, tuple(told)
            )
        curve = pd.DataFrame(each["autocorrelation"], dtype=float)
        conditions.append(Condition(name, each["cells"], each["still"], curve, direction))
    return Measurement(
        Lags(interval, *(round(x / interval) for x in lags["persistence"])), units, tuple(conditions), tuple(values)
    )


def _study(content: Row) -> Study:
    about, chart = content["measurement"], None
    if own := about.get("chart"):
        dishes, fit = (
            pd.DataFrame(own[part], columns=[*COLUMNS, "condition", "replicate"]) for part in ("dishes", "fit")
        )
        chart = Chart(
            own["x"],
            own["unit"],
            own["axis"],
            tuple(own["levels"] or ()),
            own["held"],
            tuple(own["quantities"]),
            dishes,
            fit,
        )
    stimuli = (
        each["directed"]["stimulus"] for each in (*about["conditions"], *content["verdicts"]) if each.get("directed")
    )
    responses = (
        dose.Response(
            row["series"],
            row["quantity"],
            row["outcome"],
            *(Interval(**_numbers(row[x], _ENDS)) for x in dose.PARAMETERS),
        )
        for row in content.get("dose_response", ())
    )
    return Study(
        about["reference"],
        about.get("design"),
        about.get("dose"),
        stimulus=tuple(next(filter(None, stimuli), ())) or None,
        screen=about.get("screen", False),
        crowd=any("taken from the conditions themselves" in text for text in about.get("remarks", ())),
        random=None if about.get("model") is None else tuple(about["model"]),
        terms={
            name: Term(name, (Part("", None, "", step),), label=label)
            for name, (label, step) in about.get("terms", {}).items()
        },
        findings=quoted(*about["sentences"]),
        remarks=quoted(*about.get("remarks", ())),
        notes=quoted(*about["notes"]),
        responses=tuple(responses),
        chart=chart,
    )


def _effects(content: Row) -> Iterator[Effect]:
    about = content.get("measurement") or {}
    reference = None if about.get("chart") else about.get("reference")
    for row in content.get("effects", ()):
        numbers = _numbers(row, ("estimate", "low", "high"))
        yield Effect(row["term"], row["quantity"], row["scale"], **numbers, clear=row["clear"], reference=reference)


def _fits(content: Row, folder: Saved) -> Fits:
    summaries, contrast, recipe, verdicts = [], None, content.get("recipe", {}), content["verdicts"]
    for entry in content["fits"]:
        own: dict[str, Any] = {field.name: entry.get(field.name) for field in fields(FitSummary)}
        rows = {
            name: row | _numbers(row, _ENDS, math.inf) | _numbers(row, ("r_hat", "ess"))
            for name, row in entry["parameters"].items()
        }
        own.update(parameters=rows, notes=tuple(own["notes"]))
        summaries.append(FitSummary(**own))
    if content["contrast"]:
        with folder.reading(content["contrast"]["file"]) as saved:
            contrast = Contrast._from_json(saved)
    told = {text.split(f" against {contrast.reference} (")[0]: text for text in contrast.sentences} if contrast else {}
    selection, command = recipe.get("sentences", ()), content["run"]["command"]
    priors = re.findall(r"--prior[ =]'?(\w+=\w+\(.*?\))", command)
    if not priors and re.search(r"priors=|, \w+=[\w.]+\(", command):
        priors = ["those that we specified"]
    notes = (note for each in summaries if each.model == summaries[-1].model for note in each.notes)
    fits = Fits(
        Recipe(
            interval=recipe.get("interval"),
            sampled=any("random sample" in text for text in selection),
            motionless=sum(
                int(found[1]) for note in notes if (found := re.match(r"Left out (\d+) .* never move", note))
            ),
            priors=tuple(priors),
            selection=quoted(*selection),
            corrected=next(iter(quoted(*(x["allowed_for"] for x in verdicts if x.get("allowed_for")))), None),
        ),
        tuple(summaries),
        failures=tuple(Failure(**each) for each in content["failures"]),
        contrast=contrast,
        changes={
            name: Finding("change", text=text) for name, text in told.items() if contrast and name in contrast.changes
        },
        second_opinion=quoted(*(content.get("measurement") or {}).get("second_opinion", ())),
    )
    return replace(fits, verdicts=tuple(_verdict(each, content, fits, folder) for each in verdicts))


def _verdict(row: Row, content: Row, fits: Fits, folder: Saved) -> Verdict:
    model, checks = row.get("model", row["best"]), {}
    entries = {each["model"]: each for each in content["fits"] if each["condition"] == row["condition"]}
    for name, entry in ((name, entry) for name, entry in entries.items() if entry["checks_file"]):
        with folder.reading(entry["checks_file"]) as saved:
            checks[name] = Checks._from_json(saved)
    summary = next(each for each in fits.summaries if (each.condition, each.model) == (row["condition"], model))
    if "file" in row:
        with folder.reading(row["file"]) as saved:
            if estimates := saved["estimates"]:
                units, estimates = estimates["units"], pd.DataFrame(estimates["columns"])
                estimates.attrs["units"] = units
    else:
        estimates = folder.fit(summary).cells() if summary.likelihood == "tracks" else None
    findings = [*map(state.finding, row.get("findings", ()))] or [
        _kind(x, _FINDINGS, "headline") for x in row["sentences"]
    ]
    spreads = (
        re.match(r"Cells differ in (\w+), typically by a factor of ([\d.]+\d|\d)", each.text) for each in findings
    )
    return Verdict(
        row["condition"],
        model,
        Comparison._from_json(row["comparison"]),
        {
            name: {key: own[key] for key in (*_ENDS, "unit")}
            for name in (*HEADLINE, *STATES)
            if (own := summary.parameters.get(name))
        },
        tuple(findings),
        tuple(_kind(text, _WARNINGS, "quoted") for text in row["warnings"]),
        dict(checks[model].flags) if model in checks else {},
        checks,
        {name: entry["msd"] for name, entry in entries.items()},
        {found[1]: float(found[2]) for found in spreads if found},
        tuple(row.get("reproduction", ())),
        tuple(row["msd_estimates"]),
        (row.get("time_scales") or {}).get("between"),
        estimates,
        row.get("cells", summary.cells),
        row.get("steadied", " stage (" in row.get("allowed_for", "")),
        row.get("still", False),
    )
