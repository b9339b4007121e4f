"""Assays in space: targets, flow, the further quantities, neighbours, and the cells' own features."""

import json

import numpy as np
import pandas as pd
import pytest
from assays import T, X, Y, beside_plain, flowing, placed, scratch, sized, without_flow
from intervals import agrees
from matplotlib import pyplot
from scenes import scene
from stages import prepared

import prwv_infer as prwv
from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.analysis.models import FitOptions
from prwv_infer.analysis.phases import as_conditions
from prwv_infer.analysis.recipe import prepare
from prwv_infer.cli import main
from prwv_infer.report.sentences import answer
from prwv_infer.results.whole import Run
from prwv_infer.statistics.targets import gap, parse_target

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


def results_of(data, **options):
    tracks = data if isinstance(data, prwv.Tracks) else prwv.read_tracks(data)
    return Experiment.of(tracks, Options(**options)).results(Run("", 0, {}))


def codes(results):
    return {each.code for each in results.diagnostics}


def values(tracks, **options):
    table = prwv.measure(tracks, **options)
    return table[table["replicate"].isna()].set_index("quantity")


def paired(control, drug, days=3):
    """A table of two conditions, from functions of a seed."""
    sides = (("control", control, 0), ("drug", drug, 50))
    return pd.concat(
        make(day + shift).to_frame().assign(condition=name, replicate=f"day{day}")
        for day in range(days)
        for name, make, shift in sides
    )


def test_the_further_quantities_equal_plain_pandas():
    table = scene("speeds+gaps", 1).to_frame()
    found = beside_plain(table, 200)
    assert len(found) == 8
    exact, neighbours = found.drop("neighbour_correlation"), found.loc["neighbour_correlation"]
    np.testing.assert_allclose(exact["value"], exact["pandas"], rtol=1e-9)
    assert neighbours["value"] == pytest.approx(neighbours["pandas"], abs=0.004)  # Fast cells count less in the mean.


def test_finer_frames_give_the_shape_of_the_path_at_the_interval():
    tracks = scene("plain", 2, frames=121, dt=1.0)
    fine = values(tracks, interval=3, window=(6, 18))["value"]
    thinned = (tracks.to_frame().query(f"frame % 3 == {first}") for first in range(3))
    coarse = sum(values(prwv.read_tracks(own), window=(6, 18))["value"] for own in thinned) / 3
    for name in ("straightness", "turning"):
        assert fine[name] == pytest.approx(coarse[name], rel=1e-3)


@pytest.mark.parametrize("towards", ["gap", "x=500", "500,0,500,10", (500, 10, 500, 0)])
def test_a_scratch_on_a_drifting_stage_gives_its_advance_and_the_cells_own_persistence(towards):
    found = values(scratch(0, drift=0.3), towards=towards)
    assert agrees(found.loc["velocity_towards"], 0.5)
    assert found["high"]["velocity_towards"] < 0.65
    assert agrees(found.loc["persistence"], 10)
    assert found["high"]["persistence"] < 16


def test_a_source_attracts_less_from_afar_and_the_profile_shows_it():
    def pull(places):
        distance = np.linalg.norm(300 - places, axis=1, keepdims=True)
        return (300 - places) / distance * np.exp(-distance / 300)

    experiment = Experiment.of(flowing(scene("plain", 0, 400, 30, v0=0.3), pull), Options(towards=(300, 300)))
    results = experiment.in_full(experiment.results(Run("", 0, {})))
    profile = results.profiles.query("quantity == 'velocity_towards' and distance > 50")
    assert len(profile) > 5
    assert (abs(profile["value"] - np.exp(-profile["distance"] / 300)) < 0.15).all()
    assert agrees(vars(results.measurement.of(None)["persistence"]), 10)


