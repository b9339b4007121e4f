"""The tables of CellMAPtracer. Its CellID names a whole lineage, and its CellName one cell: C3, C3.1, C3.2."""

from prwv_infer.io.formats.trackers import COLUMNS
from prwv_infer.io.tables import Layout

_COLUMNS = COLUMNS | {
    "track": "cellname",
    "frame": f"{COLUMNS['frame']} imageid|imagenum",
    "movie": "movie tifffilename",
}

LAYOUTS = (
    Layout("CellMAPtracer table", ("cellid", "cellname", "imageid", "xpos"), _COLUMNS),
    Layout("CellMAPtracer table", ("tifffilename", "cellname", "imagenum", "x"), _COLUMNS),
)
