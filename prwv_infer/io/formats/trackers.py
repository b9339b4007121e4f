"""Tidy tables, and those of trackpy, napari, btrack, ultrack, laptrack and ilastik."""

import numpy as np

from prwv_infer.io.points import Points
from prwv_infer.io.tables import Layout, Table


def _axis(name: str) -> str:
    words = "pos|position|coord|coords|coordinate|centroid|center|centre|location|loc|axis"
    # Images count rows downwards and columns across. Alone, those words name a well.
    index = {"x": f" (roi|cell)?(cell|{words})(col|column)", "y": f" (roi|cell)?(cell|{words})row"}.get(name, "")
    return f"{name} (?:{words}){name}|{name}(?:{words}) (cell|track){name}|{name}(cell|track){index}"


# "label" is a track ID only if the contents say so: segmentation tools number their labels afresh in each frame.
COLUMNS = {
    "track": "track trackletid trackid track(n|no|nr|number) particle(id)? traj(ectory)?(id)? cellid "
    "cell(no|nr|number)? trackingid|idoftrack tid id (track|traj|trajectory|cell)(num|index|name|label) objectid",
    "frame": "frame frame(id|no|nr|number|index) timeindex frame(num|idx)",
    "t": "t time positiont timepoint|elapsedtime",
    **{axis: _axis(axis) for axis in "xyz"},
}
TIDY = Layout("tidy table", columns=COLUMNS)
# Used only where nothing else gives the time.
STAMPS = Layout("time stamps", columns={"t": "timestamp|datetime"})


def _btrack(points: Points, table: Table) -> Points:
    return points.without(table.flags("dummy"), "that btrack made up to bridge gaps (dummy)")


def _ilastik(points: Points, table: Table) -> Points:
    points.track = points.track.remove_categories(points.track.categories.intersection(["0", "1"]))
    return points.without(np.all(points.positions == 0, axis=1), "whose centre ilastik did not measure")


LAYOUTS = (
    Layout(
        "ilastik table",
        ("labelimageid", "trackid"),
        {"track": "trackid", "frame": "frame"}
        # Center_of_the_object is cut to whole pixels.
        | {axis: f"objectcenter{k} centeroftheobject{k}" for k, axis in enumerate("xyz")},
        finish=_ilastik,
    ),
    # btrack writes the objects' properties without a header.
    Layout(
        "btrack table", ("id", "t", "parent", "root"), COLUMNS | {"dummy": "dummy"}, ("dummy",), _btrack, own_first=True
    ),
    Layout("ultrack table", ("trackid", "parenttrackid", "t"), COLUMNS),
    # scikit-image numbers its axes in the order (z,) y, x.
    Layout(
        "laptrack table",
        ("trackid", "treeid", "centroid2"),
        COLUMNS | {"x": "x centroid2", "y": "y centroid1", "z": "z centroid0"},
    ),
    Layout(
        "laptrack table",
        ("trackid", "treeid"),
        COLUMNS | {"x": f"{_axis('x')} centroid1", "y": f"{_axis('y')} centroid0"},
    ),
    Layout("trackpy table", ("particle", "frame"), COLUMNS),
)
