"""Mastodon's table of spots, whose header has three rows: the feature, its part, and the unit."""

from prwv_infer.io.points import Points
from prwv_infer.io.tables import Layout, Table


def _spots(points: Points, table: Table) -> Points:
    points.remedy = "That ID names a whole lineage. If the table has the branch's ID, give it with --column track=NAME"
    return points


LAYOUTS = (
    Layout(
        "Mastodon spots table",
        ("spottrackid", "spotpositionx"),
        {"track": "spottrackid", "frame": "spotframe frame"} | {axis: f"spotposition{axis}" for axis in "xyz"},
        finish=_spots,
    ),
)
