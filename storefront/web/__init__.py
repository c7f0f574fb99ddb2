"""What every page shares: the visitor, forms, headers, error pages and template helpers."""

from flask import Flask

from storefront.config import Config
from storefront.web import errors, language, security, templating, visitor


def init_app(app: Flask, config: Config) -> None:
    templating.init_app(app, config)
    security.init_app(app, config)
    visitor.init_app(app)
    language.init_app(app)
    errors.init_app(app)
