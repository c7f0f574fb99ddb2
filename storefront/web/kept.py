"""HTML that is drawn once, and kept until the catalogue changes.

A seller's own template may greet the member or hold a form, so nothing that one of those could
have drawn is kept.
"""

import secrets
from collections.abc import Callable, Collection, Container, Hashable, Sequence
from functools import partial
from typing import TypeVar

from flask import Flask, current_app, request
from markupsafe import Markup, escape
from wtforms import Field, SelectField, StringField

from storefront.services.common import formats
from storefront.services.common.cache import remember
from storefront.web.language import of_content

T = TypeVar("T")
Draw = Callable[[Field, str], Markup]
Fill = Callable[[str], str]

_MARK = f"Value{secrets.token_hex(8)}"


def init_app(app: Flask, sellers_own: Collection[str]) -> None:
    """`sellers_own` are the names of the templates in the instance folder."""
    keeps_pages = all(name.startswith(("mail/", "admin/")) for name in sellers_own)
    keeps_fields = not any(name.startswith(("ui.html", "checkout/")) for name in sellers_own)
    app.extensions["storefront.keeps_pages"] = keeps_pages
    app.jinja_env.globals.update(
        reuse=reuse, kept_fields=kept_fields if keeps_fields else _fresh_fields
    )


def _once(key: Hashable, draw: Callable[[], T]) -> T:
    spoken = formats.language(), of_content()
    return remember((_once, key, spoken, request.script_root), draw)


def kept_html(key: Hashable, draw: Callable[[], T]) -> T:
    """Draw once for each key, language, path prefix and catalogue."""
    return _once(key, draw) if current_app.extensions["storefront.keeps_pages"] else draw()


def reuse(*key: Hashable, caller: Callable[[], Markup], unless: object = False) -> Markup:
    """`kept_html` for templates, as `{% call reuse(...) %}`."""
    return caller() if unless else kept_html(key, caller)


def selecting(options: str, value: str) -> str:
    named = f'value="{escape(value)}"'
    return options.replace(named, f"{named} selected", 1) if value else options


def _fresh_fields(draw: Draw, fields: Sequence[Field], full: Container[str] = ()) -> Markup:
    return Markup().join(draw(field, "full" if field.name in full else "") for field in fields)


def kept_fields(draw: Draw, fields: Sequence[Field], full: Container[str] = ()) -> Markup:
    """`draw(field, style)` for each, of which all but the visitor's own text is drawn only once.

    It goes by the fields' names, so it is not for one whose label or hint varies.
    """
    styles = {field: "full" if field.name in full else "" for field in fields}
    usual = [f for f in fields if not f.errors and f.widget is type(f).widget]
    key = kept_fields, *((field.name, styles[field]) for field in usual)
    blanks = _once(key, lambda: {f.name: _blank(draw, f, styles[f]) for f in usual})
    drawn = []
    for field in fields:
        empty, fill = blanks.get(field.name, ("", None))
        if empty and not field.data:
            drawn.append(empty)
        else:
            drawn.append(fill(field.data) if fill else draw(field, styles[field]))
    return Markup("".join(drawn))


def _blank(draw: Draw, field: Field, style: str) -> tuple[str, Fill | None]:
    """The empty field, and a way to fill it in if it is a list of countries or plain text."""

    def holding(value: str) -> str:
        typed, field.data = field.data, value
        try:
            return str(draw(field, style))
        finally:
            field.data = typed

    empty = holding("")
    if isinstance(field, SelectField) and holding("DE") == selecting(empty, "DE") != empty:
        return empty, partial(selecting, empty)
    if type(field) is StringField and len(around := holding(_MARK).split(_MARK)) == 2:
        return empty, lambda value: f"{around[0]}{escape(value)}{around[1]}"
    return empty, None
