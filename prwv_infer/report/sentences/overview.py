"""The tables that are read and not computed with: the effects, the measured values and the fitted ones."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from prwv_infer.designs.terms import Term
from prwv_infer.measurement.quantities import QUANTITIES, defined
from prwv_infer.measurement.values import Measurement
from prwv_infer.report.sentences import answer, sizes, time
from prwv_infer.report.sentences.designs import label
from prwv_infer.report.sentences.sizes import Size
from prwv_infer.report.sentences.wording import capitalised
from prwv_infer.results.fits import Fits, Verdict
from prwv_infer.results.whole import Results
from prwv_infer.words import number

MOST_ROWS = 8
_FITTED = ("mean_speed", "median_persistence", "typical_diffusion")


class Table(NamedTuple):
    """Headings, each with the lags that it is measured over, and rows. More rows may be `left_out`.

    Its intervals are `joint` if they are widened to hold together.
    """

    headings: list[tuple[str, str]]
    rows: list[list[Size]]
    left_out: int = 0
    joint: bool = False


def first_table(results: Results) -> Table:
    """That of the first screen: the changes or the effects, or else the measured values, or else the fitted ones."""
    if (measured := results.measurement) is None:
        whole = fitted_values(results.fits)
    elif results.phases:
        whole = _changes(results, measured)
    else:
        whole = _effects(results, measured, answer.leading(results)) if results.asked else measured_values(measured)
    return whole._replace(rows=whole.rows[:MOST_ROWS], left_out=len(whole.rows[MOST_ROWS:]))


def _headings(opening: list[str], names: list[str], measured: Measurement) -> list[tuple[str, str]]:
    return [*((x, "") for x in opening), *((capitalised(defined(x).title), sizes.over(x, measured)) for x in names)]


def _counted(measured: Measurement) -> list[str]:
    return ["Condition", "Replicates" if measured.dishes[0].well is None else "Wells", "Cells"]


def _counts(measured: Measurement) -> dict[str | None, list[Size]]:
    dishes = Counter(dish.condition for dish in measured.dishes)
    return {
        x.name: [Size(x.name or "All"), Size(str(dishes[x.name])), Size(f"{x.cells:,}")] for x in measured.conditions
    }


def _effects(results: Results, measured: Measurement, names: list[str]) -> Table:
    """Conditions stand under the reference's own values."""
    study, counts = results.study, _counts(measured)
    effects, rows = {(each.term, each.quantity): each for each in results.asked}, []
    if not study.chart:
        values = measured.of(study.reference)
        own = [Size(sizes.value(values[x], results.units).value if x in QUANTITIES else "") for x in names]
        rows.append([*counts[study.reference], *own])
    for name in dict.fromkeys(name for name, _ in effects):
        term = study.terms.get(name, Term(name))
        own = [
            sizes.size(effects[name, x], results.units, term.step) if (name, x) in effects else Size("–") for x in names
        ]
        if not study.chart:  # Under the reference's own value, a difference could pass for another value.
            own = [
                cell._replace(value=f"Δ {cell.value}")
                if x in QUANTITIES and defined(x).scale != "ratio" and cell.interval
                else cell
                for x, cell in zip(names, own, strict=True)
            ]
        rows.append([*([Size(label(term))] if study.chart else counts[name]), *own])
    headings = _headings(["Effect"] if study.chart else _counted(measured), names, measured)
    return Table(headings, rows, joint=any(each.joint for each in results.asked))


def further(results: Results, measured: Measurement) -> Table:
    """The quantities that do not lead: each condition's values, and then the effects on them."""
    names = [name for name in measured.measured if name not in measured.quantities]
    rows = [[row[0], *row[3:]] for row in measured_values(measured, names).rows] if names else []
    if results.asked and results.study.chart:
        rows += _effects(results, measured, names).rows
    elif results.asked:
        against = f" against {results.study.reference}"
        rows += [[Size(row[0].value + against), *row[3:]] for row in _effects(results, measured, names).rows[1:]]
    return Table(_headings([""], names, measured), rows)


