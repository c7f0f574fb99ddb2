"""The reader's language: the one chosen with `?lang=`, or else the browser's."""

from decimal import Decimal
from functools import cache, lru_cache

from babel import Locale, localedata
from flask import Flask, has_request_context, request, session
from flask_babel import get_translations
from markupsafe import Markup, escape
from sqlalchemy.exc import SQLAlchemyError
from werkzeug.http import parse_accept_header

from storefront.extensions import babel
from storefront.rules.content import languages
from storefront.services.common import formats
from storefront.services.common.settings import LANGUAGES, General

# The admin is in English only, and programs match on the API's messages.
_ENGLISH_ONLY = ("admin", "api")
_locale = cache(Locale.parse)


@lru_cache(maxsize=256)
def _wanted(header: str) -> list[str]:
    return [languages.fold(tag) for tag, quality in parse_accept_header(header) if quality]


def _browsers() -> list[str]:
    return _wanted(request.environ.get("HTTP_ACCEPT_LANGUAGE", "")[:200])


def _choose() -> str:
    if not has_request_context() or request.blueprint in _ENGLISH_ONLY:
        return "en"
    try:
        offered = General.current().languages
    except SQLAlchemyError:
        # The page that says so needs a language too.
        return "en"
    return languages.best((session.get("language", ""), *_browsers()), offered) or offered[0]


@cache
def _locales() -> set[str]:
    return set(map(languages.fold, localedata.locale_identifiers()))


def of_content() -> str:
    """The language for the seller's own texts: one of theirs, or the shop's with a region."""
    if not has_request_context():
        return formats.language()
    # By the language spoken, which a mail may change in the middle of a request.
    known: dict[str, str] = request.environ.setdefault("storefront.content_language", {})
    spoken = formats.language()
    return known.get(spoken) or known.setdefault(spoken, _choose_for_content())


def _choose_for_content() -> str:
    shop, chosen = General.current(), session.get("language", "")
    if chosen in shop.content_languages:
        return str(chosen)
    offered = [*shop.content_languages, *shop.languages]
    found = languages.best((chosen, *_browsers()), offered) or formats.language()
    # Only regions that exist, since pages are kept for each answer of this function.
    regional = (c for c in _browsers() if languages.base(c) == found != c and c in _locales())
    return next(regional, found)


def _remember_choice() -> None:
    chosen = languages.fold(request.args.get("lang", ""))
    if chosen and (chosen in LANGUAGES or chosen in General.current().content_languages):
        session["language"] = chosen


@cache
def _own_name(code: str) -> str:
    name = Locale.parse(code, sep="-").display_name or code
    return name[0].upper() + name[1:]


def _others() -> list[tuple[str, str]]:
    if request.blueprint in _ENGLISH_ONLY:
        return []
    shop = General.current()
    further = {languages.base(code) for code in shop.content_languages}
    offered = [*(code for code in shop.languages if code not in further), *shop.content_languages]
    current = languages.closest(of_content(), offered) if further else formats.language()
    return [(code, LANGUAGES.get(code) or _own_name(code)) for code in offered if code != current]


@lru_cache(maxsize=4096)
def _translated(message: str, _language: str) -> Markup:
    return Markup.escape(get_translations().gettext(message))


def _translate(message: str, **values: object) -> Markup:
    """`_` in templates. The message is text, never markup: it may be a seller's own title."""
    text = _translated(message, formats.language())
    if not values:
        return text
    # The same as `text % values`, without Markup's wrapper around each value.
    safe = {k: v if isinstance(v, (int, float, Decimal)) else escape(v) for k, v in values.items()}
    return Markup(str(text) % safe)


def init_app(app: Flask) -> None:
    babel.init_app(app, default_locale="en", locale_selector=lambda: _locale(_choose()))
    app.before_request(_remember_choice)
    app.teardown_request(lambda _error: formats.forget_language())
    app.jinja_env.globals.update(_=_translate, other_languages=_others)
