"""Bringing the files: what was read from each, their units, and the columns of one."""

from flask import Blueprint, Response, abort, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from prwv_infer.app import arrivals, controls, readings, uploads
from prwv_infer.app.draft import Draft, Entry, editing, load
from prwv_infer.app.faults import Problems
from prwv_infer.app.question import unreadable
from prwv_infer.app.screens.home import ANALYSIS, keep_choices
from prwv_infer.app.table import Row, rows_of
from prwv_infer.errors import InputError
from prwv_infer.io.decoding import MAX_BYTES
from prwv_infer.io.tables import ROLES
from prwv_infer.io.values import looks_numeric
from prwv_infer.io.variables import TOWARDS
from prwv_infer.statistics.targets import parse_target
from prwv_infer.tracks import Units

routes = Blueprint("files", __name__, url_prefix=f"{ANALYSIS}/files")
UNCALIBRATED = "uncalibrated"  # The choice to do without the units that the files lack.
_OWN = (*readings.CALIBRATION, TOWARDS)
_LACKING = (  # In the order of `Units`.
    "The positions are not yet in µm: give --pixel-size, or --space-unit if they are calibrated already.",
    "The times are not yet in minutes: give --dt, or --time-unit if they are not frames.",
)
_TOO_LARGE = (
    f"it is larger than the limit of {MAX_BYTES / 1e9:g} GB. "
    "Export only the track, time and position columns, or one file per movie."
)


def standing(draft: Draft) -> tuple[list[Row], Problems]:
    """The rows, and what must be settled before the experiment can be described."""
    problems = unreadable(controls.options(draft, *readings.CALIBRATION))
    for name in problems:  # Its message stands once, beside the field, and not beside every file.
        del draft.choices[name]
    rows = rows_of(g.folder, draft)
    used = [row.reading for row in rows if row.entry.used]
    if not used:
        problems["files"] = "There is no file to analyse yet. Add the tables that your tracking program exported."
    elif any(each.problem for each in used):
        problems["files"] = "Not every file can be read. Put right or leave out those that are marked."
    lacking = [text for at, text in enumerate(_LACKING) if any(each.units[at] != Units()[at] for each in used)]
    if lacking and not draft.chosen(UNCALIBRATED):
        problems[UNCALIBRATED] = " ".join([*lacking, "Units are never guessed, so take them from the microscope."])
    return rows, problems


@routes.get("")
def screen() -> ResponseReturnValue:
    """Every file with what it holds, and the units."""
    with editing(g.folder) as draft:
        arrivals.take_in(g.folder, draft)
    rows, problems = standing(load(g.folder))
    return render_template("files.html", draft=draft, rows=rows, problems=problems)


@routes.post("")
def edit() -> ResponseReturnValue:
    """The units, and which files are used."""
    action, _, numbers = request.form.get("action", "").partition(":")
    with editing(g.folder) as draft:
        keep_choices(draft, *readings.CALIBRATION, UNCALIBRATED)
        for entry in (each for each in draft.entries if str(each.number) in numbers.split(",")):
            entry.used = action == "use"
    return redirect(url_for("experiment.screen"), 303) if action == "next" else Response(status=204)


@routes.put("")
def upload() -> ResponseReturnValue:
    """One file, as the body. The page states the `size` of one that is too large, and does not send it."""
    name = request.args.get("name", "")
    if max(request.content_length or 0, request.args.get("size", 0, int)) > MAX_BYTES:
        status, notice = 413, f"{name}: {_TOO_LARGE}"
    else:
        try:
            status, notice = 200, uploads.store(g.folder, name, request.stream)
        except InputError as error:
            status, notice = 400, str(error)
    if notice:
        with editing(g.folder) as draft:
            draft.notice(notice)
    return Response(notice, status, mimetype="text/plain")


def _entry(draft: Draft, number: int) -> Entry:
    g.entry = number
    return draft.entries[number] if number < len(draft.entries) else abort(404)


@routes.get("/<int:number>")
def one(number: int) -> ResponseReturnValue:
    """A file's first rows beside the lists of its columns, its own units, and its own target."""
    entry = _entry(draft := load(g.folder), number)
    own = {name: entry.cells[name] for name in _OWN if entry.cells.get(name)}
    problems, target = unreadable(own), None
    with problems.at(TOWARDS):
        target = parse_target(own[TOWARDS], 3) if TOWARDS in own else None
    reading = readings.of_file(g.folder, entry, controls.options(draft, *readings.CALIBRATION))
    top = readings.first_rows(g.folder, entry)
    shown = {"entry": entry, "reading": reading, "top": top, "target": target, "alike": len(_alike(draft, entry)) - 1}
    fields = Draft(choices={name: [text] for name, text in own.items()})
    return render_template("file.html", draft=fields, problems=problems, roles=ROLES, header=_header(top), **shown)


@routes.post("/<int:number>")
def edit_one(number: int) -> ResponseReturnValue:
    """Columns are kept once they are confirmed, since the lists may hold what the reader only suggests."""
    with editing(g.folder) as draft:
        entry = _entry(draft, number)
        for name in _OWN:
            entry.cells[name] = request.form.get(name, "").strip()
            if entry.cells[name] and name not in draft.headers:
                draft.headers.append(name)
        if request.form.get("action") == "columns":
            given = {role: request.form.get(f"column.{role}", "") for role in ROLES}
            columns = {role: int(text) or None for role, text in given.items() if text.isdecimal()}
            for each in _alike(draft, entry) if request.form.get("alike") else [entry]:
                each.columns = columns
    return Response(status=204)


@routes.get("/<int:number>/tracks.svg")
def picture(number: int) -> ResponseReturnValue:
    """A small drawing, which the browser asks for when its row comes into view."""
    entry = _entry(draft := load(g.folder), number)
    reading = readings.of_file(g.folder, entry, controls.options(draft, *readings.CALIBRATION))
    return Response(render_template("tracks.svg", drawing=reading.drawing or abort(404)), mimetype="image/svg+xml")


def _header(top: list[list[str]]) -> list[str]:
    """The first of the fullest rows without numbers, or blanks."""
    named = [row for row in top if not any(map(looks_numeric, row))]
    return max(named, key=lambda row: sum(map(bool, row)), default=[""] * len(top[0] if top else ()))


def _alike(draft: Draft, entry: Entry) -> list[Entry]:
    """The entries with the same header, or with as many columns and none."""
    headers = [_header(readings.first_rows(g.folder, each)) for each in draft.entries]
    return [each for each in draft.entries if headers[each.number] == headers[entry.number]]
