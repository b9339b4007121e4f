"""Directed motion, against textbook tests, worked values and scenes with a known velocity."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from scenes import scene
from scipy import integrate, special, stats

from prwv_infer.errors import InputError
from prwv_infer.statistics import direction
from prwv_infer.statistics.stage import Offsets, Stage, stage_motion
from prwv_infer.tracks import Tracks


def velocity(tracks, shake=0.0, wander=0.0):
    """That of all the cells, on a stage that is known."""
    offsets = Offsets(0, *np.outer([shake, wander, 0, 0], np.ones(tracks.dims)))
    return direction.MeanVelocity(tracks, Stage([offsets] * len(tracks.movies()[1]), tracks))(everyone(tracks))


def everyone(tracks):
    return np.ones(len(tracks), dtype=bool)


def from_paths(paths):
    cells, points, dims = np.shape(paths)
    labels = pd.DataFrame({"track": np.arange(cells).astype(str)})
    return Tracks(
        np.tile(np.arange(points), cells), np.reshape(paths, (-1, dims)), points * np.arange(cells + 1), labels
    )


def test_equal_tracks_on_a_line_give_students_test():
    tracks = scene("drift", 0, 12, 20, dims=1)
    paths = tracks.positions.reshape(12, 20)
    expected = stats.ttest_1samp((paths[:, -1] - paths[:, 0]) / 38, 0)
    found = velocity(tracks)
    assert [*found.along()["x"][1:], found.p] == pytest.approx([*expected.confidence_interval(), expected.pvalue])


@pytest.mark.parametrize(
    ("name", "shake", "wander"), [("persistent", 0, 0), ("b2+speeds+gaps", 0, 0), ("gaps", 4, 0), ("plain", 0, 2)]
)
def test_calibration(name, shake, wander):
    scenes = (scene(name, seed, 30, 10, shake=shake, wander=wander, drift=0.4) for seed in range(150))
    covered = [
        low < 0.4 < high for tracks in scenes for _, low, high in velocity(tracks, shake, wander).along().values()
    ]
    assert stats.binomtest(sum(covered), len(covered), 0.95).pvalue > 0.005


def test_axes_turn_with_the_direction_and_movies_are_kept_apart():
    tracks = scene("drift", 0, 60, 50, dims=3)
    tracks = replace(tracks, labels=tracks.labels.assign(movie=np.repeat(["a", "b"], 30)))
    found, mean = velocity(tracks), direction.MeanVelocity(tracks, stage_motion(tracks))
    x, y, z = found.value
    assert [own[0] for own in found.along(90).values()] == pytest.approx([y, -x, z])
    assert found.p < direction.ALPHA
    first = np.arange(60) < 30
    assert (mean(first).value + mean(~first).value) / 2 == pytest.approx([x, y, z])


def test_few_or_frozen_cells_claim_nothing():
    for tracks in (scene("drift", 0, 1), scene("drift", 0, 4), scene("plain", 0, 30, 20, v0=0, noise=0)):
        assert not velocity(tracks).p < direction.ALPHA
        assert direction.against_stuck(tracks, direction.stuck_cells(tracks), everyone(tracks)) is None


@pytest.mark.parametrize(("name", "of_stage", "of_cells"), [("creep", 0.4, 0), ("drift", 0, 0.4)])
def test_stuck_cells_tell_the_stage_from_taxis(name, of_stage, of_cells):
    tracks = scene(f"{name}+dead+shake", 0)
    steady = stage_motion(tracks).tracks
    stuck = direction.stuck_cells(steady)
    assert stuck.tolist() == (~tracks.truth["moving"]).tolist()
    found = direction.against_stuck(steady, stuck, everyone(tracks))
    assert found.stage.value == pytest.approx([of_stage] * 2, abs=0.01)
    assert (abs(found.relative.value - of_cells) < 3 * found.relative.covariance.diagonal() ** 0.5).all()
    assert (found.relative.p < direction.ALPHA) == bool(of_cells)


def test_straight_runners_are_not_stuck():
    assert not direction.stuck_cells(scene("persistent", 0, frames=16, noise=1)).any()


def test_whether_cells_respond_alike():
    half = direction.response_spread(scene("responders", 0, 300), [0.4, 0.4])
    assert half.alike is False
    assert agrees(half._asdict(), 0.4 * np.sqrt(2))
    assert direction.response_spread(scene("drift", 0, 300), [0.4, 0.4]).alike is True
    assert direction.response_spread(scene("drift+persistent", 0, 40, 20), [0.4, 0.4]).alike is None


def test_chemotaxis_measures_worked_out_separately():
    # Ends (3, 4), (0, 2) and (0, 0), after paths of 7, 10 and 0.
    tracks = from_paths([[[1, 1], [4, 1], [4, 5]], [[0, 0], [0, 6], [0, 2]], [[2, 2]] * 3])
    table = direction.chemotaxis(tracks, 90)
    assert table["value"].drop("rayleigh_p").to_dict() == pytest.approx(
        {
            "forward_index_along": (4 / 7 + 2 / 10) / 2,
            "forward_index_across": -3 / 7 / 2,
            "centre_of_mass_along": 2,
            "centre_of_mass_across": -1,
            "directness": (5 / 7 + 2 / 10) / 2,
            "centre_of_mass_length": np.sqrt(5),
        }
    )
    assert table["cells"].tolist() == [2, 2, 3, 3, 2, 3, 2]
    rose = direction.rose(tracks, 8)
    assert rose.loc[rose["count"] > 0, ["centre", "count"]].to_numpy().tolist() == [[45, 1], [90, 1]]
    assert rose.attrs["undefined"] == 1


def test_rayleigh_against_kluyvers_exact_integral():
    angles = np.random.default_rng(1).vonmises(0, 0.8, 20)
    ends = np.column_stack([np.cos(angles), np.sin(angles)]) * np.arange(1, 21)[:, None]
    length = np.hypot(np.cos(angles).sum(), np.sin(angles).sum())
    exact = 1 - length * integrate.quad(lambda u: special.j1(length * u) * special.j0(u) ** 20, 0, 10, limit=200)[0]
    table = direction.chemotaxis(from_paths(np.stack([0 * ends, ends], axis=1)))
    assert table.loc["rayleigh_p", "value"] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("90", [0, 1]),
        (180, [-1, 0, 0]),
        ("-90°", [0, -1]),
        ("0 deg", [1]),
        ("(3, 4)", [0.6, 0.8]),
        ([0, 0, 2], [0, 0, 1]),
    ],
)
def test_directions(value, expected):
    assert direction.parse_direction(value, len(expected)).tolist() == pytest.approx(expected)


@pytest.mark.parametrize("value", ["", "up", "0,0", "nan", "1,0,1", "1,,2", [], None, [[1, 0]]])
def test_bad_directions(value):
    with pytest.raises(InputError, match="direction"):
        direction.parse_direction(value, 2)
