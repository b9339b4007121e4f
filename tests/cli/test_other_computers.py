"""Other alphabets, encodings and processors, and no web."""

import io
import re
import subprocess
import sys
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, get_data_path
from matplotlib.image import imread
from packaging.requirements import Requirement

import prwv_infer as prwv
from prwv_infer.cli import main
from prwv_infer.report.figures import fonts
from prwv_infer.report.figures.gallery import Gallery
from prwv_infer.words import command_line

ROOT = Path(__file__).parents[2]
NAME = "对照 Δ7"
pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


@pytest.fixture(scope="module")
def table():
    walks = (prwv.simulate(v0=3, tau_p=9, noise=0.5, cells=12, frames=30, dt=2, seed=seed) for seed in (1, 2))
    return pd.concat(x.to_frame().assign(condition=name) for x, name in zip(walks, ("control", NAME), strict=True))


@pytest.fixture(autouse=True)
def _one_process(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture
def installed(monkeypatch):
    """The files of the system's fonts. At first there are none but those that come with matplotlib."""
    files, manager = [], font_manager.fontManager
    monkeypatch.setattr(
        manager, "ttflist", [x for x in manager.ttflist if Path(x.fname).is_relative_to(get_data_path())]
    )
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    fonts._families.cache_clear()
    yield files
    fonts._families.cache_clear()
    manager._findfont_cached.cache_clear()


def font_of_squares(character, path):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    for corner in ((0, 1000), (1000, 1000), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap({ord(character): "square"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable({"familyName": path.stem, "styleName": "Regular", "psName": path.stem})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_names_are_drawn_in_whichever_installed_fonts_have_them(installed, tmp_path):
    def draw(figure):
        figure.text(0.1, 0.4, "对ก", fontsize=72)
        return {}, "Two letters."

    installed += [font_of_squares("对", tmp_path / "Chinese.ttf"), font_of_squares("ก", tmp_path / "Thai.ttf")]
    gallery = Gallery()
    assert gallery.compose("name", draw, paper=True).caption == "Two letters."
    assert not gallery.boxes
    ink = (1 - imread(io.BytesIO(gallery.files["name.png"]))[..., 0]).sum()
    assert ink == pytest.approx(2 * 300**2, rel=0.02)  # Two squares of an inch, at 300 dots to the inch.
    assert all(name in gallery.files["name.pdf"] for name in (b"Chinese", b"Thai"))


def test_without_such_a_font_the_command_and_the_report_say_so(installed, table, tmp_path, capsys):
    table.to_csv(tmp_path / "tracks.csv", index=False)
    assert main(["measure", str(tmp_path / "tracks.csv"), "--out", str(tmp_path / "out")]) == 0
    said = "No installed font has the characters 对 照, so"
    assert capsys.readouterr().err.count(f"Warning: {said}") == 1
    assert said in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert said not in (tmp_path / "out" / "figures" / "measured_caption.txt").read_text("utf-8")


def printed(call, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n", write_through=True)
    with redirect_stdout(stream), redirect_stderr(stream):
        call()
    return stream.buffer.getvalue().decode(encoding)


def test_every_result_prints_on_any_stream(table, tmp_path, monkeypatch):
    monkeypatch.setattr("prwv_infer.report._draw", lambda results, folder: {})
    tracks, quick = prwv.read_tracks(table), {"seed": 1, "cores": 1, "progress": False}
    analysis = prwv.analyse(tracks, tmp_path, models="prw", draws=200, **quick)
    fit = analysis.fit(NAME)
    curve = prwv.fit(fit.tracks, "prw", likelihood="autocorrelation", seed=1, progress=False)
    named = [analysis, analysis.contrast, prwv.effects(tracks), prwv.compare({NAME: fit})]
    for result in (*named, tracks, fit, fit.priors, curve, analysis.checks(NAME)):
        for encoding in ("cp1252", "cp437", "ascii"):
            text = printed(lambda result=result: print(result), encoding)
            assert (r"\u5bf9\u7167 Delta7" in text) == any(result is each for each in named)
    assert "chi² = " in printed(lambda: print(curve), "cp1252")
    assert "χ² = " in printed(lambda: print(curve), "utf-8")
    assert NAME in printed(lambda: print(analysis), "utf-8")


def test_the_command_spells_what_its_stream_lacks_and_keeps_minus_signs(table, tmp_path, monkeypatch):
    monkeypatch.setattr("prwv_infer.report._draw", lambda results, folder: {})
    table.replace(NAME, "τ −5 µM 对").to_csv(path := tmp_path / "tracks.csv", index=False)
    for command in (["inspect", str(path)], ["measure", str(path), "--out", str(tmp_path / "out")]):
        assert r"tau -5 µM \u5bf9" in printed(lambda command=command: main(command), "cp1252")


@pytest.mark.parametrize(("name", "last", "next_"), [("llvmlite", "0.45.1", "0.46.0"), ("numba", "0.62.1", "0.63.0")])
@pytest.mark.parametrize(("system", "machine"), [("darwin", "x86_64"), ("darwin", "arm64"), ("linux", "x86_64")])
def test_only_an_intel_mac_is_held_to_its_last_wheels(name, last, next_, system, machine):
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    platform = {"sys_platform": system, "platform_machine": machine}
    own = [x for x in map(Requirement, lines) if x.name == name and (not x.marker or x.marker.evaluate(platform))]
    assert all(last in each.specifier for each in own)
    assert all(next_ in each.specifier for each in own) == ((system, machine) != ("darwin", "x86_64"))


def test_the_equations_of_the_manual_need_no_web(tmp_path):
    for name in ("sphinx", "myst_parser", "pydata_sphinx_theme", "latex2mathml"):
        pytest.importorskip(name)
    (tmp_path / "index.md").write_text((ROOT / "docs" / "methods.md").read_text("utf-8"), "utf-8")
    line = [sys.executable, "-m", "sphinx", "-q", "-c", ROOT / "docs", tmp_path, tmp_path / "site"]
    subprocess.run(line, check=True, capture_output=True)
    page = (tmp_path / "site" / "index.html").read_text("utf-8")
    equations = re.findall(r"<math .*?</math>", page)
    assert len(equations) == len(re.findall(r"\$\$.+?\$\$|\$.+?\$", (tmp_path / "index.md").read_text("utf-8"))) > 0
    assert not any("\\" in each for each in equations)  # A command that is not known would be left as it was typed.
    assert not re.search(r'<(script|link)[^>]+"(https?:)?//', page)


def test_a_printed_command_needs_no_single_quotes_which_windows_would_keep():
    words = ["prwv", "measure", "my cells (day 1).csv", "C:\\data\\µ.csv", "--design", "I(line=='KO') * field", ""]
    assert command_line(words).startswith('prwv measure "my cells (day 1).csv" "C:\\data\\µ.csv" --design "I(')
    for own in (words, [*words, "$HOME", "`a b`", 'a"b', "a\\", "\\\\server", "a;b", "*.csv"]):
        printed = subprocess.run(["sh", "-c", "printf '%s\\n' " + command_line(own)], capture_output=True, check=True)
        assert printed.stdout.decode().splitlines() == own
