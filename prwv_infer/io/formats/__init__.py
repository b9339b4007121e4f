"""One module per program. A new kind of table is a `Layout`, listed here."""

from collections.abc import Sequence

from prwv_infer.io.formats import (
    biotracks,
    boxes,
    cellmaptracer,
    cellprofiler,
    icy,
    imaris,
    manual_tracking,
    mastodon,
    mia,
    mtrackj,
    trackers,
    trackmate,
)
from prwv_infer.io.tables import Layout

LAYOUTS = (
    *trackmate.LAYOUTS,
    *mastodon.LAYOUTS,
    *imaris.LAYOUTS,
    *cellprofiler.LAYOUTS,
    *mtrackj.LAYOUTS,
    *manual_tracking.LAYOUTS,
    *mia.LAYOUTS,
    *cellmaptracer.LAYOUTS,
    *biotracks.LAYOUTS,
    *trackers.LAYOUTS,
    *icy.LAYOUTS,
)


def layout_of(keys: Sequence[str]) -> Layout:
    """The first layout whose signature is among the keys of a header. Boxes serve where no position is stated."""
    layout = next((layout for layout in LAYOUTS if layout.matches(keys)), trackers.TIDY)
    boxed = boxes.BOXES.matches(keys) and layout.columns == trackers.COLUMNS and "x" not in layout.candidates(keys)
    return boxes.BOXES if boxed else layout
