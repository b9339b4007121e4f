"""Units as people and programs spell them."""

import math
import re
import unicodedata
from typing import NamedTuple

from prwv_infer.errors import InputError

MICRONS = {"nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}
PIXEL, FRAME = "pixel", "frame"
UNNAMED_TIME = "time unit"

_SPELLINGS = {
    "nm": r"nm|nanomet(er|re)s?",
    # A wrong code page turns µ into one or a few other signs, and ImageJ sometimes writes its escape.
    "um": r"um|microns?|micromet(er|re)s?|([^\x00-\x7f]|\?){1,3}m|\\u00b5m",
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "inch": r"inch(es)?",
    "ms": r"ms|msecs?|milliseconds?",
    "s": r"s|secs?|seconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "day": r"d|days?",
    PIXEL: r"px|pix|pixels?|voxels?|slices?",
    FRAME: r"frames?",
}


def unit_name(text: str | None) -> str | None:
    """Our name for a unit. An unknown one keeps its own, and a blank or a placeholder is None."""
    text = unicodedata.normalize("NFKC", text or "").strip()
    word = text.lower().rstrip(".")
    if word in ("", "unit", "units", UNNAMED_TIME):
        return None
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), text)


class Quantity(NamedTuple):
    """A number as the user gave it, and its size in um or min. Without a unit the two are equal."""

    number: float
    unit: str | None
    value: float


def factor(unit: str) -> float:
    """How many um or min there are in one `unit`."""
    return MICRONS[unit] if unit in MICRONS else SECONDS[unit] / 60


def quantity(name: str, given: object, kind: str, *, bare: bool = False, positive: bool = True) -> Quantity:
    """Parse text such as "30 s". `kind` is "length" or "time", and `bare` allows a number with no unit."""
    known, example = (MICRONS, "0.65 um") if kind == "length" else (SECONDS, "2 min")
    text = unicodedata.normalize("NFKC", str(given)).strip()
    # A comma before exactly three digits could also mark thousands.
    text = re.sub(r"^(0),|^(\d+),(?!\d{3}(?!\d))", r"\1\2.", text)
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)(?:\s*(?:/|per )\s*(\w+))?", text)
    if match and unit_name(match[3]) in (None, PIXEL if kind == "length" else FRAME):
        number, unit = float(match[1]), unit_name(match[2])
        if math.isfinite(number) and (number > 0 or not positive) and (unit in known or (bare and not match[2])):
            return Quantity(number, unit, number * factor(unit) if unit else number)
    raise InputError(
        f'{name} is "{given}". Give a {kind}{" above 0" if positive else ""} with its unit '
        f'({", ".join(known)}), such as "{example}".'
    )


def duration(name: str, given: object, time_unit: str, *, positive: bool = True) -> float:
    """A time in `time_unit`, from a bare number in that unit or from text such as `30s`."""
    parsed = quantity(name, given, "time", bare=True, positive=positive)
    if parsed.unit is None:
        return parsed.number
    if time_unit not in SECONDS:
        raise InputError(f'{name} is "{given}", but the times here are in "{time_unit}". Give a plain number of those.')
    return parsed.value / factor(time_unit)
