"""An ordinary computer's faults end in a result, or in one message whose remedy works, and lose nothing."""

import errno
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import prwv_infer as prwv
from prwv_infer.cli import main
from prwv_infer.inference import fitting
from prwv_infer.studies import saved_trials

QUICK = ("--seed", 1, "--draws", 400, "--cores", 1)
STUDY = ("--model", "prw", "--cells", 8, "--frames", 20, "--experiments", 4, "--draws", 250, "--cores", 1)
MAIN = "import sys; from prwv_infer.cli import main; sys.exit(main())"


def run(*arguments):
    return main(list(map(str, arguments)))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refusal(capsys):
    """The one message of a run that has been stopped, which is the last thing it printed."""
    lines = capsys.readouterr().err.splitlines()
    assert [line for line in lines if line.startswith("prwv ")] == lines[-1:]
    return lines[-1]


@pytest.fixture
def command(tmp_path):
    tracks = prwv.simulate(v0=3, tau_p=9, noise=0.5, cells=8, frames=30, dt=2, seed=1)
    tracks.to_frame().to_csv(tmp_path / "tracks.csv", index=False)
    return ("fit", tmp_path / "tracks.csv", "--out", tmp_path / "out", "--models", "prw", *QUICK)


@pytest.fixture
def sampled(monkeypatch):
    """The models that get sampled. The page, which takes longer to draw than they do, is left out."""
    names, real = [], fitting.fit
    monkeypatch.setattr(fitting, "fit", lambda data, model, **k: (names.append(model.name), real(data, model, **k))[1])
    monkeypatch.setattr("prwv_infer.report._draw", lambda results, folder: {})
    return names


@contextmanager
def full_disk_at(ending):
    """The disk fills up while a file with this ending is being written, and stays full."""
    real, full = os.fsync, []

    def fsync(descriptor):
        full.extend(path for path in written if path.name.endswith(ending))
        if full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(descriptor)

    written, touch = [], Path.touch
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "touch", lambda path, *a, **k: (written.append(path), touch(path, *a, **k))[1])
        patch.setattr(os, "fsync", fsync)
        yield


