"""Showing text that the seller wrote."""

from markupsafe import Markup

from storefront.models.orders import Order
from storefront.rules import markup


def prose(source: str, order: Order | None = None) -> Markup:
    """Sanitised HTML. `order` is the order that the text is about, if any."""
    return Markup(markup.to_html(source)) if source else Markup()