def test_a_drug_that_slows_closure_leads_with_that_and_leaves_persistence(tmp_path):
    table = paired(scratch, lambda seed: scratch(seed, advance=0.2))
    table.to_csv(tmp_path / "tracks.csv", index=False)
    assert main(["measure", str(tmp_path / "tracks.csv"), "--towards", "gap", "--out", str(tmp_path / "out")]) == 0
    result, saved = prwv.Analysis(tmp_path / "out"), json.loads((tmp_path / "out/results.json").read_text("utf-8"))
    effects = result.tables["effects"].set_index("quantity")
    assert agrees(effects.loc["velocity_towards"], -0.3)
    assert agrees(effects.loc["persistence"], 1)
    assert result.findings[0].startswith("Compared with control, velocity towards the target is lower in drug")
    assert [each["point"][0] for each in saved["targets"]] == [pytest.approx(500, abs=25)] * 6
    assert not {"flow_varies", "drift_or_taxis"} & {each["code"] for each in saved["diagnostics"]}
    assert {"speed", "forward_index", "neighbour_correlation"} < set(result.tables["profiles"]["quantity"])
    assert "velocity_towards" in set(result.tables["time_course"]["quantity"])
    assert "one in twenty" in (tmp_path / "out/report.html").read_text("utf-8")
    line = prwv.plot.flow(result, "drug / day1").lines[-1]
    assert line.get_xdata() == pytest.approx([500, 500], abs=50)
    with pytest.raises(prwv.InputError, match="no map of"):
        prwv.plot.flow(result, "day9")
    pyplot.close("all")


def test_a_sample_sheet_gives_each_movie_its_own_target(tmp_path):
    for name, shift in (("a", 0), ("b", 2000)):
        table = scratch(shift).to_frame()
        table.assign(**{X: table[X] + shift}).to_csv(tmp_path / f"{name}.csv", index=False)
    sheet = tmp_path / "samples.csv"
    sheet.write_text("file;replicate;dt;Towards\na.csv;1;2,0 min;500,400\nb.csv;2;2,0 min;x=2500\n")
    targets = results_of(prwv.read_tracks(sheet)).targets
    assert [each[:2] for each in targets.values()] == [((500, 400), ()), ((2500, 0), (1, 0))]
    sheet.write_text("file,replicate,towards\na.csv,1,gap\nb.csv,2,\n")
    with pytest.raises(prwv.InputError, match="must give every movie one target"):
        results_of(prwv.read_tracks(sheet))


@pytest.mark.parametrize("degrees", [0, 37, 90, 151])
def test_a_gap_is_found_at_any_angle_despite_strays(degrees):
    rng, normal = np.random.default_rng(degrees), np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    places = rng.uniform(-500, 500, (800, 2))
    found = gap(np.vstack([places[abs(places @ normal - 60) > 120], rng.uniform(-20, 20, (5, 2))]))
    assert abs(np.dot(found.normal, normal)) > 0.998
    assert (np.dot(found.point, normal), found.width) == (pytest.approx(60, abs=15), pytest.approx(245, abs=25))
    assert np.allclose(parse_target(found.text, 2).normal, found.normal)


def test_scattered_cells_have_no_gap():
    found = [
        gap(np.random.default_rng(seed).uniform(0, 1000, (count, 2))) for count in (5, 40, 3000) for seed in range(5)
    ]
    assert sum(each is not None for each in found) <= 1
    with pytest.raises(prwv.InputError, match=r"No empty band .* x=1340"):
        prwv.measure(scene("plain", 0, 400, 10), towards="gap")


@pytest.mark.parametrize("given", ["left", "500", "x=", "x=1,2", "1,2,1,2", "nan,1", 5, "1,2,3"])
def test_a_bad_target_is_refused(given):
    with pytest.raises(prwv.InputError, match="The target"):
        prwv.measure(scene("plain", 0, 10, 10), towards=given)


@pytest.mark.parametrize(
    ("kind", "matrix"), [("converge", [[-1, 0], [0, 0]]), ("spread", [[1, 0], [0, 1]]), ("rotate", [[0, 1], [-1, 0]])]
)
def test_a_flow_is_noticed_untold(kind, matrix):
    results = results_of(flowing(scene("plain", 0, 150, 40, v0=0.5), lambda places: (places - 300) @ matrix / 400))
    assert [each.numbers for each in results.diagnostics if each.code == "flow_varies"] == [{"kind": kind}]


def test_cells_that_come_into_view_or_leave_one_spot_have_no_flow_and_no_axis():
    found = [results_of(without_flow(name, seed)) for name in ("view", "spot", "drift") for seed in range(3)]
    assert sum("flow_varies" in codes(each) for each in found) <= 1
    assert sum(each.measurement.conditions[0].axis.kind == "shared" for each in found) <= 1


