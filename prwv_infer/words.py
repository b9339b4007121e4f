"""Numbers, names and units as they are printed."""

import math
import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable, Mapping

_PLAIN = {"−": "-", "–": "-", "×": "x", "µ": "u", "μ": "u", "±": "+/-", "≤": "<=", "≥": ">=", "°": " deg", "…": "..."}
_PLAIN |= {"²": "^2", "·": "*", "√": "sqrt", "∞": "infinity", "′": "'", "⟨": "<", "⟩": ">", "½": "1/2", "λ": "lambda"}
_PLAIN |= {chr(ord("₀") + digit): str(digit) for digit in range(10)}


def number(value: float, digits: int = 3) -> str:
    """`value` to `digits` significant digits, with an exponent only if it is very large or small."""
    if math.isinf(value):
        return "infinity"
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def p_value(p: float, sign: str = "") -> str:
    """As in `0.034` or `< 0.001`. A value that is given in full has `sign` before it."""
    return "< 0.001" if p < 0.001 else sign + number(p, 2)


def estimate(median: float, low: float, high: float, unit: str = "") -> str:
    """As in `9.41 min (95% interval 8.82 to 10.1)`."""
    return f"{f'{number(median)} {unit}'.rstrip()} (95% interval {number(low)} to {number(high)})"


def fit_test_words(test: Mapping[str, float]) -> str:
    """As in `χ² = 4.3 on 3 degrees of freedom, p = 0.23`."""
    freedom = f"{test['freedom']} degree{'s' * (test['freedom'] != 1)} of freedom"
    return f"χ² = {test['chi_squared']:.1f} on {freedom}, p {p_value(test['p'], '= ')}"


def name_of(parameter: str) -> str:
    """A parameter's name as words: `median_persistence` becomes `Median persistence`."""
    short = {
        "v0": "Speed v0",
        "tau_p": "τp",
        "b": "b",
        "msd_exponent": "MSD exponent",
        "persistence": "Persistence time λ",
    }
    return short.get(parameter, parameter[:1].upper() + parameter[1:].replace("_", " ", 1))


def printed_unit(text: str) -> str:
    """A unit as it is printed: `um^2/min` becomes `µm²/min`."""
    return "/".join("µ" + part[1:] if part in ("um", "um^2") else part for part in text.split("/")).replace("^2", "²")


def in_print(text: str) -> str:
    """A text with the units after its numbers as they are printed."""
    return re.sub(r"(?<=\d )um(\^2)?(?![\w-])", lambda match: printed_unit(match[0]), text)


def command_line(words: Iterable[str]) -> str:
    """A command to type. Double quotes serve in bash and on Windows, unless a word holds what bash would expand."""

    def quoted(word: str) -> str:
        if re.fullmatch(r"[\w+=:,./-]+", word):
            return word
        return shlex.quote(word) if re.search(r'[$`"!]|\\(\\|$)', word) else f'"{word}"'

    return " ".join(map(quoted, words))


def spelled(character: str) -> str:
    """A character in ASCII: `τ` becomes `tau`, and `−` a hyphen. Others get their escapes, which keep names apart."""
    if character in _PLAIN:
        return _PLAIN[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    return character.encode("ascii", "backslashreplace").decode()


def for_stdout(text: str) -> str:
    """A text in which whatever standard output cannot encode is `spelled`, as for a pipe or a file on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.translate({ord(each): spelled(each) for each in set(text) if not each.encode(encoding, "ignore")})
