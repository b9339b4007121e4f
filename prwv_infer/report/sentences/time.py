"""The words for motion that changes during a movie: its shifts, the changes between phases, and the responses."""

from collections.abc import Iterator, Sequence

from prwv_infer.designs.changes import Phase
from prwv_infer.designs.table import Effect
from prwv_infer.findings import Finding
from prwv_infer.measurement.quantities import QUANTITIES, defined
from prwv_infer.measurement.response import Response
from prwv_infer.report.sentences import sizes
from prwv_infer.report.sentences.wording import capitalised, listed, say, wording
from prwv_infer.results.whole import Results
from prwv_infer.words import number

_CLEAR_ERRORS = 4  # How far from zero a velocity must lie in some phase for its changes to be told.
_MOST_TOLD = 3
_UNRESOLVED = {"absent": "no clear change", "quick": "too quick to resolve", "slow": "does not settle within the phase"}


@wording
def shifts(found: Finding) -> str:
    def told(name: str, time: float, before: float, after: float) -> str:
        ends = " to ".join(number(x, 2).replace("-", "−") for x in (before, after))
        unit = defined(name).unit_in(found.units)
        return f"{defined(name).title} goes from {ends} {unit} at about {sizes.lag(time)} {found.units.time}"

    return ", and ".join(told(name, **numbers) for name, numbers in found.shifts.items())


@wording
def common_stretch(found: Finding) -> str:
    if not hasattr(found, "ratio"):
        return "they have too little time in common for a ratio"
    ratio = ", ".join(filter(None, sizes.times(found.ratio, found.low, found.high)[:2]))
    return f"over the common {found.start:.4g} to {found.end:.4g} {found.unit}, speed is {ratio}"


def leading(results: Results) -> list[str]:
    """The quantities whose changes are told. A velocity is: that towards the stimulus, or else the clearest."""
    assert results.measurement is not None
    if results.measurement.chosen:
        return results.measurement.told
    scores = [
        (x.quantity == "velocity_along", abs(x.value) / x.error, x.quantity)
        for phase in results.phases
        for x in phase.measured.values
        if x.quantity not in QUANTITIES and x.group.label is None and x.error > 0
    ]
    velocity = [name for along, score, name in sorted(scores)[-1:] if along or score > _CLEAR_ERRORS]
    return [*results.measurement.quantities, *velocity]


def findings(results: Results) -> list[str]:
    """A sentence for each of the first phases, and one on how fast the cells respond."""
    later, names = results.phases[1:], leading(results)
    told = [text for phase in later[:_MOST_TOLD] for text in _change(results, phase, names)[: 1 if later[1:] else 2]]
    return [*told, *filter(None, [_how_fast(results, names)])]


def _change(results: Results, phase: Phase, names: list[str]) -> list[str]:
    span = f'From "{results.phases[0].name}" to "{phase.name}"'
    if phase.study and phase.study.chart:
        first, *others = say(phase.study.findings)
        return [f"{span}, the design acts on each dish's change as follows. {first}", *others]
    if not phase.relative:
        return [f"{span}, {_changed(phase.own, names, results)}."]
    reference = results.study.reference
    own = [x for x in phase.own if x.term == reference and x.quantity in names and x.clear]
    itself = listed([f"{defined(x.quantity).title} {_size(x, results)}" for x in own])
    sentence = f"{span}, and against the change in {reference}, {_changed(phase.relative, names, results)}."
    return [sentence, f"In {reference} itself, {f'there is a change in {itself}' if own else 'no change is clear'}."]


def _changed(effects: Sequence[Effect], names: list[str], results: Results) -> str:
    """What clearly rises or falls. If nothing does, how far speed may have."""
    parts = []
    for name in names:
        clear = [x for x in effects if x.quantity == name and x.clear]
        for words, rises in (("rises", True), ("falls", False)):
            if group := sorted((x for x in clear if x.rises == rises), key=lambda x: -x.strength):
                each = [f"{'' if results.alone else f'in {x.term} '}{_size(x, results)}" for x in group[:_MOST_TOLD]]
                more = [f"in {len(group) - _MOST_TOLD} more"] if group[_MOST_TOLD:] else []
                parts.append(f"{defined(name).title} {words} {listed([*each, *more])}")
    speeds = [x for x in effects if x.quantity == "speed"]
    return "; ".join(parts) or "no change is clear" + (
        f" in speed {_size(speeds[0], results)} or otherwise" if len(speeds) == 1 else ""
    )


def _size(effect: Effect, results: Results) -> str:
    return sizes.bracketed(effect, results.units)


def half_time(found: Response, unit: str) -> sizes.Size:
    """With its interval, or else why there is none."""
    if found.outcome != "resolved":
        return sizes.Size(_UNRESOLVED[found.outcome])
    median, low, high = (number(x, 2) for x in found.half_time)
    return sizes.Size(f"{median} {unit}", f"{low} to {high}")


def _how_fast(results: Results, names: list[str]) -> str:
    """Of the responses in what leads, those that are resolved, with the velocity's first."""
    seen = [x for x in results.responses if x.quantity in names and x.outcome != "absent"]
    resolved = sorted((x for x in seen if x.outcome == "resolved"), key=lambda x: x.quantity == "speed")
    if not resolved:
        return "The half time of the response is not resolved." if seen else ""
    each = [
        f'{half_time(x, results.units.time)} for {defined(x.quantity).title} in "{x.phase}"'
        for x in resolved[:_MOST_TOLD]
    ]
    where = {x.condition for x in resolved[:_MOST_TOLD]}
    if len(where) > 1:
        each = [f"{text} of {x.condition}" for text, x in zip(each, resolved, strict=False)]
    opening = "" if results.alone or len(where) > 1 else f"in {where.pop()}, "
    return capitalised(f"{opening}the half time of the response is {listed(each)}.")


def methods(results: Results) -> Iterator[str]:
    """How the phases were analysed."""
    unit = results.units.time
    starts = [f'"{x.name}"' + ("" if x.starts[1:] else f" (from {x.starts[0]:g} {unit})") for x in results.phases]
    yield f"The movies were divided into the phases {listed(starts)}, and every quantity was measured in each."
    apart = [f'"{x.name}"' for x in results.phases if not x.followed]
    yield (
        "Each dish's change from the first phase was taken within the cells that were seen in both"
        f"{f', except in {listed(apart)}, where too few were and all cells were used' if apart else ''}, and these "
        "changes were analysed in a Bayesian multilevel model of the dishes."
    )
    yield (
        "Half times were obtained by fitting an exponential approach to the time course after each switch, with "
        "confidence intervals from bootstrapping over cells."
    )
