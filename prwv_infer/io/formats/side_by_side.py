"""Tables with a block of columns for each cell or movie: X1, Y1, X2, Y2, or one header several times over."""

import re
from dataclasses import replace

from prwv_infer.io.formats import layout_of
from prwv_infer.io.grids import Grid
from prwv_infer.io.headers import parse_header
from prwv_infer.io.tables import Plan


def find(grid: Grid, plan: Plan) -> Plan | None:
    """A plan with blocks, if the header of `plan` has the same columns for each."""
    keys, units = zip(*map(parse_header, plan.headers), strict=True)
    stems, numbers = [re.sub(r"\d", "", key) for key in keys], [re.sub(r"\D", "", key) for key in keys]
    # In Box_1_x and Box_2_x, what comes before the number names the kind of object and not the column.
    openings = {re.split(r"\d", key)[0] for key in keys if re.fullmatch(r"\D+\d+\D+", key)}
    if len(openings) == 1 and "x" not in layout_of(stems).candidates(stems):
        stems = [
            stem.removeprefix(min(openings)) if number else stem for stem, number in zip(stems, numbers, strict=True)
        ]
    layout = layout_of(stems)
    found = layout.candidates(stems)
    xs, ys = found.get("x", []), found.get("y", [])
    if len(xs) < 2 or [numbers[x] for x in xs] != [numbers[y] for y in ys] or layout.refusal:
        return None
    for role, columns in found.items():
        # One ID for several positions means the corners of a box, or the same place in two units.
        shared = len(columns) == 1 and role not in ("track", "z")
        if not (shared or len(columns) == len(xs)) or len({units[column] for column in columns}) > 1:
            return None
    if xs[1] == xs[0] + 1 and numbers[xs[0]] == numbers[xs[1]]:  # The cells' numbers would be in the row below.
        return None
    blocks = [{role: columns[k % len(columns)] for role, columns in found.items()} for k in range(len(xs))]
    if "width" not in found and ({"w", "h"} <= set(stems) or {"width", "height"} <= set(stems)):
        grid.log.note(
            "x and y were taken as they stand. If they are the corner of a box, its changes of size count as motion."
        )
    titles = [cell for cell in grid.head[plan.start - 2] if cell] if plan.start > 1 else []
    choices = ([numbers[x] for x in xs], titles, [str(k + 1) for k in range(len(xs))])
    names = next(names for names in choices if all(names) and len(set(names)) == len(names) == len(xs))
    return replace(plan, layout=layout, roles=blocks[0], blocks=dict(zip(names, blocks, strict=True)))
