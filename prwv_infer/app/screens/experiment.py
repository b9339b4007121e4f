"""Describing the experiment: the table of the files, and the choices that make the question."""

from contextlib import suppress
from typing import Any

from flask import Blueprint, Response, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from prwv_infer.app import controls, table
from prwv_infer.app.answers import Answer
from prwv_infer.app.draft import Draft, editing, load
from prwv_infer.app.drawing import Drawing
from prwv_infer.app.question import Question
from prwv_infer.app.screens.files import standing
from prwv_infer.app.screens.home import ANALYSIS, keep_choices
from prwv_infer.errors import InputError
from prwv_infer.tracks import Tracks

routes = Blueprint("experiment", __name__, url_prefix=f"{ANALYSIS}/experiment")
_MOVIE, _NEW = "movie", "new_column"  # The choices of the movie that is drawn, and of a name for a further column.


@routes.get("")
def screen() -> ResponseReturnValue:
    """The table and the lists. Units that are typed into the table can spoil the files, so then it stays in view."""
    rows, unsettled = standing(draft := load(g.folder))
    rows = [row for row in rows if row.entry.used]
    if not rows or (unsettled and set(draft.headers).isdisjoint(controls.on(controls.FILES))):
        return redirect(url_for("files.screen", _anchor="unsettled"))
    question = Question.of(g.folder, draft, rows)
    with question.problems.at(_NEW):
        table.new_header(draft, draft.chosen(_NEW))
    shown = {} if question.tracks is None else _of_tracks(question.tracks, draft.chosen(_MOVIE))
    draft.choices[_MOVIE] = [shown.get("movie", "")]  # A movie's name changes with its labels.
    return render_template(
        "experiment.html", draft=draft, rows=rows, question=question, problems=question.problems, **shown
    )


def _of_tracks(tracks: Tracks, movie: str) -> dict[str, Any]:
    """The drawing of one movie, and each condition with its numbers of replicates and of tracks."""
    index, movies = tracks.movies()
    movie = movie if movie in movies else movies[0]
    labels = tracks.labels.assign(**{name: tracks.labels.get(name, "") for name in ("condition", "replicate")})
    dishes = labels.groupby("condition", sort=False)["replicate"].agg(["nunique", "size"])
    drawing = Drawing.of(tracks.select(index == movies.index(movie)))
    return {"movies": movies, "movie": movie, "drawing": drawing, "conditions": list(dishes.itertuples(name=None))}


@routes.post("")
def edit() -> ResponseReturnValue:
    """Only cells that were typed in are posted, so that the others follow the names as more files arrive."""
    action, _, header = request.form.get("action", "").partition(":")
    with editing(g.folder) as draft:
        keep_choices(draft, *controls.on(controls.EXPERIMENT), _MOVIE, _NEW)
        for entry in draft.entries:
            typed = {name: request.form.get(f"cell.{entry.number}.{name}") for name in draft.headers}
            entry.cells |= {name: " ".join(text.split()) for name, text in typed.items() if text is not None}
        if action == "add" and draft.chosen(_NEW).strip():
            with suppress(InputError):  # The screen says why.
                draft.headers.append(table.new_header(draft, draft.chosen(_NEW)))
                del draft.choices[_NEW]
        elif action == "remove":
            table.remove_column(draft, header)
    if not action:
        return Response(status=204)
    return redirect(_answer_to(draft) if action == "answer" else url_for(".screen", _anchor=_NEW), 303)


def _answer_to(draft: Draft) -> str:
    """The address of the answer, or else of what stands in its way."""
    rows, unsettled = standing(draft)
    if unsettled:
        return url_for("files.screen", _anchor="unsettled")
    if Question.of(g.folder, draft, rows).problems:
        return url_for(".screen", _anchor="unsettled")
    files, asked = [row.entry.file for row in rows if row.entry.used], controls.fingerprint(draft)
    with editing(g.folder) as latest:  # Nothing else edits meanwhile, so a double click asks once.
        earlier = Answer.numbered(g.folder, latest.answered.get(asked))
        answer = earlier or Answer.ask(g.folder, files, *table.sheet_of(rows, draft))
        latest.answered[asked] = answer.number
    return url_for("answer.screen", number=answer.number)
