"""The released address of `Contrast`."""

from prwv_infer.results.contrast import Contrast as Contrast
