"""A sheet from MIA (Modular Image Analysis). Each row is an object in one frame, and its parent is the track."""

from prwv_infer.io.tables import Layout


def _centroid(axis: str) -> str:
    """Several modules measure one, and each puts its own name first."""
    return f"centroidmean{axis} spotdetect(track)?{axis}centroid ellipsoid{axis}centroid"


LAYOUTS = (
    Layout(
        "MIA table",
        ("objectid", "timepoint", _centroid("x").replace(" ", "|")),
        # An object may have other parents too, such as the cell that a nucleus lies in.
        {"track": "parentidtracks?|parenttracks?id parentid.*track.*|parent.*track.*id", "frame": "timepoint"}
        | {axis: _centroid(axis) for axis in "xyz"},
        own_first=True,
    ),
)
