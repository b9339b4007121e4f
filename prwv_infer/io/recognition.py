"""Finding the header of a table, and which program wrote it."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import zip_longest

from prwv_infer.errors import InputError
from prwv_infer.io import contents
from prwv_infer.io.formats import foreign, layout_of, positional, side_by_side
from prwv_infer.io.formats.trackers import STAMPS, TIDY
from prwv_infer.io.grids import Grid
from prwv_infer.io.headers import axis_in, is_placeholder, parse_header
from prwv_infer.io.points import NoPositionsError, Points, ReadingError, Suggestion, listing
from prwv_infer.io.tables import ROLES, Plan, Table
from prwv_infer.io.units import PIXEL
from prwv_infer.io.values import looks_numeric
from prwv_infer.tracks import GROUPS

Overrides = Mapping[str, str | int | None]
Advice = Callable[[Overrides], str | None]
_MOST_STACKED = 5  # The rows at the top that may start a header of two rows.


def read_grid(grid: Grid, overrides: Overrides, advice: Advice, *, expected: bool) -> Points:
    """The points of a table.

    Args:
        overrides: Gives roles a header, a column number from 1, or None for no column.
        advice: The command or call that reads this table with some such choices, or None if it would fail.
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
    if (nearest is None or _fits(nearest, overrides)) and (found := proposed()):
        plan, proposal = found
        choices = _choices(plan, nearest)
        placed = _is_placed(nearest) or _may_be_positions(plan)
        certain = proposal.certain and placed
        if certain and (expected or _is_placed(nearest)):
            taken = [f"{role} = {'column ' * isinstance(k, int)}{k}" for role, k in choices.items() if k]
            grid.log.caution(
                "The headers do not name every column, so the contents decided: "
                f"{', '.join(taken) or 'the rows are in order of time'}. If that is wrong, give --column."
            )
            return Table(grid, plan).points()
        # Against headers that do not suggest positions, it takes both an ID and a clock to suggest tracks.
        tracked = "track" in plan.roles and bool(plan.roles.keys() & {"frame", "t"})
        if (certain or (proposal.plausible and (placed or tracked))) and (command := advice(choices)):
            raise _suggestion(plan, nearest, command)
    raise _refusal(nearest, overrides)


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


def _by_contents(grid: Grid, header: Plan | None, overrides: Overrides) -> tuple[Plan, contents.Proposal] | None:
    """The plan that the numbers suggest for what the header leaves open, and the proposal that it comes from."""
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
    return Plan(layout, headers, header.start, roles | known, chosen={**chosen, **overrides}), proposal


def _overrules(proposed: Plan, proposal: contents.Proposal, usual: Plan) -> bool:
    """Whether the contents plainly contradict the order in which some program writes its columns."""
    roles, axes = proposed.roles, {usual.roles["x"], usual.roles["y"]}
    same_ids = roles.get("track") == usual.roles.get("track", roles.get("track"))
    if proposal.certain:
        return not (same_ids and axes == {roles["x"], roles["y"]})
    if "track" not in roles or not roles.keys() & {"frame", "t"}:
        return False
    found = {roles.get(axis) for axis in "xyz"}
    if "track" not in usual.roles:
        return not axes & found
    if same_ids:  # A time would be read as a position, or a grouping would be lost.
        return roles.get("t") in axes or bool(roles.keys() & set(GROUPS))
    return bool(axes & found) and not {usual.roles["track"], usual.roles.get("t")} & found


def _is_placed(nearest: Plan | None) -> bool:
    return nearest is not None and "y" in nearest.roles


def _may_be_positions(plan: Plan) -> bool:
    """Whether the headers of the columns that were taken for positions name their axes, or say nothing at all."""
    headers = {axis: plan.headers[plan.roles[axis]] for axis in "xyz" if axis in plan.roles}
    return all(is_placeholder(header) or axis_in(header) == axis for axis, header in headers.items())


def _choices(plan: Plan, nearest: Plan | None) -> Overrides:
    """The columns that the user would have to name for this plan: by header if those are distinct, else by number."""
    headers = [header for header in plan.headers if header]
    named = all(plan.headers[k] and headers.count(plan.headers[k]) == 1 for k in plan.roles.values())
    named = named and not any(plan.headers[k].isdecimal() for k in plan.roles.values())
    named = named and nearest is not None and len(nearest.headers) == len(plan.headers)
    choices: dict[str, str | int | None] = {role: None for role in ROLES if role in plan.chosen}
    for role in (role for role in ROLES if role in plan.roles and (role in plan.chosen or not named)):
        choices[role] = plan.headers[plan.roles[role]] if named else plan.roles[role] + 1
    return choices


