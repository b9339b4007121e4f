"""Tracks as they lie in the movie, thinned enough for a browser to draw at once."""

from typing import NamedTuple

import numpy as np

from prwv_infer.statistics.targets import Target
from prwv_infer.tracks import Tracks

_MOST_PATHS, _MOST_STARTS, _MOST_POINTS = 200, 2000, 25


class Drawing(NamedTuple):
    """The `paths` and the dots at their `starts` as SVG path data, within a `box`: left, top, width and height."""

    box: tuple[float, ...]
    paths: str
    starts: str
    unit: str

    @classmethod
    def of(cls, tracks: Tracks) -> "Drawing":
        """Seen from above, with y downwards as in an image. Tracks in 1-D lie one below another."""
        places = tracks.positions[:, :2]
        if tracks.dims == 1:
            places = np.column_stack([places, tracks.cell / len(tracks) * np.ptp(places)])
        margin = 0.02 * np.ptp(places, axis=0).max() or 1.0
        box = (*(places.min(axis=0) - margin), *(np.ptp(places, axis=0) + 2 * margin))

        def joined(rows: np.ndarray, joint: str) -> str:
            return "M" + joint.join(f"{x:.6g} {y:.6g}" for x, y in places[rows].tolist())

        cells, lengths = _some(len(tracks), _MOST_PATHS), tracks.lengths
        paths = (joined(tracks.offsets[cell] + _some(int(lengths[cell]), _MOST_POINTS), " ") for cell in cells)
        starts = joined(tracks.offsets[_some(len(tracks), _MOST_STARTS)], "h0M") + "h0"
        return cls(tuple(map(float, box)), "".join(paths), starts, tracks.units.space)

    def mark(self, target: Target) -> str:
        """Path data for a line across the box, or for a cross at a point."""
        (x, y), size = (*target.point, 0)[:2], max(self.box[2:])
        if not target.normal:
            arm = size / 40
            return f"M{x - arm} {y}h{2 * arm}M{x} {y - arm}v{2 * arm}"
        reach = 2 * size + np.hypot(x - self.box[0], y - self.box[1])
        dx, dy = -reach * target.normal[1], reach * target.normal[0]
        return f"M{x - dx} {y - dy}L{x + dx} {y + dy}"


def _some(count: int, most: int) -> np.ndarray:
    """Evenly spread indices, with the first and the last among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
