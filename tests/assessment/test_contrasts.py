"""Contrasts: from given posteriors, and from simulated tracks."""

import json

import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from scipy import stats

import prwv_infer as prwv
from prwv_infer.analysis.contrasts import assemble
from prwv_infer.assessment.ratios import Replicate
from prwv_infer.designs.reference import chosen_reference
from prwv_infer.files import strict
from prwv_infer.measurement.values import Group
from prwv_infer.report.contrasts import Contrast
from prwv_infer.report.sentences.wording import say

NORMAL = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)


def replicate(v0, persistence, diffusion=None, **flags):
    draws = {"v0": v0 * np.exp(0.02 * NORMAL), "median_persistence": persistence * np.exp(0.05 * NORMAL)}
    draws["typical_diffusion"] = v0**2 * persistence * np.exp(0.05 * NORMAL)
    draws["diffusion"] = draws["typical_diffusion"] if diffusion is None else diffusion
    return Replicate(
        draws, [], pd.DataFrame(), interval=2, **{"resolved": True, "converged": True, "held": False} | flags
    )


def assembled(replicates, reference, paired=True):
    dishes = {Group(*dish): each for dish, each in replicates.items()}
    return assemble(dishes, reference, model=prwv.Model(), units=("um", "min"), seed=1, paired=paired).contrast


def of_days(days, speed=1.0, persistence=1.0, *, paired=True, **flags):
    replicates = {("control", str(i)): replicate(3 * day, 10) for i, day in enumerate(days)}
    replicates |= {
        ("drug", str(i)): replicate(3 * day * speed, 10 * persistence, **flags) for i, day in enumerate(days)
    }
    return assembled(replicates, "control", paired)


@pytest.mark.parametrize(
    ("effect", "change", "words"),
    [
        ({}, "none", "no clear change in speed or persistence"),
        ({"speed": 0.6}, "speed", "the change is in speed"),
        ({"persistence": 2}, "persistence", "the change is in persistence"),
        ({"speed": 0.6, "persistence": 2}, "both", "both speed and persistence"),
        ({"speed": 0.6, "resolved": False}, "diffusion", "not resolved by the frame interval"),
        ({"speed": 0.6, "converged": False}, "unknown", "did NOT converge"),
        ({"speed": 0.6, "held": True}, "unknown", "was fixed"),
    ],
)
def test_a_change_is_attributed_only_when_it_can_be(effect, change, words):
    result = of_days([1, 1.05, 0.95], **effect)
    assert result.changes == {"drug": change}
    assert words in result.text


def test_pairing_removes_the_effect_of_the_day():
    days = [0.6, 1, 1.7, 1.2]
    assert of_days(days, speed=0.8).changes["drug"] == "speed"
    assert of_days(days, speed=0.8, paired=False).changes["drug"] == "none"


def test_single_dishes_give_the_plain_ratio_and_a_warning():
    result = of_days([1], speed=0.8)
    row = result.table.set_index("parameter").loc["v0"]
    expected = 0.8 * np.exp(np.array([0, -1.96, 1.96]) * 0.02 * np.sqrt(2))
    assert [row.ratio, row.low, row.high] == pytest.approx(expected, rel=2e-3)
    assert (row.design, row.p_increase) == ("single", pytest.approx(0))
    assert "With one dish for each condition" in result.warnings[0]


@pytest.mark.parametrize("days", [[1], [1, 1.1, 0.9]])
@pytest.mark.parametrize("infinite", [0.01, 0.3])
def test_an_infinite_diffusion_coefficient_never_becomes_a_number(days, infinite):
    result = of_days(days, diffusion=np.where(stats.norm.sf(NORMAL) < infinite, np.inf, 90 * np.exp(0.3 * NORMAL)))
    assert np.isfinite(result.table[["ratio", "low", "high"]]).all(axis=None)
    assert ("diffusion" in set(result.table["parameter"])) == (infinite < 0.025) == ("infinite" not in result.text)


@pytest.mark.parametrize(
    ("names", "reference", "reason"),
    [
        (["drug", "DMSO"], "DMSO", "named like"),
        (["WT drug", "WT_ctrl", "positive control"], "WT_ctrl", "named like"),
        (["LPA_p8", "LPA_p14", "control_p8", "control_p14"], "control_p8", "named like"),
        (["KO 0", "KO 100", "WT 100", "WT 0"], "WT 0", "named like"),
        (["0.1 uM", "10 uM", "0 uM"], "0 uM", "named like"),
        (["siRac1", "siControl"], "siControl", "named like"),
        (["A01", "A10", "B02"], "A01", "comes first"),
        (["control 1", "control 2"], "control 1", "comes first"),
        (["a", "growth"], "a", "comes first"),
    ],
)
def test_the_choice_of_reference_is_explained(names, reference, reason):
    chosen, (note,) = chosen_reference(names, None)
    assert chosen == reference
    assert reason in say([note])[0]


