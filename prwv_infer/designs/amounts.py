"""Numbers that are typed with their units, as doses are: `0`, `30 nM`, `1 µM`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

_AMOUNT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,_+-][^\d]*)?")
_UNIT = re.compile(r"([fpnuμm]?)(m|g|[gu]/\w+)")
_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0}


class Amounts(NamedTuple):
    """The number that each text stands for in one `unit`, and the texts that were `converted` to it."""

    numbers: dict[str, float]
    unit: str
    converted: list[str]


def plain_numbers(texts: Iterable[str]) -> dict[str, float] | None:
    """The number that each text stands for, if all are numbers with no unit."""
    found = {text: _AMOUNT.fullmatch(text) for text in texts}
    numbers = {text: float(match[1]) for text, match in found.items() if match and not match[2]}
    return numbers if len(numbers) == len(found) else None


def amounts(texts: Iterable[str], header_unit: str = "") -> Amounts | None:
    """None unless all are numbers in units that differ only by a prefix. Zero is the same in any unit."""
    found = {text: _AMOUNT.fullmatch(text) for text in texts}
    typed = {text: (float(match[1]), match[2] or header_unit) for text, match in found.items() if match}
    units = Counter(unit for number, unit in typed.values() if number)
    if len(typed) < len(found) or len({_measure(unit)[0] for unit in units}) > 1:
        return None
    commonest = min(units, key=lambda unit: (-units[unit], _measure(unit)[1], unit), default=header_unit)
    unit = header_unit if _measure(header_unit)[0] == _measure(commonest)[0] else commonest
    powers = {text: _measure(own)[1] - _measure(unit)[1] if number else 0 for text, (number, own) in typed.items()}
    # Rounding makes 0.3 µM the very number that 300 nM is.
    numbers = {text: float(f"{typed[text][0] * 10.0**power:.12g}") for text, power in powers.items()}
    return Amounts(numbers, unit, [text for text, power in powers.items() if power])


def is_concentration(unit: str) -> bool:
    """Whether a text is a unit such as `nM` or `ng/ml`."""
    return bool(_UNIT.fullmatch(_measure(unit)[0]))


def _measure(unit: str) -> tuple[str, int]:
    """What a unit measures, and the power of ten of its prefix."""
    key = unicodedata.normalize("NFKC", unit).casefold().replace(" ", "").replace("mol/l", "m")
    match = _UNIT.fullmatch(key)
    return (match[2], _POWERS[match[1]]) if match else (key, 0)
