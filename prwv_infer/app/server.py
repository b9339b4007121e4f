"""Serving the page to one person on one computer."""

import secrets
import socket
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self
from wsgiref.util import shift_path_info

from werkzeug.serving import WSGIRequestHandler, make_server
from werkzeug.wrappers import Response

from prwv_infer.app import answers
from prwv_infer.app.site import site
from prwv_infer.errors import InputError, PrwvWarning

HOST = "127.0.0.1"


class Server:
    """Listens from the start, at an `address` whose first part is a token, and keeps analyses in a `folder`.

    The token is no cookie, since a browser would send that to every other port of this computer.
    """

    def __init__(self, folder: Path, port: int = 0) -> None:
        try:
            listening = socket.create_server((HOST, port))
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", None) or "ports go from 1 to 65535"
            raise InputError(
                f"Port {port} cannot be used: {cause}. Leave out --port, and a free one is taken."
            ) from None
        with listening:
            port = listening.getsockname()[1]
            self._server = make_server(HOST, port, self._guarded, True, request_handler=_Quiet, fd=listening.fileno())
        self._token, self._hosts = secrets.token_urlsafe(24), [f"{name}:{port}" for name in (HOST, "localhost")]
        self.folder, self.address = folder.absolute(), f"http://{HOST}:{port}/{self._token}/"
        self._site = site(self.folder)

    def serve(self) -> None:
        """Answer requests until Ctrl-C."""
        warnings.simplefilter("ignore", PrwvWarning)  # They are among the notes, which the page shows.
        self._server.serve_forever()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        answers.cancel_all()
        self._server.server_close()

    def _guarded(self, environ: Any, start_response: Any) -> Iterable[bytes]:
        host, token = environ.get("HTTP_HOST"), shift_path_info(environ) or ""
        if (
            host in self._hosts
            and environ.get("HTTP_ORIGIN", f"http://{host}") == f"http://{host}"
            and secrets.compare_digest(token.encode(), self._token.encode())
        ):
            return self._site(environ, start_response)
        refusal = "Open the whole address that prwv app printed. It is a new one each time that the app is started."
        return Response(refusal, 403)(environ, start_response)


class _Quiet(WSGIRequestHandler):
    def log_request(self, *_: Any) -> None:
        """A line for each request would bury the address."""
