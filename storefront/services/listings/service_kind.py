"""Services as products. They are granted, renewed and refunded as levels are."""

from flask_babel import gettext as _

from storefront.models.order_records import Terms
from storefront.models.orders import FlagKind, Order
from storefront.models.products import Service
from storefront.services.common import formats
from storefront.services.listings import listings
from storefront.services.memberships import items
from storefront.services.memberships.levels import SubscriptionKind
from storefront.services.orders import flags


def _for(service: Service) -> str:
    return str(_("For good") if service.length.forever else formats.duration(service.length))


class ServiceKind(SubscriptionKind):
    name = "service"
    searchable = False

    def summary(self, product: Service) -> str:
        parts = (f"{part.title} ({_for(part)})" for part in items.included(product))
        return " + ".join(parts) or _for(product)

    def terms(self, product: Service) -> Terms:
        includes = {str(part.id): str(part.length) for part in items.included(product)}
        return super().terms(product) | {"includes": includes}

    def has_money_price(self, product: Service) -> bool:
        return bool(product.price or not product.credit_price)

    def grant(self, order: Order) -> None:
        item = items.of_order(order)
        is_lost = item and items.is_lost(item)
        super().grant(order)
        if item and item.ended_at:
            listings.stop_services(item)
            detail = "The money came after the listing had been taken down. Refund it."
            flags.add(order, FlagKind.ITEM_ENDED, detail)
        elif item and is_lost:
            listings.stop_services(item)
            detail = "The money came after another member had booked the listing. Refund it."
            flags.add(order, FlagKind.ITEM_TAKEN, detail)

    def next_step(self, order: Order) -> tuple[str, str]:
        return _("See my listings"), "/account/listings"
