"""The words on targets, on alignment, on neighbours and on cells that do not move."""

from collections.abc import Iterator

import numpy as np

from prwv_infer.designs.terms import Term
from prwv_infer.findings import Affects
from prwv_infer.measurement.values import Measurement
from prwv_infer.report.sentences import sizes
from prwv_infer.report.sentences.designs import label
from prwv_infer.report.sentences.wording import capitalised, listed
from prwv_infer.results.whole import Results
from prwv_infer.statistics.axes import Axis
from prwv_infer.statistics.targets import Target
from prwv_infer.words import number

_LEAST_CHANGE, _MOST = 0.1, 0.5  # In the share that moves: a change that is told, and the share below which it is.
_MOST_NAMED = 3


def motile(results: Results, measured: Measurement) -> str:
    """Whether a treatment stops cells or slows them, or else where most cells stay put. Empty if neither applies."""
    effects = {(x.term, x.quantity): x for x in results.asked}
    changed = [
        x
        for x in results.asked
        if x.quantity == "motile_share" and x.clear and not {x.term, x.reference} & set(measured.still) - {None}
        if abs(x.estimate) * results.study.terms.get(x.term, Term(x.term)).step >= _LEAST_CHANGE
    ]
    # A stage that shakes adds to a cell's steps, or carries it off.
    if any(x.code == "stage_shakes" and x.affects == Affects.ANSWER for x in results.diagnostics):
        return ""
    resting = _stay_put(measured)
    if not changed:
        return resting and f"{resting}."
    share = max(changed, key=lambda x: x.strength)
    term, speed = results.study.terms.get(share.term), effects[share.term, "motile_speed"]
    share_size, speed_size = (sizes.bracketed(x, results.units, term.step if term else 1) for x in (share, speed))
    way, pace = ("higher", "faster") if share.rises else ("lower", "slower")
    effect = "set moving" if share.rises else "stopped"
    rest = f"those that move are not clearly {pace} {speed_size}, which suggests that cells are {effect}"
    if speed.clear:
        same = speed.rises == share.rises
        rest = f"those that move are {'faster' if speed.rises else 'slower'}{' too' * same} {speed_size}"
    told = f"the share of cells that move is {way}{'' if term else f' in {share.term}'} {share_size}"
    told += f", and {rest}" * bool(np.isfinite(speed.estimate))
    told += f"; it also differs in {len(changed) - 1} more" * bool(changed[1:])
    opening = f"{label(term)}: " if term else f"{resting}; " if resting else ""
    return f"{opening}{told}." if opening else f"{capitalised(told)}."


def _stay_put(measured: Measurement) -> str:
    shares = {x.name: measured.of(x.name).get("motile_share") for x in measured.conditions if not x.still}
    if not (low := {name: own.value for name, own in shares.items() if own and own.high < _MOST}):
        return ""
    span = " to ".join(dict.fromkeys(f"{end(low.values()):.0%}" for end in (min, max)))
    return f"Most cells{_where(list(low), measured)} stay put, with only {span} doing more than wobble"


def _where(names: list[str | None], measured: Measurement) -> str:
    if len(measured.conditions) == 1:
        return ""
    if len(names) == len(measured.conditions):
        return " in every condition"
    return f" in {len(names)} conditions" if names[_MOST_NAMED:] else f" in {listed([str(name) for name in names])}"


def shared_axis(found: Axis) -> str:
    """As in `a preferred axis, at 12° from +x towards +y`."""
    where = f"at {round(found.angle) % 180}° from +x towards +y" if found.common else "which differs between movies"
    return f"a preferred axis, {where}"


def alignment(found: Axis) -> str:
    """As in `0.46 (0.41 to 0.50)`."""
    return "{:.2f} ({:.2f} to {:.2f})".format(*found.alignment).replace("-", "−")


def aligned(measured: Measurement) -> str:
    """Where the cells share an axis. Empty if they do nowhere."""
    axes = {x.name: x.axis for x in measured.conditions if x.axis and x.axis.kind == "shared"}
    if not axes:
        return ""
    (first, *others), cells = axes.values(), f"The cells{_where(list(axes), measured)}"
    if not others:
        return f"{cells} share {shared_axis(first)}, with an alignment of {alignment(first)}."
    span = " to ".join(f"{end(x.alignment[0] for x in axes.values()):.2f}" for end in (min, max))
    return f"{cells} share a preferred axis, with alignments from {span}."


def together(measured: Measurement) -> str:
    """Where neighbours move together. Empty if they do nowhere."""
    if not (tiles := {x.name: x.tile for x in measured.conditions if x.tile}):
        return ""
    side = " to ".join(dict.fromkeys(number(end(tiles.values()), 2) for end in (min, max)))
    return (
        f"Neighbours moved together{_where(list(tiles), measured)}, so square tiles of {side} {measured.units.space} "
        "were resampled there in place of cells."
    )


def target(found: Target, unit: str) -> str:
    """As in `the line x = 1340 um`."""
    places = [f"{x:.0f}" if abs(x) >= 100 else f"{x:.3g}" for x in found.point]
    if not found.normal:
        return f"the point {', '.join(places)} {unit}"
    axis = int(np.abs(found.normal).argmax())
    line = f"{'xy'[axis]} = {places[axis]} {unit}"
    if abs(found.normal[axis]) < np.cos(np.radians(3)):
        angle = np.degrees(np.arctan2(found.normal[0], -found.normal[1]))
        line = f"through {', '.join(places)} {unit} at {round(angle) % 180}°"
    return f"a gap of {number(found.width)} {unit} along the line {line}" if found.width else f"the line {line}"


def methods(results: Results, measured: Measurement) -> Iterator[str]:
    """The targets and the tiles."""
    if targets := list(dict.fromkeys(results.targets.values())):
        which = "given for each movie" if targets[1:] else target(targets[0], results.units.space)
        if all(each.width for each in targets):
            which = "the middle of the widest band that was empty of cells at the start of each movie"
        yield (
            f"The target was {which}. The mean velocity towards it, as a function of the distance, was subtracted "
            "before persistence was measured or fitted."
        )
    yield from filter(None, [together(measured)])
