"""Files that people offer but that are not read, each with the way to something that is."""

import re

import numpy as np

from prwv_infer.io.grids import Grid
from prwv_infer.io.points import NoPositionsError

_COLUMNS = "with the columns track, frame, x and y"
_KINDS = {
    rb"MATLAB \d": (
        "a MATLAB file",
        'In MATLAB, save a matrix with the columns ID, frame, x and y: writematrix(tracks, "tracks.csv")',
    ),
    rb"\x89HDF": ("an HDF5 file", f"Export the tracks as CSV from the program that wrote it, {_COLUMNS}"),
    rb"II[*+]\0|MM\0[*+]|\x89PNG|\xff\xd8\xff|RIFF....AVI|....ftyp|ZISRAW|\xda\xce\xbe\x0a": (
        "an image or a movie",
        "Track the cells first, for instance with TrackMate, and give the table that it exports",
    ),
    rb"%PDF": ("a PDF", f"Give the table itself as CSV, {_COLUMNS}"),
    rb"RD[XA]\d\n|X\n\0\0\0": ("an R data file", f"In R, save a table {_COLUMNS} with write.csv"),
    rb"\x80[\x02-\x05]": ("a Python pickle", f"In Python, save a table {_COLUMNS} with to_csv"),
    rb"ARROW1": ("a Feather file", "Save the table as Parquet or CSV"),
    rb"SQLite format": ("an SQLite database", f"Export a table as CSV, {_COLUMNS}"),
    rb'\s*(\[\s*)?\{\s*"': ("a JSON file", f"Export the tracks as CSV, {_COLUMNS}"),
}


def refuse(data: bytes) -> None:
    """Stop, and say what the file is, if it starts like one of these."""
    for start, (kind, remedy) in _KINDS.items():
        if re.match(start, data[:100], re.DOTALL):
            raise NoPositionsError(f"it is {kind}, which is not read. {remedy}.")


def refuse_table(grid: Grid) -> None:
    """Stop if a table is a list of lineages: a label, its first and last frame, and its parent or 0."""
    rows = [row for row in grid.head if any(row)]
    if rows[1:] and all(len(row) == 4 and all(re.fullmatch("[0-9]{1,15}", cell) for cell in row) for row in rows):
        label, first, last, parent = np.array(rows).astype(np.int64).T
        if len(set(label)) == len(label) and label.all() and np.all(first <= last) and not parent.all():
            raise NoPositionsError(
                "it is a list of tracks in the Cell Tracking Challenge's format, as res_track.txt or man_track.txt is, "
                "and has no positions. Those are in the label images beside it. Measure their centroids, for instance "
                f"with TrackMate's label image detector, and give that table, {_COLUMNS}."
            )
