"""The controls of the page. Each stands for one option of the command, and has that option's name."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from prwv_infer.app.draft import Draft
from prwv_infer.io.units import FRAME, MICRONS, PIXEL, SECONDS
from prwv_infer.running.workers import digest
from prwv_infer.words import printed_unit

FILES, EXPERIMENT, ANSWER = "files", "experiment", "answer"


def _text(values: Sequence[str]) -> str:
    return values[0].strip()


def _count(values: Sequence[str]) -> int | str:
    """What is no whole number stays as it is, for the library to refuse."""
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text := _text(values)) else text


def _names(values: Sequence[str]) -> str:
    return ",".join(values)


def _phases(values: Sequence[str]) -> str:
    pairs = zip(values[::2], values[1::2], strict=False)
    return ",".join(f"{name.strip()}={start.strip()}" for name, start in pairs if (name + start).strip())


def _design(values: Sequence[str]) -> str:
    """The first value says how the columns combine. A formula is code, and in it each name stays a name."""
    terms = []
    for kind, _, name in (value.partition(":") for value in values[1:]):
        if can_be_factor(name):
            term = name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"
            terms.append(f"C({term})" if kind == "levels" else term)
    return (" + " if values[0] == "added" else " * ").join(terms)


def can_be_factor(name: str) -> bool:
    """Whether a formula can hold this name of a column, which a backtick would end."""
    return bool(name) and "`" not in name


class Control(NamedTuple):
    """It stands on a `screen`, and its `value` is made from what its fields hold. Any `choices` are a fixed list."""

    screen: str
    label: str
    hint: str = ""
    value: Callable[[Sequence[str]], Any] = _text
    choices: Mapping[str, str] | None = None


def _units(*names: str) -> dict[str, str]:
    return {"": "as the file says"} | {name: printed_unit(name) for name in names}


CONTROLS = {
    "dt": Control(FILES, "Time between frames", "such as 2 min or 30 s"),
    "pixel_size": Control(FILES, "Pixel size", "such as 0.65 µm"),
    "space_unit": Control(FILES, "Unit of positions", choices=_units(PIXEL, *MICRONS)),
    "time_unit": Control(FILES, "Unit of times", choices=_units(FRAME, *SECONDS)),
    "z_step": Control(FILES, "Distance between slices", "for 3-D in pixels"),
    "unpaired": Control(EXPERIMENT, "Replicates with equal labels have nothing in common", value=any),
    "reference": Control(EXPERIMENT, "Reference"),
    "design": Control(EXPERIMENT, "Factors", value=_design),
    "dose": Control(EXPERIMENT, "Dose"),
    "phases": Control(EXPERIMENT, "Phases", value=_phases),
    "towards": Control(EXPERIMENT, "Wound or source", "such as 512,380 or x=1340"),
    "direction": Control(EXPERIMENT, "Direction of the stimulus", "degrees: 0 is right, 90 is down"),
    "quantities": Control(EXPERIMENT, "What leads the answer", value=_names),
    "start": Control(EXPERIMENT, "Start", "such as 30 min"),
    "end": Control(EXPERIMENT, "End", "such as 6 h"),
    "cut_jumps": Control(EXPERIMENT, "Cut at jumps", value=any),
    "max_step": Control(EXPERIMENT, "Longest step", "such as 40 µm"),
    "min_extent": Control(EXPERIMENT, "Least extent", "such as 10 µm"),
    "min_points": Control(EXPERIMENT, "Fewest points", "3", _count),
    "every": Control(EXPERIMENT, "Keep one frame in", "1", _count),
    "max_tracks": Control(EXPERIMENT, "Most tracks per condition", "all", _count),
    "dims": Control(EXPERIMENT, "Dimensions", "", _count, {"": "as the cells travel", "1": "1", "2": "2", "3": "3"}),
    "interval": Control(EXPERIMENT, "Interval", "the shortest shared"),
    "window": Control(EXPERIMENT, "Window of lags", "such as 4 min, 20 min"),
    "with": Control(ANSWER, "Further terms", value=_names),
    "without": Control(ANSWER, "Corrections to leave out", value=_names),
    "all_cells": Control(ANSWER, "Fit all the cells", value=any),
    "exposure": Control(ANSWER, "Exposure", "such as 500 ms"),
    "draws": Control(ANSWER, "Draws", "1000", _count),
    "sampler": Control(ANSWER, "Sampler", choices={"": "auto", "integrated": "integrated", "nuts": "nuts"}),
}


def on(*screens: str) -> list[str]:
    """The names of the controls on some screens."""
    return [name for name, each in CONTROLS.items() if each.screen in screens]


def options(draft: Draft, *names: str) -> dict[str, Any]:
    """The values of those of these controls that are set."""
    values = {name: CONTROLS[name].value(draft.choices[name]) for name in names if draft.choices.get(name)}
    return {name: value for name, value in values.items() if value != "" and value is not False}


def fingerprint(draft: Draft) -> str:
    """It changes with any edit that bears on what is measured."""
    return digest([vars(each) for each in draft.entries], options(draft, *on(FILES, EXPERIMENT)))


def words(given: Mapping[str, Any]) -> Iterator[str]:
    """Options as the command takes them. A value that starts like an option is joined to its own."""
    for name, value in given.items():
        flag = f"--{name.replace('_', '-')}"
        yield from [flag] if value is True else [f"{flag}={value}"] if str(value)[0] == "-" else [flag, str(value)]
