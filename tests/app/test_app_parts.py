"""The parts of the page that need no browser."""

import ast
import re
import socket
import sys
from pathlib import Path

import pandas as pd
import pytest
from user_of_page import tidy

import prwv_infer as prwv
from prwv_infer import cli
from prwv_infer.app import arrivals, controls, draft, links, table, uploads
from prwv_infer.app.proposals import proposed
from prwv_infer.app.question import Question

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


@pytest.mark.parametrize(
    ("files", "condition", "replicate", "well"),
    [
        ("ctrl_1 ctrl_2 HL-60-1 HL-60-2", "ctrl ctrl HL-60 HL-60", "1 2 1 2", ""),
        ("dose_0 dose_1 dose_10", "0 1 10", "", ""),
        ("day1/ctrl day1/drug day2/ctrl", "ctrl drug ctrl", "day1 day1 day2", ""),
        ("all/ctrl/a all/ctrl/b all/drug/c", "ctrl ctrl drug", "a b c", ""),
        ("WT_rep1_pos1_spots WT_rep1_pos2_spots KO_rep2_pos1_spots", "WT WT KO", "rep1 rep1 rep2", ""),
        ("plate1_A01 plate1_B02 plate2_A01", "", "plate1 plate1 plate2", "A01 B02 A01"),
        ("20240301_F02 20240301_F03 20240302_G02", "", "20240301 20240301 20240302", "F02 F03 G02"),
        ("a_20240301_0 b_20240301_1 b_20240302", "a b b", "20240301_0 20240301_1 20240302", ""),
        ("20240301_0_uM 20240302_0.5uM", "0 uM 0.5uM", "20240301 20240302", ""),
        ("a_B02_s1 a_B02_s2 b_C02_s1", "a a b", "", "B02 B02 C02"),
        ("a_day1_dish1 a_day1_dish2 b_day2_dish1", "a a b", "day1 day1 day2", "dish1 dish2 dish1"),
        ("FGF+_D1 FGF-_D1 FGF-_D2", "FGF+ FGF- FGF-", "D1 D1 D2", ""),
        ("2024-03-01-ctrl 2024-03-08-drug", "ctrl drug", "2024-03-01 2024-03-08", ""),
        ("sh1 sh2 ctrl", "sh1 sh2 ctrl", "", ""),
        ("Pos0 Pos1 Pos2", "", "", ""),
    ],
)
def test_labels_are_proposed_from_names(files, condition, replicate, well):
    found = proposed([f"{name}.csv" for name in files.split()], has_conditions=False)
    assert [" ".join(found.get(header, ())) for header in ("condition", "replicate", "well")] == [
        condition,
        replicate,
        well,
    ]


def shown(text):
    return links.in_message(text, lambda name: f"#{name}").striptags()


