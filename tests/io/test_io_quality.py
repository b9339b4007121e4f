"""Each warning fires on its own fault, and none fires on sound tracks."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import uniform_filter1d
from stages import codes
from walks_for_io import quietly, walks

from prwv_infer.measurement.quality import diagnose
from prwv_infer.report.sentences.cautions import worded


def lose(positions, share, seed=0):
    return np.where(np.random.default_rng(seed).random((*positions.shape[:2], 1)) < share, np.nan, positions)


@pytest.mark.parametrize("shape", [(100, 100, 2), (300, 12, 2), (40, 60, 3), (30, 80, 1), (1, 3, 2)])
@pytest.mark.parametrize(
    "cells", [{}, {"b": 2}, {"b": 0.7}, {"speed_spread": 0.6}, {"tau": 2, "noise": 0}, {"tau": 300, "noise": 0}]
)
def test_sound_tracks_get_no_warning(shape, cells):
    positions = walks(*shape, **cells)
    assert codes(quietly(positions)) == []
    if len(positions) > 1:
        assert codes(quietly(lose(positions, 0.2))) == []


def mislinked(positions):
    positions[::6, 30:] += 120
    return positions


def with_debris(positions):
    positions[:12] = np.random.default_rng(1).normal(size=positions[:12].shape) / 2
    return positions


def interpolated(positions):
    positions[:, 5:-1:10] = (positions[:, 4:-2:10] + positions[:, 6::10]) / 2
    return positions.round(3)


def fragmented(positions):
    positions[:30, 6:] = np.nan
    return positions


FAULTS = [
    ("coarse_pixels", lambda positions: np.round(positions / 12)),
    ("coarse_pixels", lambda positions: np.round(positions / 3) * 0.65),
    ("mislinks", mislinked),
    ("stationary_cells", with_debris),
    ("shared_direction", lambda positions: positions + 3 * np.arange(60)[:, None]),
    ("stage_shakes", lambda positions: positions + np.random.default_rng(1).normal(size=(60, 2)) * 2),
    ("interpolated", interpolated),
    ("smoothed", lambda positions: uniform_filter1d(positions, 3, axis=1)[:, 1:-1]),
    ("steps_reverse", lambda _: walks(noise=9)),
    ("steps_uncorrelated", lambda _: walks(tau=0.1, noise=0)),
    ("short_tracks", fragmented),
    ("no_motion", lambda _: np.ones((5, 30, 2))),
]


@pytest.mark.parametrize(("code", "fault"), FAULTS)
def test_each_fault_gets_its_diagnostic_and_its_words(code, fault):
    found = diagnose(quietly(fault(walks())))
    assert [each.code for each in found] == [code]
    assert "{" not in worded(found)[0].text


@pytest.mark.parametrize(("fault", "remedy"), [(mislinked, {"cut_jumps": True}), (with_debris, {"min_extent": 5})])
def test_the_remedy_removes_the_warning(fault, remedy):
    assert codes(quietly(fault(walks()), **remedy)) == []


def test_conditions_with_one_fault_share_a_caution():
    sets = {"a{}": mislinked(walks()), "fine": walks(seed=1), "c": mislinked(walks(seed=2))}
    table = pd.concat(quietly(positions).to_frame().assign(condition=name) for name, positions in sets.items())
    found = diagnose(quietly(table))
    assert [(each.condition, each.numbers) for each in found] == [
        (x, {"count": 10, "steps": 3540}) for x in ("a{}", "c")
    ]
    (caution,) = worded(found, 3)
    assert caution.conditions == ("a{}", "c")
    assert "a{}, c: 10 of 3,540." in caution.details
