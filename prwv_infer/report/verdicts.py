"""The released address of `Comparison`."""

from prwv_infer.results.comparison import Comparison as Comparison
