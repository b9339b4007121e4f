"""The sentences and the table that lead with what was measured. They need only the content of `results.json`."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from prwv_infer.assessment.conditions.effects import strength
from prwv_infer.report import measured
from prwv_infer.report.effect_words import quantity_name, size
from prwv_infer.report.wording import listed
from prwv_infer.statistics.motility import QUANTITIES
from prwv_infer.words import number

MOST_SENTENCES, MOST_ROWS = 4, 8
_MOST_NAMED = 3  # Beyond this many conditions, a sentence counts them and the table names them.
_BY_CHANCE = 0.15  # Among many conditions, up to this share may seem to have a direction.
type Row = Mapping[str, Any]


class Cell(NamedTuple):
    """An entry of the table: a `value`, its `interval` if it has one, and whether it is a `clear` effect."""

    value: str
    interval: str = ""
    clear: bool = False


class Table(NamedTuple):
    """Headings and rows, and the number of rows that are `left_out`."""

    headings: list[str]
    rows: list[list[Cell]]
    left_out: int = 0


def within_limit(texts: Iterable[str]) -> list[str]:
    """The first of some findings, as far as they hold no more than `MOST_SENTENCES` sentences together."""
    kept, count = list[str](), 0
    for text in filter(None, texts):
        if (count := count + len(re.findall(r"\.(?: |$)", text))) > MOST_SENTENCES and kept:
            break
        kept.append(text)
    return kept


def sentences(results: Row) -> list[str]:
    """One condition's values, the effects of a design, or the ratios to the reference."""
    about = results["measurement"]
    stopped = [each["condition"] for each in about["conditions"] if each["still"]]
    first = measured.whole(results["measured"], about["conditions"][0]["condition"])
    still = [_still(stopped, measured.over(first["displacement"], results["units"]["time"]))] * bool(stopped)
    if not _compares(about):
        return still or [_values(first, results["units"]["time"])]
    if about.get("chart"):
        return within_limit([*still, *about["sentences"]])
    names = [*QUANTITIES, *_velocity(results)]
    names.sort(key=lambda name: not (about.get("stimulus") and name not in QUANTITIES))
    told = [_of_quantity(results, name, opening=place == 0) for place, name in enumerate(names)]
    if about.get("screen"):  # Its own sentence ranks the hits, which is all that there is to say if they are few.
        hits = {row["term"] for row in results["effects"] if row["clear"]}
        told = [*about["sentences"], *told * (len(hits) > _MOST_NAMED)]
    return within_limit([*still, *told])


def _compares(about: Row) -> bool:
    return about["reference"] is not None or bool(about.get("chart"))


def _still(names: Sequence[str | None], over: str) -> str:
    whose = f" of {listed([str(name) for name in names]) if len(names) <= _MOST_NAMED else f'{len(names)} conditions'}"
    return (
        f"The cells{whose * any(names)} do not move: they get no further {over} than in one step, and what is left of "
        "their speed is wobble and the error of each position."
    )


def _values(rows: Mapping[str, Row], time: str) -> str:
    def said(row: Row) -> str:
        if row["resolved"]:
            return measured.in_words(row)
        return "not resolved" + f" ({measured.bound(row)} {row['unit']})" * (measured.bound(row) != "not resolved")

    first, second, third = (f"{name} {measured.over(row, time)} is {said(row)}" for name, row in rows.items())
    return f"Measured {first}, {f'{second}, and {third}'.replace('95% interval ', '')}."


def _velocity(results: Row) -> list[str]:
    """The component of velocity that is told: that towards the stimulus or, if cells are directed, the most changed."""
    about = results["measurement"]
    rows = [row for row in results["effects"] if row["scale"] == "difference" and row["low"] is not None]
    directed = [bool(each.get("has_direction")) for each in about["conditions"]]
    telling = any(directed) and (sum(directed) > _BY_CHANCE * len(directed) or any(row["clear"] for row in rows))
    if not rows or not (about.get("stimulus") or telling):
        return []
    return [max(rows, key=lambda row: (row["quantity"] == "velocity_along", strength(row)))["quantity"]]


def _of_quantity(results: Row, quantity: str, opening: bool) -> str:
    rows = [row for row in results["effects"] if row["quantity"] == quantity]
    reference, name = results["measurement"]["reference"], quantity_name(quantity)
    claims = "; it ".join(_claims(rows, "/".join(results["units"].values())))
    if not claims:
        return ""
    return f"Compared with {reference}, {name} {claims}." if opening else f"{name[0].upper()}{name[1:]} {claims}."


