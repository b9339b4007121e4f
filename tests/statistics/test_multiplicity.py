"""Many conditions raise no more false alarms than one, and what is really there is still found."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prwv_infer as prwv
from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.assessment import theory
from prwv_infer.assessment.checking import misses
from prwv_infer.assessment.tracking import noise_differs
from prwv_infer.findings import Interval
from prwv_infer.inference.autocorrelation.posterior import FitTest
from prwv_infer.measurement import movies, quality
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.axes import preferred_axis
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.multiplicity import errors, step_up
from prwv_infer.statistics.turning import circling

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


def passing(p, **options):
    return np.array(list(step_up(range(len(p)), lambda well, tests: p[well] <= 0.01 / tests, **options).values()))


def walk(rng, cells=20, frames=30, turn=0.0, drift=0.0, shake=0.0, stretch=1.0):
    """Positions as x + iy, by cell and frame."""
    velocity = [np.zeros(cells, complex)]
    for _ in range(frames + 20):
        velocity.append(0.8 * np.exp(1j * turn) * velocity[-1] + rng.normal(size=(cells, 2)) @ [stretch, 1j])
    start, stage = 1000 * rng.random((cells, 1, 2)) @ [1, 1j], shake * rng.normal(size=(frames, 2)) @ [1, 1j]
    return np.cumsum(np.array(velocity[21:]) + drift, axis=0).T + start + stage


def plate(*wells):
    tables = []
    for index, place in enumerate(wells):
        track, frame = np.indices(place.shape).reshape(2, -1)
        columns = {"track": track, "t [min]": 2 * frame, "x [um]": place.real.ravel(), "y [um]": place.imag.ravel()}
        tables.append(pd.DataFrame(columns).assign(condition=f"well {index}" if index else "control"))
    return prwv.read_tracks(pd.concat(tables))


def test_step_up_is_the_procedure_of_benjamini_and_hochberg():
    rng = np.random.default_rng(1)
    for _ in range(200):
        p = rng.random(30) ** rng.uniform(1, 8)
        assert (passing(p, level=1) == (stats.false_discovery_control(p) <= 0.01)).all()


def test_a_null_plate_has_a_finding_about_as_seldom_as_one_well():
    alarms = sum(passing(p).any() for p in np.random.default_rng(1).random((500, 384)))
    assert alarms <= stats.binom.isf(1e-4, 500, 0.02)  # Uncorrected, 98% of the plates have one.


def test_a_weak_effect_that_many_wells_share_is_not_corrected_away():
    p = np.where(np.arange(384) < 60, 0.008, 0.5)
    assert passing(p).sum() == 60
    assert not passing(p[56:]).any()


def test_the_standard_errors_keep_the_chance_of_any_alarm():
    assert errors(3.3, 1) == 3.3
    assert 384 * stats.norm.sf(errors(3, 384)) == pytest.approx(stats.norm.sf(3))
    assert 384 * stats.t.sf(errors(3, 384, 9), 9) == pytest.approx(stats.t.sf(3, 9))


@pytest.mark.parametrize(
    ("effect", "code", "shows"),
    [
        ({"turn": 0.12}, "circling", lambda seen: seen.circling),
        ({"drift": 0.6}, "shared_direction", lambda seen: seen.alignment),
        ({"shake": 1, "cells": 12}, "stage_shakes", lambda seen: seen.stage.found),
    ],
    ids=["circling", "direction", "stage"],
)
def test_a_marginal_well_counts_alone_and_among_its_like_but_not_among_ordinary_ones(effect, code, shows):
    rng = np.random.default_rng(1)

    def shown(place, tests):
        return shows(Inspection(plate(place), Assay(tests=tests)))

    def named(*wells):
        return {each.condition for each in quality.diagnose(plate(*wells)) if each.code == code}

    marginal = next(x for x in (walk(rng, **effect) for _ in range(500)) if shown(x, 1) and not shown(x, 20))
    ordinary = next(x for x in (walk(rng) for _ in range(500)) if not shown(x, 1))
    strong = walk(rng, **{name: 5 * size for name, size in effect.items()} | {"cells": 60})
    assert len(named(marginal)) == 1
    assert len(named(*[marginal] * 20)) == 20
    assert named(*[ordinary] * 38, marginal, strong) == {"well 39"}


def test_a_whole_run_corrects_direction_and_axis():
    rng = np.random.default_rng(1)

    def marginal(shows, **effect):
        wells = (walk(rng, **effect) for _ in range(500))
        return next(x for x in wells if shows(plate(x), 1) and not shows(plate(x), 8))

    def directed(tracks, tests):
        return Inspection(tracks, Assay(tests=tests)).heading.clear

    def aligned(tracks, tests):
        return preferred_axis(Moves(tracks, 2.0, 1), tests).found

    def found(*wells):
        conditions = Experiment.of(plate(*wells), Options()).measurement.conditions
        return any(x.direction.clear for x in conditions), any(x.axis.found for x in conditions)

    def quiet(place):
        return not (directed(plate(place), 1) or aligned(plate(place), 1) or circling(plate(place)))

    ordinary = next(filter(quiet, (walk(rng) for _ in range(500))))
    for index, well in enumerate([marginal(directed, drift=0.45), marginal(aligned, stretch=1.15)]):
        assert found(well)[index]
        assert not found(*[ordinary] * 7, well)[index]


def test_one_well_in_many_neither_picks_prw_v_nor_rejects_it_by_chance(monkeypatch):
    def fitted(name, numbers, interval, last, tests=1):
        gain, p, miss = numbers
        curves = {"prw": theory.Curve(FitTest(3 + gain, 4, 0.5), {}), "prw-v": theory.Curve(FitTest(3, 3, p), {})}
        curves["prw-v"] = replace(curves["prw-v"], msd_miss=miss, msd_error=0.1)
        return theory.Theory(name, "several" if stats.chi2.sf(gain, 1) / 2 < 0.01 / tests else "one", curves)

    def told(*wells):
        found = theory.fit_theories(dict(enumerate(wells)), 2, dict.fromkeys(range(len(wells))))
        return [x.condition for x in found if x.outcome == "several"], [
            x.condition for x in found if not x.quoted.describes
        ]

    monkeypatch.setattr(theory, "fit_theory", fitted)
    ordinary, marginal, strong = (0, 0.5, 1.05), (8, 0.002, 1.25), (30, 1e-8, 1.05)
    assert told(marginal) == ([0], [0])
    assert told(strong, marginal, (0, 0.5, 2), *[ordinary] * 381) == ([0], [0, 2])


def test_among_many_wells_that_scatter_only_a_true_outlier_is_odd():
    speeds = np.exp(0.2 * stats.norm.ppf((np.arange(384) + 0.5) / 384))

    def odd(values):
        table = pd.DataFrame({"step_speed": values, "step_speed_low": values / 1.1, "step_speed_high": values * 1.1})
        return np.flatnonzero(movies.with_odd(table)["odd"]).tolist()

    assert speeds.max() > 1.8
    assert odd(np.append(speeds, 3)) == [384]
    assert odd(np.array([0.8, 1, 1.6])) == [2]


def test_a_median_track_that_is_short_by_chance_is_not_unlike_the_reference():
    def well(middle):
        frames = np.round(middle * np.exp(stats.norm.ppf((np.arange(11) + 0.5) / 11) * 0.8)).astype(int)
        tracks = [
            pd.DataFrame({"track": i, "t": np.arange(n + 1), "x": np.arange(n + 1)}) for i, n in enumerate(frames)
        ]
        return prwv.read_tracks(pd.concat(tracks))

    def unlike(*wells):
        found = quality.unlike(dict(enumerate(wells)), 0)
        return [each.condition for each in found if each.code == "unlike_tracks"]

    usual, shorter, shortest = well(100), well(45), well(10)
    assert unlike(usual, shorter) == [1]
    assert unlike(usual, shorter, shortest, *[usual] * 93) == [2]


def test_noise_must_differ_more_clearly_among_many_wells():
    def found(wells):
        shares = [Interval(0.1, 0.0, 0.2), Interval(0.35, 0.25, 0.45), *[Interval(0.1, 0.0, 0.2)] * (wells - 2)]
        curves = [{"prw-v": theory.Curve(FitTest(3, 3, 0.5), {"noise_share": share})} for share in shares]
        rows = [(well, 0, *each) for well in range(1, wells) for each in (("speed", 1.2), ("corrected_speed", 1.0))]
        effects = pd.DataFrame(rows, columns=["term", "reference", "quantity", "estimate"]).itertuples()
        return [x.condition for x in noise_differs(effects, [theory.Theory(i, "one", x) for i, x in enumerate(curves)])]

    assert (found(2), found(384)) == ([1], [])


@pytest.mark.parametrize(("miss", "alone", "among_many"), [(2.6, "beyond", "undetermined"), (8, "beyond", "beyond")])
def test_a_marginal_miss_of_a_check_is_undetermined_among_many_wells(miss, alone, among_many):
    class Summaries:
        lag = dict.fromkeys(["autocorrelation"], 2.0)

    values = 0.1 * np.append(miss, stats.norm.ppf((np.arange(200) + 0.5) / 200))[:, None]
    results = [misses.score({"autocorrelation": values}, Summaries, 2, tests)["result"].item() for tests in (1, 384)]
    assert results == [alone, among_many]
