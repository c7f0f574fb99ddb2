"""One line for each event, with the request's id and without secrets."""

import json
import logging
import re
import secrets
import sys
import time
from urllib.parse import unquote, urlsplit

from flask import Flask, Response, has_request_context, request

from storefront.config import Config

log = logging.getLogger("storefront.requests")

HIDDEN = "[hidden]"
_ID = re.compile(r"[\w-]{8,64}", re.ASCII)
_SECRET_NAME = re.compile("SECRET|KEY|PASSWORD|TOKEN")
_SECRET_SHAPES = re.compile(
    r"(?<![\w.-])[\w.-]{8,}\.[\w-]{43}(?![\w-])"  # signed by the shop
    r"|gAAAAA[\w=-]+"  # encrypted by the shop
    r"|\b(?:[sr]k_(?:live|test)|whsec)_\w+"
    r"|(?<=Bearer )\S+"
    r"|(?<=://)[^/\s]+(?=@)"
    r"|(?<=\S\?)[\w%.\[\]-]+=[^\s'\"]*"  # a query string
)
_known_secrets: set[str] = set()


def request_id() -> str:
    """The proxy's id for this request if it sent one, so that both logs share it."""
    environ = request.environ
    if "storefront.request_id" not in environ:
        given = environ.get("HTTP_X_REQUEST_ID", "")
        environ["storefront.request_id"] = given if _ID.fullmatch(given) else secrets.token_hex(8)
    return str(environ["storefront.request_id"])


def _route() -> str:
    """The pattern that matched, since the path itself may hold a token."""
    return request.url_rule.rule if request.url_rule else "(none)"


class OneLine(logging.Formatter):
    """Writes `key=value` pairs, which people can read and log collectors can parse."""

    def format(self, record: logging.LogRecord) -> str:
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        in_request = has_request_context()
        line = f"time={moment} level={record.levelname.lower()}"
        line += f" request={request_id() if in_request else '-'}"
        if record.name == log.name:
            return f"{line} {record.getMessage()}"
        line += f" source={record.name} message={self._quoted(record.getMessage())}"
        if record.exc_info:
            line += f" error={self._quoted(self.formatException(record.exc_info))}"
        return line

    def _quoted(self, text: str) -> str:
        if has_request_context() and request.view_args:
            text = text.replace(request.path, _route())
        for secret in _known_secrets:
            text = text.replace(secret, HIDDEN)
        return json.dumps(_SECRET_SHAPES.sub(HIDDEN, text))


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, since servers and test runners replace it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
        except Exception:
            self.handleError(record)


def _learn_secrets(config: Config) -> None:
    found = [*config.keys]
    for name, value in config.environ.items():
        if _SECRET_NAME.search(name):
            found.append(value)
    for url in (config.database_url, config.smtp_url or ""):
        found.append(unquote(urlsplit(url.replace("[", "").replace("]", "")).password or ""))
    _known_secrets.update(secret for secret in found if len(secret) >= 6)


def _begin() -> None:
    request.environ["storefront.began"] = time.perf_counter()


def _finish(response: Response) -> Response:
    response.headers["X-Request-ID"] = request_id()
    routine = request.endpoint in ("static", "site.health") and response.status_code < 400
    level = logging.DEBUG if routine else logging.INFO
    if log.isEnabledFor(level):
        taken = time.perf_counter() - request.environ.get("storefront.began", time.perf_counter())
        method, route = json.dumps(request.method[:10])[1:-1], _route()
        line = 'method=%s route="%s" status=%d ms=%.1f'
        log.log(level, line, method, route, response.status_code, taken * 1000)
    return response


def adopt_gunicorn() -> None:
    for handler in logging.getLogger("gunicorn.error").handlers:
        handler.setFormatter(OneLine())


def init_app(app: Flask, config: Config) -> None:
    """A program that embeds the shop and has set up logging keeps its own handlers."""
    _learn_secrets(config)
    root = logging.getLogger()
    if not root.handlers:
        root.addHandler(handler := _ToStandardError())
        handler.setFormatter(OneLine())
    adopt_gunicorn()
    log.setLevel(config.log_level)
    app.before_request(_begin)
    app.after_request(_finish)
