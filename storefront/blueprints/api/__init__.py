"""The JSON API. Each module adds its calls with `routing.call`."""

from storefront.blueprints.api.routing import bp

__all__ = ["bp"]
