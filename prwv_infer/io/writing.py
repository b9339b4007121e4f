"""The tidy CSV."""

import os
import re
from dataclasses import replace
from pathlib import Path

from prwv_infer.errors import InputError
from prwv_infer.files import atomic
from prwv_infer.io.values import FORMULA
from prwv_infer.tracks import Tracks


def write_tracks(tracks: Tracks, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write one row per point, with units in the headers and every digit kept. A name ending in .gz compresses it.

    A label that a spreadsheet would run as a formula gets a leading apostrophe, which `read_tracks` takes off again.
    """
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".xml", ".zip", ".tar", ".zst"):
        raise InputError(f"Tracks are written as CSV, not as {Path(path).suffix}. End the name in .csv or .csv.gz.")
    labels = tracks._described().astype(str).apply(lambda column: column.mask(column.str.match(FORMULA), "'" + column))
    table = replace(tracks, labels=labels, variables=None).to_frame()
    table.columns = ["'" * bool(re.match(FORMULA, name)) + name for name in table]
    # Excel needs a byte-order mark to read other scripts, but it trips simple parsers, so plain text gets none.
    is_plain = "".join([*tracks.units, *labels, *labels.to_numpy().ravel()]).isascii()
    with atomic(path, overwrite=overwrite) as scratch:
        table.to_csv(scratch, index=False, encoding="utf-8" if is_plain else "utf-8-sig", lineterminator="\n")
