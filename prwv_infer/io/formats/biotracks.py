"""A biotracks package: objects.csv has the points, and links.csv lists the objects of each unbranched stretch."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from prwv_infer.errors import InputError
from prwv_infer.io import values
from prwv_infer.io.decoding import SUFFIXES
from prwv_infer.io.grids import Grid
from prwv_infer.io.headers import parse_header
from prwv_infer.io.lineages import cut_at_branches, lineage_ids, link_rows
from prwv_infer.io.points import Points
from prwv_infer.io.tables import Layout

OBJECTS_FILE = "objects.csv"
_LINK, _OBJECT = "cmsolinkid", "cmsoobjectid"
_INSTEAD = "Give only the objects.csv beside it, or their folder."

_OBJECTS = Layout(
    "biotracks package",
    (_OBJECT, "cmsoxcoord"),
    {"track": f"{_LINK} {_OBJECT}", "frame": "cmsoframeid"} | {axis: f"cmso{axis}coord" for axis in "xyz"},
)
LAYOUTS = (
    _OBJECTS,
    Layout("biotracks' table of links", (_LINK, _OBJECT), refusal=_INSTEAD),
    Layout("biotracks' table of tracks", (_LINK, "cmsotrackid"), refusal=_INSTEAD),
)


def is_package(folder: Path) -> bool:
    """Whether a folder holds the tables of a package and no others."""
    try:
        tables = {path.name for path in folder.iterdir() if SUFFIXES.search(path.name) and path.name[0] != "."}
        if tables - {"tracks.csv"} != {OBJECTS_FILE, "links.csv"}:
            return False
        with (folder / OBJECTS_FILE).open("rb") as stream:
            return b"cmso_" in stream.read(1000)
    except OSError:
        return False


def needs_links(points: Points) -> bool:
    """Whether each point still has its own object's ID in place of a track's."""
    return points.format == _OBJECTS.name and parse_header(points.columns.get("track", ""))[0] == _OBJECT


def links_beside(objects: object) -> Path:
    """The file of links that goes with a file of objects."""
    if isinstance(objects, Path):
        name = re.sub(r"(.*)objects", r"\1links", objects.name.lower())
        for path in objects.parent.iterdir():
            if path.name.lower() == name != objects.name.lower():
                return path
    raise InputError(
        "it is biotracks' table of objects, which does not say which of them make a track. "
        "Keep it as objects.csv in one folder with its links.csv, and give that file or folder."
    )


def members(links: Grid | Points | None) -> pd.DataFrame:
    """The columns `link` and `object` of a table of links."""
    if isinstance(links, Grid):
        for index, row in enumerate(links.head):
            keys = [parse_header(cell)[0] for cell in row]
            if _LINK in keys and _OBJECT in keys:
                columns = {"link": keys.index(_LINK), "object": keys.index(_OBJECT)}
                cells = links.load(index + 1, len(row), numeric=[], text=list(columns.values()))
                found = {name: values.names(cells[column], ids=True) for name, column in columns.items()}
                table = pd.DataFrame(found, cells.index).dropna(how="all")
                if table.empty:
                    raise InputError("it lists no links. Track the cells, and export the package again.")
                if (blank := table.isna().any(axis=1)).any():
                    raise InputError(f"{links.row_word} {blank.idxmax()}: an ID is missing. Export the package again.")
                return table.astype(str).drop_duplicates()
    raise InputError("it lacks the columns cmso_link_id and cmso_object_id. Export the package again.")


def linked(points: Points, table: pd.DataFrame) -> Points:
    """The points as tracks, given the `members` of each link. Links share an object where cells split or merge."""
    assert points.frame is not None
    objects = table["object"].to_numpy()
    rows = link_rows(np.asarray(points.track), np.column_stack([objects, objects]))[:, 0]
    link = pd.factorize(table["link"])[0]
    order = np.lexsort((points.frame[rows], link))
    steps = np.column_stack([rows[order[:-1]], rows[order[1:]]])[np.diff(link[order]) == 0]
    lineage = lineage_ids(points, steps).codes
    first_link = table["link"].groupby(lineage[rows]).first().drop(-1, errors="ignore")
    points.track = pd.Categorical.from_codes(lineage, first_link.to_numpy())
    points.columns["track"] = "cmso_link_id"
    points.maybe_calibrated = True
    cut_at_branches(points, steps)
    return points
