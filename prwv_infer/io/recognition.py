"""Finding the header of a table, and which program wrote it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import zip_longest

from prwv_infer.errors import InputError
from prwv_infer.io import contents
from prwv_infer.io.formats import foreign, layout_of, positional, side_by_side
from prwv_infer.io.formats.trackers import STAMPS, TIDY
from prwv_infer.io.grids import Grid
from prwv_infer.io.headers import parse_header
from prwv_infer.io.points import NoPositionsError, Points, listing
from prwv_infer.io.tables import ROLES, Plan, Table
from prwv_infer.io.values import looks_numeric
from prwv_infer.tracks import GROUPS

Overrides = Mapping[str, str | int | None]
_MOST_STACKED = 5  # The rows at the top that may start a header of two rows.


def read_grid(grid: Grid, overrides: Overrides, advice: Callable[[Overrides], str], *, expected: bool) -> Points:
    """The points of a table.

    Args:
        overrides: Gives roles a header, a column number from 1, or None for no column.
        advice: The command or call that reads this table with some such choices.
        expected: Whether it was named as holding tracks. Among the files of a folder, only headers can show that.
    """
    if not any(any(row) for row in grid.head):
        raise NoPositionsError("it is empty. Export the tracks again.")
    plans = [_by_header(row, start, overrides) for start, row in _headers(grid)]
    for plan in plans:
        if plan.layout.refusal and "x" not in overrides:
            raise NoPositionsError(f"it is {plan.layout.name} and has no positions. {plan.layout.refusal}")
    if not overrides.keys() & {"x", "y"}:
        foreign.refuse_table(grid)
        for plan in plans:
            if (wide := side_by_side.find(grid, plan)) and _fits(wide := _with_shared(wide, overrides), overrides):
                return Table(grid, wide).points()
    complete = [plan for plan in plans if not _lacking(plan) and _fits(plan, overrides)]
    if any(str(choice).isdigit() for choice in overrides.values()):
        # Column numbers fit any row, so the fullest one above the numbers is taken.
        complete = sorted(
            (plan for plan in complete if plan.start <= _first_numbers(grid)), key=_fullness, reverse=True
        )
        widths = {len(row) for row in grid.head[_first_numbers(grid) :] if any(row)}
        if complete and len(widths) == 1:  # Some programs add columns without a name.
            complete[0] = replace(
                complete[0], headers=[*complete[0].headers, *[""] * (max(widths) - len(complete[0].headers))]
            )
    if complete:
        return Table(grid, complete[0]).points()
    nearest = max(plans, key=lambda plan: (_fits(plan, overrides), _fullness(plan)), default=None)
    proposed = cache(partial(_by_contents, grid, nearest, overrides))
    if unnamed := positional.guess(grid, nearest):
        plan = replace(unnamed, roles=_overridden(unnamed.roles, unnamed.headers, overrides), chosen=overrides)
        if not _lacking(plan) and _fits(plan, overrides):
            if {"track", "x"} <= overrides.keys():
                plan = replace(plan, layout=replace(plan.layout, finish=None))
            if overrides or not (found := proposed()) or not _overrules(*found, plan):
                return Table(grid, plan).points()
    if nearest and _lacking(nearest) == ["track"] and _fits(nearest, overrides):
        # With a header above each cell, no IDs are needed.
        table = Table(grid, nearest)
        if len(table.block.categories) > 1:
            return table.points()
    if (nearest and not _fits(nearest, overrides)) or not (found := proposed()):
        raise _refusal(nearest, overrides)
    return _as_proposed(grid, *found, nearest, advice, expected)


def _headers(grid: Grid) -> Iterator[tuple[int, Sequence[str]]]:
    """Each row that may be a header, with the row below it; and then each joined to a second row of names."""
    rows = [index for index, row in enumerate(grid.head) if _could_be_header(row)]
    yield from ((index + 1, grid.head[index]) for index in rows)
    for index in (index for index in rows[:_MOST_STACKED] if index + 1 in rows):
        names, above = [], ""
        for top, below in zip_longest(grid.head[index], grid.head[index + 1], fillvalue=""):
            above = top or above * bool(below)  # A name may stand over several columns.
            names.append(above if above.endswith(below) else f"{above} {below}".strip())
        yield index + 1, names


def _first_numbers(grid: Grid) -> int:
    return next((k for k, row in enumerate(grid.head) if not _could_be_header(row) and _numbers_in(row) > 1), 0)


def _by_contents(grid: Grid, header: Plan | None, overrides: Overrides) -> tuple[Plan, bool] | None:
    """The plan that the numbers suggest for what the header leaves open, and whether it is the only one that fits."""
    if header and "y" in header.roles and "x" not in header.roles:
        return None  # A table that names y would name x too, if it had one.
    start = _first_numbers(grid)
    width = max(len(row) for row in grid.head[start:])
    if header is None or header.start > start:
        header = Plan(TIDY, [""] * width, start, _overridden({}, [""] * width, overrides))
    known = {role: column for role, column in header.roles.items() if "y" in header.roles or role not in "xyz"}
    headers = [*header.headers, *[""] * (width - len(header.headers))]
    if (proposal := contents.propose(grid, start, headers, known)) is None:
        return None
    roles = {role: column for role, column in proposal.roles.items() if column is not None and role not in overrides}
    chosen = dict.fromkeys(role for role in proposal.roles if role not in known)
    layout = header.layout if "x" in known else TIDY
    return Plan(layout, headers, header.start, roles | known, chosen={**chosen, **overrides}), proposal.certain


def _overrules(proposed: Plan, certain: bool, usual: Plan) -> bool:
    """Whether the contents plainly contradict the order in which some program writes its columns."""
    roles, axes = proposed.roles, {usual.roles["x"], usual.roles["y"]}
    same_ids = roles.get("track") == usual.roles.get("track", roles.get("track"))
    if certain:
        return not (same_ids and axes == {roles["x"], roles["y"]})
    if "track" not in roles or not roles.keys() & {"frame", "t"}:
        return False
    found = {roles.get(axis) for axis in "xyz"}
    if "track" not in usual.roles:
        return not axes & found
    if same_ids:  # A time would be read as a position, or a grouping would be lost.
        return roles.get("t") in axes or bool(roles.keys() & set(GROUPS))
    return bool(axes & found) and not {usual.roles["track"], usual.roles.get("t")} & found


def _as_proposed(
    grid: Grid, plan: Plan, certain: bool, nearest: Plan | None, advice: Callable[[Overrides], str], expected: bool
) -> Points:
    headers = [header for header in plan.headers if header]
    named = all(plan.headers[k] and headers.count(plan.headers[k]) == 1 for k in plan.roles.values())
    named = named and not any(plan.headers[k].isdecimal() for k in plan.roles.values())
    named = named and nearest is not None and len(nearest.headers) == len(plan.headers)
    choices: dict[str, str | int | None] = {role: None for role in ROLES if role in plan.chosen}
    for role in (role for role in ROLES if role in plan.roles and (role in plan.chosen or not named)):
        choices[role] = plan.headers[plan.roles[role]] if named else plan.roles[role] + 1
    placed = nearest is not None and "y" in nearest.roles
    if certain and (expected or placed):
        taken = ", ".join(f"{role} = {'column ' * (not named)}{choice}" for role, choice in choices.items() if choice)
        grid.log.caution(
            f"The headers do not name every column, so the contents decided: {taken}. If that is wrong, give --column."
        )
        return Table(grid, plan).points()
    found = f" Its columns are: {listing([header[:40] for header in headers], 15)}." * bool(headers)
    if set(plan.chosen) & set(GROUPS):
        found += " A column that groups the tracks may be the condition, the replicate or the movie."
    if not placed:
        found += " Only you can tell whether a further column is z, or some other measure."
    if "track" not in plan.roles:
        found += " With no ID, it is taken to hold one cell, or one after another."
    raise (InputError if placed else NoPositionsError)(
        f"no column for {' nor for '.join(_lacking(nearest) if nearest else ['track']) or 'track'} was found by its "
        f"header.{found} The contents suggest this, so check the columns in it and run it: {advice(choices)}"
    )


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