def hold_open(patch, held):
    """As on Windows, where a file that is open in Excel can be neither moved, replaced nor deleted."""

    def guarded(real):
        def call(*paths, **options):
            if held in map(Path, paths):
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return real(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink", "remove"):
        patch.setattr(os, name, guarded(getattr(os, name)))


def test_a_write_that_the_system_cuts_short_does_not_crash_the_process(command, tmp_path, sampled):
    pytest.importorskip("resource")
    assert run(*command) == 0
    before = contents(tmp_path / "out")
    (saved,) = (tmp_path / "out").glob("fits/*.nc")
    code = (
        "import resource, sys, prwv_infer as prwv\n"
        "fit = prwv.load(sys.argv[1])\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))\n"
        "try: fit.save(sys.argv[1], overwrite=True)\n"
        "except prwv.InputError as error: print(error)"
    )
    done = subprocess.run([sys.executable, "-c", code, saved], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "no room" in done.stdout
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(("ending", "fits"), [(".nc", 2), (".verdict.json", 1), (".csv", 1)])
def test_a_full_disk_keeps_the_saved_fits_and_freeing_it_resumes(command, tmp_path, sampled, capsys, ending, fits):
    with full_disk_at(ending):
        assert run(*command) == 2
    assert "Free some space, then run this again" in refusal(capsys)
    assert not list((tmp_path / "out").rglob("*.partial*"))
    assert run(*command) == 0
    assert len(sampled) == fits


def test_a_disk_that_fills_during_the_report_resumes_too(command, tmp_path, sampled, capsys, monkeypatch):
    def report(results, folder):
        with full_disk_at(".csv"):
            prwv.files.write_csv(pd.DataFrame(), folder / "figures" / "msd.csv")

    with monkeypatch.context() as patch:
        patch.setattr("prwv_infer.report._draw", report)
        assert run(*command) == 2
    assert "Free some space" in refusal(capsys)
    assert run(*command) == 0
    assert len(sampled) == 1


def test_a_full_disk_leaves_earlier_results_whole(command, tmp_path, sampled):
    assert run(*command) == 0
    before = contents(tmp_path / "out")
    with full_disk_at(".csv"):
        assert run(*command, "--overwrite") == 2
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("opened", ["before", "during"])
def test_a_table_open_in_excel_never_mixes_two_runs(command, tmp_path, sampled, capsys, monkeypatch, opened):
    assert run(*command) == 0
    out, again, fit = tmp_path / "out", (*command, "--overwrite", "--noise", 0.25), fitting.fit
    before = contents(out)
    with monkeypatch.context() as patch:
        if opened == "before":
            hold_open(patch, out / "comparison.csv")
        else:
            patch.setattr(fitting, "fit", lambda *a, **k: (hold_open(patch, out / "comparison.csv"), fit(*a, **k))[1])
        assert run(*again) == 2
        message = refusal(capsys)
        assert "comparison.csv" in message
        assert "close it and run this again" in message
        if opened == "before":
            assert contents(out) == before
        else:  # What was measured has taken their place, and no fitted value is left beside it.
            assert pd.read_csv(out / "parameters.csv").empty
            assert not (out / "results.json").exists()
        assert len(sampled) == {"before": 1, "during": 2}[opened]
        assert run(*again, "--out", tmp_path / "elsewhere") == 0
    assert run(*again) == 0
    assert pd.read_csv(out / "parameters.csv", index_col="parameter").loc["noise", "median"] == 0.25
    assert not list(out.rglob("*.old*"))


@pytest.fixture
def read_only(tmp_path):
    """Runs Python on an install where no cache can be made. Files block the way, as permissions do not stop root."""
    package = Path(prwv.__file__).parent
    copy = shutil.copytree(package, tmp_path / "site" / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(copy.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "temporary").mkdir()
    env = {name: value for name, value in os.environ.items() if not name.startswith(("XDG", "NUMBA", "PYTENS", "MPL"))}
    env |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(copy.parent), "TMPDIR": str(tmp_path / "temporary")}

    def python(code, *arguments, **more):
        line = [sys.executable, "-c", code, *map(str, arguments)]
        return subprocess.run(line, env=env | more, cwd=tmp_path, capture_output=True, text=True)

    return python


SIMULATE = ("simulate", "--v0", 3, "--tau-p", 9, "--cells", 3, "--frames", 5, "--dt", 2, "--out", "tracks.csv")


@pytest.mark.skipif(os.name != "posix", reason="The home folder is set by HOME.")
def test_a_read_only_install_caches_in_a_private_temporary_folder(read_only, tmp_path):
    done = read_only(f"import numba, prwv_infer, pytensor.link.numba.cache, matplotlib.figure; {MAIN}", *SIMULATE)
    assert (done.returncode, done.stderr) == (0, "")
    (spare,) = (tmp_path / "temporary").iterdir()
    assert {path.name for path in spare.iterdir()} == {"numba", "pytensor", "matplotlib"}
    assert list(spare.rglob("*.nbc"))
    where = "import os, prwv_infer; print(os.environ['NUMBA_CACHE_DIR'])"
    assert Path(read_only(where).stdout).parent == spare
    spare.chmod(0o777)
    assert Path(read_only(where).stdout).parent != spare
    assert read_only(where, NUMBA_CACHE_DIR=str(tmp_path / "mine")).stdout.strip() == str(tmp_path / "mine")


@pytest.mark.skipif(os.name != "posix", reason="The home folder is set by HOME.")
def test_with_no_temporary_folder_either_the_message_asks_for_one(read_only, tmp_path):
    code = f"import os, tempfile; tempfile.tempdir = os.environ['TMPDIR']; {MAIN}"  # Or Python would fall back on /tmp.
    done = read_only(code, *SIMULATE, TMPDIR=str(tmp_path / "home"))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "Set the environment variable TMPDIR" in done.stderr
    assert read_only(code, *SIMULATE).returncode == 0


def test_running_out_of_memory_is_one_message(command, sampled, capsys, monkeypatch):
    def greedy(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(fitting, "fit", greedy)
    assert run(*command) == 2
    assert "The memory ran out" in refusal(capsys)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        (name, option)
        for name, options in {
            "fit": "draws chains cores every min-points max-tracks",
            "simulate": "cells frames",
            "validate": "experiments cells frames draws cores",
            "plan": "cells frames replicates",
        }.items()
        for option in options.split()
    ],
)
@pytest.mark.parametrize("count", [10**9 + 1, 10**30])
def test_absurd_counts_are_refused_at_once(command, tmp_path, capsys, monkeypatch, name, option, count):
    monkeypatch.chdir(tmp_path)
    lines = {"fit": command, "simulate": SIMULATE, "validate": ("validate",), "plan": ("plan", "--v0", 3, "--tau-p", 9)}
    before = set(tmp_path.iterdir())
    assert run(*lines[name], f"--{option}", count) == 2
    message = refusal(capsys)
    assert option in message
    assert "Give at most" in message
    assert set(tmp_path.iterdir()) == before


def test_a_huge_seed_is_only_a_seed(command, tmp_path, sampled):
    assert run(*command, "--seed", 10**30) == 0
    assert json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))["run"]["seed"] == 10**30


