"""What every page shares: the visitor, forms, headers, error pages and template helpers."""

from flask import Flask, request

from storefront import lookups
from storefront.config import Config
from storefront.web import errors, language, security, templating, visitor


def _keep_plans(error: BaseException | None) -> None:
    # The admin's lists and reports are better planned anew for each filter.
    if error is None and request.blueprint != "admin":
        lookups.keep_plans()


def init_app(app: Flask, config: Config) -> None:
    templating.init_app(app, config)
    security.init_app(app, config)
    visitor.init_app(app)
    language.init_app(app)
    errors.init_app(app)
    app.teardown_request(_keep_plans)