def test_the_models_are_fitted_to_tracks_without_the_flow():
    tracks = scratch(0)
    experiment = Experiment.of(tracks, Options(towards="gap"))
    ready = prepare(experiment, FitOptions(models=["prw"]))
    assert ready.recipe.corrections == ("flow",)
    assert ready.recipe.about_shared
    left = values(ready.conditions[None].cells, towards="x=500")
    assert abs(left["value"]["velocity_towards"]) < 0.01
    assert prepare(experiment, FitOptions(without=["flow"])).conditions[None].cells is tracks
    assert "flow" not in prepared(tracks).recipe.corrections


def test_phases_have_the_velocity_towards_the_gap_of_the_movies_start():
    experiment = Experiment.of(scratch(0), Options(towards="gap", phases="early=0,late=50"))
    (change,) = (each for each in experiment.phases[1].own if each.quantity == "velocity_towards")
    assert agrees(vars(change), 0)
    assert change.high - change.low < 0.4
    apart = results_of(as_conditions(experiment.tracks, experiment.schedule, experiment.targets))
    assert [each.point for each in apart.targets.values()] == [experiment.targets["all"].point] * 2


def test_closure_is_compared_at_each_dose():
    table = pd.concat(scratch(dose, 0.5 - dose / 10).to_frame().assign(dose=dose) for dose in range(5))
    table["track"] += table["dose"].astype(str)
    results = results_of(table, dose="dose", towards="x=500")
    assert any("velocity towards the target is compared by differences" in x for x in answer.findings(results))
    assert agrees(vars([x for x in results.asked if x.quantity == "velocity_towards"][-1]), -0.4)


def test_alignment_about_an_estimated_axis_is_zero_by_chance_and_right_where_there_is_one():
    found = pd.DataFrame([values(scene("plain", seed, 20, 30)).loc["alignment"] for seed in range(40)])
    assert abs(found["value"].mean()) < 4 * found["value"].sem()
    assert ((found["low"] > 0) | (found["high"] < 0)).sum() <= 7
    results = results_of(scene("shared_axis", 0, noise=0))  # Twice as fast along the axis gives (2 - 1) / (2 + 1).
    axis, own = results.measurement.conditions[0].axis, results.measurement.of(None)["alignment"]
    assert agrees(vars(own), 1 / 3)
    assert axis.alignment[0] == pytest.approx(own.value)
    assert (axis.kind, axis.angle) == ("shared", pytest.approx(30, abs=8))
    assert any("share a preferred axis" in each for each in answer.findings(results))


def test_chosen_quantities_lead_in_their_order(tmp_path):
    table = paired(lambda seed: scene("shared_axis", seed, 40, 40), lambda seed: scene("plain", seed, 40, 40))
    how = {"direction": 30, "exact": False, "progress": False, "cores": 1}
    result = prwv.analyse(table, tmp_path, quantities="alignment, velocity_along,turning", **how)
    assert result.findings[0].startswith("Compared with control, alignment is lower in drug")
    assert [each.split()[0] for each in result.findings[1:3]] == ["Velocity", "Turning"]
    assert "Alignment" in (tmp_path / "figures/effects.svg").read_text("utf-8")
    assert {"speed", "straightness", "forward_index"} < set(result.tables["effects"]["quantity"])
    alone = prwv.analyse(table, tmp_path / "one", quantities=["velocity_along"], **how)
    assert [each.split()[0] for each in alone.findings[:2]] == ["Compared", "Speed"]
    for given, words in (("sped", "Choose from speed"), ("velocity_towards", "need --towards"), ([], "no quantity")):
        with pytest.raises(prwv.InputError, match=words):
            prwv.effects(prwv.read_tracks(table), quantities=given)


@pytest.mark.parametrize(
    ("v0", "words"), [(1.0, "(not clearly slower|are faster|slower too .×0.9)"), (0.5, "slower too")]
)
def test_stopping_cells_is_told_from_slowing_them(v0, words):
    results = results_of(
        paired(lambda s: scene("plain", s, 50, 40), lambda s: scene("plain", s, 50, 40, dead=0.4, v0=v0))
    )
    effects = {each.quantity: vars(each) for each in results.asked}
    assert effects["motile_share"]["estimate"] == pytest.approx(-0.4, abs=0.03)
    assert effects["motile_speed"]["estimate"] == pytest.approx(v0, abs=0.1)
    assert pd.Series(answer.findings(results)[1]).str.match(f"The share of cells that move is lower in drug.*{words}")[
        0
    ]


