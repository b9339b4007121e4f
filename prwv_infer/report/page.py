"""The HTML page: one file, with no script and no outside request."""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from prwv_infer import words
from prwv_infer.assessment.checking import kinds
from prwv_infer.designs.design import MOST_CONDITIONS
from prwv_infer.designs.table import Effect
from prwv_infer.errors import warn
from prwv_infer.measurement.quantities import defined
from prwv_infer.model import Model
from prwv_infer.report import sections
from prwv_infer.report.figures import fonts
from prwv_infer.report.figures.gallery import Gallery, Picture, address
from prwv_infer.report.sentences import methods, sizes, wording
from prwv_infer.results.folder import Saved
from prwv_infer.results.whole import Results


def pages(results: Results, folder: Path) -> dict[str, bytes]:
    """The content of the report and of its figures, by their places in the `folder` that holds any fits."""
    gallery, saved = Gallery(), Saved(folder)
    # The first screen goes last, since it may show the figure of any other section.
    values = {each.name: each.values(results, gallery, saved) for each in reversed(sections.SECTIONS)}
    shown = [each for each in sections.SECTIONS if values[each.name] is not None]
    bodies = [_render(f"{each.name}.html", results, values[each.name] or {}) for each in shown]
    page = _render("report.html", results, {"sections": shown, "bodies": bodies})
    if gallery.boxes:
        warn(fonts.warning(gallery.boxes))
    figures = {f"figures/{name}": content for name, content in gallery.files.items()}
    return figures | {"report.html": page.encode(errors="replace")}  # A file's name can hold bytes that are no text.


def first_screen(results: Results, folder: Path) -> str:
    """The report's first screen for a notebook, with the figure that was saved for it."""
    saved = folder / "figures" / f"{sections.leading_figure(results)}.svg"
    picture = Picture(saved.stem, address(saved.read_bytes()), "", {}) if saved.is_file() else None
    return _render("answer.html", results, sections.first_screen(results, picture) | {"notebook": True})


def _render(template: str, results: Results, values: Mapping[str, Any]) -> str:
    shared = {"results": results, "fits": results.fits, "brief": len(results.conditions) > MOST_CONDITIONS}
    return _environment().get_template(template).render({"notebook": False, **shared, **values})


@cache
def _environment() -> Environment:
    loader = PackageLoader("prwv_infer.report")
    found = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    found.globals |= {"kinds": kinds, "defined": defined, "over": sizes.over}
    found.tests["known"] = lambda value: value is not None and not math.isnan(value)
    found.filters |= {
        "number": _number,
        "interval": _interval,
        "effect": _effect,
        "chance": lambda p: "over 99%" if p > 0.99 else "under 1%" if p < 0.01 else f"{p:.0%}",
        "unit": words.printed_unit,
        "words": words.name_of,
        "in_print": words.in_print,
        "say": wording.say,
        "listed": wording.listed,
        "capitalised": wording.capitalised,
        "file_name": lambda path: Path(str(path)).name,
        "described": lambda name: methods.describe(Model.named(name)),
    }
    return found


def _number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "–"
    return "∞" if math.isinf(value) else words.number(value, digits).replace("-", "−")


def _effect(effect: Effect, end: str) -> str:
    """A ratio per unit can lie very near 1, and gets the digits that show its interval."""
    width = effect.high / effect.low - 1 if effect.scale == "ratio" and 0 < effect.low < effect.high < math.inf else 1
    return _number(getattr(effect, end), max(3, 2 - math.floor(math.log10(width))))


def _interval(row: Mapping[str, Any]) -> str:
    return "fixed" if row["low"] == row["high"] else f"{_number(row['low'])} to {_number(row['high'])}"
