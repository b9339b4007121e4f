"""Making entries of the files that have arrived, and filling in their rows from any sample sheet among them."""

import posixpath
import unicodedata
from pathlib import Path

from prwv_infer.app import controls, readings
from prwv_infer.app.draft import TRACKS, Draft, Entry
from prwv_infer.errors import InputError
from prwv_infer.io import sample_sheet
from prwv_infer.io.calibration import Calibration
from prwv_infer.io.points import Log, count, listing
from prwv_infer.io.sources import Source, about, files_in


def take_in(folder: Path, draft: Draft) -> None:
    """A file that was dropped by itself is tried whatever its name. Within folders, the reader's own rule holds."""
    home, log = folder / TRACKS, Log()
    known = {*(each.file for each in draft.entries), *draft.sheets}
    found = {*files_in(Source("the files", home, Calibration(), {}, []), log), *filter(Path.is_file, home.iterdir())}
    for note in log:
        draft.notice(note)
    _mention_others(home, found, draft)
    if not (new := [name for path in sorted(found) if (name := path.relative_to(home).as_posix()) not in known]):
        return
    readings.forget()  # A file may have lacked one that has now arrived.
    for name in new:
        if readings.is_sample_sheet(folder, name):
            draft.sheets[name] = "It has not been read yet."
            continue
        whole = readings.of_file(folder, Entry(0, name), controls.options(draft, *readings.CALIBRATION))
        for sheet in whole.sheets if whole.sheets[1:] else [""]:
            draft.entries.append(Entry(len(draft.entries), name, sheet))
        for caution in whole.cautions if whole.sheets[1:] else ():  # Such as of sheets that hold no tracks.
            draft.notice(caution)
    for name in [name for name, problem in draft.sheets.items() if problem]:
        try:
            with about(name):
                _apply(folder, name, draft)
            draft.sheets[name] = ""
        except InputError as error:
            draft.sheets[name] = str(error)


def _mention_others(home: Path, found: set[Path], draft: Draft) -> None:
    for within in sorted(filter(Path.is_dir, home.iterdir())):
        files = (path for path in within.rglob("[!.]*") if path.is_file() and found.isdisjoint((path, *path.parents)))
        if others := sorted(path.name for path in files):
            draft.notice(f"Passed over {count(len(others), 'other file')} in {within.name}: {listing(others)}.")


def _apply(folder: Path, name: str, draft: Draft) -> None:
    """Its paths are only compared with the names of the entries, and never opened."""
    grid = next(filter(sample_sheet.is_one, readings.grids(folder, name).values()))
    samples = list(sample_sheet.samples(grid, Calibration()))
    files = [_meant(sample, name, {each.file for each in draft.entries}) for sample in samples]
    rows = [(file, *sample.sheets) for sample, file in zip(samples, files, strict=True)]
    if twice := [row[0] for row in rows if rows.count(row) > 1]:
        raise InputError(
            f"several rows would stand for {twice[0]}. Drop the folder that holds the sheet and its files."
        )
    for entry in (each for each in draft.entries if each.file in files or not each.cells):
        entry.used = False  # Unless this sheet lists it, or another has.
    for sample, file in zip(samples, files, strict=True):
        own = [each for each in draft.entries if each.file == file]
        if sample.sheets and not (own := [each for each in own if each.sheet in sample.sheets]):
            draft.entries += (own := [Entry(len(draft.entries), file, sample.sheets[0])])
        cells = sample.labels | sample.calibration.record()
        cells |= {header_for(header): text for header, text in sample.variables.items()}
        for entry in own:
            entry.used, entry.columns = True, sample.columns
            entry.cells = dict.fromkeys(draft.headers, "") | cells
        draft.headers += [header for header in cells if header not in draft.headers]


def _meant(sample: sample_sheet.Sample, sheet: str, files: set[str]) -> str:
    """Files that are dropped together lose their folders, so the end of a path will do if only one file has it."""
    wanted = unicodedata.normalize("NFC", sample.file.replace("\\", "/"))
    known = {unicodedata.normalize("NFC", name): name for name in files}
    if (beside := posixpath.normpath(posixpath.join(posixpath.dirname(sheet), wanted))) in known:
        return known[beside]
    alike = [own for name, own in known.items() if f"/{wanted}".endswith(f"/{name}") or name.endswith(f"/{wanted}")]
    if len(alike) == 1:
        return alike[0]
    raise InputError(
        f"{sample.where}: {sample.file} is not among the files here, and a sample sheet can use no others. "
        "Add it, or drop the folder that holds them all."
    )


def header_for(name: str) -> str:
    """The one spelling of a column that means something to the reader. Any other keeps its name."""
    return sample_sheet.role_of(name) or (name.lower() if name.lower() in ("well", "phases", "towards") else name)
