"""The report and the figures, from real runs of prwv fit on tracks with awkward names."""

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
from stages import codes

import prwv_infer as prwv
from prwv_infer import report
from prwv_infer.cli import main
from prwv_infer.designs.table import Effect
from prwv_infer.findings import Affects, Diagnostic
from prwv_infer.measurement import movies
from prwv_infer.measurement.values import Group
from prwv_infer.report.figures import cells, style
from prwv_infer.report.sentences import answer, cautions, methods, overview
from prwv_infer.results import doubts
from prwv_infer.results.fits import Failure
from prwv_infer.results.folder import Saved
from prwv_infer.results.loading import load
from prwv_infer.running.workers import helper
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
def run(results):
    return load(Saved(results))


@pytest.fixture
def folder(results, tmp_path):
    return shutil.copytree(results, tmp_path / "copy")


def rebuilt(run, folder):
    return unescape(report._write(report._draw(run, folder), folder).read_text("utf-8"))


def with_fits(run, **changes):
    fits = replace(run.fits, **changes)
    return replace(run, fits=fits, diagnostics=tuple(doubts.of_fits(fits, True)))


def top(page):
    """The first screen."""
    return page[page.index('id="answer"') : page.index("</section>")]


def axes():
    return Figure().subplots()


def test_the_misfit_is_stated_once_before_the_appendix_and_the_sections_are_in_order(results, run):
    page = unescape((results / "report.html").read_text("utf-8"))
    body, _, appendix = page.partition('id="appendix"')
    assert body.count("no: persistence") == 1
    assert {"msd_missed", "not_reproduced"} <= {each.code for each in run.diagnostics}
    assert not any(words in body for words in ("The model misses", "do not quote the fitted", 'class="bad"'))
    assert "do not quote the fitted persistence" in appendix
    order = ("answer", "pooled", "theory", "headline", "fits", "methods", "appendix", "sampler", "contrasts", "c1")
    places = [page.index(f'id="{name}"') for name in order]
    assert places == sorted(places)


def test_diagnostics_are_merged_across_conditions_and_ranked(run):
    verdicts = tuple(replace(each, flags={"v0": "v0 is sensitive to its prior."}) for each in run.fits.verdicts)
    summaries = tuple(replace(each, notes=("Left out 1 of 30 tracks.",)) for each in run.fits.summaries)
    run = with_fits(run, verdicts=verdicts, summaries=summaries)
    of_tracks = [
        Diagnostic("steps_reverse", Affects.FIT, "control", {"correlation": -0.2}),
        *(Diagnostic("stage_shakes", Affects.ANSWER, name, {"share": 0.5}) for name in run.conditions),
    ]
    run = replace(run, diagnostics=(*run.diagnostics, *of_tracks))
    found = {each.code: each for each in cautions.cautions(run)}
    assert [each.affects for each in found.values()] == sorted(
        (x.affects for x in found.values()), key=list(Affects).index
    )
    assert [each.code for each in cautions.first(run)] == ["stage_shakes"]
    assert all(found[code].conditions == tuple(run.conditions) for code in ("stage_shakes", "prior_sensitive"))
    assert (found["not_reproduced"].conditions, found["steps_reverse"].conditions) == ((DRUG,), ("control",))
    assert found["fit_notes"].text.count("Left out 1 of 30") == 1


def test_no_warning_that_bears_on_the_answer_is_crowded_off_the_first_screen(run, folder):
    grave = ("single_dishes", "doses_pooled", "unreplicated", "drift_or_taxis")
    run = replace(run, diagnostics=tuple(Diagnostic(code, Affects.ANSWER) for code in grave))
    ranked = ["doses_pooled", "drift_or_taxis", "single_dishes", "unreplicated"]
    assert [each.code for each in cautions.first(run)] == ranked
    first_screen = top(rebuilt(run, folder))
    assert all(each.lead in first_screen for each in cautions.first(run))


def screen_of(run, count, clear):
    """The results for so many conditions, of which the first are clearly slower."""
    measured, effects, names = run.measurement, [], [f"age {place}" for place in range(count)]
    for place, name in enumerate(names):
        ratio = 0.5 + place / 100 if place < clear else 1.02
        effects += [
            Effect(name, x, "ratio", ratio, ratio / 1.2, ratio * 1.2, place < clear) for x in measured.quantities
        ]
    values = [replace(x, group=Group(name)) for name in names for x in measured.of(DRUG).values()]
    conditions = [replace(measured.named[DRUG], name=name) for name in names]
    measured = replace(measured, values=(*measured.values, *values), conditions=(*measured.conditions, *conditions))
    return replace(run, measurement=measured, effects=tuple(effects))