def _changes(results: Results, measured: Measurement) -> Table:
    """For each later phase: the reference's own change and the others' against it, or the effects of a design."""
    names, first, rows = time.leading(results), results.phases[0].name, []
    reference = results.study.reference
    for phase in results.phases[1:]:
        terms = phase.study.terms if phase.study else {}
        own = [x for x in phase.own if not phase.relative or (x.term == reference and not results.study.chart)]
        for effects, against in ((own, first), (phase.relative, f"{first} and {reference}")):
            found = {(x.term, x.quantity): x for x in effects}
            for name in dict.fromkeys(x.term for x in effects):
                term = terms.get(name, Term(name))
                cells = [
                    sizes.size(found[name, x], results.units, term.step) if (name, x) in found else Size("–")
                    for x in names
                ]
                told = first if results.study.chart else against
                rows.append([Size(label(term) or "All"), Size(phase.name), Size(told), *cells])
    return Table(
        _headings(["Effect" if results.study.chart else "Condition", "Phase", "Against"], names, measured), rows
    )


def by_phase(results: Results) -> Table:
    """What each condition's cells were measured to do in each phase."""
    assert results.measurement is not None
    names, rows = time.leading(results), []
    for condition in results.order:
        for phase in results.phases:
            own = phase.measured.of(condition)
            cells = [sizes.value(own[x], results.units) if x in own else Size("–") for x in names]
            rows.append([Size(condition or "All"), Size(phase.name), Size(f"{own['speed'].cells:,}"), *cells])
    return Table(_headings(["Condition", "Phase", "Cells"], names, results.measurement), rows)


def half_times(results: Results) -> Table:
    """That of each response."""
    rows: dict[tuple[str | None, str], list[Size]] = {}
    for each in sorted(results.responses, key=lambda each: results.order.index(each.condition)):
        row = rows.setdefault((each.condition, each.phase), [Size(each.condition or "All"), Size(each.phase)])
        row.append(time.half_time(each, results.units.time))
    titles = (capitalised(defined(name).title) for name in dict.fromkeys(each.quantity for each in results.responses))
    return Table([(heading, "") for heading in ("Condition", "Phase", *titles)], list(rows.values()))


def measured_values(measured: Measurement, names: list[str] | None = None) -> Table:
    """What each condition's cells were measured to do, with its replicates pooled; by default, in what leads."""
    rows, names = _counts(measured), names or measured.quantities
    for each in measured.conditions:
        for own in (measured.of(each.name)[name] for name in names):
            rows[each.name].append(
                Size("do not move") if each.still and not own.resolved else sizes.value(own, measured.units)
            )
    return Table(_headings(_counted(measured), names, measured), list(rows.values()))


def fitted_values(fits: Fits) -> Table:
    """Each condition's estimates under the headline model."""
    rows = [[Size(each.condition or "All"), *(_fitted(fits, each, name) for name in _FITTED)] for each in fits.verdicts]
    about = "about the shared motion" if fits.recipe.about_shared else ""
    return Table([("Condition", ""), *((f"Fitted {name.replace('_', ' ')}", about) for name in _FITTED)], rows)


def _fitted(fits: Fits, verdict: Verdict, name: str) -> Size:
    rows = verdict.headline
    if (
        not (row := rows.get(name))
        or not fits.quoted(verdict).converged
        or verdict.still
        or not np.isfinite(row["high"])
    ):
        return Size("–")
    if name == "median_persistence" and "slow_persistence" in rows:
        slow, fast = (number(rows[f"{state}_persistence"]["median"]) for state in ("slow", "fast"))
        return Size(f"slow {slow}, fast {fast} {row['unit']}")
    if verdict.comparison.resolved or name == "typical_diffusion":
        return Size(f"{number(row['median'])} {row['unit']}", f"{number(row['low'])} to {number(row['high'])}")
    side, end = ("under", "high") if name == "median_persistence" else ("above", "low")
    return Size(f"{side} {number(row[end], 2)} {row['unit']}")
