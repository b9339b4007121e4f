"""Doses in several units, series of several drugs, and curves that are held to their dishes."""

import json

import designs
import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from matplotlib.figure import Figure

import prwv_infer as prwv
from prwv_infer.designs.amounts import amounts
from prwv_infer.designs.curves import fitted
from prwv_infer.designs.design import Design, Reading, Readings
from prwv_infer.designs.question import asked
from prwv_infer.designs.series import Series
from prwv_infer.measurement.values import Group

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")
DOSES = (0, 1, 3, 10, 30, 100, 300, 1000)


def falling(dose, half=10):
    return 1 - 0.6 * dose / (dose + half)


def question(dishes, design=None):
    table = designs.experiment([{"factor": 1} | dish for dish in dishes], 0.03, 1, cells=8, frames=12)
    return asked(prwv.read_tracks(table), None, True, design, "dose")


def curve_of(ratios, seed, days="abc", error=0.03):
    """Of dishes with these ratios by dose."""
    rng, levels = np.random.default_rng(seed), {Group(str(dose), day): str(dose) for dose in ratios for day in days}
    readings = {x: Reading(np.log(ratios[int(dose)]) + error * rng.normal(), error) for x, dose in levels.items()}
    doses = np.repeat(list(ratios), len(days)).astype(float)
    return fitted(Series(None, Design.of_levels(levels, "0", True), doses), Readings(readings, True))


@pytest.mark.parametrize(
    ("texts", "header", "numbers", "unit"),
    [
        (["0 uM", "1 nM", "10 nM"], "", [0, 1, 10], "nM"),
        (["0", "30nM", "300 nM", "0.3 µM", "1 μM", "2 mM"], "", [0, 30, 300, 300, 1000, 2e6], "nM"),
        (["0", "500 nM", "2"], "uM", [0, 0.5, 2], "uM"),
        (["1e-9 M", "5 nmol/L", "7 nmol/L"], "", [1, 5, 7], "nmol/L"),
        (["10 ng/ml", "50 ng/ml", "1 µg/mL"], "", [10, 50, 1000], "ng/ml"),
        (["0 %", "2 Gy", "4 Gy"], "", [0, 2, 4], "Gy"),
    ],
)
def test_doses_are_brought_to_one_unit(texts, header, numbers, unit):
    found = amounts(texts, header)
    assert (list(found.numbers.values()), found.unit) == (numbers, unit)


@pytest.mark.parametrize("odd", ["5 ng/ml", "5", "1,000 nM"])
def test_doses_that_cannot_be_converted_are_refused(odd):
    with pytest.raises(prwv.InputError, match="Give numbers in one unit"):
        question({"dose": dose} for dose in ("0", "1 nM", "10 nM", "100 nM", odd))


def test_units_may_have_a_column_of_their_own():
    found = question({"dose": x, "unit": unit} for x, unit in ((0, "uM"), (10, "nM"), (100, "nM"), (1, "uM")))
    assert (list(found.series[0].doses), found.amounts.unit, found.doubts) == ([0, 10, 100, 1000], "nM", [])


def test_a_killing_dose_and_mixed_units_leave_the_half_dose_right(tmp_path):
    dishes = designs.dose_series(lambda dose: falling(dose) if dose < 1000 else 0.1, DOSES)
    table = designs.experiment(dishes, 0.01, 3, cells=40, frames=30)
    table["dose"] = table["dose"].map({dose: f"{dose} nM" for dose in DOSES} | {0: "0 uM", 1000: "1 uM"})
    result = prwv.analyse(table, tmp_path, dose="dose", quantities="speed", exact=False, progress=False)
    row = json.loads((tmp_path / "results.json").read_text("utf-8"))["dose_response"][0]
    assert (row["resolved"], row["unit"], row["left_out"]) == (True, "nM", 1000)
    assert agrees(row["half_dose"], 10)
    assert agrees(row["largest_ratio"], 0.4)
    assert prwv.Analysis(tmp_path).tables["dose_response"].loc[0, ["unit", "left_out"]].tolist() == ["nM", 1000]
    assert "1000 nM is left out of the curve" in result.findings[0]
    assert "highest dose (1000 nM) was excluded" in result.methods
    assert "1 uM is 1000 nM" in (tmp_path / "report.html").read_text("utf-8")
    drawn = pd.read_csv(tmp_path / "figures" / "paper_a.csv").groupby("source")["x: dose"].max()
    assert drawn.to_dict() == pytest.approx({"dish": 1000, "fit": 300})


