"""Motion that changes during a movie: its course, phases, responses, and movies that do not match."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from matplotlib import pyplot
from scenes import scene

import prwv_infer as prwv
from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.cli import main
from prwv_infer.report.sentences import answer
from prwv_infer.results.whole import Run
from prwv_infer.statistics.stage import stage_motion

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")
T, X, Y = "t [min]", "x [um]", "y [um]"
PHASES = "before=0,after=60min"


def paced(tracks, pace=lambda t: 1 + 0 * t, flow=lambda t: 0 * t):
    """The tracks with each step multiplied by `pace`, and with a velocity `flow` along x."""
    middles, steps = tracks.t - tracks.interval / 2, np.diff(tracks.positions, axis=0, prepend=0)
    steps = steps * pace(middles)[:, None] + np.outer(flow(middles), [tracks.interval, 0])
    steps[tracks.offsets[:-1]] = 0
    return replace(tracks, positions=pd.DataFrame(steps).groupby(tracks.cell).cumsum().to_numpy())


def slowing(t, left=0.4):
    return left + (1 - left) * 0.5 ** (np.maximum(t - 60, 0) / 10)


def tiring(t):
    return np.exp(-t / 300)


def dish(seed, pace, cells=40, frames=81, **labels):
    return paced(scene("speeds", seed, cells=cells, frames=frames, noise=0.1), pace).to_frame().assign(**labels)


def results_of(data, **options):
    tracks = data if isinstance(data, prwv.Tracks) else prwv.read_tracks(data)
    return Experiment.of(tracks, Options(**options)).results(Run("", 0, {}))


def found(results, code):
    return {each.condition: each.numbers for each in results.diagnostics if each.code == code}


@pytest.fixture(scope="module")
def table():
    paces = {"control": tiring, "drug": lambda t: tiring(t) * slowing(t)}
    return pd.concat(
        dish(3 * day + side, pace, condition=name, replicate=f"day {day}")
        for day in range(3)
        for side, (name, pace) in enumerate(paces.items())
    ).reset_index(drop=True)


@pytest.fixture(scope="module")
def result(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("time")
    table.to_csv(folder / "tracks.csv", index=False)
    assert main(["measure", str(folder / "tracks.csv"), "--phases", PHASES, "--out", str(folder / "out")]) == 0
    return prwv.Analysis(folder / "out")


def steps_of(table):
    own = table.groupby(["condition", "replicate", "track"])[[X, Y]].diff()
    return table.assign(speed=np.hypot(own[X], own[Y]) / 2, velocity_x=own[X] / 2, time=table[T] - 1).dropna()


def test_the_time_course_and_the_phases_agree_with_plain_pandas(table, result):
    steps, course = steps_of(table).query("condition == 'drug'"), result.tables["time_course"]
    for name in ("speed", "velocity_x"):
        own = course.query("condition == 'drug' and replicate == 'day 1' and quantity == @name")
        day = steps.query("replicate == 'day 1'")
        np.testing.assert_allclose(own["value"], day.groupby(day["time"] // 4)[name].mean(), rtol=1e-6)
        by_cell = day[day["time"] < 4].groupby("track")[name].mean()
        assert (own["high"] - own["value"]).iloc[0] == pytest.approx(2.0227 * by_cell.sem(), rel=1e-3)
        assert set(own["cells"]) == {40}
        rows = result.tables["measured"].query("condition == 'drug' and replicate.isna() and quantity == @name")
        expected = steps.groupby(np.where(steps["time"] < 60, "before", "after"))[name].mean()
        assert rows.set_index("phase")["value"][["before", "after"]].to_dict() == pytest.approx(expected.to_dict())


def test_a_change_is_given_against_the_first_phase_and_against_a_reference_that_tires(result):
    saved, t = json.loads((result.folder / "results.json").read_text("utf-8")), np.arange(1, 160, 2)
    rows = {(x["condition"], x["against"]): x for x in saved["phase_effects"] if x["quantity"] == "speed"}
    own, relative = tiring(t[30:]).mean() / tiring(t[:30]).mean(), np.average(slowing(t[30:]), weights=tiring(t[30:]))
    truths = {("control", "first_phase"): own, ("drug", "first_phase"): own * relative, ("drug", "reference"): relative}
    assert {key: row["estimate"] for key, row in rows.items()} == pytest.approx(truths, rel=0.12)
    assert all(agrees(rows[key], truth) for key, truth in truths.items())
    assert rows["drug", "reference"]["clear"]
    assert f"×{rows['drug', 'reference']['estimate']:.2f}" in result.findings[0]
    assert not {"not_steady", "cells_not_followed"} & {each["code"] for each in saved["diagnostics"]}
    assert (result.folder / "figures" / "time_course.pdf").is_file()


def test_the_time_course_can_be_drawn_from_saved_results(result):
    lines = {line.get_label().strip(): line for line in prwv.plot.time_course(result, "speed").lines}
    expected = result.tables["time_course"].query("condition == 'drug' and replicate.isna() and quantity == 'speed'")
    np.testing.assert_allclose(lines["drug"].get_ydata(), expected["value"])
    with pytest.raises(prwv.InputError, match="velocity_x"):
        prwv.plot.time_course(result, "persistence")
    pyplot.close("all")


def test_half_times_are_found_and_those_out_of_reach_are_not_resolved():
    def outcomes(**change):
        results = results_of(paced(scene("plain", 1, cells=150, frames=81, noise=0.1), **change), phases=PHASES)
        return {each.quantity: each for each in results.responses}

    both = outcomes(flow=lambda t: 3 * (1 - slowing(t, 0)))
    assert agrees(both["velocity_x"].half_time._asdict(), 10)
    assert agrees(outcomes(pace=slowing)["speed"].half_time._asdict(), 10)
    assert outcomes(pace=lambda t: np.where(t < 60, 1, 0.3))["speed"].outcome == "quick"
    assert outcomes(pace=lambda t: 1 + np.maximum(t - 60, 0) / 40)["speed"].outcome == "slow"
    assert outcomes()["speed"].outcome == "absent"


def test_a_change_is_that_of_the_same_cells_although_fast_ones_leave():
    table = pd.concat([dish(1, np.ones_like), dish(2, lambda t: 3 + 0 * t, frames=31, track=lambda x: x.track + "f")])
    results = results_of(table, phases=PHASES)
    before, after = (phase.measured.of(None)["speed"].value for phase in results.phases)
    assert after / before < 0.7
    assert agrees(vars(next(x for x in results.phases[1].own if x.quantity == "speed")), 1)
    assert not found(results_of(table), "not_steady")


def test_tracks_that_break_at_the_switch_are_compared_with_a_warning():
    table = dish(1, lambda t: np.where(t < 60, 1, 0.5))
    results = results_of(table.assign(track=table["track"] + np.where(table[T] > 60, "b", "")), phases=PHASES)
    assert found(results, "cells_not_followed") == {None: {"phase": "after"}}
    assert agrees(vars(next(x for x in results.phases[1].own if x.quantity == "speed")), 0.5)


def test_phases_come_from_an_option_a_column_or_a_sample_sheet(table, tmp_path):
    table = table.query("replicate == 'day 0'")
    expected = prwv.measure(prwv.read_tracks(table), phases={"before": 0, "after": "1 h"})
    assert set(expected["phase"].dropna()) == {"before", "after"}
    column = prwv.read_tracks(table.assign(phase=np.where(table[T] < 60, "before", "after")))
    pd.testing.assert_frame_equal(prwv.measure(column), expected)
    for name, own in table.groupby("condition"):  # The drug's movie runs on a later clock.
        own.assign(**{T: own[T] + 500 * (name == "drug")}).to_csv(tmp_path / f"{name}.csv", index=False)
    sheet = {"file": ["control.csv", "drug.csv"], "phases": [PHASES, "before=500, after=560 min"]}
    pd.DataFrame(sheet).to_csv(tmp_path / "sheet.csv", index=False)
    np.testing.assert_allclose(prwv.measure(prwv.read_tracks(tmp_path / "sheet.csv"))["value"], expected["value"])


def test_a_column_of_each_cells_own_phase_is_not_taken_for_the_movies(table):
    own = np.where(table[T] < table["track"].astype(int) + 20, "G1", "S")
    tracks = prwv.read_tracks(table.assign(phase=own))
    assert tracks.variables is None
    assert any("phase" in note for note in tracks.notes)


@pytest.mark.parametrize(
    ("phases", "words"),
    [
        ("before,after", "name and start"),
        ("a=0", "two names"),
        ("a=0,a=60", "none twice"),
        ("a=60,b=0", "order of time"),
        ("a=0,b=3h", 'in the phase "b". Its times run from 0 to 160 min'),
        ("a=0,b=6um", "start of the phase"),
    ],
)
def test_bad_phases_are_refused(table, phases, words):
    with pytest.raises(prwv.InputError, match=words):
        prwv.measure(prwv.read_tracks(table), phases=phases)


def test_a_design_and_a_dose_act_on_each_dishs_change():
    def series(dose, seed):
        return dish(seed, lambda t: np.where(t < 60, 1 + seed / 4, (1 + seed / 4) * 0.5**dose), 30, 50, dose=dose)

    tracks = prwv.read_tracks(pd.concat(series(dose, dose) for dose in range(4)))
    slope = prwv.effects(tracks, "dose", phases=PHASES).phase_effects.query("against == 'reference'")
    assert slope.set_index("quantity").loc["speed", "estimate"] == pytest.approx(0.5, rel=0.15)
    results = results_of(tracks, dose="dose", phases=PHASES)
    ratios = [x.estimate for x in results.phases[1].relative if x.quantity == "speed"]
    assert ratios == pytest.approx([0.5, 0.25, 0.125], rel=0.3)
    assert "dose" in answer.findings(results)[0]


def test_each_phase_is_fitted_apart(tmp_path):
    table = dish(1, lambda t: np.where(t < 60, 1, 0.5), 30, 61)
    result = prwv.analyse(table, tmp_path, phases=PHASES, models="prw-s", seed=1, cores=1, progress=False)
    before, after = (prwv.Analysis(tmp_path).fit(name) for name in ("before", "after"))
    assert (before.tracks.t.max(), after.tracks.t.min()) == (60, 60)
    assert np.median(after.draws("v0")) / np.median(before.draws("v0")) == pytest.approx(0.5, rel=0.25)
    assert set(result.headline["condition"]) == {"before", "after"}
    assert 'href="by-phase/report.html"' in (tmp_path / "report.html").read_text("utf-8")


def test_a_shift_is_noticed_with_its_time_and_its_size():
    tracks = paced(scene("speeds+shake", 1, cells=80, shake=0.2), pace=lambda t: np.where(t < 120, 1, 0.5))
    speed = found(results_of(tracks), "not_steady")[None]["speed"]
    assert speed["time"] == pytest.approx(120, abs=12)
    assert speed["after"] / speed["before"] == pytest.approx(0.5, rel=0.2)


@pytest.mark.parametrize("name", ["pauses", "shake", "wander", "slab"])
def test_steady_cells_are_not_called_unsteady(name):
    assert sum(bool(found(results_of(scene(name, seed, cells=40)), "not_steady")) for seed in range(4)) <= 1


@pytest.mark.parametrize("shake", [0, 1])
def test_a_response_stays_in_the_tracks_and_only_a_shake_is_taken_for_the_stage(shake):
    plain = paced(scene("plain", 1, cells=60), flow=lambda t: np.where(t < 100, 1.5, -1.5))
    offsets = shake * np.random.default_rng(1).normal(size=(100, 2))
    tracks = replace(plain, positions=plain.positions + offsets[plain.frame])
    results, stage = results_of(tracks), stage_motion(tracks)
    turn = found(results, "not_steady")[None]["velocity_x"]
    assert (turn["time"], turn["before"], turn["after"]) == pytest.approx((100, 1.5, -1.5), rel=0.25)
    assert bool(found(results, "stage_shakes")) == bool(shake)

    def speed(own):
        return np.linalg.norm(own.steps()[2], axis=1).mean()

    assert speed(stage.tracks) == pytest.approx(speed(plain), rel=0.05)
    assert speed(stage.settled) == pytest.approx(speed(scene("plain", 1, cells=60)), rel=0.08)


def test_tiring_cells_that_were_filmed_unequally_get_their_ratio_over_the_common_stretch():
    def pace(t):
        return np.exp(-t / 150)

    def both(frames):
        return pd.concat([dish(1, pace, 150, 120, condition="control"), dish(2, pace, 150, frames, condition="drug")])

    results = results_of(both(70))
    numbers = found(results, "unequal_stretches")["drug"]
    assert results.asked[0].estimate > 1.15
    assert (numbers["start"], numbers["end"]) == (0, 138)
    assert agrees(numbers, 1)
    assert not found(results_of(both(118)), "unequal_stretches")


def test_nearly_equal_intervals_give_each_quantity_at_the_time_that_is_printed():
    walk = {"v0": 1, "tau_p": 20, "cells": 1500, "frames": 60}
    parts = [prwv.simulate(**walk, dt=dt, seed=1).to_frame().assign(condition=f"every {dt}") for dt in (2, 2.18)]
    tracks = prwv.read_tracks(pd.concat(parts))
    assert "every 2 to 2.18 min" in repr(tracks)
    results = results_of(tracks, window=(4.36, 21.8))
    assert results.interval == pytest.approx(2.18)
    # One seed gives both nearly the same cells, so their ratios are far closer to 1 than their intervals say.
    assert [x.estimate for x in results.asked[:3]] == pytest.approx([1, 1, 1], abs=0.025)
    distance = np.sqrt(np.pi / 4 * prwv.theory.msd(21.8, v0=1, tau_p=20))
    assert agrees(vars(results.measurement.of("every 2")["displacement"]), distance)
    assert [each.lags[0] for each in results.theory] == pytest.approx([2, 2.18])


def test_an_interval_between_whole_frames_is_reported_as_the_one_that_is_used():
    tracks = scene("plain", 1, cells=20)
    near, whole = (prwv.measure(tracks, interval=interval) for interval in ("11 min", "12 min"))
    assert near["lags"][0] == (12, 12)
    pd.testing.assert_frame_equal(near, whole)