def _claims(rows: Sequence[Row], unit: str) -> Iterator[str]:
    groups: dict[str, list[Row]] = {"is lower": [], "is higher": [], "is not clearly different": []}
    for row in (row for row in rows if row["estimate"] is not None):
        side = "is higher" if row["estimate"] > (row["scale"] == "ratio") else "is lower"
        groups[side if row["clear"] else "is not clearly different"].append(row)
    for words, group in ((words, group) for words, group in groups.items() if group):
        if len(group) <= (_MOST_NAMED if group[0]["clear"] else 1):
            sizes = (_cell(row, unit) for row in group)
            named = [f"{r['term']} ({', '.join(filter(None, s[:2]))})" for r, s in zip(group, sizes, strict=True)]
            yield f"{words} in {listed(named)}"
            continue
        least, most = (_cell(end(group, key=lambda row: row["estimate"]), unit).value for end in (min, max))
        where = f"{len(group)} of {len(rows)} conditions"
        if not group[0]["clear"] and sum(map(len, groups.values())) == len(rows):
            where = f"the other {len(group)}"
        if len(group) == len(rows):
            where = "every condition" if group[0]["clear"] else "any condition"
        yield f"{words} in {where} (from {least} to {most})"
    if missing := [row["term"] for row in rows if row["estimate"] is None]:
        where = f"{len(missing)} conditions" if missing[1:] else missing[0]
        yield f"has no ratio in {where}, since it is not resolved in every dish"


def _cell(row: Row, unit: str, step: float = 1) -> Cell:
    if row["estimate"] is None:
        return Cell("not resolved")
    value, _, interval = size(row, unit, step).partition(" (")
    return Cell(value, interval.removesuffix(")"), row["clear"])


def table(results: Row) -> Table:
    """The effects, under the reference's own values. Without any, it is `values`."""
    about, unit = results["measurement"], "/".join(results["units"].values())
    if not _compares(about) or not results["effects"]:
        return values(results)
    names = [*QUANTITIES, *_velocity(results)]
    effects = {(row["term"], row["quantity"]): row for row in results["effects"]}
    first = measured.whole(results["measured"], about["reference"] or about["conditions"][0]["condition"])
    lags = {name: f" {measured.over(row, results['units']['time'])}" for name, row in first.items()}
    headings = [quantity_name(name).capitalize() + lags.get(name, "") for name in names]
    rows = []
    if not about.get("chart"):
        own = [
            Cell(f"{number(row['value'])} {row['unit']}" if row["resolved"] else _bound(row)) for row in first.values()
        ]
        rows.append(
            [Cell(about["reference"]), *_counts(results, about["reference"]), *own, *[Cell("")] * len(names[3:])]
        )
    for term in dict.fromkeys(term for term, _ in effects):
        label, step = about.get("terms", {}).get(term, (term, 1))
        cells = [_cell(effects[term, name], unit, step) if (term, name) in effects else Cell("–") for name in names]
        rows.append([Cell(label), *([] if about.get("chart") else _counts(results, term)), *cells])
    opening = ["Effect"] if about.get("chart") else ["Condition", "Replicates", "Cells"]
    return Table([*opening, *headings], rows[:MOST_ROWS], len(rows[MOST_ROWS:]))


def _bound(row: Row) -> str:
    return measured.bound(row) + f" {row['unit']}" * (measured.bound(row) != "not resolved")


def _counts(results: Row, condition: str | None) -> list[Cell]:
    labels = {row["replicate"] for row in results["measured"] if row["condition"] == condition} - {None}
    cells = next(each["cells"] for each in results["measurement"]["conditions"] if each["condition"] == condition)
    return [Cell(str(len(labels) or 1)), Cell(f"{cells:,}")]


def values(results: Row) -> Table:
    """What each condition's cells were measured to do, with its replicates pooled."""
    rows, time = [], results["units"]["time"]
    for each in results["measurement"]["conditions"]:
        own = measured.whole(results["measured"], each["condition"])
        rows.append([Cell(each["condition"] or "All"), *_counts(results, each["condition"])])
        for row in own.values():
            if not row["resolved"]:
                rows[-1].append(Cell("do not move" if each["still"] else _bound(row)))
                continue
            ends = ("∞" if row[end] is None else number(row[end]) for end in ("low", "high"))
            rows[-1].append(Cell(f"{number(row['value'])} {row['unit']}", " to ".join(ends) if row["low"] else ""))
    headings = [f"{name.capitalize()} {measured.over(row, time)}" for name, row in own.items()]
    return Table(["Condition", "Replicates", "Cells", *headings], rows)
