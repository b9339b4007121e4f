"""Saving a run's results."""

from prwv_infer.files import write_csv, write_json
from prwv_infer.io.workbook_writer import write_workbook
from prwv_infer.report import results_json, tables
from prwv_infer.report.sentences.wording import in_words
from prwv_infer.results import state
from prwv_infer.results.whole import Results
from prwv_infer.running.workspace import CONTRAST, RESULTS, Workspace
from prwv_infer.tracks import Tracks


def save(results: Results, tracks: Tracks | None, workspace: Workspace) -> None:
    """Write all but the report, in place of any earlier results. `results.json` waits until the run has finished."""
    folder, listed, fits = workspace.folder, tables.every(results, tracks), results.fits
    parts = {
        results_json.checks_file(x.condition, model): own for x in fits.verdicts for model, own in x.checks.items()
    }
    workspace.claim(list(parts))
    with folder.replacing([*RESULTS, CONTRAST]):
        if fits.contrast:
            write_json(fits.contrast._to_json(), folder.path / CONTRAST)
        for name, part in parts.items():
            write_json(part._to_json(), folder.path / name)
        for name, table in listed.items():
            write_csv(table, folder.path / f"{name}.csv")
        write_workbook(listed | {"cell_msd": tables.across(listed["cell_msd"])}, folder.path / "tables.xlsx")
        if not results.run.fitting:
            state.write(results, folder.path / state.STATE, in_words)
            write_json(results_json.content(results, listed, workspace.used), folder.path / "results.json")
    if fits.summaries:  # Measuring alone leaves earlier fits for a later run to use.
        folder.release(name for name in folder.files - workspace.used if name.startswith("fits/"))
