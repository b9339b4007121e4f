"""The words on directed motion."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment.findings import Finding
from prwv_infer.report.wording import first_few, paired, wording
from prwv_infer.words import estimate, number

_ON_AXIS = np.cos(np.radians(15))
_MOST_QUOTED = 2
_AXES = {"along": "towards the stimulus", "across": "across the stimulus", "normal": "out of the stimulus's plane"}
STAGE_DRIFT = "A steady drift of the stage would look the same"


@wording
def direction(found: Finding) -> str:
    creep = "" if found.creep is None else f" Stuck cells show that the stage drifts, by {number(found.creep, 2)} "
    creep += f"{found.unit}; velocities are given relative to them." * bool(creep)
    if found.outcome != "present":
        return {
            "few": "There are too few cells to test for directed motion.",
            "absent": "There is no sign of directed motion.",
            "scattered": "There is no common direction, though the cells of some movies drift together.",
        }[found.outcome] + creep
    share = f", which is {found.share:.0%} of their speed" if found.share else ""
    sentences = [f"Cells move {_way(found.vector)} at {_velocity(found.along, found.unit)}{share}."]
    if found.given:
        parts = [f"{_velocity(row, found.unit)} {_AXES[row['axis']]}" for row in found.table.to_dict("records")]
        sentences.append(f"That is {', and '.join(parts[:2])}.")
    if found.response.alike is not None:
        spread = f"Some respond more than others (sd {number(found.response.spread, 2)} {found.unit})."
        sentences.append("They respond much alike." if found.response.alike else spread)
    if not found.allowed:
        sentences.append("The model is not corrected for that, which inflates persistence: add the term drift.")
    still = "Stuck cells stay in place, so it is no drift of the stage."
    return " ".join([*sentences, creep.strip() or (still if found.anchored else f"{STAGE_DRIFT}.")])


def along(axis: str) -> str:
    """As in `along x` or `towards the stimulus`."""
    return _AXES.get(axis, f"along {axis}")


def _velocity(row: Mapping[str, Any], unit: str) -> str:
    return estimate(row["velocity"], row["low"], row["high"], unit)


def _way(velocity: FloatArray) -> str:
    """As in `along +x`, or an angle."""
    unit = velocity / np.linalg.norm(velocity)
    if abs(unit[axis := int(np.abs(unit).argmax())]) > _ON_AXIS:
        return f"along {'+' if unit[axis] > 0 else '−'}{'xyz'[axis]}"
    rise = float(np.degrees(np.arcsin(unit[2:].sum())))
    tilt = f", and {abs(rise):.0f}° towards {'+' if rise > 0 else '−'}z," * (abs(rise) >= 15)
    return f"at {np.degrees(np.arctan2(unit[1], unit[0])) % 360:.0f}° from +x towards +y{tilt or ','}"


def lead(verdicts: Sequence[Mapping[str, Any]], contrasts: Sequence[Mapping[str, Any]]) -> str:
    """Of several conditions: those that have a direction, those that have none, and the contrast. Empty if none has."""
    told = {v["condition"]: f for v in verdicts for f in v.get("findings", ()) if f["kind"] == "direction"}
    going = [name for name, found in told.items() if found["answer"]]
    if not going:
        return ""
    still = [name for name, found in told.items() if found["answer"] is False]
    texts = [f"{name}: " * (name is not None) + told[name]["text"] for name in going[:_MOST_QUOTED]]
    unsure = any(STAGE_DRIFT in text for text in texts)
    texts = [text.replace(f" {STAGE_DRIFT}.", "") for text in texts]
    if going[_MOST_QUOTED:]:
        texts.append(f"Cells are also directed in {first_few(going[_MOST_QUOTED:], 4)}.")
    if still:
        texts.append(f"In {first_few(still, 4)} they show no common direction.")
    texts += list(_contrasts(going, contrasts))[:_MOST_QUOTED]
    if unsure:
        texts.append(
            f"{STAGE_DRIFT}{f', but would move {first_few(still, 1)} too if it was on the stage' * bool(still)}."
        )
    return " ".join(texts)


def _contrasts(going: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Each contrast along the stimulus or, without one, along the axis that changed most."""
    for name in dict.fromkeys(row["condition"] for row in rows if {row["condition"], row["reference"]} & set(going)):
        own = [row for row in rows if row["condition"] == name]
        row = max(own, key=lambda row: (row["axis"] == "along", abs(row["difference"])))
        over = {"single": "with one replicate each", "paired": f"over {paired(row['replicates'])}"}
        yield (
            f"Velocity {along(row['axis'])} in {name} less that in {row['reference']} is "
            f"{estimate(row['difference'], row['low'], row['high'], row['unit'])}, "
            f"{over.get(row['design'], 'with the replicate as the unit')}."
        )
