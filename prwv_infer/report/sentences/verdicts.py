"""The words of the verdict."""

import numpy as np

from prwv_infer.findings import Finding
from prwv_infer.report.sentences import space
from prwv_infer.report.sentences.wording import wording
from prwv_infer.words import estimate, fit_test_words, number

_HEADLINES = {
    "median_persistence": "A typical cell keeps its direction for",
    "v0": "v0 is",
    "correlation_time": "The correlation time is",
    "b": "The curve's b is",
    "mean_speed": "Mean speed is",
    "typical_diffusion": "A typical cell's diffusion coefficient is",
}
_COMPARED = {"median_persistence": "a median persistence of", "v0": "v0 =", "b": "b ="}


@wording
def choice(found: Finding) -> str:
    if found.outcome == "best" and found.headline != found.model:
        return (
            f"The estimates come from {found.headline}, which assumes least. The simplest model that predicts new "
            f"cells as well as any is {found.model}."
        )
    return {
        "best": f"The best model is {found.model}.",
        "withheld": f"The {found.headline} fit did not converge, so there is no verdict.",
        "alone": f"Only {found.model} was fitted, so no model was compared.",
        "unconverged": "No fit converged, so there is no verdict.",
    }[found.outcome]


@wording
def pairwise_comparison(found: Finding) -> str:
    size = "{0:,.{2}f} ± {1:,.{2}f} in elpd".format(abs(found.difference), found.error, int(found.error < 10))
    if found.outcome == "neither" and found.chosen:
        return f"PRW-V leads PRW by only {size}, but of the two only PRW is clearly worse than the top model."
    return {
        "prw-v": f"PRW-V predicts new cells better than PRW, by {size}.",
        "prw": f"PRW predicts new cells better than PRW-V, by {size}.",
        "neither": f"The data cannot tell PRW-V from PRW (they differ by {size}).",
    }[found.outcome]


@wording
def curves(found: Finding) -> str:
    tests = "; ".join(f"{name}: {fit_test_words(test)}" for name, test in found.tests.items())
    if found.outcome != "prw-v":
        return f"The autocorrelation shows no more than one time scale, so PRW stands ({tests})."
    return (
        f"The autocorrelation has more than one time scale, as in PRW-V ({tests}). The curve cannot tell whether they "
        "lie between cells or within each."
    )


@wording
def variation(found: Finding) -> str:
    what, other = found.what, found.other
    match found.outcome:
        case "present":
            factor, allowed = number(np.exp(found.spread), 2), other + " and noise" * found.noise_tested
            return (
                f"Cells differ in {what}, typically by a factor of {factor}, even allowing for their {allowed}. "
                f"The difference is seen to last for {number(found.span, 2)} {found.unit}."
            )
        case "disputed":
            return (
                f"Whether cells differ in {what} is not settled: the spread that {found.model} finds needs a smaller b "
                "than the autocorrelation allows, so do not quote it."
            )
        case "passing":
            return (
                f"There is no evidence that cells differ in {what} for life: the start of a track does not predict its "
                f"end, and any lasting spread is under {np.expm1(found.limit):.0%}."
            )
        case "not shown to last":
            return (
                f"The data cannot tell whether cells differ in {what} for life: the start of a track does not clearly "
                "predict its end. More or longer tracks would decide it."
            )
        case "too short":
            return (
                f"The data cannot tell whether cells differ in {what} for life: the tracks are too short or too few to "
                "show that a difference lasts."
            )
        case "absent":
            return f"There is no evidence that cells differ in {what}; any spread is under {np.expm1(found.limit):.0%}."
        case "undecided":
            return (
                f"The data cannot tell whether cells differ in {what}: a spread of up to a factor of "
                f"{number(np.exp(min(found.limit, 20)), 2)} is possible. More or longer tracks would decide it."
            )
        case "rivalled":
            return (
                f"Cells seem to differ in {what} under {found.model}, but that is not shown: no model with such "
                f"differences predicts new cells clearly better than {found.rival}, which has none."
            )
        case "cause untested":
            return (
                f"Cells differ from one another, but the cause of the variability is untested: differences in {other} "
                f"or noise can pose as differences in {what}. Fit the full model to the tracks to tell them apart."
            )
        case "noise untested":
            return (
                f"Cells seem to differ in {what}, even allowing for {other}, but differences in noise can pose as that "
                "and are untested. Fit the full model as well."
            )
    return f"Whether cells differ in {what} is unknown, because a fit that it needs did not converge."