def test_other_code_reuses_neither_fits_nor_verdicts(command, tmp_path, sampled, monkeypatch):
    assert run(*command) == 0
    (verdict,) = (tmp_path / "out").glob("fits/*.verdict.json")
    before = verdict.read_bytes()
    assert run(*command, "--overwrite") == 0
    assert (len(sampled), verdict.read_bytes()) == (1, before)
    monkeypatch.setattr("prwv_infer.running.jobs.SOURCE", "corrected")
    assert run(*command, "--overwrite") == 0
    assert len(sampled) == 2
    assert verdict.read_bytes() != before


@pytest.fixture
def tried(monkeypatch):
    """The seeds of the experiments that get made."""
    seeds, real = [], saved_trials.run_trial
    monkeypatch.setattr(saved_trials, "run_trial", lambda task: (seeds.append(task[1]), real(task))[1])
    return seeds


def test_a_killed_validation_resumes_with_its_own_seed(tmp_path, tried):
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    code = (
        "import os; from prwv_infer.studies import saved_trials as s; real, left = s.run_trial, [1, 1]\n"
        f"s.run_trial = lambda task: left.pop() and real(task) if left else os._exit(9)\n{MAIN}"
    )
    line = [sys.executable, "-c", code, "validate", *map(str, STUDY), "--seed", "5", "--out", killed]
    assert subprocess.run(line).returncode == 9
    status = run("validate", *STUDY, "--out", killed)
    assert len(tried) == 2
    assert run("validate", *STUDY, "--seed", 5, "--out", whole) == status
    for name in ("validation.json", "estimates.csv"):
        assert (killed / name).read_bytes() == (whole / name).read_bytes()


def test_a_validation_redoes_only_what_changed_and_loses_no_results(tmp_path, tried, capsys, monkeypatch):
    monkeypatch.setattr("prwv_infer.report.validations.Validation.plot", lambda self, figure: figure)
    command = (
        "validate",
        *STUDY,
        "--v0",
        3,
        "--tau-p",
        9,
        "--experiments",
        2,
        "--seed",
        5,
        "--out",
        tmp_path,
        "--overwrite",
    )
    assert run(*command) != 2
    before = contents(tmp_path)
    with monkeypatch.context() as patch:
        hold_open(patch, tmp_path / "estimates.csv")
        assert run(*command, "--experiments", 3) == 2
    assert "close it" in refusal(capsys)
    with full_disk_at(".csv"):
        assert run(*command) == 2
    assert contents(tmp_path) == before
    for change, made in ((("--experiments", 3), 1), (("--assume", "noise=1"), 2), ((), 2), (("--v0", 4), 2)):
        tried.clear()
        assert run(*command, *change) != 2
        assert len(tried) == made
