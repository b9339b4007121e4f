"""The words for what a model misses, and for what is sensitive to a prior."""

from prwv_infer.findings import Finding
from prwv_infer.model import TERMS
from prwv_infer.report.sentences.wording import say, wording
from prwv_infer.results.checks import size_in_words
from prwv_infer.tracks import Units
from prwv_infer.words import number

# The likely cause of a miss for which no term is left to add, by check and by whether the data lie above.
_SLOW_MEMORY = "Cells may keep a direction for far longer than their steps suggest, as along fibres or gradients."
_HELD_BACK = "Cells may be hemmed in by each other or by the edge of the view."
_COARSE = "Clicks or whole pixels, with their many steps of zero, are the likely cause."
_CAUSES = {
    **{(name, True): _SLOW_MEMORY for name in ("msd", "alpha", "diffusion")},
    **{(name, False): _HELD_BACK for name in ("msd", "alpha", "diffusion")},
    ("autocorrelation", True): "Smoothed tracks do that, and so does blur (--exposure).",
    ("autocorrelation", False): "Cells that change shape, or errors that outlast a frame, do that.",
    ("non", True): "A few cells or spells are far faster than the rest.",
    ("non", False): "Real cells have a top speed, which the model lacks.",
    ("turning", True): "Whole pixels, smoothing or a preferred axis can do that.",
    ("turning", False): "Whole pixels, or cells that go back and forth along an axis, can do that.",
    ("change", True): "Two states are too few to describe how these cells change.",
}


def lag_in_words(lag: float, units: Units) -> str:
    """As in `2 min` or `0.133 min`."""
    return f"{float(f'{lag:.3g}') if lag < 100 else round(lag):g} {units.time}"


def _source(found: Finding) -> str:
    return f"the priors of {found.model} predict" if found.prior else f"{found.model} predicts"


@wording
def msd_miss(found: Finding) -> str:
    return (
        f"The MSD that {_source(found)} is {number(found.factor, 2)} times too {found.outcome} "
        f"at a lag of {lag_in_words(found.at, found.units)}."
        + " That could be chance, as its predictions vary widely." * found.chance
        + " Do not use it to predict how far cells spread." * (not found.prior)
    )


@wording
def miss(found: Finding) -> str:
    if found.circling:
        return f"{_missed(found)} The cells circle, which no model here does."
    if found.coarse:
        return f"{_missed(found)} {_COARSE}"
    cause = _CAUSES.get((found.outcome.split("_")[0], found.above), "")
    return " ".join(filter(None, [_missed(found), *([TERMS[name].hint for name in found.terms] or [cause])]))


@wording
def feature(found: Finding) -> str:
    return miss(found)


@wording
def misfit(found: Finding) -> str:
    opening = f"The model {found.model} does NOT pass the checks that bear on its estimates, so they are at risk."
    return " ".join([opening, *say(found.misses)])


def _missed(found: Finding) -> str:
    name, above, source = found.outcome, found.above, _source(found)
    size, at = size_in_words(name, found.size), f"at a lag of {lag_in_words(found.at, found.units)}"
    if name == "msd":
        return f"The measured MSD is {'above' if above else 'below'} what {source}, by {size} {at}."
    if name in ("alpha", "diffusion"):
        by = f"its {'exponent' if name == 'alpha' else 'slope'} is off by {size}"
        return f"The measured MSD grows {'faster' if above else 'more slowly'} than {source} {at}: {by}."
    if name == "autocorrelation":
        return f"Cells keep their direction {'more' if above else 'less'} than {source} {at}, by {size} in correlation."
    if name == "non_gaussian":
        often, side = ("more common", "higher") if above else ("rarer", "lower")
        return f"Unusually long moves are {often} than {source} {at}: kurtosis is {side} by {size}."
    if name == "turning_angles":
        return f"Cells turn {'less' if above else 'more'} sharply than {source}: {found.size:.0%} of the turns differ."
    if name.endswith("_spread"):
        more = "more" if above == (found.at > 50) else "less"
        return f"Cells differ {more} in {name.removesuffix('_spread')} than {source}."
    if name == "change":
        return f"A cell's motion changes {'more' if above else 'less'} along its track than {source}."
    if name == "drift":
        return f"The cells of a movie share a direction {'more' if above else 'less'} than {source}."
    return f"The lengths of moves {at} are not distributed as {source}: {found.size:.0%} of them differ."


@wording
def passed(found: Finding) -> str:
    if found.prior:
        return "The data are within the range that the priors allow, in all that bears on the estimates."
    if not found.open:
        return f"{found.model} is within tolerance in all {found.of} checks that bear on the estimates."
    return (
        f"{found.model} fails none of the {found.of} checks that bear on the estimates, but the data are too few or "
        f"its predictions too vague to decide {len(found.open)} of them."
    )


@wording
def unreliable(found: Finding) -> str:
    return f"The {found.model} fit did not converge, so these checks are unreliable."


@wording
def flag(found: Finding) -> str:
    match found.outcome:
        case "uninformed":
            return f"The data say almost nothing about {found.name}: its interval is mostly that of its prior."
        case "above" | "below":
            limit = f"{number(found.limit, 2)} {found.unit}".rstrip()
            return (
                f"The data only show that {found.name} is {found.outcome} {limit}. "
                "Quote that limit, since the median depends on the prior."
            )
        case "unresolved":
            return (
                "Speed and persistence are sensitive to their priors: persistence may be shorter than a frame, and "
                "then the steps show only the diffusion coefficient. Film at a shorter interval to tell them apart."
            )
    return (
        f"{found.name} is sensitive to its prior. More or longer tracks would settle it; until then, try another prior."
    )
