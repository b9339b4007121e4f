"""Factors, trends, doses and screens, from a table to the sentences and the files."""

import json
import re

import designs
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from intervals import agrees
from matplotlib.figure import Figure

import prwv_infer as prwv
from prwv_infer.analysis import aside
from prwv_infer.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


def saved(folder):
    return json.loads((folder / "results.json").read_text("utf-8"), parse_constant=pytest.fail)


def small(*dishes):
    return designs.experiment([{"factor": 1} | dish for dish in dishes], 0.03, 1, cells=12, frames=20)


@pytest.fixture(scope="module")
def fields():
    """A knockout that keeps its speed, and drifts a third as fast in a field. No day has every combination."""
    dishes = [
        {"genotype": genotype, "field [V/m]": field, "replicate": f"day {day}", "factor": 1}
        for number, (genotype, field) in enumerate((g, f) for g in ("KO", "WT") for f in (0, 100, 300))
        for day in range(5)
        if (day + number) % 5 < 3
    ]
    table = designs.experiment(dishes, 0.03, 2)
    table["x [um]"] += table["t [min]"] * table["field [V/m]"] * table["genotype"].map({"WT": 0.0036, "KO": 0.0012})
    return table


def test_two_factors_through_the_command(fields, tmp_path, capsys):
    fields.to_csv(source := tmp_path / "tracks.csv", index=False)
    out = tmp_path / "out"
    assert main(["measure", str(source), "--design", "genotype * field", "--out", str(out)]) == 0
    printed, result = capsys.readouterr(), prwv.Analysis(out)
    assert printed.out.startswith("KO responds less to field than WT in velocity along x")
    assert "per 100 V/m of field" in result.findings[0]
    assert re.fullmatch(r"Overall, speed is .* in KO: ×(0\.[7-9]|1\.[0-3]).*", result.findings[1])
    assert "--design" not in printed.err
    velocity = result.tables["effects"].query("quantity == 'velocity_x'").set_index("term")
    for term, truth in {"genotype[KO]": 0, "field": 0.0036, "genotype[KO]:field": -0.0024}.items():
        assert agrees(velocity.loc[term], truth)
    assert saved(out)["measurement"]["reference"] == "WT, field 0"
    assert "genotype, field and the interaction of genotype and field" in result.methods
    drawn = pd.read_csv(out / "figures" / "paper_a.csv").query("source == 'dish'")
    assert (len(drawn), set(drawn["quantity"]), set(drawn["series"])) == (18, {"velocity_x"}, {"WT", "KO"})

    # A saved formula is text, and is never run.
    content, page = json.loads((out / "analysis.json").read_text()), (out / "report.html").read_text("utf-8")
    content["value"]["study"]["formula"] = f"open({str(tmp_path / 'ran')!r}, 'w')"
    (out / "analysis.json").write_text(json.dumps(content))
    assert main(["report", str(out)]) == 0
    assert not (tmp_path / "ran").exists()
    assert "Effects of genotype * field" in page
    section = page[page.index('id="effects"') : page.index('id="tracks"')]
    assert section.count('class="n clear"') == result.tables["effects"]["clear"].sum() > 0


def test_a_balanced_design_agrees_with_least_squares_on_the_dishes():
    dishes = [
        {"condition": f"{a} {b}", "strain": a, "oxygen": b, "replicate": day, "factor": 1 + (a == "mutant") * b / 20}
        for a in ("mutant", "wild type")
        for b in (5, 20)
        for day in "abcd"
    ]
    tracks = prwv.read_tracks(designs.experiment(dishes, 0.05, 3))
    speeds = prwv.measure(tracks).dropna(subset="replicate").query("quantity == 'speed'")
    logs = np.log(speeds["value"]).groupby(speeds["condition"]).mean()
    found = prwv.effects(tracks, "strain * C(oxygen)").table.query("quantity == 'speed'").set_index("term")["estimate"]
    strain = [logs[f"mutant {b}"] - logs[f"wild type {b}"] for b in (5, 20)]
    expected = {
        "strain[mutant]": strain[0],
        "oxygen[20]": logs["wild type 20"] - logs["wild type 5"],
        "strain[mutant]:oxygen[20]": strain[1] - strain[0],
    }
    # The model weighs each dish by its error, which moves an estimate by a small share of its own error, about 0.04.
    assert np.log(found).to_dict() == pytest.approx(expected, abs=0.012)
    turned = prwv.effects(tracks, "strain + oxygen", reference="mutant").table
    assert list(turned["term"].unique()) == ["strain[wild type]", "oxygen"]


