"""Views of a run's results: sentences, tables, figures and the HTML report."""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from prwv_infer.files import read_json, write_bytes, write_json

if TYPE_CHECKING:
    from prwv_infer.results.whole import Results

_LEDGER = "figures/.written.json"


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write `report.html` and `figures/` from the results in `folder`, without sampling. Returns the page's path."""
    from prwv_infer.results.folder import Saved
    from prwv_infer.results.loading import load

    return _write(_draw(load(Saved(Path(folder))), Path(folder)), Path(folder))


def _warm_up() -> None:
    for name in (
        "prwv_infer.report.page",
        "fontTools.subset",
        *(f"matplotlib.backends.backend_{x}" for x in ("pdf", "svg")),
    ):
        import_module(name)


def _draw(results: "Results", folder: Path) -> dict[str, bytes]:
    from prwv_infer.report.page import pages  # Only the process that draws needs matplotlib.

    return pages(results, folder)


def _write(files: dict[str, bytes], folder: Path) -> Path:
    """Of other figures, only those that an earlier report wrote are removed."""
    for name, content in files.items():
        write_bytes(content, folder / name)
    earlier, figures = (
        read_json(folder / _LEDGER).get("files", ()),
        {Path(name).name for name in files} - {"report.html"},
    )
    write_json({"files": sorted(figures)}, folder / _LEDGER)
    for path in (folder / "figures").iterdir():
        if path.name in earlier and path.name not in figures and path.is_file():
            path.unlink()
    return folder / "report.html"