@pytest.mark.parametrize(
    ("ratios", "outcomes"),
    [
        ({0: 1, 1: 0.95, 3: 0.87, 10: 0.72, 30: 0.58, 1000: 0.2}, {"no plateau", "misfit"}),
        (dict(zip(DOSES, (1, 0.8, 0.6, 0.6, 0.6, 0.6, 0.2, 0.2), strict=True)), {"misfit"}),
    ],
)
def test_a_plateau_that_the_dishes_do_not_show_gives_no_half_dose(ratios, outcomes):
    assert {curve_of(ratios, seed).outcome for seed in range(2)} <= outcomes


def test_a_top_dose_on_the_curve_stays_in_it():
    found = [curve_of({dose: falling(dose, 60) for dose in DOSES}, seed) for seed in range(3)]
    assert sum(outcome == "resolved" and curve.doses.max() == 1000 for curve, outcome in found) >= 2


def test_single_dishes_that_rise_and_fall_are_unsteady_and_get_no_curve():
    factors = {0: 1, 10: 1.8, 20: 1.8, 40: 1.3, 60: 0.8, 80: 1.4, 100: 1.4}
    table = designs.experiment([{"dose": x, "factor": y} for x, y in factors.items()], 0, 1, cells=60, frames=20)
    found = prwv.effects(prwv.read_tracks(table), dose="dose", quantities="speed")
    assert found.dose_response["outcome"][0] == "unsteady"
    ax = prwv.plot.effects(found, "speed", ax=Figure().subplots())
    assert not any(len(line.get_xdata()) for line in ax.lines if line.get_linestyle() != "None")
    bars = np.array([bar for each in ax.collections if hasattr(each, "get_segments") for bar in each.get_segments()])
    measured = prwv.measure(prwv.read_tracks(table, columns={"condition": "dose"})).query("quantity == 'speed'")
    assert bars[:, 0, 0].tolist() == list(factors)
    assert bars[:, :, 1] == pytest.approx(measured[["low", "high"]].drop_duplicates().to_numpy(), rel=0.03)


def test_two_drugs_in_one_dose_column_get_a_curve_each():
    dishes = [{"drug": None, "dose": 0, "replicate": day, "factor": 1} for day in "abc"]
    for drug, half in (("A", 3), ("B", 30)):
        dishes += [{"drug": drug} | x for x in designs.dose_series(lambda z, half=half: falling(z, half), DOSES[1:])]
    table = designs.experiment(dishes, 0.01, 2, cells=30, frames=20)
    table["track"] = np.arange(len(table)) // 20
    found = prwv.effects(prwv.read_tracks(table), dose="dose", quantities="speed")
    rows = found.dose_response.set_index("series")
    for drug, half in (("A", 3), ("B", 30)):
        own = rows.loc[drug]
        assert agrees({"median": own["half_dose"], "low": own["half_dose_low"], "high": own["half_dose_high"]}, half)
    assert not found.warnings


def test_each_cell_line_keeps_its_own_vehicle():
    treatments = [("DMSO", 0), *((drug, dose) for drug in "AB" for dose in (1, 3, 10)), ("positive", 5)]
    found = question({"cell line": x, "compound": drug, "dose": dose} for x in "PQ" for drug, dose in treatments)
    members = {each.name: [dish.condition for dish in each.design.dishes] for each in found.series}
    assert (len(members), found.doubts) == (6, [])
    assert members["Q, B"] == ["Q, DMSO, dose 0", "Q, B, dose 1", "Q, B, dose 3", "Q, B, dose 10"]
    assert members["P, positive"] == ["P, DMSO, dose 0", "P, positive, dose 5"]


@pytest.mark.parametrize(("column", "pooled"), [("coating", True), ("hours", True), ("batch", False)])
def test_any_other_column_that_divides_the_dishes_is_named(column, pooled):
    dishes = [{column: x, "dose": dose} for x in (24, 48) for dose in (0, 1, 3, 10)]
    found = question(dishes)
    assert [(x.code, x.details[0].column) for x in found.doubts] == [("doses_pooled", column)] * pooled
    parted = question(dishes, column)
    assert (len(found.series), len(parted.series), parted.doubts) == (1, 2, [])


def test_a_column_that_only_names_the_doses_parts_nothing():
    found = question({"treatment": f"T{dose}", "dose": dose, "replicate": x} for dose in DOSES for x in "ab")
    assert (len(found.series), found.doubts) == (1, [])