def _columns_of(plan: Plan) -> str:
    """A sentence that lists the headers, and another if one of them could be mistaken for the missing frames."""
    headers = [header for header in plan.headers if header]
    text = f" Its columns are: {listing([header[:40] for header in headers], 15)}." if headers else ""
    point_ids = [header for header in headers if re.fullmatch(contents.POINT_ID, parse_header(header)[0])]
    if point_ids and not plan.roles.keys() & {"t", "frame"}:
        text += f" {point_ids[0]} is a point's ID and not its frame, so export the times too if you can."
    return text


def _suggestion(plan: Plan, nearest: Plan | None, command: str) -> InputError:
    placed, found = _is_placed(nearest), _columns_of(plan)
    if not placed and not _may_be_positions(plan):
        x, y = (plan.headers[plan.roles[axis]] or f"column {plan.roles[axis] + 1}" for axis in "xy")
        found += f' Unless "{x}" and "{y}" are coordinates, it holds no positions and cannot give tracks.'
    if set(plan.chosen) & set(GROUPS):
        found += " A column that groups the tracks may be the condition, the replicate or the movie."
    if not placed:
        found += " Only you can tell whether a further column is z, or some other measure."
    if "track" not in plan.roles:
        found += " With no ID, it is taken to hold one cell, or one after another."
    if not plan.roles.keys() & {"t", "frame"}:
        found += " With no times, each row counts as one frame."
    lacking = " nor for ".join(_lacking(nearest) if nearest else ["track"]) or "track"
    reason = f"no column for {lacking} was found by its header.{found}"
    columns = {role: plan.roles[role] + 1 if role in plan.roles else None for role in _choices(plan, None)}
    return (ReadingError if placed else NoPositionsError)(
        f"{reason} The contents suggest this, so check the columns in it and run it: {command}",
        Suggestion(reason, columns),
    )


def _numbers_in(row: Sequence[str]) -> int:
    return sum(map(looks_numeric, row))


def _could_be_header(row: Sequence[str]) -> bool:
    if (numbers := _numbers_in(row)) < 2:
        return sum(map(bool, row)) - numbers > 1
    # Columns may be named by numbers, such as wavelengths.
    return numbers <= len(row) - 3 and _names_roles(tuple(cell for cell in row if not looks_numeric(cell)))


@lru_cache(maxsize=256)  # The rows of a table repeat their labels.
def _names_roles(cells: tuple[str, ...]) -> bool:
    return len(TIDY.candidates([parse_header(cell)[0] for cell in cells])) > 2


def _fullness(plan: Plan) -> tuple[int, int]:
    return len(plan.roles), sum(map(bool, plan.headers))


def _by_header(headers: Sequence[str], start: int, overrides: Overrides) -> Plan:
    keys = [parse_header(header)[0] for header in headers]
    layout = layout_of(keys)
    found = layout.candidates(keys)
    found |= {} if found.keys() & {"t", "frame"} else STAMPS.candidates(keys)
    roles = {role: columns[0] for role, columns in found.items()}
    for axis in found.keys() & set("xyz") if layout.own_first else ():
        roles[axis] = min(found[axis], key=lambda column: parse_header(headers[column])[1] == PIXEL)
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
    found = _columns_of(nearest)
    for role, choice in overrides.items():
        if choice is not None and role not in nearest.roles:
            kind = InputError if "x" in nearest.roles else NoPositionsError
            return kind(f'there is no single column "{choice}" to use as {role}.{found}')
    if not (lacking := _lacking(nearest)):
        return NoPositionsError("it has no rows of numbers below its header. Export the tracks again.")
    if "x" in lacking and "y" not in nearest.roles:
        return NoPositionsError(
            f"it seems to hold no positions, for no column of positions (x) was found.{found} Measurements and "
            "summaries of cells cannot give tracks, so export the table that has x and y for each cell and frame. "
            "If this is that table, name the columns, as in --column x=NAME."
        )
    without = {
        "track": " If the table holds one cell, or one after another, add --column track=.",
        "t or frame": " If the rows of a cell are successive frames, add --column frame=.",
    }
    return InputError(
        f"no column for {' nor for '.join(lacking)} was found.{found} "
        f"Add it, or name it with --column {lacking[0].split()[0]}=NAME.{''.join(without.get(k, '') for k in lacking)}"
    )
