"""The report and the figures, from real runs of prwv fit on tracks with awkward names."""

import copy
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import scenes
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy import stats

import prwv_infer as prwv
from prwv_infer.cli import main
from prwv_infer.report import (
    alerts,
    answer,
    cell_charts,
    contrast_charts,
    measured_answer,
    methods,
    movies,
    write_report,
)
from prwv_infer.report.first_warnings import first_warnings
from prwv_infer.report.glossary import Glossary
from prwv_infer.report.saved import Run
from prwv_infer.statistics.motility import QUANTITIES
from prwv_infer.statistics.quality import data_warnings
from prwv_infer.words import number

MARKUP = "<img src=x onerror=alert(1)><b id=injected>"
DRUG = f"={MARKUP} $\\nosuch$"
pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.errors.PrwvWarning")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Two conditions of two replicates. The treated cells are confined, which neither model allows."""
    parts = []
    for seed, (condition, replicate) in enumerate((c, r) for c in ("control", DRUG) for r in ("_day 1", "$a^$")):
        confinement = 15 if condition == DRUG else None
        tracks = prwv.simulate(
            v0=3, tau_p=10, b=2, noise=0.5, confinement=confinement, cells=15, frames=80, dt=2, seed=seed
        )
        table = tracks.to_frame().assign(condition=condition, replicate=replicate)
        parts.append(table.assign(track=f"@{MARKUP}" + table["track"]))
    folder = tmp_path_factory.mktemp("report")
    pd.concat(parts).to_csv(source := folder / "a&amp;b.csv", index=False)
    options = ["--models", "prw,prw-v", "--seed", "1", "--cores", "1", "--draws", "500"]
    assert main(["fit", str(source), *options, "--out", str(folder / "out")]) == 0
    return folder / "out"


@pytest.fixture
def edited(results, tmp_path):
    """A copy of the folder, and a function that changes its results.json and returns the rebuilt page."""
    folder = shutil.copytree(results, tmp_path / "copy")

    def rebuild(change):
        content = json.loads((folder / "results.json").read_text("utf-8"))
        change(content)
        (folder / "results.json").write_text(json.dumps(content), "utf-8")
        return unescape(write_report(folder).read_text("utf-8"))

    return folder, rebuild


def top(page):
    """The first screen."""
    return page[page.index('id="answer"') : page.index("</section>")]


def changed(results, change):
    """The run, after a change to each of its conditions."""
    run = Run(results)
    for condition in run.conditions:
        change(condition)
    return run


def axes():
    return Figure().subplots()


def test_the_misfit_is_a_caution_below_the_first_screen_and_the_sections_are_in_order(results):
    page = unescape((results / "report.html").read_text("utf-8"))
    cautions = page[page.index('id="cautions"') :].partition("</section>")[0]
    for words in (f"The model misses how far cells spread in {DRUG}, by", "do not quote the fitted persistence"):
        assert words in cautions
        assert words not in top(page)
    order = ("answer", "pooled", "headline", "cautions", "paper", "contrasts", "c1", "methods", "appendix", "sampler")
    places = [page.index(f'id="{name}"') for name in order]
    assert places == sorted(places)


def test_warnings_are_merged_across_conditions_and_ranked(results):
    def doubt(condition):
        condition.fit["notes"] = ["Left out 1 of 30 tracks that never move."]
        condition.verdict["warnings"].append("The bands are too wide to test.")
        condition.flags["v0"] = "v0 is sensitive to its prior."

    run = changed(results, doubt)
    run.data["warnings"] = ["Successive steps tend to reverse (-0.2).", "The stage shakes (0.5).", "Links swap. Look."]
    found = alerts.alerts(run)
    levels = {alert.lead: alert.level for alert in found}
    assert found[0].lead.startswith("The model misses some of what was measured")
    assert [alert.level for alert in found] == sorted(levels.values(), key=["stop", "risk", "mild"].index)
    assert levels["The tracks may bias the fit: the stage shakes; links swap."] == "risk"
    assert levels["Speed or persistence is sensitive to its prior in every condition."] == "risk"
    assert levels["Successive steps tend to reverse."] == "mild"
    everything = " ".join(alert.text for alert in found)
    assert everything.count("Left out 1 of 30") == 1
    assert all(text in everything for each in run.conditions for text in each.verdict["warnings"])