def test_a_trend_has_its_model_and_draws_and_the_model_can_be_extended():
    dishes, design, truth = designs.trend()
    found = prwv.effects(prwv.read_tracks(designs.experiment(dishes, 0.05, 4)), design)
    row = found.table.set_index("quantity").loc["speed"]
    assert agrees(row, truth["age"])
    assert row["high"] < 1
    assert found.sentences[0].startswith("Per 10 units of age: speed")
    assert f"fall, ×{row['estimate'] ** 10:.2f}" in found.sentences[0]
    slopes = np.exp(found.idata["posterior"]["speed_effects"].sel(term="age"))
    assert slopes.quantile([0.025, 0.975]).values == pytest.approx([row["low"], row["high"]], abs=3e-4)
    with found.model:
        pm.Deterministic("halving", np.log(0.5) / found.model["speed_effects"][1])
        more = pm.compute_deterministics(
            found.idata["posterior"].to_dataset(), var_names=["halving"], progressbar=False
        )
    assert float(more["halving"].median()) == pytest.approx(np.log(0.5) / np.log(row["estimate"]), rel=0.02)
    assert prwv.plot.effects(found, "speed", ax=Figure().subplots()).get_xlabel() == "age"


def test_doses_of_two_drugs_share_their_vehicle(tmp_path):
    dishes = [{"drug": "DMSO", "dose": 0, "replicate": day, "factor": 1} for day in "abc"]
    dishes += [{"drug": "A", **dish} for dish in designs.dose_series(doses=(0.1, 1, 3, 10, 100))]
    dishes += [{"drug": "B", **dish} for dish in designs.dose_series(lambda x: 1 + x / 100, (1, 10, 30, 100))]
    table = designs.experiment(dishes, 0.02, 5).rename(columns={"drug": "condition", "dose": "Dose (nM)"})
    table.to_csv(source := tmp_path / "tracks.csv", index=False)
    assert "add --dose Dose" in " ".join(prwv.read_tracks(source).notes)
    assert main(["measure", str(source), "--dose", "Dose", "--out", str(tmp_path / "out")]) == 0
    result = prwv.Analysis(tmp_path / "out")
    first, second = (row for row in saved(result.folder)["dose_response"] if row["quantity"] == "speed")
    assert (first["resolved"], second["resolved"], second["half_dose"]["median"]) == (True, False, None)
    assert agrees(first["half_dose"], designs.HALF_DOSE)
    assert agrees(first["largest_ratio"], designs.LARGEST_RATIO)
    assert result.tables["dose_response"]["half_dose"][0] == pytest.approx(first["half_dose"]["median"])
    assert "falls with Dose to a plateau" in result.findings[0]
    assert any(text.startswith("B: measured speed") and "no plateau" in text for text in result.findings)
    top = result.tables["effects"].set_index(["term", "quantity"]).loc[("B, Dose 100", "speed")]
    assert agrees(top, 2)


@pytest.mark.parametrize("hit", [1, 2])
def test_a_screen_lists_only_its_hit(hit):
    found = prwv.effects(prwv.read_tracks(designs.experiment(designs.plate(hit), 0.05, 7)))
    assert set(found.table.query("clear")["term"]) == ({"B3"} if hit > 1 else set())
    assert found.sentences[0].startswith("1 of 23 conditions" if hit > 1 else "None of the 23 conditions")
    assert (found.table["term"][0] == "B3") == (hit > 1)


def test_a_dish_that_only_bounds_its_persistence_still_counts():
    dishes = [{"condition": name, "replicate": day, "factor": 1} for name in ("control", "drug") for day in "abcd"]
    table = designs.experiment(dishes[:-1], 0.03, 1)
    brief = (
        prwv.simulate(v0=1, tau_p=0.3, cells=30, frames=40, dt=2, seed=1)
        .to_frame()
        .assign(condition="drug", replicate="d")
    )
    with_it, without = (prwv.effects(prwv.read_tracks(t)) for t in (pd.concat([table, brief]), table))
    assert "not resolved in drug / d. There it counts only for any bound" in with_it.text
    lower, higher = (each.table.set_index("quantity").loc["persistence", "estimate"] for each in (with_it, without))
    assert lower < higher