@wording
def changing(found: Finding) -> str:
    return {
        "absent": "There is no sign that a cell's motion changes along its track.",
        "undecided": "The tracks are too short or too few to tell whether a cell's motion changes in time.",
        "coarse": "Motion seems to change along the tracks, but with so many steps of zero, whole pixels or clicks "
        "could cause that.",
        "circling": "The cells circle, so the test for changes of motion along a track does not apply.",
        "unmatched": "Motion seems to change along the tracks, but two states predict no better than one.",
        "unmodelled": "A cell's motion changes along its track. The estimates average over that, and the term states "
        "(--with states) describes it.",
        "present": "A cell's motion changes along its track.",
    }[found.outcome]


@wording
def states(found: Finding) -> str:
    def value(name: str) -> str:
        return f"{number(found.rows[name]['median'], 2)} {found.rows[name]['unit']}"

    slow = found.rows["slow_share"]["median"]
    return " ".join(
        f"In the {state} state, which takes {share:.0%} of the time in stays of about {value(f'{state}_stay')}, a "
        f"typical cell moves at {value(f'{state}_v0')} along one axis and keeps its direction for "
        f"{value(f'{state}_persistence')}."
        for state, share in (("slow", slow), ("fast", 1 - slow))
    )


@wording
def axis(found: Finding) -> str:
    if found.outcome in ("slight", "directed"):
        why = "which is too little to matter" if found.outcome == "slight" else "but only since the cells go one way"
        return f"The moves have an alignment of {space.alignment(found.seen)}, {why}."
    if not found.answer:
        return {
            "absent": "There is no sign of a preferred axis.",
            "undecided": "The tracks are too short or too few to tell whether cells have a preferred axis.",
            "shaken": "The tracks hint at a preferred axis, but the stage is unsteady, which can mimic one.",
            "unmatched": "The tracks hint at a preferred axis, but a model with one predicts new cells no better.",
        }[found.outcome]
    kind = "Each cell has a preferred axis of its own"
    if found.outcome == "shared":
        kind = f"The cells share {space.shared_axis(found.seen)}, with an alignment of {space.alignment(found.seen)}"
        if not found.rows:
            return f"{kind}. The estimates leave this axis out."
    if found.rows:
        row = found.rows["axis_ratio"]
        ratio = estimate(row["median"], row["low"], row["high"], "times")
        return f"{kind}. Speed along it is {ratio} that across it."
    return (
        f"{kind}. The tracks bend {number(found.seen.ratio, 2)} times as much along it as across it, which noise draws "
        "towards 1. The estimates leave this axis out."
    )


@wording
def stuck(found: Finding) -> str:
    return (
        f"{found.median:.0%} of the cells are dead or stuck (95% interval {found.low:.0%} to {found.high:.0%}). The "
        f"estimates describe the others, and the table of cells marks the stuck ones."
    )


@wording
def still(_: Finding) -> str:
    return "The cells do not move, so the fit has no walk to describe."


@wording
def all_stuck(_: Finding) -> str:
    return "Every cell is dead or stuck, so there is no speed or persistence to give."


@wording
def jumps(found: Finding) -> str:
    return (
        "Rare long jumps are taken for mislinks and left out of the estimates. If they are real moves, the typical "
        f"diffusion coefficient is {number(found.factor, 2)} times larger."
    )


@wording
def approximate(_: Finding) -> str:
    return "The fit of two states is approximate, which can put persistence off by about 5%. Its interval omits that."


@wording
def headline(found: Finding) -> str:
    return f"{_HEADLINES[found.outcome]} {estimate(found.median, found.low, found.high, found.unit)}."


@wording
def bounds(found: Finding) -> str:
    return (
        "Persistence is not resolved by the frame interval, so speed and persistence are only bounded: a typical cell "
        f"keeps its direction for under {number(found.persistence['high'], 2)} {found.persistence['unit']}, and mean "
        f"speed is above {number(found.speed['low'], 2)} {found.speed['unit']}."
    )


@wording
def sway(found: Finding) -> str:
    advice = "Look at the most unusual tracks for mislinks" + ", or compare with refit=True" * (not found.refitted)
    return (
        f"{found.cells} cells sway the {found.model} fit so much (Pareto k above 0.7) that its rank is uncertain. "
        f"{advice}."
    )


@wording
def pooling(found: Finding) -> str:
    return f"This pools {found.replicates} replicates, so differences between them count as ones between cells."


@wording
def disagreement(found: Finding) -> str:
    def values(route: str) -> str:
        return " and ".join(
            f"{_COMPARED[row['parameter']]} {number(row[route]['median'])} {row['unit']}".rstrip() for row in found.rows
        )

    return (
        f"The MSD-based and exact estimates of {found.model} disagree: the MSD curve gives {values('msd')}, and the "
        f"tracks give {values('exact')}. They would agree if {found.model} described these cells at all lags."
    )
