"""Storefront: a self-hosted shop and member area."""

import os
from collections.abc import Mapping

from flask import Flask


def create_app(environ: Mapping[str, str] | None = None) -> Flask:
    """Make a shop from the `STOREFRONT_` variables. It opens no database and starts no thread."""
    # Imported here, so that importing one small module does not load the whole shop.
    from storefront import blueprints, cli, db, web
    from storefront.config import Config
    from storefront.extensions import import_all
    from storefront.web import logs, readiness

    for package in ("models", "adapters.gateways", "services", "services.catalog"):
        import_all(f"storefront.{package}")

    config = Config.read(os.environ if environ is None else environ)
    app = Flask(__name__, instance_path=str(config.instance))
    app.extensions["storefront.config"] = config
    db.init_app(app, config.database_url, config.instance)
    logs.init_app(app, config)
    readiness.init_app(app)
    web.init_app(app, config)
    blueprints.init_app(app)
    cli.init_app(app)
    return app
