"""What cells may move towards: a point, a line, or the middle of a gap between them."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError
from prwv_infer.tracks import Tracks

GAP = "gap"
_EARLY = 0.1  # The tracks that begin within this share of a movie show its gap.
_STRAYS, _LEAST_SIDE = 0.02, 0.1  # The shares of those cells that may lie in it, and that must lie on each side.
_EMPTIER, _CHANCE = 4, 0.01  # It is so many times emptier than its sides, and scattered cells leave one so rarely.
_ANGLES = 90


class Target(NamedTuple):
    """A `point`, or with a `normal` the line through it in the x-y plane. The middle of a gap has the gap's `width`."""

    point: tuple[float, ...]
    normal: tuple[float, ...] = ()
    width: float = 0

    def bearings(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The distance of each position, which is negative on one side of a line, and the unit vector towards it."""
        axes = min(len(self.point), positions.shape[1])
        away, heading = positions[:, :axes] - self.point[:axes], np.zeros(positions.shape)
        if self.normal:
            distance = away @ self.normal[:axes]
            heading[:, :axes] = -np.sign(distance)[:, None] * self.normal[:axes]
        else:
            distance = np.linalg.norm(away, axis=1)
            heading[:, :axes] = -away / np.maximum(distance, 1e-300)[:, None]
        return distance, heading

    @property
    def text(self) -> str:
        """As `parse_target` takes it."""
        second = (self.point[0] - self.normal[1], self.point[1] + self.normal[0]) if self.normal else ()
        return ",".join(map(repr, (*self.point, *second)))


def parse_target(value: Any, dims: int) -> Target | None:
    """From `512,380`, `x=1340`, a line's two points `0,800,1000,930`, or such numbers. None stands for the `GAP`."""
    text = value.strip().lower().strip("()[] ") if isinstance(value, str) else None
    if text == GAP:
        return None
    axis = re.match(r"([xy])\s*=\s*", text or "")
    try:
        parts = value if text is None else re.split(r"\s*[,;]\s*|\s+", text[axis.end() if axis else 0 :])
        numbers = [float(each) for each in parts]
    except (TypeError, ValueError):
        numbers = []
    length = math.dist(numbers[:2], numbers[2:]) if len(numbers) == 4 else 1
    if len(numbers) not in ((1,) if axis else (2, 3, 4)) or not (np.isfinite(numbers).all() and length):
        raise InputError(
            f"The target is {value!r}. Give a point, as in --towards 512,380, a line, as in x=1340 or through two "
            "points as in 0,800,1000,930, or gap."
        )
    if (1 + "xy".index(axis[1]) if axis else 3 if len(numbers) == 3 else 2) > dims:
        raise InputError(f"The target {value!r} lies outside the tracks' {dims}-D space. Give one that lies in it.")
    if axis:
        return Target((numbers[0], 0.0), (1.0, 0.0)) if axis[1] == "x" else Target((0.0, numbers[0]), (0.0, 1.0))
    if len(numbers) == 4:
        x, y, other_x, other_y = numbers
        return Target((x, y), ((other_y - y) / length, (x - other_x) / length))
    return Target(tuple(numbers))


def targets_of(tracks: Tracks, given: Mapping[str, Any]) -> dict[str, Target]:
    """By movie, from what was `given` for each."""
    (movie, names), first, found = tracks.movies(), tracks.offsets[:-1], {}
    ends = tracks.t[tracks.offsets[1:] - 1]
    for index, rows in pd.Series(movie).groupby(movie).indices.items():
        if (target := parse_target(given[names[index]], tracks.dims)) is None:
            starts = tracks.t[first[rows]]
            early = rows[starts <= starts.min() + _EARLY * (ends[rows].max() - starts.min())]
            target = gap(tracks.positions[first[early], :2])
        if target is None:
            raise InputError(
                f"No empty band with cells on both sides was found at the start of "
                f"{names[index] if names[1:] else 'the movie'}. Give the line itself, as in --towards x=1340. A column "
                "towards in a sample sheet gives each movie its own."
            )
        found[names[index]] = target
    return found


def gap(places: FloatArray) -> Target | None:
    """The middle of the widest band, at any angle, that is empty but for a few strays; None if no band stands out."""
    count, places = len(places), np.pad(places, ((0, 0), (0, 2 - places.shape[1])))
    strays, side = int(_STRAYS * count), max(int(_LEAST_SIDE * count), 3)
    if count < 2 * side + strays + 2:
        return None

    def widest(angle: float) -> tuple[float, float, float]:
        """The band's width, its middle, and the span of the cells among which it was looked for."""
        along = np.sort(places @ [math.cos(angle), math.sin(angle)])[side - 1 : count - side + 1]
        widths = along[strays + 1 :] - along[: -strays - 1]
        return widths.max(), along[widths.argmax()] + widths.max() / 2, along[-1] - along[0]

    angle = max(np.linspace(0, np.pi, _ANGLES, endpoint=False), key=widest)
    angle = max(angle + np.linspace(-1, 1, 21) * np.pi / _ANGLES, key=widest)
    width, middle, span = widest(angle)
    expected = (count - 2 * side - strays) * width / max(span - width, 1e-300)
    if expected < _EMPTIER * (strays + 1) or special.pdtr(strays, expected) * count * _ANGLES > _CHANCE:
        return None
    normal, centre = np.array([math.cos(angle), math.sin(angle)]), places.mean(axis=0)
    point = centre + (middle - centre @ normal) * normal
    return Target(tuple(point.tolist()), tuple(normal.tolist()), float(width))
