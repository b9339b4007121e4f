"""The approximate filter for states and outliers against enumeration and a particle filter."""

from dataclasses import replace

import numpy as np
import pytest
from dense import dense_logp
from switching_error import CELLS, Cell, errors, exact

import prwv_infer as prwv


def test_the_exact_route_is_the_dense_gaussian_where_the_states_are_alike():
    tracks = prwv.simulate(v0=1, tau_p=10, noise=0.3, cells=1, frames=5, dt=2, seed=1)
    dense = dense_logp(tracks.t, tracks.positions, persistence=10, v0=1, noise=0.3)
    assert exact(Cell(stays=(30, 15)), tracks.t, tracks.positions, part=1) == pytest.approx(dense, abs=1e-9)


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_states_that_are_alike_and_outliers_that_never_happen_change_nothing(dims):
    walk = {"v0": 1, "tau_p": 10, "noise": 0.3}
    tracks = prwv.simulate(**walk, cells=4, frames=60, dt=2, dims=dims, missing=0.3, seed=1)
    idle = Cell(stays=(30, 15), misplaced=1e-12, mislink_rate=1e-12, size=6).parameters() | {"slow_reach": 1 - 1e-9}
    np.testing.assert_allclose(prwv.log_likelihood(tracks, **idle), prwv.log_likelihood(tracks, **walk), atol=1e-3)


@pytest.mark.parametrize("name", CELLS)
def test_short_tracks_agree_with_enumeration(name):
    found = errors(CELLS[name], 80, 4, part=1)
    assert found.std() < 1  # The errors have long tails, and over seeds their sd reaches 0.7.
    assert abs(found.mean()) < 0.25


@pytest.mark.parametrize(
    ("name", "dims", "missing"), [("pauses", 2, 0.2), ("moods", 1, 0), ("pauses and outliers", 3, 0)]
)
def test_long_tracks_lose_little_to_a_particle_filter(name, dims, missing):
    per_step = errors(CELLS[name], 6, 60, dims=dims, missing=missing, part=1, most=300) / 59
    # A model without the states or outliers loses ten times as much or more.
    margin = 3 * per_step.std(ddof=1) / len(per_step) ** 0.5
    assert -0.06 - margin < per_step.mean() < 0.02 + margin


@pytest.mark.parametrize(("name", "field"), [("pauses", "stays"), ("moods", "persistences"), ("outliers", "speeds")])
def test_the_likelihood_peaks_at_the_truth(name, field):
    cell = CELLS[name]
    tracks = prwv.simulate(**cell.parameters(), cells=600, frames=100, dt=2, seed=2)
    others = [replace(cell, **{field: tuple(k * np.array(getattr(cell, field)))}) for k in (0.8, 1, 1.25)]
    assert np.argmax([prwv.log_likelihood(tracks, **each.parameters()).sum() for each in others]) == 1
