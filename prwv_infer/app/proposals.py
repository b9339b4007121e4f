"""Conditions, replicates and wells, as the names of files suggest them. The user sees them before they are used."""

import re
from collections.abc import Sequence
from itertools import pairwise

from prwv_infer.io.plates import LETTERED, without_fields
from prwv_infer.io.sources import stem

_APART = r"(?<![^\W_])(?:{})(?![^\W_])"
_REPLICATE = r"(?i:(?:rep|replicate|repeat|day|exp|experiment|plate|dish|donor|mouse|d|n|r)[ _-]?\d+)"
_DATE = r"20\d\d[-_]?[01]\d[-_]?[0-3]\d(?:[-_]\d(?![.,]\d|[ _-]?[nuµμm]M))?"  # A digit may number that day's plates.
_WELL = r"(?i:well[ _-]?)?([A-H](?:0?[1-9]|1[0-2])|[A-P](?:0[1-9]|1\d|2[0-4]))"
_WORD = r"(?:[^\s_-]|(?<![^\s_])-(?=\w)|-(?![^\s_]))+"  # A hyphen parts words, but the sign of FGF- or -FGF stays.


def proposed(files: Sequence[str], has_conditions: bool) -> dict[str, list[str]]:
    """By header, a label for each path. If the files have conditions of their own, their names give none."""
    names = ["/".join(map(stem, file.split("/"))) for file in files]
    dishes, lettered = without_fields(names), without_fields(names, LETTERED)
    dishes = lettered if lettered.keys() == set(names) else dishes  # Among other wells, F02 is no field.
    names = [dishes.get(name, name) for name in names]
    names, dates = _taken(names, _DATE)
    names, first = _taken(names, _REPLICATE)
    names, second = _taken(names, _REPLICATE)
    names, wells = _taken(names, _WELL)
    # Of two such words, as in day1_dish2, the first is the replicate and the second lies within it.
    units = filter(None, (dates, first, second))
    replicates, wells = next(units, []), wells or next(units, [])
    levels = _differences(names)
    conditions = [] if has_conditions or not levels else levels.pop(0)
    if not replicates and levels:
        replicates = levels[0]
    elif not replicates and not wells:
        conditions, replicates = _counted(conditions)
    found = {"condition": conditions, "replicate": replicates, "well": wells}
    return {header: labels for header, labels in found.items() if len(set(labels)) > 1}


def _taken(names: list[str], pattern: str) -> tuple[list[str], list[str]]:
    """The names without the first word of this kind that all have and that varies, and that word of each."""
    matches = [list(re.finditer(_APART.format(pattern), name)) for name in names]
    for each in zip(*matches, strict=False):
        if len(set(words := [match[match.lastindex or 0] for match in each])) > 1:
            return [_cut_out(match) for match in each], words
    return names, []


def _cut_out(match: re.Match[str]) -> str:
    return f"{match.string[: match.start()].removesuffix('-')} {match.string[match.end() :].removeprefix('-')}"


def _differences(names: list[str]) -> list[list[str]]:
    """For each level of folders and files at which the names differ, their words but for those that all share."""
    found = []
    for level in zip(*(name.split("/") for name in names), strict=False):
        words = [re.findall(_WORD, part) for part in level]
        shared = set.intersection(*map(set, words))
        own = [_without(part, shared) for part in level]
        if len(set(own)) > 1:
            # A name that is nothing but shared words, as "WT" is beside "WT drug", still needs a label.
            found.append(own if all(own) else [_without(part, set()) for part in level])
    return found


def _without(name: str, words: set[str]) -> str:
    """The other words, with any hyphen that stood between two of them."""
    kept = [match for match in re.finditer(_WORD, name) if match[0] not in words]
    joints = ["-" if name[a.end() : b.start()] == "-" else " " for a, b in pairwise(kept)]
    return "".join(joint + match[0] for joint, match in zip(["", *joints], kept, strict=False))


def _counted(labels: list[str]) -> tuple[list[str], list[str]]:
    """Labels that end in 1, 2, 3 and so on, parted into conditions and replicates. Doses do not count up like that."""
    parts = [match for label in labels if (match := re.fullmatch(r"(.*?)[ -]?(?<![\d.])0*(\d+)", label))]
    numbers = {int(match[2]) for match in parts}
    several = len({match[1] for match in parts}) < len(parts)
    if len(parts) < len(labels) or not several or numbers != set(range(1, len(numbers) + 1)):
        return labels, []
    return [match[1] for match in parts], [match[2] for match in parts]
