"""The sentences of the first screen: at most four, however many conditions there are."""

from collections.abc import Iterator, Sequence

import numpy as np

from prwv_infer.designs.table import Effect
from prwv_infer.measurement.quantities import QUANTITIES, defined
from prwv_infer.measurement.values import Measurement
from prwv_infer.report.sentences import sizes, space, theory, time
from prwv_infer.report.sentences.wording import capitalised, first_few, listed, say
from prwv_infer.results.fits import Fits, Verdict
from prwv_infer.results.whole import Results
from prwv_infer.tracks import Units
from prwv_infer.words import estimate, number

MOST_SENTENCES = 4
_MOST_NAMED = 3  # Beyond this many conditions, a sentence counts them and the table names them.
_BY_CHANCE = 0.15  # Among many conditions, up to this share may seem to have a direction.
_CHANGES = {
    "both": "both speed and persistence",
    "speed": "speed alone",
    "persistence": "persistence alone",
    "diffusion": "diffusion",
    "none": "neither speed nor persistence",
}


def findings(results: Results) -> list[str]:
    """What was measured, and then what the models add, as far as there is room."""
    fits, measured = results.fits, results.measurement
    if results.phases:  # What holds for whole movies mixes them.
        return time.findings(results)[:MOST_SENTENCES]
    moving = [each for each in fits.verdicts if not each.still]
    told = _measured(results, measured) if measured else list(_without_measurement(results))
    aligned = []
    if measured:
        told.insert(1, "" if measured.leads("motile_share") and results.alone else space.motile(results, measured))
        aligned = [] if measured.leads("alignment") and not results.alone else [space.aligned(measured)]
    if results.alone:
        # Beside a target, a mean velocity says nothing more, or else is the stage's.
        going = say(each.findings[0] for each in results.directions.values() if each.clear and not results.targets)
        told = [*going, *told, *aligned] if results.study.stimulus else [*told, *going, *aligned]
        told += [theory.sentence(results) or " ".join(theory.remarks(results))]
        for each in moving:
            told += [_differences(each), _fitted(fits, each) if measured else ""]
    else:
        told += [*aligned, theory.sentence(results), _counted(moving)]
    return list(filter(None, told))[:MOST_SENTENCES]


def leading(results: Results) -> list[str]:
    """The quantities whose effects are told. A velocity is: that towards the stimulus, or else the most changed."""
    assert results.measurement is not None
    if results.measurement.chosen:
        return [x for x in results.measurement.told if any(each.quantity == x for each in results.asked)]
    velocities = [each for each in results.asked if each.quantity not in QUANTITIES and np.isfinite(each.low)]
    directed = sum(each.clear for each in results.directions.values())
    telling = directed > _BY_CHANCE * len(results.conditions) or (directed and any(each.clear for each in velocities))
    if not velocities or not (results.study.stimulus or telling):
        return results.measurement.quantities
    chosen = max(velocities, key=lambda each: (each.quantity == "velocity_along", each.strength))
    return [*results.measurement.quantities, chosen.quantity]


def _measured(results: Results, measured: Measurement) -> list[str]:
    """One condition's values, the effects of a design, or the ratios to the reference."""
    study, still = results.study, [_still(measured)] if measured.still else []
    if not study.compares:
        return still or [_values(measured)]
    tracked, opening = _tracking(results)
    still = [*opening, *still]
    if study.chart:
        return [*still, *say(study.findings)]
    told: list[str] = []
    for name in sorted(
        leading(results), key=lambda name: not (study.stimulus and name not in QUANTITIES and not measured.chosen)
    ):
        rest = name == "speed" and bool(tracked)
        effects = [x for x in results.asked if x.quantity == name and not (rest and x.term in tracked)]
        if claims := "; it ".join(_claims(effects, results.units, rest)):
            sentence = f"{defined(name).title} {claims}."
            told.append(capitalised(sentence) if told or opening else f"Compared with {study.reference}, {sentence}")
    if study.screen:  # Its own sentence ranks the hits, which is all that there is to say if they are few.
        hits = {each.term for each in results.asked if each.clear}
        told = [*say(study.findings), *(told if len(hits) > _MOST_NAMED else ())]
    return [*still, *told]


def _tracking(results: Results) -> tuple[list[str | None], list[str]]:
    """The conditions whose speed is misread because of their localisation error, and a sentence on them if any is."""
    ratios = {(each.term, each.quantity): each for each in results.effects if each.reference is not None}
    found = (str(each.condition) for each in results.diagnostics if each.code == "noise_differs")
    pairs = [(ratios[name, "speed"], ratios[name, "corrected_speed"]) for name in found]
    if not (pairs := [(speed, corrected) for speed, corrected in pairs if speed.clear or corrected.clear]):
        return [], []
    (speed, corrected), units = pairs[0], results.units
    cause = "the difference is in the tracking"
    if corrected.clear and speed.rises == corrected.rises:
        hidden = (corrected.estimate > speed.estimate) == corrected.rises
        cause = "the tracking hides part of the difference" if hidden else "part of the difference is in the tracking"
    elif corrected.clear:
        cause = "the tracking hides the true difference"
    others = f", and it misleads in {first_few(each.term for each, _ in pairs[1:])} too" if pairs[1:] else ""
    sentence = (
        f"Compared with {results.study.reference}, measured speed {next(_claims([speed], units, False))}, but {cause}: "
        f"corrected for localisation error, the ratio is {sizes.size(corrected, units)}{others}."
    )
    return [each.term for each, _ in pairs], [sentence]


