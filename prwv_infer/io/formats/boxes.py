"""Tables that give a box around each cell, by its left and top edges and its size or its other two edges."""

import re

from prwv_infer.errors import InputError
from prwv_infer.io.formats.trackers import COLUMNS
from prwv_infer.io.headers import parse_header
from prwv_infer.io.points import Points
from prwv_infer.io.tables import Layout, Table

_BOX = "(bb|bbox|box|boundingbox)?"
_EDGES = {"x": f"{_BOX}(left|xmin|minx)", "y": f"{_BOX}(top|ymin|miny)"}
_EXTENTS = {
    "width": f"{_BOX}(width|w)",
    "height": f"{_BOX}(height|h)",
    "right": f"{_BOX}(right|xmax|maxx)",
    "bottom": f"{_BOX}(bottom|ymax|maxy)",
}


def _centres(points: Points, table: Table) -> Points:
    """An edge moves when the box changes its size, even if the cell stays where it is."""
    for index, (axis, size, far) in enumerate([("x", "width", "right"), ("y", "height", "bottom")]):
        edge = table.headers[axis]
        if not re.fullmatch(_EDGES[axis], re.sub(r"\d", "", parse_header(edge)[0])):
            continue  # The user has named another column.
        if (extent := next((role for role in (far, size) if role in table), None)) is None:
            points.log.caution(
                f'{axis} is the edge "{edge}" of a box, so its changes of size count as motion. '
                f"To use the centre, add a column {size}."
            )
            continue
        other = table.headers[extent]
        if len({table.units[axis], table.units[extent]} - {None}) > 1:
            raise InputError(f'"{edge}" and "{other}" differ in unit. Give both in the same one.')
        near = points.positions[:, index]
        points.positions[:, index] = near + (table.numbers(extent) - (near if extent == far else 0)) / 2
        points.log.note(f'{axis} is the centre of each box, from "{edge}" and "{other}".')
    return points


BOXES = Layout(
    "table of boxes",
    tuple(_EDGES.values()),
    COLUMNS | {"t": f"{COLUMNS['t']} timestep"} | _EDGES | _EXTENTS,
    finish=_centres,
)
