"""The pages and the API. Each module or package here that has a `bp` is served."""

from flask import Flask

from storefront.extensions import import_all


def init_app(app: Flask) -> None:
    for module in import_all(__name__):
        if hasattr(module, "__path__"):
            import_all(module.__name__)
        if hasattr(module, "bp"):
            app.register_blueprint(module.bp)
