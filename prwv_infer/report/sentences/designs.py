"""The words for the effects of a design, for a curve against the dose, and for the hits of a screen."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from prwv_infer.designs.table import Effect
from prwv_infer.designs.terms import Part, Term
from prwv_infer.findings import Finding
from prwv_infer.measurement.quantities import QUANTITIES, defined
from prwv_infer.report.sentences.sizes import size, times
from prwv_infer.report.sentences.wording import capitalised, first_few, listed, wording
from prwv_infer.words import estimate

_BARE_LEVELS = ("no", "yes", "none", "off", "on", "true", "false", "low", "high", "medium")
_MOST_HITS, _MOST_DOSES = 3, 10
_UNRESOLVED = {
    "flat": "shows no steady trend with {dose}",
    "unsteady": "shows no steady trend with {dose}: it both rises and falls",
    "no plateau": "changes with {dose} but reaches no plateau, so it has no half dose",
    "saturated": "changes with {dose}, but the doses do not show where that begins, so it has no half dose",
    "misfit": "changes with {dose}, but a log-logistic curve misses the dishes, so it has no half dose",
    "uncertain": "differs between doses, but they do not determine a curve against {dose}",
    "few doses": "has too few doses for a curve",
    "difference": "is compared by differences, so it has no curve against {dose}",
    "unmeasured": "is not resolved in every dish, so it has no curve",
}


def _name(effect: Effect) -> str:
    return defined(effect.quantity).title


def _sizes(found: Finding, effects: Iterable[Effect]) -> str:
    return listed([f"{_name(each)} {size(each, found.units, found.term.step)}" for each in effects])


def _level(part: Part, level: str | None) -> str:
    """A level that is a number, or a word such as "no", needs the name of its factor."""
    telling = len(str(level)) > 1 and str(level)[0].isalpha() and str(level).lower() not in _BARE_LEVELS
    return str(level) if telling or level == part.variable else f"{part.variable} {level}"


def _change(part: Part) -> str:
    if part.level is not None:
        return f"{_level(part, part.level)} against {_level(part, part.reference)}"
    amount = f"{part.step:g} {part.unit or 'units'}" if part.step != 1 else part.unit or "unit"
    return f"per {amount} of {part.variable}"


def _per(parts: Sequence[Part]) -> str:
    return "".join(f", {_change(part)}" for part in parts if part.level is None)


def _where(held: Sequence[Part]) -> str:
    places = [f"at {p.variable} {p.reference}" if p.level is None else f"in {_level(p, p.reference)}" for p in held]
    return f", {' '.join(places)}" if places else ""


def _setting(term: Term) -> str:
    return _where(term.held) + (f", adjusted for {listed(term.beside)}" if term.beside else "")


def _told(found: Finding) -> list[Effect]:
    """Those with an estimate, the clear ones first. A velocity that is not clear is left to the table."""
    known = (
        x
        for x in found.effects.values()
        if x.clear or (x.quantity in QUANTITIES and x.low > (0 if x.scale == "ratio" else -np.inf))
    )
    return sorted(known, key=lambda each: not each.clear)


def label(term: Term) -> str:
    """A term in a few words, as in `KO against WT, at field 0` or `Per 100 units of field, in WT`."""
    if term.label:
        return term.label
    if len(term.parts) != 1:
        names = [part.variable if part.level is None else _level(part, part.level) for part in term.parts]
        return (" × ".join(names) or term.name) + _per(term.parts) + _where(term.held)
    text = _change(term.parts[0]) + _setting(term)
    return capitalised(text) if term.parts[0].level is None else text


@wording
def term(found: Finding) -> str:
    own, told, changes = found.term, _told(found), []
    slope = len(own.parts) == 1 and own.parts[0].level is None
    title = label(own) if len(own.parts) == 1 else f"The interaction {label(own)}, beyond their separate effects"
    words = ("falls", "fall", "rises", "rise") if slope else ("is lower", "are lower", "is higher", "are higher")
    for rises, (one, several) in ((False, words[:2]), (True, words[2:])):
        if clear := [each for each in told if each.clear and each.rises == rises]:
            sizes = listed([str(size(each, found.units, own.step)) for each in clear])
            changes.append(f"{listed(list(map(_name, clear)))} {several if clear[1:] else one}, {sizes}")
    if not told:
        return f"{title}: there is no estimate."
    unclear = f"no {'trend' if slope else 'change'} is clear, with {_sizes(found, told)}"
    return f"{title}: {'; '.join(changes) or unclear}."


@wording
def interaction(found: Finding) -> str:
    subject, stimulus, told, where = found.subject, found.stimulus, _told(found), _setting(found.term)
    own, other = _level(subject, subject.level), _level(subject, subject.reference)
    cause = stimulus.variable if stimulus.level is None else _level(stimulus, stimulus.level)
    per = f" {_change(stimulus)}" if stimulus.level is None else ""
    if not (clear := [each for each in told if each.clear]):
        sizes = f": the responses differ by {_sizes(found, told)}{per}" if told else ""
        return f"{own} and {other} do not clearly differ in their response to {cause}{where}{sizes}."
    leading = max(clear, key=lambda each: each.strength)
    base, ratio = found.base[leading.quantity], leading.scale == "ratio"
    both = replace(base, estimate=base.estimate * leading.estimate if ratio else base.estimate + leading.estimate)
    before, after = (np.log(each.estimate) if ratio else each.estimate for each in (base, both))
    if before * after < 0 and 2 * min(abs(before), abs(after)) > max(abs(before), abs(after)):
        response = f"in the opposite way to {cause} from {other}"
    else:
        response = f"{'less' if abs(after) < abs(before) else 'more'} to {cause} than {other}"
    first, second, change = (size(each, found.units, found.term.step) for each in (base, both, leading))
    more = listed([_name(each) for each in clear if each is not leading])
    return (
        f"{own} responds {response} in {_name(leading)}{where}: {second.value} against {first.value}{per}, a "
        f"{leading.scale} of {change}{f', and its response also differs in {more}' if more else ''}."
    )


@wording
def overall_speed(found: Finding) -> str:
    middle, low, high = found.ratio
    verdict = "not clearly different" if low <= 1 <= high else "lower" if middle < 1 else "higher"
    return f"Overall, speed is {verdict} in {_level(found.subject, found.subject.level)}: {times(*found.ratio)}."


@wording
def dose(found: Finding) -> str:
    own, unit = found.response, f" {found.unit}".rstrip()
    name = f"{f'{own.series}: measured' if own.series else 'Measured'} {defined(own.quantity).title}"
    if own.outcome == "resolved":
        top = ""
        if own.left_out is not None:
            ratio = size(found.effects[own.left_out], found.units).value
            top = f"; {own.left_out:g}{unit} is left out of the curve, since its {ratio} departs from that plateau"
        return (
            f"{name} {'falls' if own.largest_ratio.median < 1 else 'rises'} with {found.dose} to a plateau at "
            f"{times(*own.largest_ratio)}, with a half dose of {estimate(*(*own.half_dose, found.unit))}{top}."
        )
    known = [f"{size(x, found.units).value} at {at:g}" for at, x in found.effects.items() if np.isfinite(x.estimate)]
    ratios = f"; against {found.lowest:g}{unit} it is {first_few(known, _MOST_DOSES)}{unit}" if known else ""
    return f"{name} {_UNRESOLVED[found.outcome].format(dose=found.dose)}{ratios}."


@wording
def converted(found: Finding) -> str:
    numbers, unit, texts = found.amounts
    return f"The doses were converted to {unit}: {first_few(f'{x} is {numbers[x]:g} {unit}' for x in texts)}."


@wording
def pooled(found: Finding) -> str:
    return f"One curve is fitted to dishes that differ in {found.column} ({first_few(found.levels, 4)})."


@wording
def hits(found: Finding) -> str:
    count, allowing = len(found.speeds), f"from {found.reference}, allowing for their number"
    if not found.hits:
        known = [ratio for ratio in found.speeds if ratio > 0]
        span = f": their speeds run from {times(min(known))} to {times(max(known))}" if known else ""
        return f"None of the {count} conditions clearly differs {allowing}{span}."
    ranked = [
        f"{each.term}, {_name(each)} {size(each, found.units) if np.isfinite(each.estimate) else 'from zero'}"
        for each in found.hits
    ]
    opening = f"{len(ranked)} of {count} conditions clearly {'differ' if ranked[1:] else 'differs'} {allowing}"
    clearest = f"; the clearest {_MOST_HITS} are" if ranked[_MOST_HITS:] else ""
    return f"{opening}{clearest}: {'; '.join(ranked[:_MOST_HITS])}."
