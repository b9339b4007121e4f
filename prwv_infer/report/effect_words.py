"""The words for the effects of a design, for a curve against the dose, and for the hits of a screen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from prwv_infer.assessment.conditions.effects import strength
from prwv_infer.assessment.conditions.formula import Part
from prwv_infer.assessment.findings import Finding
from prwv_infer.report.direction import along
from prwv_infer.report.wording import first_few, listed, wording
from prwv_infer.words import estimate, number

type Row = Mapping[str, Any]
_MOST_HITS, _MOST_DOSES = 3, 10
_UNRESOLVED = {
    "flat": "shows no steady trend with {dose}",
    "unsteady": "shows no steady trend with {dose}: it both rises and falls",
    "no plateau": "changes with {dose} but reaches no plateau, so it has no half dose",
    "saturated": "changes with {dose}, but the doses do not show where that begins, so it has no half dose",
    "unmeasured": "is not resolved in every dish, so it has no curve",
}


def quantity_name(quantity: str) -> str:
    """As in `speed` or `velocity along x`."""
    return f"velocity {along(quantity.removeprefix('velocity_'))}" if quantity.startswith("velocity_") else quantity


def times(value: float, low: float, high: float) -> str:
    """A ratio, with its interval if it has one. Two digits would round 1.04 to 1.0, so those below 2 get three."""
    middle, *ends = (number(x, 3 if 0.995 <= x < 2 else 2) for x in (value, low, high) if x == x)
    return f"×{middle}" + (f" ({ends[0]} to {ends[1]})" if low > 0 else "")


def _signed(value: float) -> str:
    return f"{'−' if value < 0 else '+'}{number(abs(value), 2)}"


def size(row: Row, unit: str, step: float = 1, interval: bool = True) -> str:
    """A row of `effects`, for `step` units of its number."""
    values = np.array([row[key] for key in ("estimate", "low", "high")], dtype=float)
    if row["scale"] == "ratio":
        return times(*values**step) if interval else times(values[0] ** step, 0, 0)
    middle, low, high = map(_signed, values * step)
    return f"{middle} {unit}" + f" ({low} to {high})" * interval


def _sizes(found: Finding, rows: Mapping[str, Row]) -> str:
    step = np.prod([part.step for part in found.parts])
    return listed([f"{quantity_name(n)} {size(row, found.quantities[n].unit, step)}" for n, row in rows.items()])


def _level(part: Part, level: str | None) -> str:
    """A level that is a number, or a word such as "no", needs the name of its factor."""
    telling = len(str(level)) > 1 and str(level)[0].isalpha() and str(level).lower() not in _BARE_LEVELS
    return str(level) if telling else f"{part.variable} {level}"


_BARE_LEVELS = ("no", "yes", "none", "off", "on", "true", "false", "low", "high", "medium")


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


def _side(row: Row) -> int:
    return 1 if row["estimate"] > (row["scale"] == "ratio") else -1


def _told(rows: Mapping[str, Row]) -> dict[str, Row]:
    """Those with an estimate, the clear ones first. A velocity that is not clear is left to the table."""
    known = {n: row for n, row in rows.items() if row["clear"] or (row["scale"] == "ratio" and row["low"] > 0)}
    return dict(sorted(known.items(), key=lambda item: not item[1]["clear"]))


def label(found: Finding) -> str:
    """A term in a few words, as in `KO against WT, at field 0` or `Per 100 units of field, in WT`."""
    if len(found.parts) != 1:
        names = [part.variable if part.level is None else _level(part, part.level) for part in found.parts]
        return (" × ".join(names) or found.term) + _per(found.parts)
    text = _change(found.parts[0]) + _where(found.held)
    return f"P{text[1:]}" if found.parts[0].level is None else text


@wording
def term(found: Finding) -> str:
    rows, slope = _told(found.rows), len(found.parts) == 1 and found.parts[0].level is None
    title = label(found) if len(found.parts) == 1 else f"The term {found.term}{_per(found.parts)}{_where(found.held)}"
    words = ("falls", "fall", "rises", "rise") if slope else ("is lower", "are lower", "is higher", "are higher")
    changes, step = [], np.prod([part.step for part in found.parts])
    for side, (one, several) in ((-1, words[:2]), (1, words[2:])):
        if clear := {name: row for name, row in rows.items() if row["clear"] and _side(row) == side}:
            sizes = listed([size(row, found.quantities[name].unit, step) for name, row in clear.items()])
            changes.append(f"{listed(list(map(quantity_name, clear)))} {several if len(clear) > 1 else one}, {sizes}")
    unclear = (
        f"no {'trend' if slope else 'change'} is clear, with {_sizes(found, rows)}" if rows else "there is no estimate"
    )
    return f"{title}: {'; '.join(changes) or unclear}."


@wording
def interaction(found: Finding) -> str:
    subject, stimulus, rows = found.subject, found.stimulus, _told(found.rows)
    own, other = _level(subject, subject.level), _level(subject, subject.reference)
    cause = stimulus.variable if stimulus.level is None else _level(stimulus, stimulus.level)
    clear = {name: row for name, row in rows.items() if row["clear"]}
    if not clear:
        per = f" {_change(stimulus)}" * (stimulus.level is None)
        sizes = f": the responses differ by {_sizes(found, rows)}{per}" * bool(rows)
        return f"{own} and {other} do not clearly differ in their response to {cause}{_where(found.held)}{sizes}."
    name, row = max(clear.items(), key=lambda item: strength(item[1]))
    base, unit, step = found.base[name], found.quantities[name].unit, stimulus.step
    if row["scale"] == "ratio":
        both = base["estimate"] * row["estimate"]
        before, after = np.log([base["estimate"], both])
    else:
        before, after = base["estimate"], (both := base["estimate"] + row["estimate"])
    reversed_ = before * after < 0 and 2 * min(abs(before), abs(after)) > max(abs(before), abs(after))
    how = "in the opposite way" if reversed_ else "less" if abs(after) < abs(before) else "more"
    response = f"{own} responds {how} to {cause} {'from' if reversed_ else 'than'} {other}"
    first, second = (size({**base, "estimate": value}, unit, step, False) for value in (base["estimate"], both))
    more = [quantity_name(each) for each in clear if each != name]
    texts = [
        f"{response} in {quantity_name(name)}{_where(found.held)}: {second} against {first}"
        f"{f' {_change(stimulus)}' * (stimulus.level is None)}, a {row['scale']} of {size(row, unit, step)}"
        f"{f', and its response also differs in {listed(more)}' * bool(more)}.",
    ]
    if "speed" not in clear and found.speed:
        middle, low, high = found.speed
        verdict = "not clearly different" if low <= 1 <= high else "lower" if middle < 1 else "higher"
        texts.append(f"Overall, speed is {verdict} in {own}: {times(middle, low, high)}.")
    return " ".join(filter(None, texts))


@wording
def dose(found: Finding) -> str:
    row, unit = found.row, f" {found.unit}" * bool(found.unit)
    name = f"{row['series']}: measured {row['quantity']}" if row["series"] else f"Measured {row['quantity']}"
    if row["resolved"]:
        half, largest = row["half_dose"], row["largest_ratio"]
        return (
            f"{name} {'falls' if largest['median'] < 1 else 'rises'} with {found.dose} to a plateau at "
            f"{times(*largest.values())}, with a half dose of "
            f"{estimate(half['median'], half['low'], half['high'], found.unit)}."
        )
    known = [f"{times(r['estimate'], 0, 0)} at {at:g}" for at, r in found.ratios.items() if np.isfinite(r["estimate"])]
    ratios = f"; against {found.lowest:g}{unit} it is {first_few(known, _MOST_DOSES)}{unit}" * bool(known)
    return f"{name} {_UNRESOLVED[found.outcome].format(dose=found.dose)}{ratios}."


@wording
def hits(found: Finding) -> str:
    allowing = f"from {found.reference}, allowing for their number"
    if not found.hits:
        return f"None of the {found.count} conditions clearly differs {allowing}{_range(found.speeds)}."
    ranked = []
    for rows in found.hits:
        name, row = max(rows.items(), key=lambda item: strength(item[1]))
        amount = size(row, found.unit) if np.isfinite(row["estimate"]) else "from zero"
        ranked.append(f"{row['term']}, {quantity_name(name)} {amount}")
    opening = f"{len(ranked)} of {found.count} conditions clearly {'differ' if ranked[1:] else 'differs'} {allowing}"
    return (
        f"{opening}{f'; the clearest {_MOST_HITS} are' * bool(ranked[_MOST_HITS:])}: {'; '.join(ranked[:_MOST_HITS])}."
    )


def _range(ratios: Sequence[float]) -> str:
    known = [ratio for ratio in ratios if ratio > 0]
    return f": their speeds run from {times(min(known), 0, 0)} to {times(max(known), 0, 0)}" if known else ""
