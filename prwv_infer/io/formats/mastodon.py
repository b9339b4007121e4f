"""Mastodon's table of spots, whose header has three rows: the feature, its part, and the unit."""

from prwv_infer.io.headers import parse_header
from prwv_infer.io.points import Points
from prwv_infer.io.tables import Layout, Table

_BRANCH, _LINEAGE = "branchspotid", "spottrackid"


def _spots(points: Points, table: Table) -> Points:
    if parse_header(table.headers.get("track", ""))[0] == _LINEAGE:
        points.remedy = 'That ID names a whole lineage. The feature "Branch spot ID" tells its cells apart'
    return points


LAYOUTS = (
    Layout(
        "Mastodon spots table",
        (f"{_BRANCH}|{_LINEAGE}", "spotpositionx"),
        {"track": f"{_BRANCH} {_LINEAGE}", "frame": "spotframe frame"}
        | {axis: f"spotposition{axis}" for axis in "xyz"},
        finish=_spots,
    ),
)
