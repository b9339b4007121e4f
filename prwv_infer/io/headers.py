"""What the header of a column says: a name and a unit."""

import re
import unicodedata
from functools import lru_cache

from prwv_infer.io.units import FRAME, PIXEL, SECONDS, unit_name

# Patterns for single words of a header.
_MEASURE = re.compile(
    r".*(area|volume|perimeter|diameter|radius|length|width|size|feret|circularity|roundness|solidity|eccentricity"
    r"|sphericity|ellipticity|elongation|orientation|intensity|brightness|fluorescence|signal|contrast|quality"
    r"|speed|velocity|acceleration|distance|displacement|duration|angle|straightness|directionality|persistence"
    r"|tortuosity|ratio)s?|mean|median|average|avg|std|sd|sum|total|mass|rate|major|minor|msd|snr"
    r"|id|number|count|time|day|well|dose|concentration"
)
_PLACE = re.compile(r"[xyz]|cent(er|re|roid)|pos(ition)?|location|coord(inate)?s?")


@lru_cache(maxsize=4096)
def parse_header(header: str) -> tuple[str, str | None]:
    """A header's key, which ignores case, spacing and punctuation, and its unit: "Position X [µm]" gives
    ("positionx", "um").
    """
    text, unit = unicodedata.normalize("NFKC", header).strip(), None
    if match := re.fullmatch(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]", text):
        text, unit = match[1], unit_name(match[2].removeprefix("in "))
    elif match := re.fullmatch(r"(.+?)(?:[\s_]in)?[\s_/.,]+([^\s_/.,]+)\.?", text):
        # Only a unit of the right kind counts, for x_min is the edge of a box.
        is_time = re.fullmatch(r"(.*[\s_])?(d?t|time|interval)", match[1].lower())
        if (found := unit_name(match[2])) in ((*SECONDS, FRAME) if is_time else ("nm", "um", "mm", PIXEL)):
            text, unit = match[1], found
    # The degree sign of Manual Tracking's "Track n°" comes out differently in every code page.
    text = re.sub(r"^(track|slice)[\s_]*n(?:[^\x00-\x7f]|\?)+$", r"\1n", text.lower())
    return re.sub(r"[\W_]", "", text), unit


def _words(header: str) -> list[str]:
    """The words of a header, without a unit in brackets: "meanArea [µm²]" gives "mean" and "area"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", re.sub(r"[\[(][^\[\]()]*[\])]$", "", header))
    return re.findall(r"[^\W\d_]+", spaced.lower())


def is_placeholder(header: str) -> bool:
    """Whether a header is blank, or a name that programs give to nameless columns, such as C1 or V2."""
    return bool(re.fullmatch(r"((c|v|var|col|column|unnamed)?\d+)?", parse_header(header)[0]))


def axis_in(header: str) -> str | None:
    """The axis that a header names among other words, as "nucleus_x" does and "velocity_x" does not."""
    words = _words(header)
    axes = [axis for axis in "xyz" if axis in words]
    return axes[0] if len(axes) == 1 and not any(map(_MEASURE.fullmatch, words)) else None


def is_measure(header: str) -> bool:
    """Whether a header names a size, a brightness, a summary of motion or a label, and so no position."""
    words = _words(header)
    return any(map(_MEASURE.fullmatch, words)) and not any(map(_PLACE.fullmatch, words))
