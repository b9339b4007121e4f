"""Numbers as they appear in sentences."""

import math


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
