"""The released address of `Checks`."""

from prwv_infer.results.checks import Checks as Checks
