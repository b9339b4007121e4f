"""Opening the results of any release."""

from prwv_infer.errors import InputError
from prwv_infer.results import state
from prwv_infer.results.folder import Saved
from prwv_infer.results.whole import Results


def load(folder: Saved) -> Results:
    """The results that a run left in a folder."""
    if not (folder.path / "results.json").is_file():
        raise InputError(f"There is no results.json in {folder.path}. Give the folder that prwv fit wrote (its --out).")
    with folder.reading("results.json") as content:
        _require_known(content["format"], folder)
        if state.STATE not in content.get("files", ()):
            from prwv_infer.results.upgrade import upgraded

            return upgraded(content, folder)
    with folder.reading(state.STATE) as content:
        _require_known(content["format"], folder)
        return state.typed(content["value"], Results)


def _require_known(version: int, folder: Saved) -> None:
    if version > state.FORMAT:
        raise InputError(f"{folder.path} was written by a later release. Upgrade prwv-infer.")