def screen_of(results, count, clear):
    """The content of results.json for so many conditions, of which the first are clearly slower."""
    content = json.loads((results / "results.json").read_text("utf-8"))
    about = content["measurement"]
    for number_ in range(count):
        name, ratio = f"age {number_}", 0.5 + number_ / 100 if number_ < clear else 1.02
        content["measured"] += [row | {"condition": name} for row in content["measured"] if row["condition"] == DRUG]
        about["conditions"].append(about["conditions"][0] | {"condition": name})
        sizes = {"estimate": ratio, "low": ratio / 1.2, "high": ratio * 1.2, "clear": number_ < clear}
        content["effects"] += [{"term": name, "quantity": q, "scale": "ratio", **sizes} for q in QUANTITIES]
    content["effects"] = [row for row in content["effects"] if row["term"] != DRUG]
    return content


def test_many_conditions_are_counted_and_few_are_named(results):
    many = screen_of(results, 10, 6)
    assert measured_answer.sentences(many)[0] == (
        "Compared with control, speed is lower in 6 of 10 conditions (from ×0.50 to ×0.55); it is not clearly "
        "different in the other 4 (from ×1.02 to ×1.02)."
    )
    table = measured_answer.table(many)
    assert (len(table.rows), table.left_out, table.rows[1][3]) == (8, 3, ("×0.50", "0.42 to 0.60", True))
    assert measured_answer.sentences(screen_of(results, 2, 1))[1] == (
        "Persistence is lower in age 0 (×0.50, 0.42 to 0.60); it is not clearly different in age 1 (×1.02, 0.85 to "
        "1.22)."
    )


def test_a_warning_is_on_the_first_screen_only_if_it_bears_on_the_answer(results):
    run = Run(results)
    run.data["warnings"] = [
        "Successive steps tend to reverse (a: -0.2; b: -0.3), so noise outweighs movement. Check it.",
        "The tracks look smoothed (a: 0.4 at lag 1; b: 0.5 at lag 1), which hides the noise. It matters. Export again.",
    ]
    assert first_warnings(run)[0] == "The tracks look smoothed, which hides the noise. Export again."
    assert not any("Successive" in text or "The model" in text for text in first_warnings(run))


def test_an_option_that_was_given_is_not_advised_again():
    positions = prwv.simulate(v0=1, tau_p=10, cells=20, frames=40, dt=2, seed=1).positions.reshape(20, 40, 2).copy()
    positions[:, 20:] += 100
    tracks = prwv.read_tracks(positions)
    assert "--cut-jumps" in " ".join(data_warnings(tracks))
    assert "--cut-jumps" not in " ".join(data_warnings(replace(tracks, source={"filters": {"cut_jumps": True}})))


def test_tracking_by_hand_is_told_in_the_terminal_without_a_fit(tmp_path, capsys):
    scenes.scene("clicks", 1, cells=30).to_frame().to_csv(source := tmp_path / "t.csv", index=False)
    assert main(["measure", str(source), "--out", str(tmp_path / "out")]) == 0
    assert "Warning: The cells seem to have been tracked by hand" in capsys.readouterr().err


def test_a_verdict_with_only_sentences_and_parameters_is_still_told(results):
    run = changed(
        results, lambda each: [each.verdict.pop(key, None) for key in ("findings", "headline", "time_scales")]
    )
    control = next(each for each in run.conditions if each.name == "control")
    assert control.headline["v0"]["median"] == control.fit["parameters"]["v0"]["median"]
    assert control.of_kind("duel")[0]["outcome"] == "prw-v"
    assert not any("autocorrelation" in text for text in answer.findings(run))


def test_a_term_is_explained_where_it_is_first_seen():
    prose = Glossary().prose
    assert "time between two positions" in prose("It misses at a lag of 2 min.", folded=True)
    assert "time between two positions" in prose("The lag is short.")
    assert prose("A <b> lag of 3 um.") == "A &lt;b&gt; lag of 3 µm."
    assert "The smaller b is" in prose("The data only show that b is above 3.")


