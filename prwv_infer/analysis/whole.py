"""`analyse`: from files of tracks to a folder of results, in one call."""

import inspect
import os
import reprlib
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from prwv_infer import report
from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.analysis.phases import as_conditions, phase_name
from prwv_infer.analysis.result import Analysis
from prwv_infer.designs.reference import chosen_reference
from prwv_infer.errors import ComputerError, InputError, PrwvWarning, require_count, warn
from prwv_infer.io import read_tracks
from prwv_infer.io.headers import parse_header
from prwv_infer.io.units import duration
from prwv_infer.model import Model
from prwv_infer.progress import progress_bar
from prwv_infer.report import console
from prwv_infer.report.sentences import cautions
from prwv_infer.report.sentences.catalogue import TROUBLES
from prwv_infer.results.whole import Data, Results, Run
from prwv_infer.running.cluster import connected
from prwv_infer.running.folder import chosen_seed, locked
from prwv_infer.running.workers import helper
from prwv_infer.running.workspace import RESULTS, Workspace, output_folder
from prwv_infer.source import versions
from prwv_infer.tracks import Tracks, Units

# What only fits, tables or figures need is imported where it is used, so that the answer does not wait for it.
if TYPE_CHECKING:
    from prwv_infer.analysis.models import FitOptions

_READING = list(inspect.signature(read_tracks).parameters)[1:]
_FOR_TRACKS = ("direction", "interval", "window", "design", "dose", "phases", "towards", "quantities")
_BY_PHASE = "by-phase"


