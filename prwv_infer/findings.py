"""What an analysis found and what it doubts, as values. `report.sentences` turns them into words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from types import SimpleNamespace
from typing import Any, NamedTuple


class Interval(NamedTuple):
    """A posterior's median, and its 95% interval."""

    median: float
    low: float
    high: float


UNKNOWN = Interval(math.nan, math.nan, math.nan)


class Finding(SimpleNamespace):
    """The `kind` of question, how it came out, and as further attributes the names and numbers that go with that.

    `answer` is True or False where the outcome settles a yes-or-no question, and otherwise None. A finding that has a
    `text` was put into words already, by a fit or before it was saved.
    """

    def __init__(self, kind: str = "", outcome: str = "", answer: bool | None = None, /, **facts: Any) -> None:
        super().__init__(kind=kind, outcome=outcome, answer=answer, **facts)


def quoted(*texts: str) -> tuple[Finding, ...]:
    """Sentences from elsewhere, to be passed on as they are."""
    return tuple(Finding("quoted", text=text) for text in texts)


class Affects(StrEnum):
    """What a diagnostic could change: the answer of the first screen, only the fitted values, or neither."""

    ANSWER = "answer"
    FIT = "fit"
    NOTHING = "nothing"


@dataclass(frozen=True)
class Diagnostic:
    """A reason for doubt, in one condition or, with none, in the whole experiment.

    Attributes:
        code: Its key in the catalogue, which holds its wording and its advice.
        numbers: The evidence, as plain values by name.
        details: Any findings that say more.
    """

    code: str
    affects: Affects
    condition: str | None = None
    numbers: Mapping[str, Any] = field(default_factory=dict)
    details: tuple[Finding, ...] = ()