def test_every_figure_has_its_numbers_and_names_stay_text(results):
    figures = sorted((results / "figures").glob("*.svg"))
    assert len(figures) == (results / "report.html").read_text("utf-8").count("<figure>") <= 12
    for figure in figures:
        ElementTree.parse(figure)
        assert min(len(pd.read_csv(table)) for table in figure.parent.glob(f"{figure.stem}*.csv")) > 0
    texts = [text.strip() for text in ElementTree.parse(results / "figures/replicates.svg").getroot().itertext()]
    assert {"_day 1", "$a^$", "control"} <= set(texts)
    drawn = pd.read_csv(results / "figures/paper_a.csv")
    assert set(drawn["condition"]) == {f"'{DRUG}", "control"}
    assert drawn["track"].str.startswith("'@").all()

    fits = json.loads((results / "results.json").read_text("utf-8"))["fits"]
    curves = pd.read_csv(next((results / "figures").glob("control_*_msd.csv")))
    for fit in (fit for fit in fits if fit["condition"] == "control"):
        np.testing.assert_allclose(curves[curves["model"] == fit["model"]]["predicted [um^2]"], fit["msd"]["predicted"])


def test_the_paper_figure_is_at_journal_width_with_a_caption_and_numbers_for_each_panel(results):
    folder = results / "figures"
    svg = ElementTree.parse(folder / "paper.svg").getroot()
    assert float(svg.get("width").removesuffix("pt")) / 72 * 25.4 == pytest.approx(180)
    assert imread(folder / "paper.png").shape[1] == int(180 / 25.4 * 300)
    assert b"/FontFile2" in (folder / "paper.pdf").read_bytes()  # TrueType, which editors take as text.
    letters = sorted(text for text in svg.itertext() if len(text) == 1 and text.islower())
    caption = (folder / "paper_caption.txt").read_text("utf-8")
    assert "(a) Up to 30 tracks" in caption
    assert "(e, f, g) Measured ratios to control" in caption
    assert f"did not pass all the checks that bear on its estimates in {DRUG}" in caption
    assert letters == [path.stem[-1] for path in sorted(folder.glob("paper_?.csv"))] == list("abcdefg")
    assert pd.read_csv(folder / "paper_e.csv")["estimate"][0] == pytest.approx(Run(results).effects[0]["estimate"])


def test_an_odd_movie_stands_out_and_chance_seldom_makes_one():
    def odd(factor, seed):
        rng = np.random.default_rng(seed)
        speeds = rng.lognormal(0, 0.6, (4, 20)) * np.array([[1], [1], [factor], [1]])
        cells = pd.DataFrame({"movie": np.repeat(list("abcd"), 20), "step_speed": speeds.ravel()})
        cells.attrs["units"] = {"step_speed": "um/min"}
        table = movies.table([cells])
        # Of 20 values, the 6th and the 15th enclose the median 95.9% of the time.
        assert table.loc[0, ["step_speed_low", "step_speed_high"]].tolist() == np.sort(speeds[0])[[5, 14]].tolist()
        return table["name"][table["odd"]].tolist()

    assert odd(4, 0) == odd(1 / 4, 1) == ["c"]
    assert sum(bool(odd(1, seed)) for seed in range(40)) <= 2


