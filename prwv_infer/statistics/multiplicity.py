"""Correction for the number of conditions in which a test is made.

Every such test takes a number of `tests`, and divides its level by that. With 1 it is the test of a single condition.
"""

from collections.abc import Callable, Collection

import numpy as np
from scipy import special

_USUAL = 1.96  # The standard errors in half of a 95% interval.
_LEVEL = 0.01  # The highest of any single test, and that of the test of how many conditions pass.
ROUGH = 0.2  # Stands in for the level of a rule of thumb, or of a test that is too bold with few cells.


def step_up[K, T](
    conditions: Collection[K], test: Callable[[K, float], T], found: Callable[[T], object] = bool, level: float = _LEVEL
) -> dict[K, T]:
    """The result of `test(condition, tests)` in each condition, by Benjamini and Hochberg's procedure.

    If something is `found` in k of n conditions, each has passed with n / k tests, so chance alone gives a finding
    about as seldom as in one condition. A weak effect that many share could vanish that way. No correction is therefore
    made if more conditions pass than chance could explain at the test's own `level`.
    """
    results, standing = {each: test(each, 1.0) for each in conditions}, list(conditions)
    if special.bdtrc(sum(bool(found(each)) for each in results.values()) - 1, len(results), level) < _LEVEL:
        return results
    while 0 < len(passed := [each for each in standing if found(results[each])]) < len(standing):
        standing = passed
        results |= {each: test(each, len(conditions) / len(standing)) for each in standing}
    return results


def errors(single: float, tests: float, freedom: float = np.inf) -> float:
    """The standard errors that any of so many `tests` exceeds as seldom as one exceeds `single`."""
    return float(-special.stdtrit(freedom, special.stdtr(freedom, -single) / tests)) if tests > 1 else single


def widening(tests: float, single: float = _USUAL) -> float:
    """The factor by which an interval must widen to hold in so many `tests` at once."""
    return errors(single, tests) / single


def margin(tests: float) -> float:
    """The standard errors to add to a limit on an estimate's size, so that many `tests` do not cross it by chance."""
    return errors(_USUAL, tests) - _USUAL
