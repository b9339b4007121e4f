"""The effects of an experiment's design on what was measured in its dishes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from prwv_infer.arrays import FloatArray
from prwv_infer.designs import curves, design, dose, predictions
from prwv_infer.designs.design import Design, Readings
from prwv_infer.designs.dose import Response
from prwv_infer.designs.formula import Formula
from prwv_infer.designs.multilevel import Multilevel
from prwv_infer.designs.predictions import Chart
from prwv_infer.designs.pymc_model import Block
from prwv_infer.designs.question import Question
from prwv_infer.designs.readings import at_mean, of_slopes, readings_of
from prwv_infer.designs.table import ByTerm, Effect, effects_of
from prwv_infer.designs.terms import Term
from prwv_infer.findings import Affects, Diagnostic, Finding
from prwv_infer.measurement.features import Slopes
from prwv_infer.measurement.quantities import QUANTITIES
from prwv_infer.measurement.values import Measurement


@dataclass(frozen=True)
class Study:
    """What was asked of an experiment, and what it shows besides its effects.

    Attributes:
        reference: The condition that the others are compared with, if there are others.
        formula, dose: As the user gave them.
        stimulus: Its direction, as a unit vector.
        screen: Whether the intervals hold all at once. With a `crowd`, the wells' scatter comes from the conditions.
        features: Those of single cells that the formula uses.
        random: What varies at random in the model of speed, if there is one: any of `dish`, `day` and `condition`.
        findings: One for each term, or for each curve, the most telling first.
        remarks: How to read the intervals.
        notes: Why the reference was chosen.
        chart: With a formula or a dose, the dishes and the fit as they are drawn.
    """

    reference: str | None = None
    formula: str | None = None
    dose: str | None = None
    stimulus: tuple[float, ...] | None = None
    screen: bool = False
    crowd: bool = False
    random: tuple[str, ...] | None = None
    terms: dict[str, Term] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    remarks: tuple[Finding, ...] = ()
    notes: tuple[Finding, ...] = ()
    responses: tuple[Response, ...] = ()
    chart: Chart | None = None
    features: tuple[str, ...] = ()

    @property
    def dose_unit(self) -> str:
        """That of the doses and the half doses. It is empty if the table states none."""
        return self.chart.unit if self.dose and self.chart else ""

    @property
    def compares(self) -> bool:
        """Whether there is anything to compare."""
        return self.reference is not None or self.chart is not None


class Answer(NamedTuple):
    """A `study`, its `effects`, the reasons to distrust them, and the models behind them by name."""

    study: Study
    effects: list[Effect]
    diagnostics: list[Diagnostic]
    blocks: dict[str, Block]


@threadpool_limits.wrap(1)  # On matrices this small, the threads of NumPy and SciPy only fight each other.
def estimate_effects(
    question: Question,
    measured: Measurement,
    stimulus: FloatArray | None = None,
    fast: float = 1,
    slopes: Slopes | None = None,
) -> Answer:
    """Answer the question, given where any stimulus lies and what is `fast`. A dish of one cell has no error."""
    directed = stimulus is not None or any(each.direction and each.direction.clear for each in measured.conditions)
    dishes = [dish for dish in measured.dishes if measured.by_group[dish]["speed"].cells > 1]
    quantities, names = readings_of(dishes, measured, fast), {dish.condition for dish in dishes}
    found = Answer(Study(), [], [], {})
    if question.reference is not None and question.reference in names and len(names) > 1:
        compared = Design.of_conditions(dishes, question.reference, question.paired, not question.designed)
        found = _of_conditions(compared, quantities, measured, question.reference)
    pairs = [replace(each, asked=False) for each in found.effects if question.designed]
    if question.formula:
        found = _of_formula(question.formula, quantities, directed, measured, slopes or {})
    elif question.dose:
        found = _of_doses(question, quantities, measured)
    found.diagnostics.extend(question.doubts)
    if lone := [dish.name for dish in measured.dishes if dish not in dishes and question.reference is not None]:
        found.diagnostics.append(Diagnostic("lone_cells", Affects.NOTHING, numbers={"dishes": lone}))
    velocity = next((own.readings for name, own in quantities.items() if name not in QUANTITIES), None)
    if directed and velocity and found.effects:
        few = [dish.name for dish in dishes if dish not in velocity and measured.by_group[dish].keys() - QUANTITIES]
        found.diagnostics.extend([Diagnostic("few_cells", Affects.NOTHING, numbers={"dishes": few})] if few else [])
    bounded = [Finding("caveat", "bounded", name=n, dishes=own.bounded) for n, own in quantities.items() if own.bounded]
    if any(note.outcome == "first" for note in question.notes):
        found.diagnostics.append(
            Diagnostic("arbitrary_reference", Affects.ANSWER, numbers={"name": question.reference})
        )
    speeds = [block.linear for block in found.blocks.values() if block.quantity == "speed"]
    study = replace(
        found.study,
        reference=question.reference,
        stimulus=None if stimulus is None else tuple(np.ravel(stimulus).tolist()),
        notes=tuple(question.notes),
        random=tuple(dict.fromkeys(kind for model in speeds for kind in model.priors)) if speeds else None,
        remarks=(*found.study.remarks, *(bounded if found.effects else ())),
    )
    return found._replace(study=study, effects=[*found.effects, *pairs])


def _flat(effects: ByTerm) -> list[Effect]:
    return [each for own in effects.values() for each in own.values()]


def _leading(effects: Mapping[str, Effect]) -> Effect:
    return max(effects.values(), key=lambda each: each.strength)


def _strongest(effects: Mapping[str, Effect]) -> float:
    return _leading(effects).strength


def _any_clear(effects: Mapping[str, Effect]) -> bool:
    return any(each.clear for each in effects.values())


def _of_conditions(own: Design, quantities: Mapping[str, Readings], measured: Measurement, reference: str) -> Answer:
    (effects, blocks), findings = effects_of(own, quantities, reference), []
    for term, rows in effects.items():
        match = own.match(term)
        for name in (name for name, each in quantities.items() if each.ratio):
            over, under = (np.mean([measured.by_group[dish][name].value for dish in side]) for side in match[:2])
            if over + under > 0 and over * under == 0:  # Cells that are frozen have no logarithm.
                rows[name] = replace(rows[name], estimate=0.0 if under else np.nan, clear=True)
        effects[term] = {name: each for name, each in rows.items() if name in QUANTITIES or each.low < np.inf}
        still = term in measured.still or reference in measured.still
        told = [rows[name] for name in measured.quantities]
        findings.append(Finding("effect", match=match, effects=told, still=still, units=measured.units))
    findings.sort(key=lambda each: not any(effect.clear for effect in each.effects))
    if own.screen:
        told_of = {*measured.quantities, *filter(measured.leads, quantities)}
        leading = {term: {name: x for name, x in rows.items() if name in told_of} for term, rows in effects.items()}
        effects = dict(sorted(effects.items(), key=lambda item: -_strongest(leading[item[0]])))
        hits = [_leading(leading[term]) for term in effects if _any_clear(leading[term])]
        speeds = [rows["speed"].estimate for rows in effects.values()]
        findings = [Finding("hits", hits=hits, speeds=speeds, reference=reference, units=measured.units)]
    study = Study(screen=own.screen, crowd=own.from_crowd, findings=tuple(findings), remarks=design.remarks(own))
    return Answer(study, _flat(effects), design.doubts(own), blocks)


def _of_formula(
    formula: Formula, quantities: Mapping[str, Readings], directed: bool, measured: Measurement, slopes: Slopes
) -> Answer:
    if formula.features:  # A velocity along an axis is no sum over cells, and has no slope.
        quantities = {name: own for name, own in quantities.items() if name in QUANTITIES}
    readings: dict[str | None, Mapping[str, Readings]] = {None: at_mean(quantities, formula.features, slopes)}
    readings |= {each.name: of_slopes(quantities, each, slopes[each.name]) for each in formula.features}
    effects, blocks = {name: dict[str, Effect]() for name in formula.terms}, dict[str, Block]()
    for feature, own in formula.designs.items():
        rows, parts_of_model = effects_of(own, readings[feature])
        effects |= rows
        blocks |= {name if feature is None else f"{name}_by_{feature}": x for name, x in parts_of_model.items()}
    # Where no cells go anywhere, a velocity that differs by chance is not worth a sentence.
    velocities = [x for x in quantities if x not in QUANTITIES and measured.leads(x) and (directed or measured.chosen)]
    told = [*measured.quantities, *velocities]
    models = {name: block.model for name, block in blocks.items() if isinstance(block.model, Multilevel)}
    by_parts = {frozenset(term.parts + term.within): name for name, term in formula.terms.items() if term.parts}
    findings = []
    for name, term in formula.terms.items():
        facts: dict[str, Any] = {"term": term, "effects": {n: effects[name][n] for n in told}, "units": measured.units}
        parts = sorted(term.parts, key=lambda part: part.level is None)
        base = by_parts.get(frozenset([*parts[1:], *term.within]))
        if len(parts) == 2 and parts[0].level is not None and base:
            facts |= {"subject": parts[0], "stimulus": parts[1], "base": effects[base]}
        findings.append(Finding("interaction" if "base" in facts else "term", **facts))
    ordered = []
    for each in _most_telling_first(findings):
        ordered.append(each)
        # One who responds differently in something else might simply be slower.
        if each.kind == "interaction" and _any_clear(each.effects) and not effects[each.term.name]["speed"].clear:
            overall = predictions.overall(formula, models.get("speed"), each.subject)
            ordered += [Finding("overall_speed", subject=each.subject, ratio=overall)] if overall else []
    leading = sorted(told, key=lambda name: -max(rows[name].strength for rows in effects.values()))
    leading = [name for name in leading if name in QUANTITIES or any(rows[name].clear for rows in effects.values())]
    remarks = tuple(
        Finding("caveat", "unresolved", name=name, dishes=dishes)
        for name, each in quantities.items()
        if (dishes := [dish for dish, reading in each.readings.items() if reading is None])
    )
    if formula.features:
        remarks = tuple(Finding("caveat", "feature", name=each.name) for each in formula.features)
        chart = predictions.of_feature(formula, leading, readings, slopes)
    else:
        chart = predictions.of_formula(formula, {name: quantities[name] for name in leading}, models)
    study = Study(formula=formula.text, terms=formula.terms, findings=tuple(ordered), remarks=remarks, chart=chart)
    features = tuple(each.name for each in formula.features)
    return Answer(replace(study, features=features), _flat(effects), list(_doubts(formula, slopes, measured)), blocks)


def _most_telling_first(findings: Sequence[Finding]) -> list[Finding]:
    """Clear interactions lead. A factor of many levels gives its strongest before any gives its second."""
    table = pd.DataFrame(
        {
            "variables": [str([part.variable for part in each.term.parts] or each.term.name) for each in findings],
            "weakness": [-_strongest(each.effects) for each in findings],
            "unclear": [not _any_clear(each.effects) for each in findings],
            "order": [len(each.term.parts) for each in findings],
        }
    )
    table["turn"] = table.groupby("variables")["weakness"].rank(method="first")
    table["order"] *= np.where(table["unclear"], 1, -1)
    return [findings[at] for at in table.sort_values(["turn", "unclear", "order"], kind="stable").index]


def _doubts(formula: Formula, slopes: Slopes, measured: Measurement) -> Iterator[Diagnostic]:
    own, days = formula.design, formula.design.days
    if flat := [dish.name for dish in own.dishes if not all(dish in each for each in slopes.values())]:
        yield Diagnostic("no_slope", Affects.ANSWER, numbers={"dishes": flat})
    if few := design.doubts(min(formula.designs.values(), key=lambda each: each.replicated), "single_combinations"):
        yield from few
    elif all(dish.replicate is None for dish in own.dishes):
        yield Diagnostic("unreplicated", Affects.ANSWER)
    if days is not None:
        counts = {"days": int(days.max()) + 1, "wells": sum(map(len, measured.wells.values()))}
        code = "between_plates" if counts["wells"] else "between_days"
        for name in (
            name
            for name, column in formula.table.items()
            if column.groupby(days).nunique().max() == 1 and name not in slopes
        ):
            yield Diagnostic(code, Affects.ANSWER, numbers={"variable": name, **counts})


def _of_doses(question: Question, quantities: Mapping[str, Readings], measured: Measurement) -> Answer:
    assert question.dose is not None
    assert question.amounts is not None
    found, drawn, findings = Answer(Study(), [], [], {}), dict[tuple[str | None, str], dose.Curve](), []
    about = {"dose": question.dose, "unit": question.amounts.unit}
    for number, series in enumerate(question.series, 1):
        (effects, blocks), prefix = effects_of(series.design, quantities), f"series{number}_" if series.name else ""
        found.effects.extend(_flat(effects))
        found.blocks.update({f"{prefix}{name}_by_dose": block for name, block in blocks.items()})
        for name in measured.quantities:
            read = series.among(quantities[name].readings)
            curve, outcome = curves.fitted(read, quantities[name])
            covered = read.without_top() if curve and len(curve.doses) < len(read.doses) else read
            estimates = map(curve.estimate, dose.PARAMETERS) if curve and outcome == "resolved" else ()
            response = Response(series.name, name, outcome, *estimates)
            if covered is not read:
                response = replace(response, left_out=float(series.doses[-1]))
            by_dose = {x: own[name] for x, own in zip(np.unique(series.doses)[1:], effects.values(), strict=True)}
            facts = {"response": response, "effects": by_dose, "lowest": series.doses[0], "units": measured.units}
            findings.append(Finding("dose", outcome, **facts, **about))
            if curve:
                flat = replace(covered.design, terms=[])
                found.blocks[prefix + name] = Block.of(name, curve, flat, flat.dishes)
            if curve and outcome in curves.DESCRIBING:
                drawn[series.name, name] = curve
        found.diagnostics.extend(design.doubts(series.design, "single_doses"))
    responses = tuple(each.response for each in findings)
    findings.sort(key=lambda each: each.outcome in ("flat", "unmeasured"))
    chart = predictions.of_doses(question.series, drawn, quantities, responses, **about)
    remarks = (Finding("converted", amounts=question.amounts),) if question.amounts.converted else ()
    study = Study(dose=question.dose, findings=tuple(findings), remarks=remarks, responses=responses, chart=chart)
    return found._replace(study=study)
