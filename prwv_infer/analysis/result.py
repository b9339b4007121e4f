"""What `analyse` returns."""

import os
from collections.abc import Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from prwv_infer.errors import InputError
from prwv_infer.inference.result import Fit
from prwv_infer.report import alerts, answer, console, methods, tables
from prwv_infer.report.checks import Checks
from prwv_infer.report.contrasts import Contrast
from prwv_infer.report.first_warnings import MOST_WARNINGS, first_warnings
from prwv_infer.report.saved import Condition, Run
from prwv_infer.report.verdicts import Comparison
from prwv_infer.report.wording import first_few
from prwv_infer.running.workspace import TABLES
from prwv_infer.tracks import GROUPS

_TEXT = ("track", *GROUPS, "reference", "name", "term", "lags", "series")


class Analysis:
    """The results in a folder that `analyse` or `prwv fit` wrote. `Analysis(folder)` opens them again.

    With one condition, `condition` can be left out everywhere. `model` is that of the headline unless it is given.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._run = Run(self.folder.absolute())

    @property
    def conditions(self) -> list[str | None]:
        """Names of the conditions that have results, or `[None]` when the tracks have none."""
        if not self._run.fits:
            return [each["condition"] for each in self._run.measurement["conditions"]]
        return [each.name for each in self._run.conditions]

    @property
    def findings(self) -> list[str]:
        """The sentences that the report leads with."""
        return answer.findings(self._run)

    @property
    def warnings(self) -> list[str]:
        """The reasons to distrust them, merged across conditions, the gravest first."""
        return [alert.text for alert in alerts.alerts(self._run)]

    @property
    def headline(self) -> pd.DataFrame:
        """The fitted values: a row for each condition and quantity."""
        conditions = self._run.conditions
        return tables.headline_table([each.verdict for each in conditions], [each.fit for each in conditions])

    @property
    def contrast(self) -> Contrast | None:
        """The ratios between conditions, as from `contrast`; None if there is only one."""
        return self._run.contrast

    @property
    def methods(self) -> str:
        """The methods paragraph, with its references."""
        text, references = methods.paragraph(self._run)
        return "\n\n".join([text, *references])

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The folder's CSV tables by name, such as `cells`."""
        paths = {name: self._run.folder / f"{name}.csv" for name in TABLES}
        return {name: _read(path) for name, path in paths.items() if path.is_file()}

    def fit(self, condition: str | None = None, model: str | None = None) -> Fit:
        """One of the fits, as from `fit`."""
        own = self._condition(condition)
        return self._run.load(_chosen(own.fits, own.model if model is None else str(model), "fit of"))

    def checks(self, condition: str | None = None, model: str | None = None) -> Checks:
        """A fit's predictive checks, as from `check`."""
        own = self._condition(condition)
        return _chosen(own.checks, own.model if model is None else str(model), "check of")

    def comparison(self, condition: str | None = None) -> Comparison:
        """The ranking of a condition's models, as from `compare`."""
        return self._condition(condition).comparison

    def _condition(self, name: str | None) -> Condition:
        known = {each.name: each for each in self._run.conditions}
        if not self._run.fits:
            raise InputError("These cells were only measured. Run prwv fit to fit the models.")
        if name is None and len(known) > 1:
            raise InputError(f"These results have several conditions. Name one of {first_few(known)}.")
        return _chosen(known, next(iter(known), None) if name is None else str(name), "result for the condition")

    def __repr__(self) -> str:
        warnings = [f"Warning: {text}" for text in first_warnings(self._run)[:MOST_WARNINGS]]
        parts = [self.findings, console.lines_of(answer.table(self._run)), [*warnings, self._more()]]
        return "\n\n".join("\n".join(part) for part in parts)

    def _repr_html_(self) -> str:
        from prwv_infer.report.page import first_screen

        return f"{first_screen(self._run)}<p>{escape(self._more())}</p>"

    def _more(self) -> str:
        return f"The full report is {self.folder / 'report.html'}."


def _chosen(known: Mapping[Any, Any], name: str | None, what: str) -> Any:
    if name not in known:
        raise InputError(
            f'There is no {what} "{name}". These results have: {first_few(filter(None, known)) or "none"}.'
        )
    return known[name]


def _read(path: Path) -> pd.DataFrame:
    """Labels come back as they were: "007" and "NA" stay text, and the apostrophe that guards a formula goes."""
    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=[""])
    for name in table.columns.intersection(_TEXT):
        table[name] = table[name].str.replace(r"^'(?=\s*[=+@-])", "", regex=True)
    return table
