"""The whole job in a browser."""

import json
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from user_of_page import (
    LONG,
    choose,
    column,
    drop,
    enter,
    folder_of,
    go,
    press,
    settle,
    speaks_of_the_terminal,
    spots,
    tidy,
    zipped,
)

from prwv_infer.cli import main
from prwv_infer.running.folder import locked


def report(page):
    expect(page.locator("iframe")).to_be_visible(timeout=LONG)
    return page.frame_locator("iframe").locator("body")


def unpacked(page, folder):
    with page.expect_download() as download:
        page.get_by_role("link", name="Download everything").click()
    zipfile.ZipFile(download.value.path()).extractall(folder)
    return [shlex.split(line) for line in (folder / "commands.txt").read_text().splitlines()[1:]]


def test_from_raw_exports_to_an_archive_whose_command_gives_the_same_numbers(page, app, tmp_path, monkeypatch):
    speeds = {"control_day1": 1, "control_day2": 1.1, "drug_day1": 0.3, "drug_day2": 0.33}
    exports = {f"{name}_spots.csv": spots(seed, v0) for seed, (name, v0) in enumerate(speeds.items())}
    drop(page, {**exports, "drug_day3_spots.csv": "TRACK_ID,POSITION_X,POSITION_Y,FRAME\n1,2,3,0\n1,2x,3,1\n"})
    expect(page.get_by_role("row", name="drug_day3")).to_contain_text('line 3: POSITION_X is "2x"')
    expect(page.get_by_role("row", name="drug_day2")).to_contain_text("14 tracks in 2-D")
    assert not speaks_of_the_terminal(page.text_content("body"))

    press(page, "Leave out the 1 file that cannot be read")
    go(page, "Describe the experiment")
    expect(page.locator("#unsettled")).to_contain_text("Units are never guessed")
    enter(page, "Time between frames", "2")
    expect(page.locator("#dt-problem")).to_contain_text(
        '“Time between frames” is "2". Give a time above 0 with its unit'
    )
    enter(page, "Time between frames", "2 min")
    enter(page, "Pixel size", "0.5 µm")
    page.reload()
    expect(page.get_by_label("Pixel size")).to_have_value("0.5 µm")
    expect(page.get_by_role("row", name="drug_day3")).to_contain_text("Left out")

    go(page, "Describe the experiment")
    assert column(page, "condition") == ["control", "control", "drug", "drug"]
    assert column(page, "replicate") == ["day1", "day2"] * 2
    for day in "12":
        enter(page, f"condition of control_day{day}_spots.csv", "-drug")
    choose(page, "Reference", "-drug")
    page.reload()
    assert (column(page, "condition"), page.input_value("#reference")) == (["-drug"] * 2 + ["drug"] * 2, "-drug")

    analysis = folder_of(page)
    go(page, "Get the answer")
    page.reload()
    expect(report(page)).to_contain_text(re.compile("Compared with -drug, (measured )?speed is lower in drug"))
    shown = report(page).text_content()
    [[program, *words]] = unpacked(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    assert (program, main(words)) == ("prwv", 0)
    packed, again = (json.loads(Path(name, "results.json").read_text()) for name in ("measured", "measured-again"))
    for key in ("measured", "effects", "theory"):
        pd.testing.assert_frame_equal(*(pd.json_normalize(each[key]) for each in (packed, again)), rtol=1e-6)
    steps = pd.concat(exports[f"control_day{day}_spots.csv"].groupby("TRACK_ID").diff().dropna() for day in "12")
    speed = np.hypot(steps["POSITION_X"], steps["POSITION_Y"]).mean() * 0.5 / 2
    assert float(re.search(r"-drug\s*2\s*28\s*([\d.]+) µm/min", shown)[1]) == pytest.approx(speed, rel=0.02)

    # The answer stays as it was when the experiment is changed, and is found again from the first screen.
    go(page, "2. Experiment")
    choose(page, "Reference", "drug")
    page.goto(app.address)
    page.get_by_role("link", name=analysis.name, exact=True).click()
    expect(report(page)).to_contain_text("Compared with -drug")
    expect(page.locator("main")).to_contain_text("changed since this answer")


def test_a_cancelled_fit_leaves_the_answer_whole_and_can_be_taken_up(page, tmp_path):
    drop(page, {"cells.csv": tidy(0)})
    go(page, "Describe the experiment")
    go(page, "Get the answer")
    measured, answer = report(page).text_content(), folder_of(page)
    page.get_by_text("Options of the fits").click()
    enter(page, "Draws", "many")
    expect(page.locator("#draws-problem")).to_contain_text("Give a whole number")
    enter(page, "Draws", "100000")  # Too many to finish before they are cancelled.
    page.get_by_label("blur:").check()
    press(page, "Fit the whole tracks")
    expect(page.locator("#progress")).to_contain_text("Give “Exposure”.", timeout=LONG)
    page.get_by_label("blur:").uncheck()
    press(page, "Fit the whole tracks")
    expect(page.locator("#progress")).to_contain_text("of 3 fits are done", timeout=LONG)
    go(page, "1. Files")
    expect(page.get_by_role("row", name="cells.csv")).to_be_visible()
    go(page, "3. Answer")
    press(page, "Cancel")
    expect(page.locator("#progress")).to_contain_text("The run was stopped")
    with locked(answer / "fitted"):  # A process that was still running would hold it.
        assert not (answer / "fitted/results.json").exists()
    page.reload()
    assert report(page).text_content() == measured
    assert [words[1] for words in unpacked(page, tmp_path / "before")] == ["measure"]

    page.get_by_text("Options of the fits").click()
    enter(page, "Draws", "400")
    press(page, "Fit the whole tracks")
    expect(page.locator("#progress")).to_contain_text("now includes the fits", timeout=LONG)
    expect(report(page)).to_contain_text("Sampler diagnostics")
    assert " ".join(unpacked(page, tmp_path)[1]) == "prwv fit samples.csv --draws 400 --seed 1 --out fitted-again"
    assert len(json.loads((tmp_path / "fitted/results.json").read_text())["fits"]) == 3


def test_columns_are_chosen_beside_the_first_rows_and_only_for_files_that_have_them(page):
    odd = {name: spots(seed).set_axis(["who", "first", "second", "when"], axis=1) for seed, name in enumerate("ab")}
    drop(page, {"a.csv": odd["a"], "b.csv": odd["b"], "c.csv": spots(2).iloc[:, ::-1]})
    assert not speaks_of_the_terminal(page.text_content("body"))
    expect(page.get_by_text("Choose the columns")).to_have_count(2)
    go(page, "Columns and units of a.csv")
    expect(page.get_by_role("region", name="The first rows")).to_contain_text(str(odd["a"]["first"][0]))
    assert [page.input_value(f'[id="column.{role}"]') for role in ("track", "x", "y", "frame")] == list("1234")
    press(page, "Read with these columns")
    expect(page.locator("#reading")).to_contain_text("14 tracks in 2-D")
    go(page, "Back to the files")
    page.get_by_label("I do not know them").check()
    go(page, "Describe the experiment")
    assert page.locator("#conditions tbody tr td:last-child").all_inner_texts() == ["14"] * 3


def test_a_zipped_folder_with_a_sample_sheet_fills_in_the_table(page):
    sheet = (
        "file,condition,Well,frame interval,genotype\nraw\\one.csv,vehicle,B2,30 s,WT\nraw/two.csv,drug,B3,1 min,KO\n"
    )
    files = {f"lab/raw/{name}.csv": spots(seed) for seed, name in enumerate(["one", "two", "spare"])}
    drop(page, {"lab.zip": zipped({**files, "lab/list.csv": sheet, "lab/photo.png": b"", "__MACOSX/._lab": b""})})
    expect(page.locator("#unsettled")).to_contain_text("Passed over 1 other file in lab: photo.png.")
    expect(page.get_by_role("row", name="lab/raw/one.csv")).to_contain_text("every 0.5 min")
    expect(page.get_by_role("row", name="spare")).to_contain_text("Left out")
    choose(page, "Unit of positions", "µm")
    go(page, "Describe the experiment")
    found = [column(page, header) for header in ("condition", "replicate", "well", "genotype")]
    assert found == [["vehicle", "drug"], ["", ""], ["B2", "B3"], ["WT", "KO"]]


def test_the_example_can_be_described_from_the_keyboard(page):
    def reach(text, key="Tab"):
        for _ in range(80):
            page.keyboard.press(key)
            if text in page.evaluate("(e => e.ariaLabel ?? (e.labels?.[0] ?? e).innerText)(document.activeElement)"):
                return
        pytest.fail(f"{text} cannot be reached")

    def leave_by(text, key="Tab"):
        reach(text, key)
        with page.expect_event("load"):
            page.keyboard.press("Enter")

    leave_by("Try an example")
    leave_by("Describe the experiment")
    reach("A further column")
    with page.expect_event("load"):
        page.keyboard.type("age\n")
    reach("age of control_day1", "Shift+Tab")
    page.keyboard.type("20\n40\n60\n20\n40\n60\n")
    settle(page)
    reach("Reference")
    page.keyboard.press("End")
    expect(page.get_by_role("row", name="inhibitor reference")).to_be_visible()
    expect(page.locator("#reference")).to_be_focused()
    reach("Phases, if")
    page.keyboard.press("Enter")
    for text in ("before", "0", "after", "9 h\n"):
        page.keyboard.press("Tab")
        page.keyboard.type(text)
    expect(page.locator("#phases-problem")).to_contain_text('takes a step in the phase "after"')
    leave_by("Get the answer", "Shift+Tab")
    assert column(page, "age") == ["20", "40", "60"] * 2
    expect(page.locator("#unsettled")).to_be_focused()
    expect(page.locator("#unsettled")).to_contain_text("“Phases”")
    assert not list(folder_of(page).glob("answer-*"))


def test_cells_are_pasted_and_a_line_is_marked_where_it_was_clicked(page):
    paste = """(input, text) => {
      const clipboardData = new DataTransfer();
      clipboardData.setData("text/plain", text);
      input.dispatchEvent(new ClipboardEvent("paste", {clipboardData, bubbles: true, cancelable: true}));
    }"""
    first = tidy(0)
    drop(page, {"a.csv": first, "b.csv": tidy(1)})
    go(page, "Describe the experiment")
    page.get_by_label("condition of a.csv").evaluate(paste, "control\tMon\r\ndrug\t\r\n")
    expect(page.locator("#table-problem")).to_contain_text("line 3: replicate is empty")
    page.get_by_label("condition of b.csv").evaluate(paste, "too\nmany")
    assert column(page, "condition") == ["control", "drug"]
    page.get_by_label("replicate of a.csv").press("Control+d")
    expect(page.locator("#table-problem")).to_be_empty()
    assert column(page, "replicate") == ["Mon", "Mon"]

    page.get_by_text("A wound, a source").click()
    page.get_by_role("button", name="Mark a line").click()
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator("#map path").first.evaluate("path => path.getBoundingClientRect().toJSON()")
    page.mouse.click(box["left"], box["top"])
    page.mouse.click(box["right"], box["bottom"])
    corners = first[["x [um]", "y [um]"]].agg(["min", "max"]).to_numpy().ravel()
    assert list(map(float, page.input_value("#towards").split(","))) == pytest.approx(corners, abs=3)
    expect(page.locator("#mark")).to_have_attribute("d", re.compile("L"))


def test_an_analysis_of_the_first_format_opens(page, app):
    folder = app.home / "prwv-analyses/from last year"
    (folder / "tracks").mkdir(parents=True)
    shutil.copy(Path(__file__).parents[1] / "saved/page_format_1.json", folder / "page.json")
    for seed, name in enumerate("abc"):
        spots(seed).to_csv(folder / f"tracks/{name}.csv", index=False, header=name != "b")
    page.reload()
    go(page, "from last year")
    go(page, "Describe the experiment")
    assert [column(page, header) for header in ("condition", "genotype")] == [["control", "drug"], ["WT", "KO"]]
    assert (page.input_value("#reference"), page.locator("#unsettled").inner_text()) == ("drug", "")
