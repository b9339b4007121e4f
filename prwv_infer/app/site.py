"""The Flask application: its limits, its headers, its templates, and what it says when something goes wrong."""

from functools import partial
from pathlib import Path

from flask import Flask, Response, render_template
from jinja2 import StrictUndefined
from markupsafe import Markup
from werkzeug.exceptions import HTTPException

from prwv_infer import words
from prwv_infer.app import controls, links
from prwv_infer.app.faults import message_of
from prwv_infer.app.screens import answer, experiment, files, home
from prwv_infer.errors import InputError
from prwv_infer.io.decoding import MAX_BYTES
from prwv_infer.io.points import count, listing

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def site(folder: Path) -> Flask:
    """The application for the analyses in a folder."""
    app = Flask("prwv_infer.app")
    app.config.update(FOLDER=folder, MAX_CONTENT_LENGTH=MAX_BYTES, MAX_FORM_MEMORY_SIZE=10**7)
    app.jinja_options = {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    app.jinja_env.globals |= {"CONTROLS": controls.CONTROLS, "MAX_BYTES": MAX_BYTES, "zip": zip}
    app.jinja_env.filters |= {"said": _said, "listing": listing, "count": count, "unit": words.printed_unit}
    for screen in (home, files, experiment, answer):
        app.register_blueprint(screen.routes)
    app.url_value_preprocessor(home.find_analysis)
    app.url_defaults(home.name_analysis)
    app.after_request(_with_headers)
    app.register_error_handler(Exception, _trouble)
    return app


def _said(text: str, entry: int | None = None) -> Markup:
    return links.in_message(words.in_print(text), partial(home.place_of, entry=entry))


def _with_headers(response: Response) -> Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _trouble(error: Exception) -> tuple[str, int]:
    if isinstance(error, HTTPException):
        missing = "There is no such page. The analysis may have been moved or deleted."
        message, status = missing if error.code == 404 else str(error.description), error.code or 400
    else:
        message, status = message_of(error), 400 if isinstance(error, InputError) else 500
    return render_template("trouble.html", message=message), status
