"""The back office. Modules add screens with `routing`, `lists`, `editing` and `shelves`."""

from storefront.blueprints.admin.routing import bp

__all__ = ["bp"]
