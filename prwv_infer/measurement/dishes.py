"""The units of evidence: which cells share a dish."""

from prwv_infer.measurement.values import Group
from prwv_infer.tracks import Tracks


def dish_of(tracks: Tracks) -> list[Group]:
    """Each track's dish."""
    labels = (list(tracks.labels.get(name, [None] * len(tracks))) for name in ("condition", "replicate"))
    return list(map(Group, *labels))