def test_cells_that_stay_put_are_told_of_even_on_a_drifting_stage():
    results = results_of(scene("creep", 0, dead=0.7))
    assert results.measurement.of(None)["motile_share"].value == pytest.approx(0.3, abs=0.03)
    assert any(each.startswith("Most cells stay put") for each in answer.findings(results))


def test_where_neighbours_move_together_tiles_give_the_errors():
    tracks = without_flow("clumps", 0)
    results = results_of(tracks)
    own, alone = results.measurement, results_of(placed(tracks, np.random.default_rng(0).uniform(0, 1e4, (300, 2))))
    assert own.of(None)["neighbour_correlation"].low > 0.2
    assert 20 < own.conditions[0].tile < 400
    # The same cells, scattered, are wrongly taken for independent.
    assert own.of(None)["velocity_x"].error > 1.5 * alone.measurement.of(None)["velocity_x"].error
    assert not results_of(scene("shake", 0)).measurement.conditions[0].tile


def test_a_feature_that_changes_along_tracks_gets_its_slope_within_dishes():
    found = prwv.effects(prwv.read_tracks(sized(0, 0.2, cells=150)), "area")
    speed = found.table.set_index("quantity").loc["speed"]
    assert speed["term"] == "area"
    assert speed["clear"]
    assert agrees(speed, np.exp(0.002))
    assert any("mean of area along its track" in each for each in found.sentences)
    assert list(found.idata.posterior["speed_by_area_effects"].coords.values())[-1].values.tolist() == ["area"]


def test_larger_cells_explain_a_faster_condition(tmp_path):
    table = pd.concat([sized(0, 0.2, 150, condition="control"), sized(1, 0.2, 150, shift=150, condition="drug")])
    result = prwv.analyse(table, tmp_path, design="condition * area", exact=False, progress=False, cores=1)
    speeds = result.tables["effects"].query("quantity == 'speed'").set_index("term")
    assert agrees(speeds.loc["condition[drug]"], 1)
    assert agrees(speeds.loc["condition[drug]:area"], 1)
    assert agrees(speeds.loc["area"], np.exp(0.002))
    cells = result.tables["cells"].set_index(["condition", "replicate", "track"])["area"]
    assert cells.mean() == pytest.approx(table["area"].mean())


def test_two_features_are_held_against_each_other():
    table = sized(0, 0.3, cells=200)
    noise = pd.Series(np.random.default_rng(0).normal(0, 60, 200), table["track"].unique())
    table["length"] = table["area"] + table["track"].map(noise)
    speeds = prwv.effects(prwv.read_tracks(table), "area + length").table.query("quantity == 'speed'").set_index("term")
    assert agrees(speeds.loc["area"], np.exp(0.003))
    assert agrees(speeds.loc["length"], 1)
    assert speeds["high"]["length"] < np.exp(0.003)


def test_what_a_feature_cannot_do_is_refused():
    table = sized(0, 0, cells=20)
    tracks = prwv.read_tracks(table.assign(hour=table[T] + table["replicate"].str[-1].astype(int), size=table[Y]))
    for options, words in (
        ({"design": "np.log(area)"}, "only a straight slope"),
        ({"design": "area * size"}, "only a straight slope"),
        ({"dose": "area"}, "differs from cell to cell"),
        ({"design": "area", "phases": "a=0,b=40"}, "cannot explain a change"),
        ({"design": "hour"}, "no dish has 9 cells that differ"),
        ({"design": "aera"}, 'Did you mean "area"'),
    ):
        with pytest.raises(prwv.InputError, match=words):
            prwv.effects(tracks, **options)


def test_junk_in_an_unused_column_does_not_stop_the_reading(tmp_path):
    table = sized(0, 0, cells=20, dishes=1).astype({"area": object})
    table.loc[table["track"] == "00019", "area"] = "failed"
    table.to_csv(tmp_path / "tracks.csv", index=False)
    tracks = prwv.read_tracks(tmp_path / "tracks.csv")
    assert tracks.select(3).features["area"].item() == pytest.approx(table.query("track == '00003'")["area"].mean())
    with pytest.raises(prwv.InputError, match='"area" has no number for 1 tracks'):
        prwv.effects(tracks, "area")
