"""Fields of view within wells within plates or days, from the names of columns and of files."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from prwv_infer.io.headers import parse_header
from prwv_infer.io.points import Cells, Log, listing
from prwv_infer.tracks import GROUPS, Tracks

# Patterns for the keys of headers.
_WELL, _PLATE, _DAY = (rf"(metadata)?({word})(name|id|no|nr|number)?" for word in ("well", "plate", "day|date"))
# Patterns for the ends of names. A single letter may number the sites of a dish, but also samples or passages.
FIELD = r"(?i)(?:^|[\W_]+|(?<=\d))(?:pos|position|field|fov|view|site|xy|series|scene|tile)[ _-]?(\d+)"
LETTERED = r"(?i)(?<=\d)[ _-]?[fps](\d+)"
_WELL_NAME = r"(?i:well[ _-]?)?([A-P]\d\d?)"
_PLATE_NAME = r"((?i:.*(?:plate|day|rep|replicate|exp|experiment))[ _-]?\d+)[ _-]+"


def _header(table: pd.DataFrame, *patterns: str) -> str | None:
    keys = {name: parse_header(name)[0] for name in table}
    return next((name for pattern in patterns for name, key in keys.items() if re.fullmatch(pattern, key)), None)


def wells(variables: pd.DataFrame | None) -> pd.Series | None:
    """Each track's well as its table names it, if that names any."""
    if variables is None or (name := _header(variables, _WELL)) is None:
        return None
    return variables[name].fillna("").replace("", "unnamed")


def wells_of(tracks: Tracks) -> pd.Series | None:
    """Each track's well, under a name that tells it from all the others of its replicate."""
    if tracks.variables is None or (found := wells(tracks.variables)) is None:
        return None
    plate = _header(tracks.variables, _PLATE)
    if plate is None or tracks.variables[plate].equals(tracks.labels.get("replicate")):
        return found
    return tracks.variables[plate] + " " + found


def replicate_column(variables: pd.DataFrame) -> str | None:
    """The column that tells the days apart, or else the plates."""
    texts = variables.fillna("")
    return _header(texts.loc[:, (texts != "").all() & (texts.nunique() > 1)], _DAY, _PLATE)


def with_wells(cells: Cells, log: Log, unlabelled: bool) -> tuple[Cells, str | None]:
    """In a table of wells, each is a movie of its own. Also returns any column that became the replicate.

    That happens if the user left the replicates `unlabelled`, unless files with several wells stand for them.
    """
    if (names := wells(cells.variables)) is None:
        return cells, None
    labels, column = cells.labels, None

    def mixed(*groups: str) -> bool:
        keys = [labels[name] for name in groups if name in labels]
        return bool((names.groupby(keys).nunique().max() if keys else names.nunique()) > 1)

    if unlabelled and not ("replicate" in labels and mixed("condition", "replicate")):
        column = replicate_column(cells.variables)
    if column:
        labels = labels.assign(replicate=cells.variables[column])
        log.note(f'Each value of the column "{column}" is a replicate, and holds its wells.')
    if mixed(*GROUPS):
        labels = labels.assign(movie=labels["movie"] + " / " + names if "movie" in labels else names)
    return replace(cells, labels=labels), column


def without_fields(names: Iterable[str], ending: str = FIELD) -> dict[str, str]:
    """The names that end in the number of a field of view, each with the rest of it, if some count up as fields do."""
    found = {name: re.search(rf"{ending}(?:[\W_]+[^\W\d_]+)*$", name) for name in names}
    fields = {name: (name[: match.start()], int(match[1])) for name, match in found.items() if match}
    known = set(fields.values())
    counted = any((dish, number + 1) in known for dish, number in known)
    return {name: dish for name, (dish, _) in fields.items() if counted}


def in_names(replicates: Sequence[str], files: Sequence[str], log: Log) -> tuple[list[str], list[str] | None]:
    """The replicate of each file in a folder, given the one that its place implies, and its well if all name theirs."""
    if dishes := without_fields(replicates):
        log.note(
            f"{listing(dishes, 2)} are named like fields of view, so those of one dish count as one replicate. If "
            "they are separate dishes, say so in a sample sheet."
        )
    found, stems = [dishes.get(name, name) or "1" for name in replicates], without_fields(files)
    if all(parted := [re.fullmatch(_PLATE_NAME + _WELL_NAME, name) for name in found]):
        found, names = ([match[part] for match in parted if match] for part in (1, 2))
    else:
        own = (re.fullmatch(_WELL_NAME, stems.get(name, name)) for name in files)
        names = [match[1] for match, name, file in zip(own, replicates, files, strict=True) if match and name != file]
    if len(names) < len(files):
        return found, None
    log.note(f"The wells are named after their files: {listing(dict.fromkeys(names))}.")
    return found, names