def test_in_a_browser_the_answer_fits_one_screen_and_markup_stays_text(edited, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    def spoil(content):
        content["data"]["notes"].append(f'Track "{track}" was cut.')
        content["data"]["warnings"] = ["The stage shakes.", "Links swap.", "Cells circle.", "Steps repeat."]

    folder, rebuild = edited
    track = prwv.load(folder / Run(folder).fits[0]["file"]).tracks.labels["track"][0]
    rebuild(spoil)
    alone = tmp_path / "alone.html"
    shutil.copy(folder / "report.html", alone)
    events = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.on("request", lambda request: events.append(request.url))
        # The page's own policy would block an outside request, and report that on the console.
        page.on("console", lambda message: events.append(message.text))
        page.goto(alone.as_uri())
        box, seen = page.locator("#answer").bounding_box(), page.inner_text("#answer")
        assert box["y"] + box["height"] <= 800
        assert [page.locator(f"#answer {part}").count() for part in ("li", "img", "table", ".alert p")] == [4, 1, 1, 3]
        text = page.text_content("body")
        assert [event for event in events if not event.startswith("data:")] == [alone.as_uri()]
        assert page.locator("#injected, script, img[onerror]").count() == 0
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280
        browser.close()
    run = Run(folder)
    assert all(words in seen for words in ("Compared with control", "The stage shakes", "More cautions"))
    assert number(next(row["value"] for row in run.measured if row["condition"] == "control")) in seen
    assert all(name in text for name in (track, DRUG, "a&amp;b.csv"))


def test_prwv_report_rebuilds_the_same_page_and_keeps_others_files(results, edited, monkeypatch, capsys):
    folder, _ = edited
    for sampler in ("sample_integrated", "sample_nuts"):
        monkeypatch.delattr(f"prwv_infer.inference.sampling.exact.{sampler}")
    (folder / "report.html").unlink()
    (mine := folder / "figures" / "mine.svg").write_text("mine")
    assert main(["report", str(folder)]) == 0
    assert capsys.readouterr().out.strip() == str(folder / "report.html")
    assert (folder / "report.html").read_bytes() == (results / "report.html").read_bytes()
    assert mine.read_text() == "mine"


def test_a_screen_gathers_its_warnings_and_draws_few_figures(edited):
    def spoil(content):
        for well in range(10):
            for key in ("fits", "verdicts"):
                copies = [copy.deepcopy(each) for each in content[key] if each["condition"] == DRUG]
                content[key] += [each | {"condition": f"well {well}"} for each in copies]
        content["fits"][-1] |= {"converged": False, "problems": ["R-hat of b is 1.5"]}
        content["failures"] = [{"stage": "fit", "condition": "H12", "model": "prw", "error": "It is empty."}]
        content["data"]["warnings"] = ["The stage shakes."]

    folder, rebuild = edited
    page = rebuild(spoil)
    for words in ("H12 / prw", "It is empty.", "converge: well 9 / prw-v", "well 2 and 7 more", "the stage shakes"):
        assert words in page
    assert "2 fits failed or did not converge" in top(page)
    assert "well 2" not in top(page)
    assert pd.read_csv(folder / "figures/paper_b.csv")["condition"].nunique() == 12
    assert "R-hat of b is 1.5" in page
    assert len(list((folder / "figures").glob("*_msd.svg"))) == 12
    assert not list((folder / "figures").glob("*_check_*"))


def test_the_methods_are_true_for_the_run(results):
    run = Run(results)
    text, references = methods.paragraph(run)
    for words in ("60 cell tracks in 2-D", "seed 1", "importance sampling", "All fits converged", "were paired"):
        assert words in text
    assert "reproduced all three in 1 of 2 conditions" in text
    assert not any(words in text for words in ("No-U-Turn", "We excluded", "approximate", DRUG, "prw-v", "--", "\n"))
    assert [reference.split()[0] for reference in references] == ["Azevedo", "Uhlenbeck", "Vehtari"]
    assert not any(word in (results / "report.html").read_text("utf-8") for word in ("R-hat", " chains"))

    run.data["notes"] = [
        "Left out 3 of 63 tracks (5 points) with fewer than 3 points. Lower --min-points to keep them.",
        *(f"{name}.csv: Left out {count} points that belong to no track." for name, count in (("a", 12), ("b", 7))),
    ]
    run.about["command"] = "prwv fit a.csv --prior 'v0=LogNormal(mu=1, sigma=0.5)'"
    run.fits[1].update(sampler="nuts", converged=False)
    text, references = methods.paragraph(run)
    assert "We excluded 3 of 63 tracks with fewer than 3 points. We excluded points that belong to no track. Sp" in text
    for words in ("other than v0=LogNormal(mu=1, sigma=0.5)", "or the No-U-Turn", "1 fit failed or did not converge"):
        assert words in text
    assert "PyMC" in references[0]


def test_a_bad_folder_gets_one_clear_message(edited, tmp_path, capsys):
    folder, rebuild = edited
    assert main(["report", str(tmp_path)]) == 2
    assert "no results.json" in capsys.readouterr().err
    before = (folder / "report.html").read_bytes()
    for name, message in (("../other.json", "outside"), ("fits/gone.json", "missing"), ("cells.csv", "damaged")):
        with pytest.raises(prwv.InputError, match=message):
            rebuild(lambda content, name=name: content["fits"][0].update(checks_file=name))
    assert (folder / "report.html").read_bytes() == before


def test_importing_the_report_is_light():
    code = "import sys, prwv_infer.report; sys.exit(bool({'matplotlib', 'pandas', 'pymc'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_figures_draw_on_the_given_axes_with_units(results):
    run = Run(results)
    condition = next(each for each in run.conditions if each.name == "control")
    fit, checks = run.load(condition.fits["prw-v"]), condition.checks["prw-v"]
    line = prwv.simulate(v0=1, tau_p=5, cells=3, frames=9, dt=1, dims=1, seed=0)
    for draw, arguments, label in (
        (prwv.plot.tracks, [fit.tracks], "x (µm)"),
        (prwv.plot.tracks, [line], "Time (min)"),
        (prwv.plot.check, [checks, "diffusion"], "D (µm²/min)"),
        (prwv.plot.msd, [condition.checks.values()], "MSD (µm²)"),
        (prwv.plot.population, [fit], "Persistence time λ (min)"),
        (prwv.plot.prior_posterior, [fit, "v0"], "Speed v0 (µm/min)"),
        (prwv.plot.comparison, [condition.comparison], "Score less the top score (elpd)"),
        (prwv.plot.contrast, [run.contrast, "v0"], "Ratio to control"),
        (prwv.plot.replicates, [run.contrast, "median_persistence"], "Median persistence (min)"),
    ):
        assert draw(*arguments, ax=(ax := axes())) is ax
        assert label in (ax.get_xlabel(), ax.get_ylabel())
    for draw, arguments, message in (
        (prwv.plot.check, [fit], "result of check"),
        (prwv.plot.check, [checks, "speed"], "Choose from msd"),
        (prwv.plot.msd, [[each.checks["prw"] for each in run.conditions]], "different tracks"),
        (prwv.plot.population, [fit, "v0"], "does not vary"),
        (prwv.plot.prior_posterior, [fit, "jitter"], "no prior"),
        (prwv.plot.contrast, [run.contrast, "noise"], "nothing on"),
    ):
        with pytest.raises(prwv.InputError, match=message):
            draw(*arguments, ax=axes())


def test_the_drawn_law_of_persistence_is_the_inverse_gamma(results):
    fit = prwv.load(results / next(f["file"] for f in Run(results).fits if f["model"] == "prw-v"))
    table = cell_charts.population(axes(), fit, "persistence")
    x = table["persistence [min]"].to_numpy()
    law = stats.invgamma(fit.draws("b")[:, None], scale=fit.draws("tau_p")[:, None])
    np.testing.assert_allclose(table["density per decade"], np.mean(law.pdf(x) * x * np.log(10), axis=0), atol=0.03)


def test_the_laws_of_full_are_drawn_with_jitter_following_the_noise():
    truth = {"v0": 3, "tau_p": 10, "b": 3, "speed_shape": 3, "correlation": 0.5, "noise": 1, "noise_spread": 0.4}
    tracks = prwv.simulate(**truth, jitter=2, cells=12, frames=20, dt=2, seed=1)
    fit = prwv.fit(tracks, "full", seed=1, draws=200, cores=1, **truth)
    speed = 3 / np.sqrt(stats.gamma.median(3))
    for name, law in {
        "jitter": stats.lognorm(0.8, scale=fit.draws("jitter")[::2, None]),
        "v0": stats.gengamma(3, 2, scale=np.array([[speed]])),
    }.items():
        x, density = cell_charts.population(axes(), fit, name).to_numpy().T[:2]
        np.testing.assert_allclose(density, np.mean(law.pdf(x) * x * np.log(10), axis=0), atol=0.03)


def test_the_forest_plot_does_not_vouch_for_speed_when_it_is_unresolved(results):
    contrast = Run(results).contrast
    assert not contrast_charts.forest(axes(), replace(contrast, table=contrast.table.assign(resolved=True)))[
        "doubtful"
    ].any()
    unresolved = replace(contrast, table=contrast.table.assign(resolved=False))
    table = contrast_charts.forest(axes(), unresolved).set_index("parameter")
    assert table["doubtful"][["v0", "median_persistence", "typical_diffusion"]].tolist() == [True, True, False]
