"""A formula names columns as the table does, and is worded as it was fitted or else refused."""

import re
import shlex

import designs
import numpy as np
import pytest
from intervals import agrees

import prwv_infer as prwv
from prwv_infer.cli import main
from prwv_infer.designs.question import asked

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")
FIELDS = (0, 50, 100, 200)


def tiny(dishes):
    return prwv.read_tracks(designs.experiment([{"factor": 1} | dish for dish in dishes], 0.03, 1, cells=4, frames=12))


def crossed(kind="genotype", number="field"):
    return [{kind: g, number: f, "replicate": day} for g in ("WT", "KO") for f in FIELDS for day in "abc"]


@pytest.fixture(scope="module")
def table():
    """Speed doubles over 200 units of field in the knockout, and does not change in the wild type."""
    dishes = [x | {"factor": 2 ** (x["field"] / 200 * (x["genotype"] == "KO"))} for x in crossed()]
    return designs.experiment(dishes, 0.02, 1, cells=15, frames=20)


def speeds(found):
    return found.table.query("quantity == 'speed'").set_index("term")


@pytest.mark.parametrize(
    ("kind", "number", "design"),
    [
        ("cell type", "field strength", "cell type * field strength"),
        ("cell type", "field strength", "`cell type` * `field strength`"),
        ("class", "lambda", "C(class) * center(lambda)"),
        ("class", "lambda", "C(`class`) * `lambda`"),
        ("cell.line", "conc.µM", "C(cell.line) * center(conc.µM)"),
        ("C", "µg", "C(C) * μg"),
        ("np", "IL-6", "np*IL-6"),
        ("2nd drug", "Ca2+ (mM)", "2nd drug * Ca2+"),
    ],
)
def test_any_name_gives_the_same_design(kind, number, design):
    formula = asked(tiny(crossed(kind, number)), None, True, design, None).formula
    knockout, field = (column.to_numpy() for _, column in formula.table.items())
    knockout, field = knockout == "KO", field - np.mean(FIELDS) * ("center" in design)
    assert formula.design.matrix[:, 1:] == pytest.approx(np.column_stack([knockout, field, knockout * field]))
    assert next(iter(formula.terms)) == f"{kind}[KO]"


def test_a_name_is_not_run_even_where_the_formula_holds_it(tmp_path):
    name = f"open({(tmp_path / 'ran').as_posix()!r}, 'w').close"
    tracks = tiny(crossed(number=name))
    for design in (f"genotype + {name}", f"genotype + center({name})", f"genotype + center(`{name}`)"):
        assert list(asked(tracks, None, True, design, None).formula.terms) == ["genotype[KO]", name]
    assert not (tmp_path / "ran").exists()


def test_the_advised_design_needs_only_double_quotes():
    tracks = tiny(x for x in crossed("cell type", "conc. µM") if x["conc. µM"] < 200)
    option = re.search(r"--design .*(?=\.$)", tracks.notes[-1])[0]
    assert option == '--design "cell type * conc. µM"'
    assert len(asked(tracks, None, True, shlex.split(option)[1], None).formula.terms) == 3


@pytest.mark.parametrize(
    ("design", "words"),
    [
        *((left, "a name is missing") for left in (" + field", "field + ", "genotype +  + field", " * field", "")),
        ("C(field, levels=[0, 50])", "no level for 100, 200"),
        ("C(genotype, levels=['WT']) + field", "no level for KO"),
        *((power, r'write "field \+ I\(field\*\*2\)"') for power in ("field**2", "field + field^2", "field * field")),
        *((odd, "neither slopes nor") for odd in ("poly(field, 2)", "C(genotype, contr.sum)", "2:field")),
        ("I(field - field.mean())", "depends on the other dishes"),
        ("I(genotype == 'ko')", "occurs in no dish"),
        ("geno type + field", 'no column "geno type".*Did you mean "genotype"'),
    ],
)
def test_a_formula_that_would_fit_something_else_is_refused(design, words):
    with pytest.raises(prwv.InputError, match=words):
        asked(tiny(crossed()), None, True, design, None)


def test_a_comparison_is_a_factor_of_two_levels(table):
    tracks = prwv.read_tracks(table)
    found, plain = (prwv.effects(tracks, f"{kind} * field") for kind in ("I(genotype=='KO')", "genotype"))
    assert speeds(found)["estimate"].to_numpy() == pytest.approx(speeds(plain)["estimate"].to_numpy())
    assert agrees(speeds(found).iloc[2], 2 ** (1 / 200))
    assert found.sentences[0].startswith("genotype == 'KO' responds more to field than the rest")


