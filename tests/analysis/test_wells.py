"""What counts as evidence: fields within wells within plates, few replicates, and dishes with few cells."""

import json

import numpy as np
import pandas as pd
import pytest
import replicates
from intervals import agrees
from scipy import stats

import prwv_infer as prwv
from prwv_infer.designs.design import Reading
from prwv_infer.designs.readings import variance_between

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")
LEVELS = (0.7, 1.4, 0.85, 1.2, 0.8, 1.25)


def dish(seed, factor=1, cells=25, frames=30, tau_p=10, **labels):
    table = prwv.simulate(v0=1, tau_p=tau_p, noise=0.2, cells=cells, frames=frames, dt=2, seed=seed).to_frame()
    table[["x [um]", "y [um]"]] *= factor
    return table.assign(track=table["track"].astype(str) + f"-{seed}", **labels)


def read(*dishes, **options):
    return prwv.read_tracks(pd.concat([dish(seed, **each) for seed, each in enumerate(dishes)]), **options)


def row(found, quantity="speed", term="drug"):
    return found.table.set_index(["term", "quantity"]).loc[term, quantity]


def one_plate():
    return [
        {"condition": name, "plate": "p1", "well": f"{letter}{k}", "factor": ratio * level}
        for name, letter, ratio in (("control", "B", 1), ("drug", "C", 0.85))
        for k, level in enumerate(LEVELS)
    ]


def test_the_wells_of_one_plate_are_compared_as_student_would(tmp_path):
    tracks = read(*one_plate())
    found = prwv.analyse(tracks, exact=False, out=tmp_path, progress=False)
    cell, waits, steps = tracks.steps()
    labels = [tracks.labels["condition"].to_numpy()[cell], tracks.variables["well"].to_numpy()[cell]]
    logs = np.log(pd.Series(np.linalg.norm(steps, axis=1) / waits).groupby(labels).mean())
    student = stats.ttest_ind(logs["drug"], logs["control"]).confidence_interval()
    speed = found.tables["effects"].query("quantity == 'speed'").iloc[0]
    assert np.log([speed["low"], speed["high"]]) == pytest.approx(student, abs=0.05 * np.ptp(student))
    assert not speed["clear"]
    assert 0.025 < speed["p_increase"] < 0.5
    assert "single_plates" in set(found.tables["diagnostics"]["code"])
    drawn = pd.read_csv(tmp_path / "figures" / "measured_a.csv").dropna(subset="well")
    assert np.log(drawn.set_index("well")["value"]).to_dict() == pytest.approx(logs.droplevel(0).to_dict())
    assert prwv.Analysis(tmp_path).findings == found.findings


def test_changes_between_phases_and_fitted_ratios_rest_on_the_wells_too():
    tracks = read(*(each | {"cells": 10} for each in one_plate()[::2]))
    changes = prwv.effects(tracks, phases="early=0,late=30min")
    assert len(changes.phase_effects.query("quantity == 'speed' and against == 'reference'")) == 1
    measured = prwv.measure(tracks, phases="early=0,late=30min")
    assert len(measured.query("quantity == 'speed' and phase == 'late'").dropna(subset="well")) == 6
    fitted = prwv.contrast(tracks, model="prw", seed=1, cores=1, progress=False)
    assert set(fitted.replicates["replicate"]) == set(fitted.cells["replicate"]) == set(tracks.variables["well"])
    assert "3 and 3 wells" in fitted.text


def lines(wells):
    plates = (("a", 0.8), ("a", 1.25), ("b", 1.0), ("b", 1.55))
    return [
        {"line": line, "drug": "yes" if k % 2 else "no", "plate": f"p{p}", "well": f"B{k:02}", "cells": 12}
        | {"factor": level * (0.6 if k % 2 else 1)}
        for p, (line, level) in enumerate(plates)
        for k in range(wells)
    ]


def test_more_wells_do_not_stand_in_for_more_plates():
    few, many = (prwv.effects(read(*lines(wells)), "line + drug") for wells in (4, 16))
    widths = [np.log(row(each, term="line[b]")[["low", "high"]].astype(float)).diff().iloc[1] for each in (few, many)]
    assert widths[1] > 0.7 * widths[0]
    assert not row(many, term="line[b]")["clear"]
    assert row(many, term="drug[yes]")["clear"]
    assert agrees(row(many, term="drug[yes]"), 0.6)
    assert any("rests on 4 plates and not on their 64 wells" in each for each in many.warnings)


def test_a_design_may_still_name_the_plate():
    assert agrees(row(prwv.effects(read(*lines(4)), "plate + drug"), term="plate[p1]"), 1.25 / 0.8)


def test_wells_of_one_name_on_several_plates_are_not_one_replicate():
    tracks = read(*(each | {"condition": each["drug"]} for each in lines(4)), columns={"replicate": "well"})
    assert any(each.startswith("The replicates are wells") for each in prwv.effects(tracks).warnings)


