"""The sentences of the first screen: at most four, however many conditions there are."""

from collections.abc import Iterator, Sequence

from prwv_infer.report import measured_answer, time_scales
from prwv_infer.report.contrasts import Contrast
from prwv_infer.report.measured_answer import MOST_ROWS, Cell, Table
from prwv_infer.report.saved import Condition, Run
from prwv_infer.report.style import name_of
from prwv_infer.words import estimate, number

_FITTED = ("mean_speed", "median_persistence", "typical_diffusion")
_CHANGES = {
    "both": "both speed and persistence",
    "speed": "speed alone",
    "persistence": "persistence alone",
    "diffusion": "diffusion",
    "none": "neither speed nor persistence",
}


def findings(run: Run) -> list[str]:
    """What was measured, and then what the models add, as far as there is room."""
    moving = [each for each in run.conditions if not each.still]
    told = measured_answer.sentences(run.results) if run.measurement else list(_without_measurement(run))
    if run.alone:
        found = [f for each in run.headings for f in each.get("findings", ()) if f["kind"] == "direction"]
        going = [each["text"].split(". ")[0].rstrip(".") + "." for each in found if each["answer"]]
        told = [*going, *told] if any(each.found["stimulus"] for each in run.directed) else [*told, *going]
        told += [text for each in moving for text in (_differences(each), *time_scales.sentences(run))]
        told += [_fitted(each) for each in moving if run.measurement]
    else:
        told += [*time_scales.sentences(run), _counted(moving)]
    return measured_answer.within_limit(told)


def table(run: Run) -> Table:
    """The measured values or their ratios. A run that has none shows the fitted values."""
    if run.measurement:
        return measured_answer.table(run.results)
    whole = fitted_values(run)
    return Table(whole.headings, whole.rows[:MOST_ROWS], len(whole.rows[MOST_ROWS:]))


def fitted_values(run: Run) -> Table:
    """Each condition's estimates under the headline model."""
    rows = [[Cell(each.name or "All"), *(_estimate(each, name) for name in _FITTED)] for each in run.conditions]
    return Table(["Condition", *(f"Fitted {name_of(name).lower()}" for name in _FITTED)], rows)


def _estimate(condition: Condition, name: str) -> Cell:
    rows = condition.headline
    if not (row := rows.get(name)) or not condition.fit["converged"] or condition.still or row["high"] is None:
        return Cell("–")
    if name == "median_persistence" and "slow_persistence" in rows:
        slow, fast = (number(rows[f"{state}_persistence"]["median"]) for state in ("slow", "fast"))
        return Cell(f"slow {slow}, fast {fast} {row['unit']}")
    if condition.comparison.resolved or name == "typical_diffusion":
        return Cell(f"{number(row['median'])} {row['unit']}", f"{number(row['low'])} to {number(row['high'])}")
    side, end = ("under", "high") if name == "median_persistence" else ("above", "low")
    return Cell(f"{side} {number(row[end], 2)} {row['unit']}")


def _differences(condition: Condition) -> str:
    """Whether the cells of one condition differ from one another."""
    texts = [found["text"] for found in condition.of_kind("variation") if found["answer"]]
    sizes = [text.split(", even")[0].removeprefix("Cells differ ") for text in texts]
    alike = [what for what in ("speed", "persistence") if condition.verdict.get(f"{what}_varies") is False]
    parts = [f"cells differ {', and '.join(sizes)}"] * bool(sizes)
    parts += [f"there is no evidence that {'they' if sizes else 'cells'} differ in {' or '.join(alike)}"] * bool(alike)
    return (text := "; ".join(parts)) and f"{text[0].upper()}{text[1:]}."


def _fitted(condition: Condition) -> str:
    """The fitted values, if they may be quoted."""
    sound = (
        condition.fit["converged"] and condition.comparison.resolved and condition.verdict["reproduces"] is not False
    )
    if not sound or "slow_persistence" in condition.headline or condition.fit["likelihood"] == "autocorrelation":
        return ""
    speed, persistence = (estimate(*condition.headline[name].values()) for name in _FITTED[:2])
    return (
        "Free of the error of each position and of the frame interval, the fitted model gives a mean speed of "
        f"{speed}, and the median cell a persistence of {persistence.replace('95% interval ', '')}."
    )


def _counted(conditions: Sequence[Condition]) -> str:
    """In how many conditions the cells differ from one another."""
    speed, persistence = (
        sum(each.verdict[f"{w}_varies"] is True for each in conditions) for w in ("speed", "persistence")
    )
    return (
        f"Cells are shown to differ from one another in speed in {speed or 'none'} of the {len(conditions)} "
        f"conditions, and in persistence in {persistence or 'none'}."
    ) * bool(speed or persistence)


def _without_measurement(run: Run) -> Iterator[str]:
    """A bare MSD curve has only fitted values, and so has a folder of an earlier release."""
    if run.alone:
        found = [found for each in run.conditions for found in each.findings]
        estimates = [each["text"] for each in found if each["kind"] in ("headline", "bounds", "states")]
        yield from estimates[-2:] or [each["text"] for each in found if each["kind"] == "choice"]
    elif run.contrast and len(run.contrast.changes) == 1:
        yield own_change(run.contrast, next(iter(run.contrast.changes)))
    elif run.contrast:
        changes = list(run.contrast.changes.values())
        for change, words in ((change, words) for change, words in _CHANGES.items() if change in changes):
            where = f"{changes.count(change)} of {len(changes)} conditions"
            yield f"Compared with {run.contrast.reference}, {words} clearly changed in {where}."


def own_change(contrast: Contrast, name: str) -> str:
    """The contrast's sentences on one condition."""
    return next((text for text in contrast.sentences if text.startswith(f"{name} against {contrast.reference} (")), "")
