"""Diagnostics in words: one caution for each cause, whatever the number of conditions, and the gravest first."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from prwv_infer.findings import Affects, Diagnostic
from prwv_infer.report.sentences.catalogue import CATALOGUE, TROUBLES
from prwv_infer.report.sentences.wording import first_few, listed, say
from prwv_infer.results.whole import Results

_MOST_NAMED, _MOST_DETAILS = 3, 12
_DETAILS = "{details}"


class Caution(NamedTuple):
    """A `lead` that is always in view, the `details` behind it, and the `advice`."""

    code: str
    affects: Affects
    conditions: tuple[str, ...]
    lead: str
    details: tuple[str, ...]
    advice: str

    @property
    def brief(self) -> str:
        """For the first screen."""
        return f"{self.lead} {self.advice}".rstrip()

    @property
    def text(self) -> str:
        """All of it."""
        return " ".join([self.lead, *self.details, self.advice]).rstrip()


def worded(diagnostics: Iterable[Diagnostic], conditions: int = 1, codes: Collection[str] = CATALOGUE) -> list[Caution]:
    """Those with one of the `codes`, in an experiment of so many `conditions`."""
    causes: dict[tuple[str, Affects, str], list[Diagnostic]] = {}
    for each in (each for each in diagnostics if each.code in codes):
        entry = CATALOGUE[each.code]
        causes.setdefault((each.code, each.affects, _filled(entry.lead + entry.advice, each)), []).append(each)
    found = [_caution(same, conditions) for same in causes.values()]
    return sorted(found, key=lambda each: (list(Affects).index(each.affects), list(CATALOGUE).index(each.code)))


def cautions(results: Results) -> list[Caution]:
    """All those of a run. What bears only on a fit is left out if there is none."""
    found = worded(results.diagnostics, len(results.conditions))
    return [each for each in found if results.fits.summaries or each.affects != Affects.FIT]


def first(results: Results) -> list[Caution]:
    """Those that could change the first screen. If nothing was measured, that rests on the fits."""
    grave = [Affects.ANSWER] if results.measurement else [Affects.ANSWER, Affects.FIT]
    return [each for each in cautions(results) if each.affects in grave]


def troubles(results: Results) -> list[Caution]:
    """The failures, and the fits that did not converge."""
    return worded(results.diagnostics, len(results.conditions), TROUBLES)


def _filled(text: str, found: Diagnostic, where: str = "") -> str:
    numbers = {name: first_few(x, 6) if isinstance(x, list | tuple) else x for name, x in found.numbers.items()}
    return text.format(**numbers, where=where, details=" ".join(say(found.details)))


def _caution(same: Sequence[Diagnostic], conditions: int) -> Caution:
    entry, one = CATALOGUE[same[0].code], same[0]
    names = tuple(dict.fromkeys(each.condition for each in same if each.condition is not None))
    where, having = "", dict[str, list[str | None]]()
    if conditions > 1 and names:
        where = (
            " in every condition"
            if len(names) == conditions
            else f" in {listed(names) if len(names) <= _MOST_NAMED + 1 else first_few(names, _MOST_NAMED)}"
        )
    if entry.figure and len(same) == 1:
        where += f" ({_filled(entry.figure, one)})"
    elif entry.figure == _DETAILS:  # These are too telling to be left off the first screen altogether.
        where += f" (in {one.condition}, {_filled(entry.figure, one)})"
    for each in same:
        figure = [f"{_filled(entry.figure, each)}."] if entry.figure and same[1:] else []
        for text in (*figure, *(() if entry.figure == _DETAILS else say(each.details))):
            having.setdefault(text, []).append(each.condition)
    lead = _filled(entry.lead, one, where)
    details = [f"{first_few(own)}: {text}" if len(names) > 1 else text for text, own in having.items() if text != lead]
    if details[_MOST_DETAILS:]:
        details[_MOST_DETAILS:] = [f"There are {len(details) - _MOST_DETAILS} more like these."]
    why = [entry.why] if entry.why else []
    return Caution(one.code, one.affects, names, lead, (*details, *why), _filled(entry.advice, one))