def test_every_option_that_a_message_can_name_has_a_control():
    package = Path(prwv.__file__).parent
    texts = [path.read_text("utf-8") for path in package.glob("report/templates/*.html")]
    for path in (each for each in package.rglob("*.py") if each.parent.name != "cli"):
        tree = ast.parse(path.read_text("utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        strings = (node for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings)
        texts += [node.value for node in strings if isinstance(node.value, str)]
    left = {
        flag for text in texts if " --" in text or "(--" in text for flag in re.findall(r"--[a-z-]{2,}", shown(text))
    }
    # The page chooses the folders itself, and never sets the others.
    assert left == {"--out", "--overwrite", "--port", "--scheduler", "--subset-seed"}


def test_options_become_controls_and_the_rest_stays():
    assert shown('dt (--dt) is "<b>". Add --column "t=a b" or --column z=. See a--dt.csv (--with drift).') == (
        '“Time between frames” is "<b>". Add “Columns” (t: a b) or “Columns” (z: none). See a--dt.csv '
        "(“Further terms” drift)."
    )
    report = '<style>a { --end: 1 }</style><p title=" --end">Use --end.</p><pre>prwv fit --end 3</pre>'
    assert links.in_report(report, str) == report.replace("--end.", '<a href="end" target="_top">“End”</a>.')


def test_every_control_is_an_option_of_the_command(capsys):
    with pytest.raises(SystemExit):
        cli.main(["fit", "--help"])
    assert set(controls.words(dict.fromkeys(controls.CONTROLS, True))) <= set(capsys.readouterr().out.split())


@pytest.fixture
def folder(tmp_path):
    return draft.begin(tmp_path)


def question(folder, **choices):
    with draft.editing(folder) as own:
        arrivals.take_in(folder, own)
        own.choices |= choices
    found = Question.of(folder, own, rows := table.rows_of(folder, own))
    # The page keeps each file's points, and must come to the tracks that the command reads.
    (folder / "samples.csv").write_bytes(table.sheet_of(rows, own)[0])
    pd.testing.assert_frame_equal(found.tracks.to_frame(), prwv.read_tracks(folder / "samples.csv").to_frame())
    return found


def test_each_sheet_of_a_workbook_is_a_row(folder):
    with pd.ExcelWriter(folder / "tracks/book.xlsx") as book:
        for seed, name in enumerate(["WT 1", "WT 2", "KO 1"]):
            tidy(seed).to_excel(book, sheet_name=name, index=False)
        pd.DataFrame({"note": ["filmed on Monday"]}).to_excel(book, sheet_name="notes")
    labels = question(folder).tracks.labels[["condition", "replicate"]].drop_duplicates()
    assert labels.to_numpy().tolist() == [["KO", "1"], ["WT", "1"], ["WT", "2"]]
    assert "Left out 1 sheet in book.xlsx with no tracks: notes." in draft.load(folder).notices


def test_files_that_name_their_own_conditions_keep_them(folder):
    both = pd.concat(tidy(seed).assign(condition=name) for seed, name in enumerate(["control", "drug"]))
    both.to_csv(folder / "tracks/monday.csv", index=False)
    tidy(2).assign(condition="drug").to_csv(folder / "tracks/tuesday.csv", index=False)
    labels = question(folder).tracks.labels[["condition", "replicate"]].drop_duplicates()
    assert labels.to_numpy().tolist() == [["control", "monday"], ["drug", "monday"], ["drug", "tuesday"]]


def test_a_target_of_one_file_holds_beside_that_of_all(folder):
    for seed, name in enumerate("ab"):
        tidy(seed).to_csv(folder / f"tracks/{name}.csv", index=False)
    question(folder)
    with draft.editing(folder) as own:
        own.headers.append("towards")
        own.entries[1].cells["towards"] = "-5,7"
    assert [each.point for each in question(folder, towards=["x=100"]).targets.values()] == [(100, 0), (-5, 7)]


def test_a_sample_sheet_never_takes_one_file_for_another(folder):
    for seed, name in enumerate(["spots", "spots (2)"]):
        tidy(seed).to_csv(folder / f"tracks/{name}.csv", index=False)
    (folder / "tracks/list.csv").write_text("file,condition\ncontrol/spots.csv,control\ndrug/spots.csv,drug\n")
    assert "drug" not in question(folder).tracks.conditions
    assert "several rows would stand for spots.csv" in draft.load(folder).sheets["list.csv"]


@pytest.mark.parametrize(
    ("choices", "blamed"),
    [
        ({"reference": ["gone"], "design": ["crossed", "plain:condition"]}, "reference"),
        ({"reference": ["b"], "design": ["crossed", "plain:gone"]}, "design"),
        ({"reference": ["b"], "dose": ["condition"]}, "dose"),
    ],
)
def test_a_refusal_stands_beside_the_choice_at_fault(folder, choices, blamed):
    for seed, name in enumerate("ab"):
        tidy(seed).to_csv(folder / f"tracks/{name}.csv", index=False)
    assert list(question(folder, **choices).problems) == [blamed]


def test_a_file_never_replaces_another(folder, tmp_path):
    def store(content):
        (path := tmp_path / "source").write_text(content)
        with path.open("rb") as stream:
            return uploads.store(folder, "spots.csv", stream)

    assert [bool(store(content)) for content in "aba"] == [False, True, True]
    assert {x.name: x.read_text() for x in folder.glob("tracks/*")} == {"spots.csv": "a", "spots (2).csv": "b"}


def test_a_fault_of_the_code_stays_beside_its_control(folder, monkeypatch, caplog):
    tidy(0).to_csv(folder / "tracks/a.csv", index=False)
    monkeypatch.setattr("prwv_infer.app.question.parse_direction", lambda *_: 1 / 0)
    found = question(folder, direction=["90"])
    assert (list(found.problems), len(found.tracks)) == (["direction"], 14)
    assert "ZeroDivisionError" in caplog.text
    assert "ZeroDivisionError" not in found.problems["direction"]


def test_without_the_extra_the_command_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "flask", None)
    assert cli.main(["app"]) == 2
    assert 'pip install "prwv-infer[app]"' in capsys.readouterr().err


def test_a_port_that_is_taken_gets_one_clear_error(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert cli.main(["app", "--no-browser", "--port", str(taken.getsockname()[1])]) == 2
    assert "Leave out --port" in capsys.readouterr().err
