"""The words on directed motion."""

from collections.abc import Mapping

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.findings import Finding
from prwv_infer.measurement.quantities import VELOCITIES
from prwv_infer.measurement.values import Direction
from prwv_infer.report.sentences.wording import first_few, say, wording
from prwv_infer.words import estimate, number

_ON_AXIS = np.cos(np.radians(15))
_MOST_QUOTED = 2


@wording
def direction(found: Finding) -> str:
    if found.answer:
        share = f", which is {found.share:.0%} of their speed" if found.share else ""
        return f"Cells move {_way(found.vector)} at {estimate(*(*found.along, found.unit))}{share}."
    return {
        "few": "There are too few cells to test for directed motion.",
        "absent": "There is no sign of directed motion.",
        "scattered": "There is no common direction, though the cells of some movies drift together.",
    }[found.outcome]


@wording
def components(found: Finding) -> str:
    parts = [f"the {VELOCITIES[axis].title} is {estimate(*(*own, found.unit))}" for axis, own in found.axes.items()]
    return f"Of that, {', and '.join(parts[:2])}."


@wording
def response(found: Finding) -> str:
    if found.answer:
        return "They respond much alike."
    return f"Some respond more than others (sd {number(found.spread, 2)} {found.unit})."


@wording
def creep(found: Finding) -> str:
    if not found.answer:
        return "Stuck cells stay in place, so it is no drift of the stage."
    size = f"{number(found.size, 2)} {found.unit}"
    return f"Stuck cells show that the stage drifts, by {size}; velocities are given relative to them."


def _way(velocity: FloatArray) -> str:
    """As in `along +x`, or an angle."""
    unit = velocity / np.linalg.norm(velocity)
    if abs(unit[axis := int(np.abs(unit).argmax())]) > _ON_AXIS:
        return f"along {'+' if unit[axis] > 0 else '−'}{'xyz'[axis]}"
    rise = float(np.degrees(np.arcsin(unit[2:].sum())))
    tilt = f" and {abs(rise):.0f}° towards {'+' if rise > 0 else '−'}z," if abs(rise) >= 15 else ""
    return f"at {np.degrees(np.arctan2(unit[1], unit[0])) % 360:.0f}° from +x towards +y,{tilt}"


def summary(directions: Mapping[str | None, Direction]) -> str:
    """The conditions that have a direction, and those that have none. Empty if none has."""
    going = [name for name, each in directions.items() if each.clear]
    still = [name for name, each in directions.items() if not each.clear and not np.isnan(each.p)]
    texts = [(f"{name}: " if name else "") + " ".join(say(directions[name].findings)) for name in going[:_MOST_QUOTED]]
    if going[_MOST_QUOTED:]:
        texts.append(f"Cells are also directed in {first_few(going[_MOST_QUOTED:], 4)}.")
    if going and still:
        texts.append(f"In {first_few(still, 4)} they show no common direction.")
    return " ".join(texts)