def test_replicates_pair_by_label_and_none_is_dropped():
    days = {"1": 0.5, "2": 1, "3": 2, "4": 1.4}
    replicates = {("c", label): replicate(3 * day, 10) for label, day in days.items()}
    replicates |= {("d", label): replicate(2.4 * days[label], 10) for label in "321"}
    replicates |= {("e", "1"): replicate(1.5 * days["1"], 10)}  # Against all the controls it would be 0.23.
    result = assembled(replicates, "c")
    speeds = result.table.query("parameter == 'v0'")
    assert speeds["ratio"].tolist() == pytest.approx([0.8, 0.5], rel=0.01)
    assert speeds["design"].tolist() == ["paired", "paired"]
    assert not result.warnings


def test_a_screen_lists_no_well_for_a_reference_that_is_low_by_chance():
    scores = stats.norm.ppf((np.arange(23) + 0.5) / 23)
    replicates = {(f"well {i}", None): replicate(3 * np.exp(0.02 * z), 10) for i, z in enumerate(scores)}
    replicates |= {("DMSO", None): replicate(3 * np.exp(-0.05), 10), ("hit", None): replicate(6, 10)}
    result = assembled(replicates, "DMSO")
    assert {name: change for name, change in result.changes.items() if change != "none"} == {"hit": "speed"}


def test_halved_persistence_is_found_in_tracks():
    rng = np.random.default_rng(3)
    tables = [
        prwv.simulate(v0=v0 * rng.lognormal(0, 0.05), tau_p=tau_p, noise=0.5, cells=cells, frames=60, dt=dt, seed=rng)
        .to_frame()
        .assign(condition=condition, replicate=day)
        for condition, tau_p, dt in (("a drug", 8, 1), ("control", 16, 2))
        for day, v0, cells in (("Mon", 2, 20), ("Tue", 3, 20), ("Wed", 4, 20), ("Thu", 3, 1))
    ]
    with pytest.warns(prwv.PrwvWarning, match="Left out of the contrasts: .* / Thu could not be fitted"):
        result = prwv.contrast(prwv.read_tracks(pd.concat(tables)), model="prw", seed=1, draws=500, cores=1)
    table = result.table.set_index("parameter")
    assert (result.reference, result.changes) == ("control", {"a drug": "persistence"})
    for name, truth in {"v0": 1, "mean_speed": 1, "median_persistence": 0.5, "diffusion": 0.5}.items():
        assert agrees(table.loc[name], truth)
    speeds = result.replicates.query("parameter == 'v0' and condition == 'control'").set_index("replicate")["median"]
    assert speeds[["Mon", "Tue", "Wed"]].tolist() == pytest.approx([2, 3, 4], rel=0.2)
    assert result.cells.groupby(["condition", "replicate"]).size().tolist() == [20] * 6
    assert repr(Contrast._from_json(json.loads(json.dumps(strict(result._to_json()))))) == repr(result)


def test_a_misfit_is_part_of_the_result():
    tables = [
        prwv.simulate(v0=3, tau_p=9, speed_spread=spread, cells=40, frames=50, dt=2, seed=1)
        .to_frame()
        .assign(condition=name)
        for name, spread in (("control", 0.0), ("mixed", 0.7))
    ]
    with pytest.warns(prwv.PrwvWarning):
        result = prwv.contrast(prwv.read_tracks(pd.concat(tables)), model="prw", seed=1, draws=500, cores=1)
    assert "The prw model misfits mixed" in result.text


def test_a_share_near_zero_gets_no_ratio():
    # With no stuck cell on either side, the share is only as far below its prior as the cells have pushed it.
    tables = [
        prwv.simulate(v0=3, tau_p=9, noise=0.5, cells=cells, frames=20, dt=2, seed=1).to_frame().assign(condition=name)
        for name, cells in (("control", 300), ("few", 30))
    ]
    with pytest.warns(prwv.PrwvWarning):
        result = prwv.contrast(prwv.read_tracks(pd.concat(tables)), model="prw-v+stuck", seed=1, draws=500, cores=1)
    assert result.changes == {"few": "none"}
    assert not {"stuck_share", "persistence_spread"} & set(result.table["parameter"])
    assert (result.replicates["parameter"] == "stuck_share").sum() == 2


def test_one_condition_is_refused():
    with pytest.raises(prwv.InputError, match="at least 2 conditions"):
        prwv.contrast(prwv.simulate(v0=3, tau_p=9, cells=5, frames=9, dt=2, seed=1))