def analyse(
    data: Any,
    out: str | os.PathLike[str] = "prwv-results",
    *,
    models: str | Model | Sequence[str | Model] | None = None,
    terms: str | Sequence[str] = (),
    without: str | Sequence[str] = (),
    exposure: str | float | None = None,
    direction: Any = None,
    reference: str | None = None,
    paired: bool = True,
    seed: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    overwrite: bool = False,
    progress: bool = True,
    all_cells: bool = False,
    interval: str | float | None = None,
    window: Sequence[str | float] | None = None,
    design: str | None = None,
    dose: str | None = None,
    phases: str | Mapping[str, str | float] | None = None,
    towards: Any = None,
    quantities: str | Sequence[str] | None = None,
    exact: bool = True,
    _command: str | None = None,
    _show: Callable[[Results], None] | None = None,
    _show_measured: Callable[[Results], None] | None = None,
    _fit: bool = True,
    **options: Any,
) -> Analysis:
    """Do all that `prwv fit` does: read, measure, fit, compare, check and contrast, and write the results.

    Args:
        data: `Tracks`, or anything that `read_tracks` takes, such as a path or a DataFrame.
        out: The folder for the results. An interrupted run takes up where it stopped.
        models: The models to fit, as they are named. By default they are `prw`, `prw-v` and `full`, with the
            corrections that the experiment needs. The estimates and ratios come from the one in which most varies.
        terms: Terms to add to every model that can take them, as `--with` does.
        without: Corrections that must not be made, such as `"stage"` or `"drift"`.
        exposure: The time for which each frame is exposed, as in `"500 ms"`. Blur is then corrected for.
        direction: Where the stimulus lies: degrees from +x towards +y, or a vector. Velocities are then given along
            and across it.
        reference: The condition to compare with. By default it is the one named like a control, or else the first.
        paired: Whether replicates with equal labels belong together, as dishes of one day do.
        seed: The same seed gives the same numbers, here and in the command.
        cores: Local cores to use; all by default.
        executor: As in `fit_many`.
        overwrite: Replace finished results in `out`. Only fits whose data or settings have changed are redone.
        progress: Whether to print what was read and how far the run has got.
        all_cells: Fit the models to all the tracks of a large experiment, and not to a sample.
        interval: As in `measure`. The models are fitted at the same interval.
        window: As in `measure`.
        design: As in `effects`: a formula of the further columns, such as `"genotype * field"`.
        dose: As in `effects`: the column of doses.
        phases: The name and start of each stretch of the movies, as in `"before=0,after=60min"` or as a dict. The
            models are then fitted to each phase apart, as conditions such as `"drug / after"`.
        towards: What the cells may move towards, in the results' unit of length: a point such as `(512, 380)`, a line
            such as `"x=1340"` or `(0, 800, 1000, 930)`, or `"gap"` for the band that is empty at each movie's start.
        quantities: Those that lead the answer and the figure, as in `["speed", "alignment"]`. All are always saved.
        exact: Whether to fit the models. Without them, this does what `prwv measure` does, in seconds.
        **options: Those of `read_tracks`, such as `dt="2 min"`, and of `fit`, such as `draws=2000` or `b=2`.
    """
    # A command passes its own line as `_command`, and prints the results with `_show` as they come.
    exact, show = exact and _fit, _show or (lambda results: None)  # `_fit` is the released name of `exact`.
    for_fits = {"models": models, "terms": terms or None, "without": without or None, "exposure": exposure}
    for_fits["all_cells"] = all_cells or None
    asked = Options(reference, paired, direction, interval, window, design, dose, phases, towards, quantities)
    given = vars(asked) | {"paired": paired and None, "seed": seed, "exact": exact and None}
    command = _command or _call(data, for_fits | given | options)
    reading = {name: options.pop(name) for name in _READING if name in options}
    for name, value, least in (("cores", cores, 1), ("seed", seed, 0)):
        if value is not None:
            require_count(f"--{name}" if _command else name, value, least)
    # Bad options and a folder that is taken are refused now, before a long read.
    if not exact and (stray := [name for name, value in (for_fits | options).items() if value is not None]):
        raise InputError(
            f"{stray[0]} is no option of reading or measuring, and exact=False fits no model. Leave it out."
        )
    fitting = _fit_options(models, terms, without, exposure, all_cells, options) if exact else None
    _require_outside(out, data)
    output_folder(out, overwrite)
    with ExitStack() as stack:
        # A second process measures while this one inspects, and draws while this one writes the tables.
        start = stack.enter_context(helper(report._warm_up, cores))
        data = _read(data, reading, options, asked)
        with progress_bar("Looking at the tracks", progress):
            experiment = Experiment.of(data, asked, start) if isinstance(data, Tracks) else None
            by_phase = experiment if exact and experiment and experiment.schedule else None
            if fitting and not by_phase:
                from prwv_infer.analysis import pipeline, recipe
                from prwv_infer.running.fitter import Fitter

                more = {} if experiment else {"dims": reading.get("dims")}
                if experiment and exposure is not None:
                    more["exposure"] = duration("exposure", exposure, data.units.time)
                prepared = recipe.prepare(experiment or data, replace(fitting, fitting={**fitting.fitting, **more}))
        stack.enter_context(locked(out))
        opened = stack.enter_context(connected(executor))
        folder = output_folder(out, overwrite)
        workspace = Workspace(
            folder, chosen_seed(seed, folder) if exact else folder.seed or 0, _say if progress else None
        )
        run = Run(command, workspace.seed, versions(), bool(exact), _BY_PHASE if by_phase else "")
        if experiment:
            for line in console.opening(experiment.tracks, experiment.measurement.lags.interval):
                workspace.say(line)
            (_show_measured or show)(results := experiment.results(run))
            for caution in () if _show else cautions.first(results):
                workspace.say(f"Warning: {caution.brief}")
            _write(results := experiment.in_full(results), experiment.tracks, workspace, start)
        else:
            results = Results(Units(), Data(), run)
            folder.remove(RESULTS)
        if exact:
            folder.mark(unfinished=True)
            if by_phase:
                how = {"seed": workspace.seed, "cores": cores, "executor": opened, "progress": progress}
                results = _with_fits_apart(results, by_phase, workspace, options | how | for_fits)
            else:
                results = pipeline.with_fits(results, prepared, Fitter(workspace, cores, opened))
            show(results)
            _write(results, experiment.tracks if experiment else None, workspace, partial)
    for caution in () if _show else cautions.troubles(results):
        warn(caution.text)
    return Analysis._of(results, folder.path)


def _with_fits_apart(
    results: Results, experiment: Experiment, workspace: Workspace, options: dict[str, Any]
) -> Results:
    """Fit the phases in an analysis in which each is a condition, so that all get one recipe."""
    assert experiment.schedule is not None
    question, lags, inner = experiment.question, experiment.measurement.lags, workspace.folder.path / _BY_PHASE
    workspace.say(f"Fitting each phase apart, in {inner}")
    found = analyse(
        as_conditions(experiment.tracks, experiment.schedule, experiment.targets),
        inner,
        overwrite=True,
        reference=phase_name(question.reference or experiment.tracks.conditions[0], experiment.schedule.names[0]),
        paired=question.paired,
        direction=results.study.stimulus,
        interval=lags.interval,
        window=(lags.first * lags.interval, lags.last * lags.interval),
        _command=results.run.command,
        _show=lambda results: None,
        **{name: value for name, value in options.items() if value is not None},
    )
    troubles = (each for each in found._results.diagnostics if each.code in TROUBLES)
    return replace(results, run=replace(results.run, fitting=False), diagnostics=(*results.diagnostics, *troubles))


