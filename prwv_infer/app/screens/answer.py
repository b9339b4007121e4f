"""The answer: its report, the fits as a second step, and the archive."""

import tempfile

from flask import (
    Blueprint,
    Response,
    abort,
    g,
    redirect,
    render_template,
    request,
    send_file,
    send_from_directory,
    url_for,
)
from flask.typing import ResponseReturnValue

from prwv_infer.analysis.models import CORRECTIONS
from prwv_infer.app import controls, links
from prwv_infer.app.answers import Answer, State
from prwv_infer.app.draft import Draft, editing, load
from prwv_infer.app.faults import Problems
from prwv_infer.app.screens.home import ANALYSIS, keep_choices, place_of
from prwv_infer.errors import require_count
from prwv_infer.model import TERMS

routes = Blueprint("answer", __name__, url_prefix=f"{ANALYSIS}/answers")
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"


def _answer(number: int) -> Answer:
    g.answer = number
    return Answer.numbered(g.folder, number) or abort(404)


def _current(draft: Draft) -> int | None:
    """The number of the answer to the draft as it stands."""
    return draft.answered.get(controls.fingerprint(draft))


def _problems(draft: Draft) -> Problems:
    """The command's own parser would answer these in the terminal's terms."""
    problems = Problems()
    with problems.at("draws"):
        require_count("--draws", controls.options(draft, "draws").get("draws", 1))
    return problems


@routes.get("")
def latest() -> ResponseReturnValue:
    """That to the experiment as it stands, or else the last that was asked for."""
    answer = Answer.numbered(g.folder, _current(load(g.folder))) or next(reversed(Answer.all_in(g.folder)), None)
    return redirect(url_for(".screen", number=answer.number) if answer else url_for("experiment.screen"))


@routes.get("/<int:number>")
def screen(number: int) -> ResponseReturnValue:
    """What the command has printed so far, and then its report."""
    lists = {"terms": {name: f"{name}: {each.words}" for name, each in TERMS.items()}, "corrections": CORRECTIONS}
    shown = {"answer": _answer(number), "answers": Answer.all_in(g.folder), "State": State}
    outdated = _current(draft := load(g.folder)) != number
    return render_template("answer.html", draft=draft, problems=_problems(draft), outdated=outdated, **shown, **lists)


@routes.post("/<int:number>")
def act(number: int) -> ResponseReturnValue:
    """Start or cancel a step."""
    answer, action, names = _answer(number), request.form.get("action"), controls.on(controls.ANSWER)
    with editing(g.folder) as draft:
        keep_choices(draft, *names)
    if action == "fit" and answer.measure.state == State.DONE and not _problems(draft):
        answer.start_fits(controls.options(draft, *names))
    elif action == "measure" and answer.measure.state not in (State.WAITING, State.DONE):
        answer.measure.start(answer.measure.words)
    elif action == "cancel":
        answer.measure.cancel()
        answer.fit.cancel()
    return Response(status=204)


@routes.get("/<int:number>/archive")
def archive(number: int) -> ResponseReturnValue:
    """The tracks, the sample sheet, the commands and the results."""
    answer = _answer(number)
    stream = tempfile.TemporaryFile(dir=g.folder)  # noqa: SIM115  The response closes it.
    answer.pack(stream)
    stream.seek(0)
    return send_file(stream, as_attachment=True, download_name=f"prwv-{g.folder.name}-{answer.folder.name}.zip")


@routes.get("/<int:number>/<any(measured, fitted):out>/<path:name>")
def result(number: int, out: str, name: str) -> ResponseReturnValue:
    """A report is shown, and the files that it links to are saved."""
    response = send_from_directory(_answer(number).folder / out, name, as_attachment=True, conditional=False)
    if name.rpartition("/")[2] != "report.html":
        return response
    with response:
        page = b"".join(response.iter_encoded()).decode()
    return Response(links.in_report(page, place_of), headers={"Content-Security-Policy": _REPORT_POLICY})
