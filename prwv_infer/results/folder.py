"""A folder of results, opened for reading."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from prwv_infer.errors import InputError
from prwv_infer.results.fits import FitSummary
from prwv_infer.tracks import GROUPS

if TYPE_CHECKING:
    from prwv_infer.inference.result import Fit

_REMEDY = "Run prwv fit again with --overwrite."
_TEXT = ("track", *GROUPS, "reference", "name", "term", "lags", "series", "conditions")


class Saved:
    """The files in a folder, which may have been edited or have come from elsewhere."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._fit = lru_cache(8)(_load)  # A screen's fits may not all fit in memory.

    def fit(self, summary: FitSummary) -> "Fit":
        """The whole fit."""
        return self._fit(self._within(summary.file))

    @contextmanager
    def reading(self, name: str) -> Iterator[Any]:
        """The content of a JSON file. If the block cannot make sense of it, it is reported as damaged."""
        path = self._within(name)
        try:
            yield json.loads(path.read_text("utf-8"))
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged, or is not from prwv fit. {_REMEDY}") from error

    def _within(self, name: str) -> Path:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise InputError(f"The results name the file {name}, which is outside {self.path}. {_REMEDY}")
        if not (path := self.path / name).is_file():
            raise InputError(f"{path} is missing. Copy the whole folder of results. Or else: {_REMEDY}")
        return path


def _load(path: Path) -> "Fit":
    from prwv_infer.inference.result import load  # Slow to import, and needless where cells are only measured.

    return load(path)


def read_table(path: Path) -> pd.DataFrame:
    """Labels come back as they were: "007" and "NA" stay text, and the apostrophe that guards a formula goes."""
    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=[""])
    for name in table.columns.intersection(_TEXT):
        table[name] = table[name].str.replace(r"^'(?=\s*[=+@-])", "", regex=True)
    return table