def test_many_conditions_are_counted_and_few_are_named(run):
    many = screen_of(run, 10, 6)
    assert answer.findings(many)[0] == (
        "Compared with control, speed is lower in 6 of 10 conditions (from ×0.50 to ×0.55); it is not clearly "
        "different in the other 4 (from ×1.02 to ×1.02)."
    )
    table = overview.first_table(many)
    assert (len(table.rows), table.left_out, table.rows[1][3]) == (8, 3, ("×0.50", "0.42 to 0.60", True))
    assert answer.findings(screen_of(run, 2, 1))[1] == (
        "Persistence is lower in age 0 (×0.50, 0.42 to 0.60); it is not clearly different in age 1 (×1.02, 0.85 to "
        "1.22)."
    )


def test_an_option_that_was_given_is_not_advised_again():
    positions = prwv.simulate(v0=1, tau_p=10, cells=20, frames=40, dt=2, seed=1).positions.reshape(20, 40, 2).copy()
    positions[:, 20:] += 100
    tracks = prwv.read_tracks(positions)
    assert "mislinks" in codes(tracks)
    assert "mislinks" not in codes(replace(tracks, source={"filters": {"cut_jumps": True}}))


def test_tracking_by_hand_is_told_in_the_terminal_without_a_fit(tmp_path, capsys):
    scenes.scene("clicks", 1, cells=30).to_frame().to_csv(source := tmp_path / "t.csv", index=False)
    assert main(["measure", str(source), "--out", str(tmp_path / "out")]) == 0
    assert "Warning: The cells seem to have been tracked by hand" in capsys.readouterr().err


@pytest.mark.parametrize(("values", "scale"), [([1, 3, 9], "linear"), ([1, 4, 12], "log"), ([-1, 4, 12], "linear")])
def test_an_axis_is_logarithmic_where_values_span_over_tenfold(values, scale):
    (ax := axes()).plot(values)
    style.scale_for(ax, "y", pd.Series(values))
    assert ax.get_yscale() == scale


def test_every_figure_has_its_numbers_and_names_stay_text(results):
    figures = sorted((results / "figures").glob("*.svg"))
    assert len(figures) == (results / "report.html").read_text("utf-8").count("<figure>") <= 15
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


def test_the_paper_figure_is_at_journal_width_with_a_caption_and_numbers_for_each_panel(results, run):
    folder = results / "figures"
    svg = ElementTree.parse(folder / "paper.svg").getroot()
    assert float(svg.get("width").removesuffix("pt")) / 72 * 25.4 == pytest.approx(180)
    assert imread(folder / "paper.png").shape[1] == int(180 / 25.4 * 300)
    assert b"/FontFile2" in (folder / "paper.pdf").read_bytes()  # TrueType, which editors take as text.
    letters = sorted(text for text in svg.itertext() if len(text) == 1 and text.islower())
    caption = (folder / "paper_caption.txt").read_text("utf-8")
    assert "(a) Up to 30 tracks" in caption
    assert "(e, f, g) Measured effects against control" in caption
    assert f"did not pass all the checks that bear on its estimates in {DRUG}" in caption
    assert letters == [path.stem[-1] for path in sorted(folder.glob("paper_?.csv"))] == list("abcdefg")
    assert pd.read_csv(folder / "paper_e.csv")["estimate"][0] == pytest.approx(run.effects[0].estimate)


def test_an_odd_movie_stands_out_and_chance_seldom_makes_one():
    def odd(factor, seed):
        rng = np.random.default_rng(seed)
        speeds = rng.lognormal(0, 0.6, (4, 20)) * np.array([[1], [1], [factor], [1]])
        own = pd.DataFrame({"movie": np.repeat(list("abcd"), 20), "step_speed": speeds.ravel()})
        own.attrs["units"] = {"step_speed": "um/min"}
        table = movies.with_odd(movies.medians(own, {"step_speed": "step_speed"}))
        # Of 20 values, the 6th and the 15th enclose the median 95.9% of the time.
        assert table.loc[0, ["step_speed_low", "step_speed_high"]].tolist() == np.sort(speeds[0])[[5, 14]].tolist()
        return table["name"][table["odd"]].tolist()

    assert odd(4, 0) == odd(1 / 4, 1) == ["c"]
    assert sum(bool(odd(1, seed)) for seed in range(40)) <= 2


