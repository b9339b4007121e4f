"""What the header of a column says: a name and a unit."""

import re
import unicodedata
from functools import lru_cache

from prwv_infer.io.units import FRAME, PIXEL, SECONDS, unit_name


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
