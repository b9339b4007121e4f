"""Gives every seeded generator other numbers, in the tests and in all their subprocesses. See `make test-reseeded`."""

import os

import numpy as np

_default_rng, _SHIFT = np.random.default_rng, int(os.environ["RESEED"])


def _shifted(seed=None):
    if isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence([*np.ravel(seed.entropy).tolist(), _SHIFT], spawn_key=seed.spawn_key)
    elif isinstance(seed, int | np.integer | list | tuple):
        seed = [*np.ravel(seed).tolist(), _SHIFT]
    return _default_rng(seed)


np.random.default_rng = _shifted