def _fit_options(
    models: Any, terms: Any, without: Any, exposure: Any, all_cells: bool, options: dict[str, Any]
) -> "FitOptions":
    from prwv_infer.analysis.models import FitOptions

    added = _several(terms)
    if exposure is not None:
        added, options = [*added, "blur"], options | {"exposure": 0.0}  # Its value needs the tracks' unit.
    return FitOptions(None if models is None else _several(models), added, _several(without), options, bool(all_cells))


def _write(results: Results, tracks: Tracks | None, workspace: Workspace, start: Callable[..., Any]) -> None:
    """Save the results, and write their report, whose drawing is begun with `start`."""
    drawn = start(report._draw, results, workspace.folder.path.absolute())
    from prwv_infer.analysis.saving import save

    save(results, tracks, workspace)
    try:
        with progress_bar("Writing the report", workspace.shown):
            path = report._write(drawn(), workspace.folder.path)
    except ComputerError:  # Like an interruption, this resumes.
        raise
    except Exception:  # The results are whole even so, and must be protected.
        workspace.folder.mark(unfinished=results.run.fitting)
        raise
    workspace.folder.mark(unfinished=results.run.fitting)
    if results.run.fitting:
        workspace.say(f"What was measured is in {path} already. The fits will be added to it.")


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _call(data: Any, options: Mapping[str, Any]) -> str:
    """The call, for the record. Data that were passed in memory are named by their type."""
    files = [os.fspath(each) for each in _several(data) if isinstance(each, str | os.PathLike)]
    source = repr(files if len(files) > 1 else files[0]) if files else f"<{type(data).__name__}>"
    brief = reprlib.Repr(maxlist=100, maxtuple=100, maxdict=100, maxstring=200, maxother=200).repr
    given = [f"{name}={brief(value)}" for name, value in options.items() if value is not None]
    return f"prwv.analyse({', '.join([source, *given])})"


def _require_outside(out: str | os.PathLike[str], data: Any) -> None:
    for name in _several(data):
        is_folder = isinstance(name, str | os.PathLike) and os.path.isdir(name)
        if is_folder and Path(out).resolve().is_relative_to(Path(name).resolve()):
            raise InputError(
                f"{out} lies within {name}, so the results would be read as tracks the next time. "
                "Give --out a folder outside it."
            )


def _read(data: Any, reading: Mapping[str, Any], options: Mapping[str, Any], asked: Options) -> Any:
    """The tracks or, for the MSD likelihood, a table that holds just the curve."""
    given = [name for name, value in reading.items() if value is not None and value is not False]
    if options.get("likelihood") == "msd" and (curve := _curve(_several(data))) is not None:
        if stray := next((name for name in given if name != "dims"), None):
            flag = "column" if stray == "columns" else stray.replace("_", "-")
            raise InputError(
                f"--{flag} is for tracks, and this is an MSD curve. Leave it out, and put any units in the headers, "
                'as in "lag [min]".'
            )
        if asked.reference is not None:
            chosen_reference([None], asked.reference)
        for name in (name for name in _FOR_TRACKS if getattr(asked, name) is not None):
            raise InputError(f"--{name} needs tracks, and this is an MSD curve. Leave it out.")
        return curve
    if for_curves := [name for name in ("cells", "duration") if options.get(name) is not None]:
        raise InputError(
            f"--{for_curves[0]} describes a bare MSD curve (columns lag and msd), not tracks. Leave it out."
        )
    if not isinstance(data, Tracks):
        with warnings.catch_warnings(action="ignore", category=PrwvWarning):  # They are among the notes.
            return read_tracks(data, **reading)
    if given:
        raise InputError(f"{given[0]} is for reading, and these Tracks are read already. Give it to read_tracks.")
    return data


def _curve(sources: Sequence[Any]) -> pd.DataFrame | None:
    """The one source as a table, if it has a column of MSDs and none of positions."""
    if len(sources) == 1 and isinstance(source := sources[0], pd.DataFrame):
        return source if any(str(name).lower().startswith("msd") for name in source.columns) else None
    if len(sources) != 1 or not isinstance(sources[0], str | os.PathLike):
        return None
    from prwv_infer.inference.summarised.bare_curve import _csv

    try:
        table = _csv(Path(sources[0]))
    except InputError:
        return None  # The reader of tracks will say what is wrong.
    keys = {parse_header(str(name))[0] for name in table.columns}
    return table if "msd" in keys and not keys & {"x", "positionx"} else None


def _say(line: str) -> None:
    print(console.printable(line), file=sys.stderr, flush=True)