def test_in_a_browser_the_answer_fits_one_screen_and_markup_stays_text(run, folder, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    track, grave = run.cells["track"][0], ("single_dishes", "unreplicated", "doses_pooled", "drift_or_taxis")
    run = replace(run, data=replace(run.data, notes=(f'Track "{track}" was cut.',)))
    rebuilt(replace(run, diagnostics=tuple(Diagnostic(code, Affects.ANSWER) for code in grave)), folder)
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
        assert [page.locator(f"#answer {part}").count() for part in ("li", "img", "table", ".alert p")] == [4, 1, 1, 4]
        text = page.text_content("body")
        assert [event for event in events if not event.startswith("data:")] == [alone.as_uri()]
        assert page.locator("#injected, script, img[onerror]").count() == 0
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280
        browser.close()
    assert all(words in seen for words in ("Compared with control", "With one dish", "All cautions"))
    assert number(run.measurement.of("control")["speed"].value) in seen
    assert all(name in text for name in (track, DRUG, "a&amp;b.csv"))


def test_prwv_report_rebuilds_the_same_page_and_keeps_others_files(results, folder, monkeypatch, capsys):
    for sampler in ("sample_integrated", "sample_nuts"):
        monkeypatch.delattr(f"prwv_infer.inference.sampling.exact.{sampler}")
    (folder / "report.html").unlink()
    (mine := folder / "figures" / "mine.svg").write_text("mine")
    assert main(["report", str(folder)]) == 0
    assert capsys.readouterr().out.strip() == str(folder / "report.html")
    assert (folder / "report.html").read_bytes() == (results / "report.html").read_bytes()
    assert mine.read_text() == "mine"


def test_a_second_process_draws_the_same_report(run, results):
    with helper(report._warm_up, 2) as start:
        files = start(report._draw, run, results)()
    assert all((results / name).read_bytes() == content for name, content in files.items())


def test_a_screen_gathers_its_warnings_and_draws_few_figures(run, folder):
    names, run = [f"age {place}" for place in range(10)], screen_of(run, 10, 0)
    verdicts, summaries = (
        [*every, *(replace(each, condition=name) for name in names for each in every if each.condition == DRUG)]
        for every in (run.fits.verdicts, run.fits.summaries)
    )
    summaries[-1] = replace(summaries[-1], converged=False, problems=("R-hat of b is 1.5",))
    failures = (Failure("fit", "It is empty.", "H12", None, "prw"),)
    page = rebuilt(with_fits(run, verdicts=tuple(verdicts), summaries=tuple(summaries), failures=failures), folder)
    assert all(words in top(page) for words in ("H12 / prw", "It is empty.", "did NOT converge in age 9"))
    assert "R-hat of b is 1.5" in page
    gathered = cautions.cautions(with_fits(run, verdicts=tuple(verdicts), summaries=tuple(summaries)))
    assert any("age 1 and 8 more" in each.lead for each in gathered)
    assert pd.read_csv(folder / "figures/paper_b.csv")["condition"].nunique() == 12
    assert len(list((folder / "figures").glob("*_msd.svg"))) == 12
    assert not list((folder / "figures").glob("*_check_*"))


def test_the_methods_are_true_for_the_run(results, run):
    text, references = methods.paragraph(run)
    for words in ("60 cell tracks in 2-D", "seed 1", "importance sampling", "All fits converged", "were paired"):
        assert words in text
    assert "reproduced all of them in 1 of 2 conditions" in text
    assert not any(words in text for words in ("No-U-Turn", "We excluded", "approximate", DRUG, "prw-v", "--", "\n"))
    assert [reference.split()[0] for reference in references] == ["Azevedo", "Uhlenbeck", "Vehtari"]
    assert not any(word in (results / "report.html").read_text("utf-8") for word in ("R-hat", " chains"))

    first, *others = run.fits.summaries
    text, references = methods.paragraph(
        with_fits(run, summaries=(replace(first, sampler="nuts", converged=False), *others))
    )
    assert all(words in text for words in ("or the No-U-Turn", "1 fit failed or did not converge"))
    assert "PyMC" in references[0]


def test_the_methods_name_exclusions_and_priors(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_draw", lambda results, folder: {})
    points = prwv.simulate(v0=3, tau_p=10, noise=0.5, cells=12, frames=30, dt=2, seed=1).to_frame()
    points = pd.concat(
        [points, points[:2].assign(track="brief"), points[:9].assign(**{"track": "dead", "x [um]": 1, "y [um]": 1})]
    )
    text = prwv.analyse(
        points, tmp_path, models="prw", v0=prwv.Prior("LogNormal", mu=1, sigma=0.5), seed=1, progress=False
    ).methods
    for words in (
        "We excluded 1 of 14 tracks",
        "excluded 1 track that never moved",
        "other than v0=LogNormal(mu=1, sigma=0.5)",
    ):
        assert words in text


def test_a_bad_folder_gets_one_clear_message(folder, tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "no results.json" in capsys.readouterr().err
    before, saved = (folder / "report.html").read_bytes(), (folder / "analysis.json").read_text()
    file = json.loads(saved)["value"]["fits"]["summaries"][1]["file"]
    for old, new, message in (
        (file, "../other.nc", "outside"),
        (file, "fits/gone.nc", "missing"),
        ('"measurement": {', '"measurement": [', "damaged"),
        ('"format": 1', '"format": 2', "later release"),
    ):
        (folder / "analysis.json").write_text(saved.replace(old, new))
        with pytest.raises(prwv.InputError, match=message):
            report.write_report(folder)
    assert (folder / "report.html").read_bytes() == before


def test_measuring_imports_no_fitting_machinery(tmp_path):
    prwv.simulate(v0=1, tau_p=10, cells=9, frames=20, dt=2, seed=1).to_frame().to_csv(tmp_path / "t.csv", index=False)
    code = (
        "import sys, prwv_infer.cli; prwv_infer.cli.main(['measure', 't.csv']);"
        "sys.exit(', '.join({'xarray', 'pymc', 'scipy.stats', 'prwv_infer.inference.fitting'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_importing_the_report_is_light():
    code = "import sys, prwv_infer.report; sys.exit(bool({'matplotlib', 'pandas', 'pymc'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_figures_draw_on_the_given_axes_with_units(results, run):
    condition = next(each for each in run.fits.verdicts if each.condition == "control")
    fit, checks = prwv.Analysis(results).fit("control", "prw-v"), condition.checks["prw-v"]
    line = prwv.simulate(v0=1, tau_p=5, cells=3, frames=9, dt=1, dims=1, seed=0)
    for draw, arguments, label in (
        (prwv.plot.tracks, [fit.tracks], "x (µm)"),
        (prwv.plot.tracks, [line], "Time (min)"),
        (prwv.plot.check, [checks, "diffusion"], "D (µm²/min)"),
        (prwv.plot.msd, [condition.checks.values()], "MSD (µm²)"),
        (prwv.plot.population, [fit], "Persistence time λ (min)"),
        (prwv.plot.prior_posterior, [fit, "v0"], "Speed v0 (µm/min)"),
        (prwv.plot.comparison, [condition.comparison], "Score less the top score (elpd)"),
        (prwv.plot.contrast, [run.fits.contrast, "v0"], "Ratio to control"),
        (prwv.plot.replicates, [run.fits.contrast, "median_persistence"], "Median persistence (min)"),
    ):
        assert draw(*arguments, ax=(ax := axes())) is ax
        assert label in (ax.get_xlabel(), ax.get_ylabel())
    for draw, arguments, message in (
        (prwv.plot.check, [fit], "result of check"),
        (prwv.plot.check, [checks, "speed"], "Choose from msd"),
        (prwv.plot.msd, [[each.checks["prw"] for each in run.fits.verdicts]], "different tracks"),
        (prwv.plot.population, [fit, "v0"], "does not vary"),
        (prwv.plot.prior_posterior, [fit, "jitter"], "no prior"),
        (prwv.plot.contrast, [run.fits.contrast, "noise"], "nothing on"),
    ):
        with pytest.raises(prwv.InputError, match=message):
            draw(*arguments, ax=axes())


def test_the_drawn_law_of_persistence_is_the_inverse_gamma(results):
    fit = prwv.Analysis(results).fit(DRUG, "prw-v")
    table = cells.population(axes(), fit, "persistence")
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
        x, density = cells.population(axes(), fit, name).to_numpy().T[:2]
        np.testing.assert_allclose(density, np.mean(law.pdf(x) * x * np.log(10), axis=0), atol=0.03)


@pytest.mark.parametrize(("resolved", "hollow"), [(True, []), (False, ["v0", "mean_speed", "median_persistence"])])
def test_the_forest_plot_does_not_vouch_for_speed_when_it_is_unresolved(run, resolved, hollow):
    table = run.fits.contrast.table.assign(resolved=resolved)
    marks = prwv.plot.contrast(replace(run.fits.contrast, table=table), ax=axes()).collections[-1]
    assert table["parameter"][marks.get_facecolors().min(axis=1) == 1].tolist() == hollow
