"""A WSGI middleware that keeps a seller's own app behind paid links. It needs no database."""

import logging
from collections.abc import Iterable, Sequence
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import quote, unquote, urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from storefront.rules import addresses

__all__ = ["AccessFilter"]

log = logging.getLogger(__name__)

_PRIVATE = ("Cache-Control", "private, no-store")


class AccessFilter:
    """Closes everything under `paths` unless the shop says that the visitor has unlocked it.

    `site` is the app's public scheme and host. It is not taken from the request, whose Host header
    a visitor chooses. `shop` is the shop's public address, and `ask` a nearer one for the checks.
    """

    def __init__(
        self,
        app: WSGIApplication,
        *,
        site: str,
        shop: str,
        paths: Sequence[str] = ("/",),
        ask: str | None = None,
        timeout: float = 5,
    ) -> None:
        if not paths or isinstance(paths, str) or not all(p.startswith("/") for p in paths):
            raise ValueError('Give the paths as a list, such as ["/premium/"].')
        self._app, self._timeout = app, timeout
        self._site = addresses.site_of(site)
        self._shop = addresses.plain_url(shop).rstrip("/")
        self._check = urlsplit(addresses.plain_url(ask or shop).rstrip("/") + "/access/check")
        self._paths = tuple(_folded(addresses.plain_path(path)) for path in paths)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        root, inner = environ.get("SCRIPT_NAME", ""), environ.get("PATH_INFO", "")
        try:
            path = addresses.plain_path(quote(root + inner or "/", encoding="latin-1"))
            decoded = unquote(path, "latin-1")
            if not (root + inner or "/").startswith("/") or not decoded.startswith(root):
                raise ValueError("This path leaves the application.")
            query = quote(environ.get("QUERY_STRING", ""), "%/?!$&'()*+,;=:@", "latin-1")
        except ValueError as error:
            return _answer(start_response, HTTPStatus.BAD_REQUEST, str(error))
        # The app gets the path that was judged, not another spelling that it might read otherwise.
        environ["PATH_INFO"] = decoded[len(root) :] if inner else ""
        if not _folded(path).startswith(self._paths):
            return self._app(environ, start_response)

        url = self._site + path + (f"?{query}" if query else "")
        if len(url) > addresses.LONGEST_URL:
            return _answer(start_response, HTTPStatus(414), "The address is too long.")
        status = self._ask(url, environ.get("HTTP_COOKIE", ""))
        if status in (401, 403):
            offer = f"{self._shop}/unlock?url={quote(url, safe=':/')}"
            return _answer(start_response, HTTPStatus.FOUND, offer, ("Location", offer))
        if status != 204:
            text = "Your access cannot be checked just now. Please try again in a moment."
            return _answer(start_response, HTTPStatus(503), text, ("Retry-After", "10"))

        def uncached(status: str, headers: list[tuple[str, str]], exc_info: Any = None) -> Any:
            kept = [pair for pair in headers if pair[0].lower() not in ("cache-control", "expires")]
            return start_response(status, [*kept, _PRIVATE], exc_info)

        return self._app(environ, uncached)

    def _ask(self, url: str, cookies: str) -> int | None:
        """The shop's verdict. It is shown its own cookie, and none of the app's."""
        ours = [
            each.strip() for each in cookies.split(";") if each.strip().startswith("storefront=")
        ]
        if not ours:
            return 401
        kind = HTTPSConnection if self._check.scheme == "https" else HTTPConnection
        connection = kind(self._check.netloc, timeout=self._timeout)
        try:
            headers = {"X-Original-URL": url, "Cookie": "; ".join(ours)}
            connection.request("GET", self._check.path, headers=headers)
            status = connection.getresponse().status
        except (OSError, HTTPException, ValueError) as error:
            log.error("The shop at %s did not answer: %s", self._check.netloc, type(error).__name__)
            return None
        finally:
            connection.close()
        if status not in (204, 401, 403):
            log.error("The shop answered %s at %s", status, self._check.geturl())
        return status


def _folded(path: str) -> str:
    """As Windows and macOS compare file names, so that no other spelling slips past a prefix."""
    parts = unquote(path).casefold().replace("\\", "/").split("/")
    return "/".join(["", *(part.rstrip(". ") for part in parts[:-1] if part), parts[-1]])


def _answer(
    start_response: StartResponse, status: HTTPStatus, text: str, *headers: tuple[str, str]
) -> list[bytes]:
    plain = ("Content-Type", "text/plain; charset=utf-8")
    start_response(f"{status.value} {status.phrase}", [plain, _PRIVATE, *headers])
    return [text.encode()]
