"""Finding the header of a table, and which program wrote it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from prwv_infer.errors import InputError
from prwv_infer.io.formats import layout_of, positional, side_by_side
from prwv_infer.io.formats.trackers import STAMPS, TIDY
from prwv_infer.io.grids import Grid
from prwv_infer.io.headers import parse_header
from prwv_infer.io.points import NoPositionsError, Points, listing
from prwv_infer.io.tables import Plan, Table
from prwv_infer.io.values import looks_numeric

Overrides = Mapping[str, str | int | None]


def read_grid(grid: Grid, overrides: Overrides) -> Points:
    """The points of a table. `overrides` gives roles a header, a column number from 1, or None for no column."""
    if not any(any(row) for row in grid.head):
        raise NoPositionsError("it is empty. Export the tracks again.")
    plans = [_by_header(row, index + 1, overrides) for index, row in enumerate(grid.head) if _could_be_header(row)]
    for plan in plans:
        if plan.layout.refusal and "x" not in overrides:
            raise NoPositionsError(f"it is {plan.layout.name} and has no positions. {plan.layout.refusal}")
    if not overrides.keys() & {"x", "y"}:
        for plan in plans:
            if (wide := side_by_side.find(grid, plan)) and _fits(wide := _with_shared(wide, overrides), overrides):
                return Table(grid, wide).points()
    complete = [plan for plan in plans if not _lacking(plan) and _fits(plan, overrides)]
    if any(str(choice).isdigit() for choice in overrides.values()):
        # Column numbers fit any row, so the fullest one above the numbers is taken.
        first = next((k for k, row in enumerate(grid.head) if not _could_be_header(row) and _numbers_in(row) > 1), 0)
        complete = sorted((plan for plan in complete if plan.start <= first), key=_fullness, reverse=True)
    if complete:
        return Table(grid, complete[0]).points()
    nearest = max(plans, key=_fullness, default=None)
    if unnamed := positional.guess(grid, nearest):
        plan = replace(unnamed, roles=_overridden(unnamed.roles, unnamed.headers, overrides), chosen=overrides)
        if not _lacking(plan) and _fits(plan, overrides):
            if {"track", "x"} <= overrides.keys():
                plan = replace(plan, layout=replace(plan.layout, finish=None))
            return Table(grid, plan).points()
    if nearest and _lacking(nearest) == ["track"] and _fits(nearest, overrides):
        # With a header above each cell, no IDs are needed.
        table = Table(grid, nearest)
        if len(table.block.categories) > 1:
            return table.points()
    raise _refusal(nearest, overrides)


def _numbers_in(row: Sequence[str]) -> int:
    return sum(map(looks_numeric, row))


def _could_be_header(row: Sequence[str]) -> bool:
    if (numbers := _numbers_in(row)) < 2:
        return sum(map(bool, row)) - numbers > 1
    # Columns may be named by numbers, such as wavelengths.
    return (
        numbers <= len(row) - 3
        and len(TIDY.candidates([parse_header(cell)[0] for cell in row if not looks_numeric(cell)])) > 2
    )


def _fullness(plan: Plan) -> tuple[int, int]:
    return len(plan.roles), sum(map(bool, plan.headers))


def _by_header(headers: Sequence[str], start: int, overrides: Overrides) -> Plan:
    keys = [parse_header(header)[0] for header in headers]
    layout = layout_of(keys)
    found = layout.candidates(keys)
    found |= {} if found.keys() & {"t", "frame"} else STAMPS.candidates(keys)
    roles = {role: columns[0] for role, columns in found.items()}
    return Plan(layout, headers, start, _overridden(roles, headers, overrides), chosen=overrides)


def _with_shared(plan: Plan, overrides: Overrides) -> Plan:
    """Columns that the user names serve every block."""
    blocks = {name: _overridden(roles, plan.headers, overrides) for name, roles in plan.blocks.items()}
    return replace(plan, roles=next(iter(blocks.values())), blocks=blocks)


def _column(choice: str | int | None, headers: Sequence[str]) -> int | None:
    if choice is None:
        return None
    text = str(choice).strip()
    if text in headers:
        return headers.index(text)
    if text.isdecimal():
        return int(text) - 1 if 1 <= int(text) <= len(headers) else None
    alike = [column for column, header in enumerate(headers) if parse_header(header)[0] == parse_header(text)[0]]
    return alike[0] if len(alike) == 1 else None


def _overridden(roles: Mapping[str, int], headers: Sequence[str], overrides: Overrides) -> dict[str, int]:
    chosen = {role: column for role, choice in overrides.items() if (column := _column(choice, headers)) is not None}
    kept = {role: column for role, column in roles.items() if role not in overrides and column not in chosen.values()}
    return kept | chosen


def _fits(plan: Plan, overrides: Overrides) -> bool:
    return all(choice is None or role in plan.roles for role, choice in overrides.items())


def _lacking(plan: Plan) -> list[str]:
    roles = plan.roles
    present = {
        "track": "track" in roles or "track" in plan.chosen or plan.layout.makes_tracks,
        "t or frame": "t" in roles or "frame" in roles or "frame" in plan.chosen,
        "x": "x" in roles,
        "y": "y" in roles or ("z" not in roles and plan.layout is TIDY),
    }
    return [role for role, there in present.items() if not there]


def _refusal(nearest: Plan | None, overrides: Overrides) -> InputError:
    if nearest is None:
        return NoPositionsError(
            "it has no header, and its columns are in no known order. Add a header with track, frame, x and y, "
            "or give column numbers, as in --column track=1 --column frame=2 --column x=3 --column y=4. "
            "If it is a matrix of x or of y, put both in one table with a row per frame and the header X1, Y1, X2, Y2."
        )
    found = f"Its columns are: {listing([header[:40] for header in nearest.headers if header], 15)}."
    for role, choice in overrides.items():
        if choice is not None and role not in nearest.roles:
            kind = InputError if "x" in nearest.roles else NoPositionsError
            return kind(f'there is no single column "{choice}" to use as {role}. {found}')
    if not (lacking := _lacking(nearest)):
        return NoPositionsError("it has no rows of numbers below its header. Export the tracks again.")
    if "x" in lacking and "y" not in nearest.roles:
        return NoPositionsError(
            f"no column of positions (x) was found. {found} Export the table that has one row per cell and frame, "
            "or name the columns, as in --column x=NAME."
        )
    without = {
        "track": " If the table holds one cell, or one after another, add --column track=.",
        "t or frame": " If the rows of a cell are successive frames, add --column frame=.",
    }
    return InputError(
        f"no column for {' nor for '.join(lacking)} was found. {found} "
        f"Add it, or name it with --column {lacking[0].split()[0]}=NAME.{''.join(without.get(k, '') for k in lacking)}"
    )
