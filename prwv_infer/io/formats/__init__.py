"""One module per program. A new kind of table is a `Layout`, listed here."""

from collections.abc import Sequence

from prwv_infer.io.formats import cellprofiler, icy, imaris, manual_tracking, mastodon, mtrackj, trackers, trackmate
from prwv_infer.io.tables import Layout

LAYOUTS = (
    *trackmate.LAYOUTS,
    *mastodon.LAYOUTS,
    *imaris.LAYOUTS,
    *cellprofiler.LAYOUTS,
    *mtrackj.LAYOUTS,
    *manual_tracking.LAYOUTS,
    *trackers.LAYOUTS,
    *icy.LAYOUTS,
)


def layout_of(keys: Sequence[str]) -> Layout:
    """The first layout whose signature is among the keys of a header."""
    return next((layout for layout in LAYOUTS if layout.matches(keys)), trackers.TIDY)
