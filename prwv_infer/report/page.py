"""The HTML page: one file, with no script and no outside request."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from prwv_infer.assessment.checking import misses
from prwv_infer.files import atomic
from prwv_infer.model import QUANTITIES, Model
from prwv_infer.report import (
    alerts,
    answer,
    contrast_charts,
    direction,
    effect_words,
    measured_answer,
    methods,
    sections,
    style,
    time_scales,
)
from prwv_infer.report.first_warnings import MOST_WARNINGS, first_warnings
from prwv_infer.report.gallery import Gallery, Picture, address
from prwv_infer.report.glossary import Glossary
from prwv_infer.report.saved import HEADLINE, Condition, Run
from prwv_infer.report.wording import MOST_IN_FULL, listed
from prwv_infer.words import number

_MEASURED = ("duration", "path_length", "net_displacement", "path_speed", "straightness", "msd_exponent")
_DOWNLOADS = ("tables.xlsx", "cells.csv", "cell_msd.csv", "movies.csv")
# What rests on a parameter whose estimate is flagged.
_RESTS_ON = {
    "speed_spread": ("speed_shape",),
    "mean_speed": ("v0",),
    "median_persistence": ("tau_p",),
    "tau_p": ("median_persistence", "b"),
}


def write_page(folder: Path) -> Path:
    """Write the page and its figures."""
    run, gallery = Run(folder), Gallery(folder / "figures")
    brief = len(run.headings) > MOST_IN_FULL
    figures = [sections.condition_figures(run, each, gallery, brief=brief) for each in run.conditions]
    overall = sections.run_figures(run, gallery)
    page = _render(
        "report.html",
        run,
        brief=brief,
        alerts=alerts.alerts(run),
        reassurance=alerts.reassurance(run),
        fitted=answer.fitted_values(run),
        pooled=run.measurement and measured_answer.values(run.results),
        figures=figures,
        overall=overall,
        picture=overall["answer"] or (figures[0]["msd"] if figures else None),
        measured=[name for name in _MEASURED if run.cells and name in run.cells[0]],
        downloads=[name for name in _DOWNLOADS if (folder / name).is_file()],
        doubtful=run.contrast and contrast_charts.doubtful(run.contrast).tolist(),
        methods=methods.paragraph(run),
        convergence=methods.convergence(run),
        level=misses.LEVEL,
        time_scales=time_scales.rows(run),
        plain_b=time_scales.why_plain_differs(run),
        going=direction.lead(run.headings, run.directed_contrasts),
    )
    with atomic(folder / "report.html") as scratch:
        scratch.write_text(page, "utf-8", errors="replace")  # A file's name can hold bytes that are no text.
    gallery.close()
    return folder / "report.html"


def first_screen(run: Run) -> str:
    """The report's first screen for a notebook, with the figure that was saved for it."""
    stem = sections.leading_figure(run)
    saved = run.folder / "figures" / f"{stem}.svg"
    picture = Picture(stem, address(saved.read_bytes()), "", {}) if saved.is_file() else None
    return _render("answer.html", run, picture=picture, notebook=True)


def _render(template: str, run: Run, notebook: bool = False, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("prwv_infer.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _number,
        "interval": _interval,
        "chance": lambda p: "over 99%" if p > 0.99 else "under 1%" if p < 0.01 else f"{p:.0%}",
        "unit": style.unit,
        "words": style.name_of,
        "prose": Glossary().prose,
        "file_name": lambda path: Path(str(path)).name,
        "described": lambda name: methods.describe(Model.named(name)),
        "misfit": alerts.misfit,
        "estimates": _estimates,
        "mixing": _mixing,
        "in_print": style.in_print,
        "missed": lambda rows: listed([row["quantity"] for row in rows if row["result"] == misses.BEYOND]),
        "effect": _effect,
        "quantity": effect_words.quantity_name,
        "own_change": answer.own_change,
    }
    return environment.get_template(template).render(
        run=run,
        notebook=notebook,
        findings=answer.findings(run),
        table=answer.table(run),
        warnings=first_warnings(run),
        most_warnings=MOST_WARNINGS,
        **values,
    )


def _number(value: float | None, digits: int = 3) -> str:
    """Strict JSON has null for an infinite estimate."""
    return "∞" if value is None or value != value else number(value, digits).replace("-", "−")


def _effect(row: Mapping[str, Any], key: str) -> str:
    """A ratio per unit can lie very near 1, and gets the digits that show its interval."""
    width = row["high"] / row["low"] - 1 if row["scale"] == "ratio" and row["low"] else 1
    return _number(row[key], max(3, 2 - math.floor(math.log10(width or 1))))


def _interval(row: Mapping[str, Any]) -> str:
    if row["low"] is not None and row["low"] == row["high"]:
        return "fixed"
    return f"{_number(row['low'])} to {_number(row['high'])}"


def _estimates(condition: Condition) -> list[dict[str, Any]]:
    """The headline model's estimates, those to quote first, each with its meaning and whether it is flagged."""
    parameters, flags = condition.fit["parameters"], condition.flags
    alike = parameters["tau_p"]["median"] == parameters["median_persistence"]["median"]
    names = [name for name in dict.fromkeys([*HEADLINE, *parameters]) if name in parameters]
    return [
        parameters[name]
        | {
            "name": name,
            "meaning": QUANTITIES["drift" if name.startswith("drift_") else name].meaning,
            "flagged": any(source in flags for source in (name, *_RESTS_ON.get(name, ()))),
        }
        for name in names
        if not (name == "tau_p" and alike)
    ]


def _mixing(entry: Mapping[str, Any]) -> dict[str, str]:
    """A fit's smallest effective sample size, and the diagnostics of its own sampler."""
    r_hat, ess = (
        [row[key] for row in entry["parameters"].values() if row[key] is not None] for key in ("r_hat", "ess")
    )
    weights = entry.get("importance")
    return {
        "ess": f"{min(ess):,.0f}" if ess else "–",
        "r_hat": f"{max(r_hat):.3f}" if r_hat and entry["sampler"] == "nuts" else "–",
        "points": f"{weights['effective_points']:,.0f} of {weights['points']:,}" if weights else "–",
        "largest": f"{weights['largest_weight']:.2%}" if weights else "–",
        "k": _number(weights["pareto_k"], 2) if weights else "–",
    }
