"""The effects of an experiment's design on what was measured in its dishes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment import direction
from prwv_infer.assessment.conditions import design, dose, predictions
from prwv_infer.assessment.conditions.design import Design, Quantity
from prwv_infer.assessment.conditions.formula import Formula
from prwv_infer.assessment.conditions.multilevel import Multilevel
from prwv_infer.assessment.conditions.pymc_model import Block
from prwv_infer.assessment.conditions.quantities import quantities_of
from prwv_infer.assessment.conditions.question import Question, Series
from prwv_infer.assessment.findings import Finding
from prwv_infer.assessment.measurement import Measurement, unlike
from prwv_infer.statistics.motility import QUANTITIES

COLUMNS = ("term", "quantity", "scale", "estimate", "low", "high", "clear")
type Row = dict[str, Any]


@dataclass
class Effects:
    """What an experiment shows.

    Attributes:
        rows: Of `COLUMNS`, for the terms that were asked about.
        findings: One for each term, or for each curve, the most telling first.
        blocks: The models behind them, by name.
        pairs: A finding for each condition against the reference, whatever the design.
        directed: Their velocities, as rows of `direction.COLUMNS`.
        remarks, doubts: How to read the intervals, and reasons to distrust them.
        dose_response: A row for each curve.
        chart: With a design, the dishes and the fit as they are drawn.
    """

    rows: list[Row] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    blocks: dict[str, Block] = field(default_factory=dict)
    pairs: list[Finding] = field(default_factory=list)
    directed: list[Row] = field(default_factory=list)
    remarks: list[Finding] = field(default_factory=list)
    doubts: list[Finding] = field(default_factory=list)
    dose_response: list[Row] = field(default_factory=list)
    chart: dict[str, Any] | None = None


class _Fitted(NamedTuple):
    """One design on every quantity: the `rows` and the chance of an increase by term and quantity, and the models."""

    rows: dict[str, dict[str, Row]]
    above: dict[tuple[str, str], float]
    blocks: dict[str, Block]


def estimate_effects(
    question: Question, measured: Measurement, headings: Mapping[Any, direction.Heading], towards: FloatArray | None
) -> Effects:
    """Answer the question. A dish of one cell has no error, and is left out."""
    dishes: list[Any] = [dish for dish, each in measured.dishes.items() if each.cells > 1]
    quantities = quantities_of(dishes, measured, headings, towards, units := question.tracks.units)
    found, names = Effects(), {name for name, _ in dishes}
    if question.reference is not None and question.reference in names and len(names) > 1:
        compared = Design.of_conditions(dishes, question.reference, question.paired, not question.designed)
        found = _of_conditions(compared, quantities, measured, question.reference, "/".join(units))
    directed = towards is not None or any(each.clear for each in headings.values())
    if question.formula:
        found = replace(_of_formula(question.formula, quantities, directed), pairs=found.pairs, directed=found.directed)
    elif question.dose:
        found = replace(_of_doses(question, quantities), pairs=found.pairs, directed=found.directed)
    if lone := [dish for dish in measured.dishes if dish not in dishes]:
        found.doubts.append(Finding("caveat", "lone", dishes=lone))
    if bounded := quantities["persistence"].bounded:
        found.remarks.append(Finding("caveat", "bounded", dishes=bounded))
    velocity = next((each for each in quantities.values() if not each.ratio), None)
    if directed and velocity and (few := [d for d in dishes if d[0] in headings and d not in velocity.readings]):
        found.doubts.append(Finding("caveat", "few", dishes=few))
    if question.reference is not None:
        found.doubts += unlike(question.tracks, question.reference)
    return found


def _fit(own: Design, quantities: Mapping[str, Quantity]) -> _Fitted:
    found = _Fitted({term: {} for term in own.terms}, {}, {})
    for name, quantity in quantities.items():
        readings = own.whole(quantity.readings)
        estimates = own.effects(model := own.model(readings, quantity.scale), len(quantities))
        if model is not None and np.isfinite(estimates.median).any():
            found.blocks[name] = Block.of(model, own, list(readings))
        for term, middle, low, high, above in zip(own.terms, *estimates, strict=True):
            numbers = quantity.natural(np.array([middle, low, high])).tolist()
            values = (term, name, "ratio" if quantity.ratio else "difference", *numbers, bool(low > 0 or high < 0))
            found.rows[term][name], found.above[term, name] = dict(zip(COLUMNS, values, strict=True)), above
    return found


def strength(row: Mapping[str, Any]) -> float:
    """How far an effect lies from none, in half-widths of its interval. One that is clear without any comes first."""
    with np.errstate(all="ignore"):
        middle, low, high = (np.log(row[key]) if row["scale"] == "ratio" else row[key] for key in COLUMNS[3:6])
        found = abs(middle) / (high - low) * 2
    return float(found) if np.isfinite(found) else np.inf if row["clear"] else 0.0


def _of_conditions(
    own: Design, quantities: Mapping[str, Quantity], measured: Measurement, reference: str, unit: str
) -> Effects:
    fitted = _fit(own, quantities)
    found = Effects(blocks=fitted.blocks, remarks=design.remarks(own), doubts=design.doubts(own))
    for term, rows in fitted.rows.items():
        match = own.match(term)
        for name in QUANTITIES:
            over, under = (np.mean([measured.dishes[d].estimates[name].value for d in side]) for side in match[:2])
            if over + under > 0 and over * under == 0:  # Cells that are frozen have no logarithm.
                rows[name] |= {"estimate": 0.0 if under else np.nan, "clear": True}
        still = [each for each in (term, reference) if measured.conditions[each].still]
        found.pairs.append(Finding("effect", match=match, rows={n: rows[n] for n in QUANTITIES}, still=still))
        count = match.shared or min(len(match.treated), len(match.control))
        for name, row in ((name, row) for name, row in rows.items() if name not in QUANTITIES and row["low"] < np.inf):
            numbers = (row["estimate"], row["low"], row["high"], fitted.above[term, name])
            values = (term, reference, name.removeprefix("velocity_"), *numbers, unit, match.design, count)
            found.directed.append(dict(zip(direction.COLUMNS, values, strict=True)))
    tables = [
        {name: row for name, row in rows.items() if name in QUANTITIES or row["low"] < np.inf}
        for rows in fitted.rows.values()
    ]
    found.pairs.sort(key=lambda each: not any(row["clear"] for row in each.rows.values()))
    found.findings = found.pairs
    if own.screen:
        tables.sort(key=lambda rows: -max(map(strength, rows.values())))
        hits = [rows for rows in tables if any(row["clear"] for row in rows.values())]
        speeds = [rows["speed"]["estimate"] for rows in tables]
        found.findings = [Finding("hits", hits=hits, speeds=speeds, count=len(tables), reference=reference, unit=unit)]
    found.rows = [row for rows in tables for row in rows.values()]
    return found


def _of_formula(formula: Formula, quantities: Mapping[str, Quantity], directed: bool) -> Effects:
    fitted = _fit(formula.design, quantities)
    # Where no cells go anywhere, a velocity that differs by chance is not worth a sentence.
    told = {name: each for name, each in quantities.items() if each.ratio or directed}
    models = {name: block.model for name, block in fitted.blocks.items() if isinstance(block.model, Multilevel)}
    by_parts = {frozenset(parts): term for term, parts in formula.parts.items() if parts}
    findings = []
    for term, parts in formula.parts.items():
        rows = {name: row for name, row in fitted.rows[term].items() if name in told}
        # Beside an interaction, a term is the effect at the other variable's reference.
        held = {p.variable: p for more in by_parts if parts and more > set(parts) for p in more - set(parts)}
        facts: Row = {"term": term, "parts": parts, "rows": rows, "held": list(held.values()), "quantities": told}
        subject, stimulus = sorted(parts, key=lambda part: part.level is None) if len(parts) == 2 else (None, None)
        if subject and stimulus and subject.level is not None and (base := by_parts.get(frozenset([stimulus]))):
            overall = predictions.overall(formula, models.get("speed"), subject)
            facts |= {"subject": subject, "stimulus": stimulus, "base": fitted.rows[base], "speed": overall}
        findings.append(Finding("interaction" if "base" in facts else "term", **facts))
    leading = sorted(told, key=lambda name: -max(strength(rows[name]) for rows in fitted.rows.values()))
    leading = [
        name for name in leading if told[name].ratio or any(rows[name]["clear"] for rows in fitted.rows.values())
    ]
    return Effects(
        rows=[row for rows in fitted.rows.values() for row in rows.values()],
        findings=_most_telling_first(findings),
        blocks=fitted.blocks,
        remarks=[
            Finding("caveat", "unresolved", name=name, dishes=dishes)
            for name, each in quantities.items()
            if (dishes := [dish for dish, reading in each.readings.items() if reading is None])
        ],
        doubts=list(_doubts(formula)),
        chart=predictions.of_formula(formula, {name: quantities[name] for name in leading}, models),
    )


def _most_telling_first(findings: Sequence[Finding]) -> list[Finding]:
    """Clear interactions lead. A factor of many levels gives its strongest before any gives its second."""
    table = pd.DataFrame(
        {
            "variables": [str([part.variable for part in each.parts] or each.term) for each in findings],
            "weakness": [-max(map(strength, each.rows.values())) for each in findings],
            "unclear": [not any(row["clear"] for row in each.rows.values()) for each in findings],
            "order": [len(each.parts) for each in findings],
        }
    )
    table["turn"] = table.groupby("variables")["weakness"].rank(method="first")
    table["order"] *= np.where(table["unclear"], 1, -1)
    return [findings[at] for at in table.sort_values(["turn", "unclear", "order"], kind="stable").index]


def _doubts(formula: Formula) -> Iterator[Finding]:
    own, days = formula.design, formula.design.days
    if not own.replicated:
        yield Finding("caveat", "saturated")
    elif all(label is None for _, label in own.dishes):
        yield Finding("caveat", "unreplicated")
    if days is not None:
        for name in (name for name, column in formula.table.items() if column.groupby(days).nunique().max() == 1):
            yield Finding("caveat", "between_days", name=name, count=days.max() + 1)


def _of_doses(question: Question, quantities: Mapping[str, Quantity]) -> Effects:
    assert question.dose is not None
    found, curves = Effects(), dict[tuple[str | None, str], dose.Curve]()
    about = {"dose": question.dose.name, "unit": question.dose.any_unit}
    for number, series in enumerate(question.series, 1):
        fitted = _fit(series.design, quantities)
        found.rows += [row for rows in fitted.rows.values() for row in rows.values()]
        prefix = f"series{number}_" if series.name else ""
        found.blocks |= {f"{prefix}{name}_by_dose": block for name, block in fitted.blocks.items()}
        for name in QUANTITIES:
            curve, outcome = _curve(series, quantities[name])
            row = {"quantity": name, "resolved": outcome == "resolved", "series": series.name, "outcome": outcome}
            for parameter in ("half_dose", "largest_ratio", "hill"):
                row[parameter] = curve.estimate(parameter) if curve and row["resolved"] else dict.fromkeys(dose.ENDS)
            found.dose_response.append(row)
            ratios = dict(zip(np.unique(series.doses)[1:], (rows[name] for rows in fitted.rows.values()), strict=True))
            facts = {"row": row, "ratios": ratios, "lowest": series.doses[0], **about}
            found.findings.append(Finding("dose", outcome, **facts))
            if curve:
                flat = replace(series.design, terms=[])
                curves[series.name, name], found.blocks[prefix + name] = curve, Block.of(curve, flat, flat.dishes)
        found.doubts += [Finding("caveat", "single_doses")] * (not series.design.replicated)
        if len({name for name, _ in series.design.dishes}) > len(np.unique(series.doses)) + _controls(series) - 1:
            found.doubts.append(Finding("caveat", "shared_doses"))
    found.findings.sort(key=lambda each: each.outcome in ("flat", "unmeasured"))
    found.chart = predictions.of_doses(question.series, curves, quantities, found.dose_response, **about)
    return found


def _controls(series: Series) -> int:
    """The number of conditions at the lowest dose."""
    return len(
        {dish[0] for dish, own in zip(series.design.dishes, series.doses, strict=True) if own == series.doses[0]}
    )


def _curve(series: Series, quantity: Quantity) -> tuple[dose.Curve | None, str]:
    """The curve, if every dish has a value, and how it came out."""
    readings = series.design.whole(quantity.readings)
    by_dose = series.design.model(readings, scatter=True)
    if by_dose is None or len(readings) < len(series.doses):
        return None, "unmeasured"
    priors = {name: prior for name, prior in by_dose.priors.items() if name != "condition"}
    groups = {name: group for name, group in by_dose.groups.items() if name in priors}
    curve = dose.Curve(series.doses, replace(by_dose, matrix=by_dose.matrix[:, :1], groups=groups, priors=priors))
    return curve, "unsteady" if dose.turns(by_dose) else curve.outcome
