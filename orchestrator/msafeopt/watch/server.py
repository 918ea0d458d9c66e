"""The server: on loopback, and only for whoever has the token in its link."""

import secrets
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import get_args

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from msafeopt.errors import InputError, RunError
from msafeopt.journal.steering import Command, steer
from msafeopt.report.pages.render import render
from msafeopt.watch.now import Now
from msafeopt.watch.view import LiveReport

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_LATE = 5.0
"""Seconds. A Resume that a stalled connection held up for longer would move a rig unawares."""
Handler = Callable[[Request], Response]


def serve(folder: Path, port: int, announce: Callable[[str], object]) -> None:
    """Until interrupted. `announce` is given the link. With port 0, any free one is taken."""
    token = secrets.token_urlsafe(24)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"cannot serve on port {port}: {error.strerror}; choose another") from None
    with listener:
        settings = uvicorn.Config(
            _app(folder, token),
            log_level="error",
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=1,
        )
        announce(f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}")
        uvicorn.Server(settings).run([listener])


def _app(folder: Path, token: str) -> Starlette:
    top, view = Now(folder), LiveReport(folder)

    def page(_: Request) -> Response:
        return HTMLResponse(render("watch.html", {"figures": {}}, title=folder.name, live=True))

    def now(request: Request) -> Response:
        text = top.since(request.query_params.get("version", ""))
        return Response(text, media_type="application/json")

    def state(request: Request) -> Response:
        text = view.state(*(request.query_params.get(key, "") for key in ("version", "modelled")))
        return Response(text, 200 if text else 204, media_type="application/json")

    def press(command: Command) -> Handler:
        def handle(request: Request) -> Response:
            try:
                seen = float(request.query_params.get("seen", time.time()))
                if command == "resume" and time.time() - seen > _LATE:
                    raise InputError("Resume arrived late, and was ignored. Press it again.")
                steer(folder, command)
            except (ValueError, RunError) as error:
                return PlainTextResponse(str(error), 409)
            return Response(status_code=204)

        return handle

    def guarded(handle: Handler) -> Handler:
        def check(request: Request) -> Response:
            # Another site can make a browser send a form or a link, but cannot add a header.
            given = request.headers.get("authorization", "").removeprefix("Bearer ")
            given = request.query_params.get("token", "") if handle is page else given
            foreign = request.headers.get("sec-fetch-site", "same-origin") != "same-origin"
            allowed = secrets.compare_digest(given.encode(), token.encode())
            if allowed and (handle is page or not foreign):
                response = handle(request)
            else:
                response = PlainTextResponse("Open the link that `msafeopt watch` printed.", 403)
            response.headers.update(_HEADERS)
            return response

        return check

    buttons = (Route(f"/{c}", guarded(press(c)), methods=["POST"]) for c in get_args(Command))
    # A name that somebody else's server points at loopback is not ours.
    hosts = Middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])
    views = {"/": page, "/now": now, "/state": state}
    routes = [*(Route(path, guarded(handle)) for path, handle in views.items()), *buttons]
    return Starlette(routes=routes, middleware=[hosts])
