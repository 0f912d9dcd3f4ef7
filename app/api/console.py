"""The web console and the API reference: static files that need no key and load nothing from elsewhere."""

from pathlib import Path

from fastapi import FastAPI, Request, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_FOLDER = Path(__file__).parents[1] / "console"
_PAGES = {"/": "index.html", "/docs": "docs.html", "/favicon.ico": "icon.svg"}

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# With trusted types required and none allowed, the browser refuses to turn any string into markup.
_CONSOLE_POLICY = f"{_POLICY}; img-src 'self'; require-trusted-types-for 'script'; trusted-types 'none'"
# Swagger UI renders Markdown, and keeps its icons in its style sheet.
_DOCS_POLICY = f"{_POLICY}; img-src 'self' data:"


class _GuardedFiles(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Content-Security-Policy"] = _DOCS_POLICY if path == _PAGES["/docs"] else _CONSOLE_POLICY
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "no-referrer"
        response.headers["Cache-Control"] = "no-cache"  # so that an upgrade never mixes old modules with new
        return response


def mount_console(app: FastAPI) -> None:
    files = _GuardedFiles(directory=_FOLDER, packages=[("fastapi_swagger", "resources")])

    async def page(request: Request) -> Response:
        return await files.get_response(_PAGES[request.scope["path"]], request.scope)

    for path in _PAGES:
        app.add_route(path, page, include_in_schema=False)
    app.mount("/console", files)