def test_a_slope_within_each_level_is_told_as_one(table, tmp_path):
    result = prwv.analyse(table, tmp_path, design="genotype:field", exact=False, progress=False)
    rows = result.tables["effects"].query("quantity == 'speed'").set_index("term")
    assert agrees(rows.loc["genotype[WT]:field"], 1)
    assert agrees(own := rows.loc["genotype[KO]:field"], 2 ** (1 / 200))
    sentence = next(text for text in result.findings if text.startswith("Per 100 units of field, in KO: "))
    assert f"rise, ×{own['estimate'] ** 100:.2f}" in sentence
    assert "effects of field within each level of genotype," in result.methods


def test_a_square_is_told_over_its_own_range():
    dishes = [{"field": f, "replicate": day, "factor": 2 ** (f**2 / 40000)} for f in FIELDS for day in "abc"]
    tracks = prwv.read_tracks(designs.experiment(dishes, 0.02, 2, cells=15, frames=20))
    found = prwv.effects(tracks, "I(field**2)")
    assert agrees(row := speeds(found).iloc[0], 2 ** (1 / 40000))
    assert found.sentences[0].startswith("Per 10000 units of field ** 2: speed")
    assert f"×{row['estimate'] ** 10000:.2f}" in found.sentences[0]
    assert "Per 100 units of field, adjusted for field ** 2" in prwv.effects(tracks, "field + I(field**2)").text


def test_molar_numbers_give_the_slope_that_micromolar_ones_do(table):
    micro, molar = (
        prwv.effects(prwv.read_tracks(table.assign(field=table["field"] * unit)), "genotype * field")
        for unit in (1e-2, 1e-8)
    )
    assert list(speeds(molar).index) == ["genotype[KO]", "field/1e-06", "genotype[KO]:field/1e-06"]
    numbers = ["estimate", "low", "high"]
    assert speeds(molar)[numbers].to_numpy() == pytest.approx(speeds(micro)[numbers].to_numpy(), rel=1e-4)
    assert agrees(speeds(molar).iloc[2], 2**0.5)
    assert molar.sentences[0] == micro.sentences[0].replace("per unit of", "per 1e-06 units of")
    assert molar._answer.study.chart.fit["value"].to_numpy() == pytest.approx(
        micro._answer.study.chart.fit["value"].to_numpy(), rel=1e-4
    )


@pytest.mark.parametrize(
    ("labels", "similar"),
    [
        *(((a, b), True) for a, b in [("WT", "wt "), ("wild type", "Wild-type"), ("1 µM", "1uM"), ("d_01", "D1")]),
        *(((a, b), False) for a, b in [("FGF", "FGF-"), ("FGF+", "FGF-"), ("a 1.0", "a 10"), ("a 1 10", "a 11 0")]),
    ],
)
@pytest.mark.parametrize("column", ["genotype", "condition", "replicate"])
def test_labels_that_differ_only_in_spelling_are_named_and_kept_apart(labels, similar, column):
    tracks = tiny({column: label} for label in (*labels, "other"))
    question = asked(tracks, None, True, "genotype" if column == "genotype" else None, None)
    assert [(each.code, each.numbers["column"]) for each in question.doubts] == [("similar_labels", column)] * similar
    assert question.tracks._described()[column].nunique() == 3


def test_similar_levels_are_on_the_first_screen_or_in_the_refusal(tmp_path, capsys):
    dishes = [x | {"factor": 1} for x in crossed() if x["field"] < 100]
    dishes[0]["genotype"] = "wt "
    designs.experiment(dishes, 0.03, 1, cells=8, frames=20).to_csv(source := tmp_path / "tracks.csv", index=False)
    assert main(["measure", str(source), "--design", "genotype", "--out", str(tmp_path / "out")]) == 0
    assert re.search('Warning: In genotype, these count as different: "(wt|WT)" and "(WT|wt)"', capsys.readouterr().err)
    with pytest.raises(prwv.InputError, match=r'(?i)cannot be estimated.*"wt" and "wt" count as different'):
        prwv.effects(prwv.read_tracks(source), "genotype * field")


@pytest.mark.parametrize("level", ["A", 5])
def test_a_column_that_is_blank_for_the_controls_is_said_to_be_so(level):
    dishes = [{"condition": c, "drug": d, "replicate": day} for c, d in (("ctrl", None), ("x", level)) for day in "ab"]
    with pytest.raises(prwv.InputError, match=r'"drug" has no value for 8 tracks, such as ctrl.* for the controls'):
        prwv.effects(tiny(dishes), "drug")
    # Without conditions, only the blank tells the controls' track IDs from the others'.
    with pytest.raises(prwv.InputError, match='"drug" has no value for 8 tracks'):
        prwv.effects(tiny([{"drug": d, "replicate": day} for d in (None, level) for day in "ab"]), "drug")
