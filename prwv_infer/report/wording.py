"""From findings to sentences. Each kind of finding has one function, which bears its name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from prwv_infer.assessment.conditions.design import MOST_CONDITIONS
from prwv_infer.assessment.findings import Finding

MOST_IN_FULL = MOST_CONDITIONS  # In a screen, each condition gets only a row or a folded section.
type Wording = Callable[[Finding], str]
_WORDINGS: dict[str, Wording] = {}


def wording(function: Wording) -> Wording:
    """Make `function` the wording of the findings of its name."""
    _WORDINGS[function.__name__] = function
    return function


def say(findings: Iterable[Finding]) -> tuple[str, ...]:
    """The findings in words, without repeats."""
    return tuple(dict.fromkeys(_WORDINGS[found.kind](found) for found in findings))


def first_few(names: Iterable[object], most: int = 12) -> str:
    """The first few different names, and a count of the rest."""
    every = [str(name) for name in dict.fromkeys(names)]
    return ", ".join(every[:most]) + f" and {len(every) - most} more" * (len(every) > most)


def listed(items: Sequence[str]) -> str:
    """As in `a, b and c`."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def paired(count: int) -> str:
    """As in `3 paired replicates`."""
    return f"{count} paired replicate{'s' * (count != 1)}"


def title(entry: Mapping[str, Any]) -> str:
    """An entry of `results.json` by name, as in `drug / day 1 / prw`."""
    return " / ".join(filter(None, (entry.get(name) for name in ("condition", "replicate", "model"))))


class Worded:
    """A result that is shown as a table, its warnings and its sentences."""

    sentences: tuple[str, ...]
    warnings: tuple[str, ...]
    _FORMAT = "{:.3f}"

    def _shown(self) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def text(self) -> str:
        """The warnings and the sentences as one paragraph."""
        return " ".join((*self.warnings, *self.sentences))

    def __repr__(self) -> str:
        return "\n".join(
            [self._shown().to_string(float_format=self._FORMAT.format), "", *self.warnings, *self.sentences]
        )

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p><b>{escape(warning)}</b></p>" for warning in self.warnings)
        sentences = "".join(f"<p>{escape(sentence)}</p>" for sentence in self.sentences)
        return f"{warnings}{self._shown().to_html(float_format=self._FORMAT.format)}{sentences}"