def _still(measured: Measurement) -> str:
    names = [name for name in measured.still if name is not None]
    whose = f" of {listed(names) if len(names) <= _MOST_NAMED else f'{len(names)} conditions'}" if names else ""
    return (
        f"The cells{whose} do not move: they get no further {sizes.over('displacement', measured)} than in one step, "
        "and what is left of their speed is wobble and the error of each position."
    )


def _values(measured: Measurement) -> str:
    values, parts = measured.of(measured.conditions[0].name), list[str]()
    for name in measured.told:
        own = sizes.value(values[name], measured.units)
        if own.interval and not parts:
            own = own._replace(interval=f"95% interval {own.interval}")
        parts.append(f"{defined(name).title} {sizes.over(name, measured)}".rstrip() + f" is {own}")
    return f"Measured {', and '.join(filter(None, [', '.join(parts[:-1]), parts[-1]]))}."


def _claims(effects: Sequence[Effect], units: Units, rest: bool) -> Iterator[str]:
    """What the effects show. They are those of all the conditions, or of the `rest` if some were told of already."""
    other = "other " if rest else ""
    known = [each for each in effects if not np.isnan(each.estimate)]
    groups = {
        "is lower": [each for each in known if each.clear and not each.rises],
        "is higher": [each for each in known if each.clear and each.rises],
        "is not clearly different": [each for each in known if not each.clear],
    }
    for words, group in ((words, group) for words, group in groups.items() if group):
        if len(group) <= (_MOST_NAMED if group[0].clear else 1):
            named = [f"{each.term} {sizes.bracketed(each, units)}" for each in group]
            yield f"{words} in {listed(named)}"
            continue
        least, most = (sizes.size(end(group, key=lambda each: each.estimate), units).value for end in (min, max))
        where = f"{len(group)} of {len(effects)} {other}conditions"
        if len(group) == len(effects):
            where = f"{'every' if group[0].clear else 'any'} {other}condition"
        elif not group[0].clear and len(known) == len(effects):
            where = f"the other {len(group)}"
        yield f"{words} in {where} (from {least} to {most})"
    if missing := [each.term for each in effects if np.isnan(each.estimate)]:
        where = f"{len(missing)} conditions" if missing[1:] else missing[0]
        yield f"has no {effects[0].scale} in {where}, since it is not resolved in every dish"


def _differences(verdict: Verdict) -> str:
    """Whether the cells of one condition differ from one another. By how much is told only if the fit is sound."""
    differ = [
        f"in {what}" + (f", typically by a factor of {number(size, 2)}" if verdict.reproduces else "")
        for what, size in verdict.spreads.items()
    ]
    parts = [f"cells differ {(', and ' if verdict.reproduces else ' and ').join(differ)}"] if differ else []
    if alike := [what for what in ("speed", "persistence") if getattr(verdict.comparison, f"{what}_varies") is False]:
        parts.append(f"there is no evidence that {'they' if differ else 'cells'} differ in {' or '.join(alike)}")
    if verdict.between == "disputed":
        parts.append("whole tracks and the curve disagree on whether cells differ in persistence")
    return f"{capitalised('; '.join(parts))}." if parts else ""


def _fitted(fits: Fits, verdict: Verdict) -> str:
    """The fitted values, if they may be quoted."""
    fit = fits.quoted(verdict)
    sound = fit.converged and verdict.comparison.resolved and verdict.reproduces
    if not sound or "slow_persistence" in verdict.headline or fit.likelihood == "autocorrelation":
        return ""
    speed, own = verdict.headline["mean_speed"], verdict.headline["median_persistence"]
    about = " about the motion that the cells share" if fits.recipe.about_shared else ""
    return (
        "Free of the error of each position and of the frame interval, the fit to whole tracks gives a mean speed of "
        f"{estimate(**speed)}{about}, and the median cell a persistence of {number(own['median'])} {own['unit']} "
        f"({number(own['low'])} to {number(own['high'])})."
    )


def _counted(verdicts: Sequence[Verdict]) -> str:
    """In how many conditions the cells differ from one another."""
    speed = sum(each.comparison.speed_varies is True for each in verdicts)
    persistence = sum(each.comparison.persistence_varies is True for each in verdicts)
    if not (speed or persistence):
        return ""
    return (
        f"Cells are shown to differ from one another in speed in {speed or 'none'} of the {len(verdicts)} "
        f"conditions, and in persistence in {persistence or 'none'}."
    )


def _without_measurement(results: Results) -> Iterator[str]:
    """A bare MSD curve has only fitted values, and so has a folder of the first releases."""
    contrast = results.fits.contrast
    if results.alone:
        for each in results.fits.verdicts:
            yield from say(each.of_kind("headline", "bounds", "states")[-2:] or each.of_kind("choice"))
    elif contrast and len(contrast.changes) == 1:
        yield from say(results.fits.changes.values())
    elif contrast:
        changes = list(contrast.changes.values())
        for change, words in ((change, words) for change, words in _CHANGES.items() if change in changes):
            where = f"{changes.count(change)} of {len(changes)} conditions"
            yield f"Compared with {contrast.reference}, {words} clearly changed in {where}."