def test_single_dishes_say_what_they_cannot_show():
    tracks = prwv.read_tracks(
        small(*({"treatment": a, "passage": b} for a in ("LPA", "control") for b in ("p14", "p8")))
    )
    crossed, added = (prwv.effects(tracks, f"treatment {sign} passage") for sign in "*+")
    assert "these dishes only" in crossed.warnings[0]
    assert "There are no replicates" in added.warnings[0]
    assert list(added.table["term"].unique()) == ["treatment[LPA]", "passage[p14]"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"design": "genotpye * field"}, 'no column "genotpye".*Did you mean "genotype"'),
        ({"design": "Treatment"}, 'no column "Treatment"'),
        ({"design": "genotype + batch"}, "batch coincides with the replicate"),
        ({"design": "genotype + clone"}, r"clone\[y\] cannot be told from genotype\[KO\]"),
        ({"design": "genotype * C(field)"}, r"genotype\[KO\]:field\[3\] occurs in no dish"),
        ({"design": "log(field)"}, "logarithm of 0"),
        ({"design": "genotype +"}, "not a formula"),
        ({"design": "speed ~ genotype"}, "names an outcome"),
        ({"design": "genotype + (1|replicate)"}, "random effect"),
        ({"design": "0 + genotype"}, "intercept"),
        ({"design": "nonsense(field)"}, "cannot be worked out"),
        ({"design": "age"}, '"age" has no value for 24 tracks'),
        ({"design": "genotype", "reference": "het"}, 'no condition or level "het"'),
        ({"dose": "field"}, "needs 4 doses"),
        ({"dose": "genotype"}, "Give numbers in one unit"),
    ],
)
def test_a_design_that_cannot_be_estimated_is_refused_before_any_work(options, words, tmp_path, monkeypatch):
    monkeypatch.delattr(aside, "measure")
    dishes = [
        {"genotype": genotype, "clone": clone, "field": field, "age": field or "", "replicate": day, "batch": day}
        for genotype, clone, fields in (("WT", "x", (0, 1, 3)), ("KO", "y", (1, 2)))
        for field in fields
        for day in "ab"
    ]
    dishes = [dish | {"field": 0 if dish["field"] == 2 else dish["field"]} for dish in dishes]
    with pytest.raises(prwv.InputError, match=words):
        prwv.analyse(small(*dishes), tmp_path / "out", progress=False, **options)
    assert not (tmp_path / "out").exists()


def test_names_of_columns_and_levels_are_never_run(tmp_path):
    name = f"open({str(tmp_path / 'ran')!r}, 'w')"
    tracks = prwv.read_tracks(small(*({name: dose, "kind": name + str(dose > 2)} for dose in (0, 1, 3, 10))))
    assert not any("open(" in note and "--design" in note for note in tracks.notes)
    assert len(prwv.effects(tracks, dose=name).dose_response) == 3
    assert set(prwv.effects(tracks, "kind").table["term"]) == {f"kind[{name}True]"}
    assert not (tmp_path / "ran").exists()


def test_a_fit_with_a_design_keeps_its_fitted_ratios(tmp_path):
    dishes = [{"genotype": a, "replicate": day, "factor": 1 - 0.5 * (a == "KO")} for a in ("KO", "WT") for day in "abc"]
    result = prwv.analyse(
        small(*dishes), tmp_path, design="genotype", models="prw", seed=1, draws=500, cores=1, progress=False
    )
    assert result.findings[0].startswith("KO against WT: speed and displacement are lower, ×0.")
    row = result.contrast.table.set_index("parameter").loc["v0"]
    assert (row["condition"], row["design"]) == ("KO", "paired")
    assert agrees(row, 0.5)
    assert row["high"] < 1
    assert all((tmp_path / "figures" / f"{name}.pdf").is_file() for name in ("paper", "tracks_and_fits"))
