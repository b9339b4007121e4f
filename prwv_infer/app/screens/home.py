"""The first screen, and the addresses of an analysis and its controls."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from flask import Blueprint, abort, current_app, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from prwv_infer.app import controls, draft, example, links
from prwv_infer.app.answers import Answer
from prwv_infer.errors import InputError
from prwv_infer.io.points import listing

routes = Blueprint("home", __name__)
ANALYSIS = "/analyses/<analysis>"


class Earlier(NamedTuple):
    """An analysis in the list: its `name`, what it `holds`, and the `address` at which it was left."""

    name: str
    holds: str
    address: str


@routes.get("/")
def screen() -> ResponseReturnValue:
    """A place to drop files, the example, and the earlier analyses."""
    return render_template("home.html", home=_home(), earlier=list(_earlier()))


@routes.post("/")
def begin() -> ResponseReturnValue:
    """A new analysis."""
    g.folder = draft.begin(_home())
    if request.form.get("action") == "example":
        example.bring(g.folder)
    return redirect(url_for("files.screen"), 303)


def _home() -> Path:
    return current_app.config["FOLDER"]


def _earlier() -> Iterator[Earlier]:
    for folder in draft.earlier(_home()):
        try:
            holds = listing(dict.fromkeys(each.file for each in draft.load(folder).entries), 3)
        except InputError as error:
            holds = str(error)
        address = url_for("answer.latest" if Answer.all_in(folder) else "files.screen", analysis=folder.name)
        yield Earlier(folder.name, holds or "No files", address)


def find_analysis(endpoint: str | None, values: dict[str, Any] | None) -> None:
    """Set `g.folder` to the analysis that the address names."""
    if values and (name := values.pop("analysis", None)) is not None:
        g.folder = next((each for each in draft.earlier(_home()) if each.name == name), None) or abort(404)


def name_analysis(endpoint: str, values: dict[str, Any]) -> None:
    """Addresses lead within the same analysis, unless they name another."""
    if "folder" in g and current_app.url_map.is_endpoint_expecting(endpoint, "analysis"):
        values.setdefault("analysis", g.folder.name)


def place_of(name: str, entry: int | None = None) -> str:
    """The address of a control. Columns belong to an `entry`, which has units of its own too."""
    if "folder" not in g:
        return url_for("home.screen")
    screen = controls.FILES if name == links.COLUMNS else controls.CONTROLS[name].screen
    if screen == controls.FILES and ("entry" in g or (name == links.COLUMNS and entry is not None)):
        return url_for("files.one", number=g.get("entry", entry), _anchor=name)
    if screen == controls.ANSWER and "answer" not in g:
        return url_for("answer.latest", _anchor=name)
    within = {"number": g.answer} if screen == controls.ANSWER else {}
    return url_for(f"{screen}.screen", _anchor=name, **within)


def keep_choices(own: draft.Draft, *names: str) -> None:
    """Take what some controls hold from the form that was posted."""
    own.choices |= {name: request.form.getlist(name) for name in names}
