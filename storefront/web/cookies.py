"""The session cookie and the token of forms, each checked or signed once and then remembered."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from datetime import datetime
from functools import lru_cache

from flask import Flask, Request, session
from flask.sessions import SecureCookieSession, SecureCookieSessionInterface
from flask_wtf.csrf import generate_csrf
from itsdangerous import BadSignature

from storefront.clock import now

_BROWSERS = 512


def _own(value: object) -> object:
    """So that no request can change what another one reads."""
    return value if isinstance(value, (str, int)) else deepcopy(value)


class Cookies(SecureCookieSessionInterface):
    """A browser sends the same cookie again and again. Only those that verify are remembered."""

    def __init__(self, app: Flask) -> None:
        @lru_cache(_BROWSERS)
        def verified(cookie: str) -> tuple[dict[str, object], datetime]:
            signer = self.get_signing_serializer(app)
            assert signer is not None
            content, signed_at = signer.loads(cookie, return_timestamp=True)
            return content, signed_at + app.permanent_session_lifetime

        self._verified = verified

    def open_session(self, app: Flask, request: Request) -> SecureCookieSession:
        return self.read(request.cookies.get(self.get_cookie_name(app), ""))

    def read(self, cookie: str) -> SecureCookieSession:
        if cookie:
            with suppress(BadSignature):
                content, ends = self._verified(cookie)
                if now() <= ends:
                    return self.session_class(
                        {name: _own(value) for name, value in content.items()}
                    )
        return self.session_class()


def form_tokens() -> Callable[[], str]:
    """`csrf_token` for templates. A token has no time limit, so one serves a whole session."""
    signed: Callable[[str], str] = lru_cache(_BROWSERS)(lambda _secret: generate_csrf())
    return lambda: signed(secret) if (secret := session.get("csrf_token")) else generate_csrf()