def test_a_plate_with_one_well_counts_for_less_than_one_with_many():
    def plates(odd):
        full = [(p, k, name, level) for p in "abc" for name in ("control", "drug") for k, level in enumerate(LEVELS)]
        wells = [*full, ("d", 0, "control", 1), ("d", 0, "drug", odd)]
        return read(*({"replicate": p, "well": f"{n}{k}", "condition": n, "factor": x} for p, k, n, x in wells))

    # With equal weights, the last plate would move the logarithm by a quarter of its own change.
    pull = np.log(row(prwv.effects(plates(1.3)))["estimate"] / row(prwv.effects(plates(1)))["estimate"]) / np.log(1.3)
    assert 0.03 < pull < 0.18


def test_the_variance_between_wells_leaves_out_their_errors():
    rng = np.random.default_rng(1)
    errors = rng.uniform(0.02, 0.3, (3000, 4))
    values = rng.normal(size=(3000, 1)) + np.hypot(0.15, errors) * rng.normal(size=errors.shape)
    found = variance_between([list(map(Reading, *own)) for own in zip(values, errors, strict=True)])
    assert found**0.5 == pytest.approx(0.15, rel=0.08)


@pytest.mark.parametrize(
    ("names", "dishes", "wells"),
    [
        (["dish1_pos1", "dish1_pos2", "dish2_pos1", "dish2-Pos02_spots"], ["dish1", "dish2"], None),
        (["xy01", "xy02", "xy03"], ["1"], None),
        (["plate1_B03_fov1", "plate1_B03_fov2", "plate1_B04_fov1", "plate2_B03_fov1"], ["plate1", "plate2"], 2),
        (["day1/B03", "day1/B04", "day2/B03"], ["day1", "day2"], 2),
        (["day1_field0", "day1_field100"], ["day1_field0", "day1_field100"], None),
        (["A1", "A2"], ["A1", "A2"], None),
    ],
)
def test_files_named_like_fields_or_wells_are_not_replicates(tmp_path, names, dishes, wells):
    for seed, name in enumerate(names):
        (path := tmp_path / "control" / f"{name}.csv").parent.mkdir(exist_ok=True, parents=True)
        dish(seed, cells=4, frames=5).to_csv(path, index=False)
    tracks = prwv.read_tracks(tmp_path)
    assert (list(tracks.labels["replicate"].unique()), len(tracks.movies()[1])) == (dishes, len(names))
    assert (None if tracks.variables is None else tracks.variables["well"].nunique()) == wells


@pytest.mark.parametrize(("name", "warned"), [("dish1_pos{}", True), ("dish1_s{}", True), ("day{}", False)])
def test_replicates_labelled_like_fields_get_a_warning(name, warned):
    tracks = read(*({"condition": c, "replicate": name.format(k), "cells": 8} for c in "ab" for k in (1, 2, 3)))
    assert any("named like fields" in each for each in prwv.effects(tracks).warnings) == warned


def test_a_dish_with_too_few_steps_is_named_and_erases_no_ratio():
    sides = {"control": 10, "drug": 25}
    dishes = [{"condition": c, "replicate": d, "tau_p": x, "frames": 60} for c, x in sides.items() for d in "abcd"]
    found = prwv.effects(read(*dishes, {"condition": "drug", "replicate": "e", "cells": 3, "frames": 3}))
    assert agrees(row(found, "persistence"), 2.5)
    assert row(found, "persistence")["clear"]
    assert np.isfinite(row(found, "displacement")["low"])
    assert "The persistence is not resolved in drug / e." in found.text


@pytest.mark.parametrize("count", [2, 3])
def test_few_replicates_that_scatter_widely_keep_their_error_rate(count):
    # So few experiments give the rate to within about 0.6%.
    assert 0.03 < replicates.of_dishes(count, 0.4, True, 0, 128)[0] < 0.085


def test_the_intervals_of_a_screen_are_not_called_ordinary_ones(tmp_path):
    tracks = read(*({"condition": name, "replicate": day, "cells": 5} for name in "abcdefg" for day in "12"))
    assert "2.5%" not in repr(prwv.effects(tracks))
    assert "simultaneous 95% intervals" in str(prwv.analyse(tracks, exact=False, out=tmp_path, progress=False))
    assert "Brackets hold simultaneous 95% intervals" in (tmp_path / "report.html").read_text("utf-8")
    for each in json.loads((tmp_path / "results.json").read_text("utf-8"))["effects"]:
        assert each["estimate"] is None or (each["p_increase"] > 0.5) == (each["estimate"] > (each["scale"] == "ratio"))


def test_the_figure_of_a_design_shows_every_well(tmp_path):
    found = prwv.analyse(read(*lines(4)), design="line + drug", exact=False, out=tmp_path, progress=False)
    drawn = pd.read_csv(tmp_path / "figures" / "paper_a.csv")
    assert drawn["source"].value_counts()[["dish", "well"]].tolist() == [8, 16]
    assert "variance between wells" in found.methods


def test_a_dish_with_too_few_steps_erases_no_curve():
    dishes = [{"dose": z, "replicate": d, "factor": 1 - 0.6 * z / (z + 2)} for z in (0, 1, 3, 30, 100) for d in "abc"]
    found = prwv.effects(read(*dishes, {"dose": 3, "replicate": "d", "cells": 3, "frames": 3}), dose="dose")
    assert "unmeasured" not in set(found.dose_response["outcome"])
