"""Blur, preferred axes and stuck cells against dense Gaussians."""

import numpy as np
import pytest
from dense import dense_logp
from scipy import special, stats

import prwv_infer as prwv

WALK = {"v0": 1.3, "tau_p": 7.0, "noise": 0.4}


def tracks_and_rows(dims=2, cells=3, **terms):
    tracks = prwv.simulate(**WALK, **terms, cells=cells, frames=14, dt=2, dims=dims, missing=0.2, seed=1)
    return tracks, [(tracks.t[own], tracks.positions[own]) for own in map(slice, tracks.offsets, tracks.offsets[1:])]


def steps_covariance(t, exposure=0.0, points=1):
    """Of one axis at unit speed and without noise, with each position the mean of `points` over its exposure."""
    fine = (t[:, None] + exposure * (np.arange(points) + 0.5) / points).ravel()
    u = abs(fine[:, None] - fine) / WALK["tau_p"]
    msd = (2 * WALK["tau_p"] ** 2 * (u + np.expm1(-u))).reshape(len(t), points, len(t), points).mean(axis=(1, 3))
    return -np.diff(np.diff(msd, axis=0), axis=1) / 2


def errors_covariance(t):
    differences = np.diff(np.eye(len(t)), axis=0)
    return WALK["noise"] ** 2 * differences @ differences.T


@pytest.mark.parametrize("exposure", [0.5, 2.0])
def test_blur_matches_the_dense_gaussian(exposure):
    tracks, rows = tracks_and_rows(exposure=exposure)
    dense = [
        stats.multivariate_normal(cov=WALK["v0"] ** 2 * steps_covariance(t, exposure, 100) + errors_covariance(t))
        .logpdf(np.diff(positions, axis=0).T)
        .sum()
        for t, positions in rows
    ]
    np.testing.assert_allclose(prwv.log_likelihood(tracks, **WALK, exposure=exposure), dense, atol=2e-3)
    assert np.abs(prwv.log_likelihood(tracks, **WALK) - dense).max() > 5e-3


def stretched_logp(t, positions, ratio, degrees, drift):
    """All axes as one Gaussian, whose velocity has the same rms as without an axis."""
    dims, (c, s) = positions.shape[1], (np.cos(np.radians(degrees)), np.sin(np.radians(degrees)))
    turn, velocity = np.array([[c, -s], [s, c]]), np.eye(dims)
    velocity[:2, :2] = turn @ np.diag([ratio**2, 1]) @ turn.T * 2 / (ratio**2 + 1)
    covariance = np.kron(steps_covariance(t), WALK["v0"] ** 2 * velocity) + np.kron(errors_covariance(t), np.eye(dims))
    steps = np.diff(positions, axis=0) - np.outer(np.diff(t), drift)
    return stats.multivariate_normal(cov=covariance).logpdf(steps.ravel())


@pytest.mark.parametrize("ratio", [1.1, 2.0, 6.0])
@pytest.mark.parametrize("drift", [[0.0, 0.0], [0.4, -0.7, 0.2]])
def test_both_kinds_of_axis_match_the_dense_gaussian(drift, ratio):
    terms = {"axis_ratio": ratio, "drift": drift}
    tracks, rows = tracks_and_rows(len(drift), **terms)
    shared = [stretched_logp(*row, ratio, 25, drift) for row in rows]
    np.testing.assert_allclose(prwv.log_likelihood(tracks, **WALK, **terms, axis_angle=25), shared, rtol=1e-9)
    own = [special.logsumexp([stretched_logp(*row, ratio, a, drift) for a in range(180)], b=1 / 180) for row in rows]
    np.testing.assert_allclose(prwv.log_likelihood(tracks, **WALK, **terms), own, atol=1e-5)


def test_stuck_cells_are_a_mixture_with_noise_alone():
    tracks, rows = tracks_and_rows(cells=16, stuck_share=0.5)
    both = [[dense_logp(*row, persistence=7, v0=v0, noise=0.4) for v0 in (1.3, 0)] for row in rows]
    expected = special.logsumexp(both, b=[0.7, 0.3], axis=1)
    assert set(np.argmax(both, axis=1)) == {0, 1}
    np.testing.assert_allclose(prwv.log_likelihood(tracks, **WALK, stuck_share=0.3), expected, rtol=1e-8)
