"""What `analyse` returns."""

import os
from collections.abc import Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from prwv_infer.errors import InputError
from prwv_infer.report import console, tables
from prwv_infer.report.sentences import answer, cautions, methods, overview
from prwv_infer.report.sentences.wording import first_few
from prwv_infer.results.checks import Checks
from prwv_infer.results.comparison import Comparison
from prwv_infer.results.contrast import Contrast
from prwv_infer.results.fits import Verdict
from prwv_infer.results.folder import Saved, read_table
from prwv_infer.results.loading import load
from prwv_infer.results.whole import Results
from prwv_infer.running.workspace import TABLES
from prwv_infer.words import for_stdout

if TYPE_CHECKING:
    from prwv_infer.inference.result import Fit


class Analysis:
    """The results in a folder that `analyse`, `prwv fit` or `prwv measure` wrote. `Analysis(folder)` opens them again.

    With one condition, `condition` can be left out everywhere. `model` is that of the headline unless it is given.
    With phases, each is fitted apart, and a fit's condition is named as in `"drug / after"`.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder, self._saved = Path(folder), Saved(Path(folder).absolute())
        self._results = load(self._saved)

    @classmethod
    def _of(cls, results: Results, folder: Path) -> "Analysis":
        """Results that have just been saved there, and need not be read back."""
        found = cls.__new__(cls)
        found.folder, found._saved, found._results = folder, Saved(folder.absolute()), results
        return found

    @cached_property
    def _fitted(self) -> "Analysis":
        """The results that hold the fits. Those of phases lie in an inner folder."""
        return Analysis(self._saved.path / inner) if (inner := self._results.run.by_phase) else self

    @property
    def conditions(self) -> list[str | None]:
        """Names of the conditions that have results, or `[None]` when the tracks have none."""
        fits = self._results.fits
        return [each.condition for each in fits.verdicts] if fits.summaries else list(self._results.conditions)

    @property
    def findings(self) -> list[str]:
        """The sentences that the report leads with."""
        return answer.findings(self._results)

    @property
    def warnings(self) -> list[str]:
        """The reasons to distrust them, merged across conditions, the gravest first."""
        return [each.text for each in cautions.cautions(self._results)]

    @property
    def headline(self) -> pd.DataFrame:
        """The fitted values: a row for each condition and quantity."""
        return tables.headline(self._fitted._results.fits)

    @property
    def contrast(self) -> Contrast | None:
        """The ratios between conditions, as from `contrast`; None if there is only one."""
        return self._fitted._results.fits.contrast

    @property
    def methods(self) -> str:
        """The methods paragraph, with its references."""
        text, references = methods.paragraph(self._results)
        return "\n\n".join([text, *references])

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The folder's CSV tables by name, such as `cells`."""
        paths = {name: self._saved.path / f"{name}.csv" for name in TABLES}
        return {name: read_table(path) for name, path in paths.items() if path.is_file()}

    def fit(self, condition: str | None = None, model: str | None = None) -> "Fit":
        """One of the fits, as from `fit`."""
        own = self._condition(condition)
        return self._fitted._saved.fit(
            _chosen(self._fitted._results.fits.of(own), own.model if model is None else str(model), "fit of")
        )

    def checks(self, condition: str | None = None, model: str | None = None) -> Checks:
        """A fit's predictive checks, as from `check`."""
        own = self._condition(condition)
        return _chosen(own.checks, own.model if model is None else str(model), "check of")

    def comparison(self, condition: str | None = None) -> Comparison:
        """The ranking of a condition's models, as from `compare`."""
        return self._condition(condition).comparison

    def _condition(self, name: str | None) -> Verdict:
        known = {each.condition: each for each in self._fitted._results.fits.verdicts}
        if not self._fitted._results.fits.summaries:
            raise InputError("These cells were only measured. Run prwv fit to fit the models.")
        if name is None and len(known) > 1:
            raise InputError(f"These results have several conditions. Name one of {first_few(known)}.")
        return _chosen(known, next(iter(known), None) if name is None else str(name), "result for the condition")

    def __repr__(self) -> str:
        warnings = [f"Warning: {each.brief}" for each in cautions.first(self._results)]
        parts = [self.findings, console.lines_of(overview.first_table(self._results)), [*warnings, self._more()]]
        return for_stdout("\n\n".join("\n".join(part) for part in parts))

    def _repr_html_(self) -> str:
        from prwv_infer.report.page import first_screen

        return f"{first_screen(self._results, self._saved.path)}<p>{escape(self._more())}</p>"

    def _more(self) -> str:
        return f"The full report is {self.folder / 'report.html'}."


def _chosen(known: Mapping[Any, Any], name: str | None, what: str) -> Any:
    if name not in known:
        raise InputError(
            f'There is no {what} "{name}". These results have: {first_few(filter(None, known)) or "none"}.'
        )
    return known[name]
