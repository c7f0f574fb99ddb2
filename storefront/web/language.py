"""The reader's language."""

from flask import Flask

from storefront.extensions import babel


def init_app(app: Flask) -> None:
    babel.init_app(app, default_locale="en")
