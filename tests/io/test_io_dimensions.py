"""Monolayers, volumes and lines."""

import warnings

import numpy as np
import pandas as pd
import pytest

import prwv_infer as prwv
from prwv_infer.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")
CELLS, FRAMES = 20, 30


def walk(dims, seed=1, **options):
    options = {"v0": 1, "tau_p": 10, "noise": 0.2} | options
    tracks = prwv.simulate(**options, cells=CELLS, frames=FRAMES, dt=2, dims=dims, seed=seed)
    return tracks.positions.reshape(CELLS, FRAMES, dims)


def table(positions, unit=" [um]"):
    track, frame = np.indices(positions.shape[:2]).reshape(2, -1)
    axes = {f"{axis}{unit}": x.ravel() for axis, x in zip("xyz", np.moveaxis(positions, -1, 0), strict=False)}
    return pd.DataFrame({"track": track, "frame": frame, **axes})


def noise(size):
    return size * np.random.default_rng(0).normal(size=(CELLS, FRAMES))


def one_slip():
    z = np.zeros((CELLS, FRAMES))
    z[3, 12:] = 5
    return z


FLAT = {
    "rounding": 1 + noise(1e-4),
    "noise": 10 + noise(0.4),
    "noise as large as a step": noise(3),
    "one slip": one_slip(),
    "a drifting focus": 0.01 * np.arange(FRAMES) + noise(0.01),
}


@pytest.mark.parametrize("z", FLAT.values(), ids=FLAT)
def test_a_monolayer_is_two_dimensional_unless_overruled(z):
    data = table(np.dstack([walk(2), z]))
    with pytest.warns(prwv.PrwvWarning, match="do not travel along z.*--dims 3"):
        tracks = prwv.read_tracks(data)
    np.testing.assert_array_equal(tracks.positions, walk(2).reshape(-1, 2))
    assert prwv.read_tracks(data, dims=3).dims == 3


def test_a_monolayer_needs_no_z_step_and_its_movies_may_differ_in_having_z_change():
    still, slipping = (table(np.dstack([walk(2, seed), z]), "") for seed, z in ((1, 0 * one_slip()), (2, one_slip())))
    for options in ({}, {"pixel_size": "0.5 um"}):
        tracks = prwv.read_tracks([still, slipping], **options)
        assert (tracks.dims, len(tracks)) == (2, 2 * CELLS)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{}, {"noise_z": 2.0}, {"tau_p": 0.1, "v0": 3}, {"tau_p": 3000}])
def test_a_volume_stays_one(options, seed):
    positions = walk(3, seed, **options)
    assert prwv.read_tracks(table(positions)).dims == 3
    assert prwv.read_tracks(table(positions[:3, :10])).dims == 3


def test_z_in_thick_slices_still_counts_as_travel():
    positions = walk(3) / [0.2, 0.2, 4]
    positions[..., 2] = positions[..., 2].round()
    assert prwv.read_tracks(table(positions, "")).dims == 3


@pytest.mark.parametrize("degrees", [0, 30, 90, 135, np.arange(CELLS) * 37.0], ids=["0", "30", "90", "135", "own"])
def test_cells_on_lines_are_one_dimensional(degrees):
    along, angle = walk(1)[..., 0], np.radians(np.reshape(degrees, (-1, 1)))
    place = (along + 1j * noise(0.2)) * np.exp(1j * angle) + 50 * np.arange(CELLS)[:, None]
    data = table(np.dstack([place.real, place.imag]))
    tracks = prwv.read_tracks(data)
    assert tracks.dims == 1
    assert np.abs(tracks.steps()[2]).mean() == pytest.approx(np.abs(np.diff(along)).mean(), rel=0.005)
    assert prwv.read_tracks(data, dims=2).dims == 2


def test_cells_that_are_merely_directed_or_straight_are_not_on_lines():
    assert prwv.read_tracks(table(walk(2, drift=(8, 0)))).dims == 2
    assert prwv.read_tracks(table(walk(2, tau_p=1e6))).dims == 2
    for seed in range(10):
        assert prwv.read_tracks(table(walk(2, seed, tau_p=300, noise=2)[:, :10])).dims == 2


def test_a_flat_condition_beside_a_deep_one_is_warned_of():
    flat, deep = table(np.dstack([walk(2), noise(0.3)])), table(walk(3))
    tracks = prwv.read_tracks(pd.concat([flat.assign(condition="glass"), deep.assign(condition="gel")]))
    assert tracks.dims == 3
    assert tracks.source["warnings"][0].startswith("The cells of glass do not travel along z, unlike the others.")


def test_the_option_works_in_the_commands_and_bad_values_are_refused(tmp_path, capsys):
    table(walk(3)).to_csv(path := tmp_path / "deep.csv", index=False)
    with warnings.catch_warnings(action="ignore"):
        assert main(["inspect", str(path), "--dims", "2"]) == 0
    assert "20 in 2-D" in capsys.readouterr().out
    with pytest.raises(prwv.InputError, match="only 2 axes"):
        prwv.read_tracks(table(walk(2)), dims=3)
    with pytest.raises(prwv.InputError, match="Give 1, 2 or 3"):
        prwv.read_tracks(path, dims=4)
