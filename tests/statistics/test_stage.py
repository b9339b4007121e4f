"""The stage's offsets, against the same cells filmed on a still stage."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scenes import scene
from scipy import stats

from prwv_infer.statistics import innovations
from prwv_infer.statistics.stage import stage_motion


def steps(tracks):
    return tracks.steps()[2]


def slope(tracks):
    design = np.column_stack([tracks.t, np.eye(len(tracks))[tracks.cell]])
    return np.linalg.lstsq(design, tracks.positions)[0][0]


def test_independent_cells_give_uniform_p_values_and_are_left_alone():
    scenes = [scene("b2+speeds+drift+gaps", seed, cells=30, frames=20) for seed in range(60)]
    stages = [stage_motion(tracks) for tracks in scenes]
    p = np.array([stage.movies[0].p for stage in stages])
    assert stats.kstest(p, "uniform", alternative="greater").pvalue > 0.01
    assert all(stage.tracks is tracks for stage, tracks in zip(stages, scenes, strict=True))


@pytest.mark.parametrize("name", ["shake", "wander", "shake+drift+dead+gaps", "shake+outliers+swaps", "shake+slab"])
def test_offsets_are_recovered_and_the_mean_velocity_is_kept(name):
    tracks, still = scene(name, 0, 60, 60), scene(name, 0, 60, 60, shake=0, wander=0)
    stage = stage_motion(tracks)
    # Four standard errors of a standard deviation from 60 frames and two axes. A wander is harder to tell from the
    # cells' own persistence, and its estimates scatter twice as much.
    error = (2 if name == "wander" else 1) / np.sqrt(240)
    assert getattr(stage.movies[0], name.split("+")[0]).mean() == pytest.approx(1, abs=4 * error)
    # A draw is as far from the estimate as the truth is.
    missed = (steps(stage.tracks) - steps(still)).std()
    assert missed == pytest.approx(np.sqrt(2) * stage.movies[0].error.mean(), rel=0.3)
    assert missed < 0.4 * (steps(tracks) - steps(still)).std()
    assert slope(stage.tracks) == pytest.approx(slope(tracks))


def test_own_motion_is_not_shrunk_and_no_correlation_is_left():
    cells, variances, shared = 16, [], []
    for seed in range(8):
        corrected, still = stage_motion(scene("shake", seed, cells), seed=seed).tracks, scene("plain", seed, cells)
        ours, true = (np.diff(tracks.positions.reshape(cells, -1, 2), 2, axis=1) for tracks in (corrected, still))
        variances.append(ours.var() / true.var())
        shared.append(cells * ours.mean(axis=0).var() / ours.var())
    # Taking away the mean step would give 1 - 1/16, and 0.
    assert np.mean(variances) == pytest.approx(1, abs=0.02)
    assert np.mean(shared) == pytest.approx(1, abs=4 * max(stats.sem(shared), 0.05))


def test_dead_cells_stay_still():
    corrected = stage_motion(scene("shake+dead", 0)).tracks
    assert corrected.positions.reshape(100, -1, 2)[:20].std(axis=1).mean() == pytest.approx(0.3, rel=0.25)


def test_each_movie_is_judged_alone():
    shaken, still = scene("shake", 0, 40, 30), scene("plain", 0, 40, 30)
    first = shaken.cell[:, None] < 20
    labels = shaken.labels.assign(movie=np.repeat(["a", "b"], 20))
    tracks = replace(shaken, positions=np.where(first, shaken.positions, still.positions), labels=labels)
    stage = stage_motion(tracks)
    assert [each.corrected.tolist() for each in stage.movies] == [[True, True], [False, False]]
    assert (first == (stage.tracks.positions != tracks.positions)).all()


def test_too_little_to_go_on():
    frozen = scene("plain", 0, 20, 10, v0=0, noise=0)
    apart = replace(scene("shake", 0, 20, 10), t=frozen.t + 100 * frozen.cell)
    alone = replace(scene("shake", 0, 3, 10), labels=pd.DataFrame({"track": [*"abc"], "movie": [*"abc"]}))
    assert not any(stage_motion(tracks).found for tracks in (frozen, apart, alone, scene("shake", 0, 3, 3)))


def test_posterior_against_a_dense_gaussian():
    rng = np.random.default_rng(0)
    frame, data = np.tile(np.arange(9), 2), rng.normal(size=18)
    lags = np.arange(innovations.MEMORY + 1)
    weights, design = rng.normal(size=(18, len(lags))) * (lags <= frame[:, None]), np.zeros((18, 9))
    np.add.at(design, (np.arange(18)[:, None], frame[:, None] - lags), weights)
    difference = np.diff(np.eye(10), axis=0)
    prior = 0.7**2 * difference @ difference.T + 0.2**2 * np.eye(9)
    total = design @ prior @ design.T + np.eye(18)
    mean, evidence = innovations.posterior(*innovations.normal_equations(weights, frame, data, 9), 0.7, 0.2)
    assert mean == pytest.approx(prior @ design.T @ np.linalg.solve(total, data))
    assert evidence == pytest.approx(stats.multivariate_normal.logpdf(data, cov=total) - stats.norm.logpdf(data).sum())
