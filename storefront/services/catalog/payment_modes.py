"""What a change of the payment mode would do, worked out before the seller makes it."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import func, select

from storefront.db import session
from storefront.models.products import Product
from storefront.models.subscriptions import Subscription
from storefront.rules.counting import counted
from storefront.rules.money import Money
from storefront.rules.pricing import credits_for
from storefront.services import events
from storefront.services.common import cautions
from storefront.services.common.settings import General
from storefront.services.orders.products import KINDS, kind_of

SHOWN = 100


@dataclass(frozen=True)
class Prices:
    title: str
    money: Money
    takes_money: bool
    stated_credits: int | None

    @property
    def in_credits_mode(self) -> int:
        return credits_for(self.money) if self.stated_credits is None else self.stated_credits


@dataclass(frozen=True)
class Preview:
    prices: list[Prices]
    more: bool


def preview() -> Preview:
    kinds = [name for name, kind in KINDS.items() if kind.for_credits]
    offered = select(Product).where(Product.published, Product.kind.in_(kinds))
    # Those without a credit price come first: they are the ones that the switch reprices.
    order = (Product.credit_price.is_not(None), Product.kind, Product.position, Product.id)
    found = session.scalars(offered.order_by(*order).limit(SHOWN + 1)).all()
    currency = General.current().currency
    return Preview(
        [
            Prices(
                p.title,
                Money(p.price, currency),
                kind_of(p).has_money_price(p),
                kind_of(p).stated_credits(p),
            )
            for p in found[:SHOWN]
        ],
        more=len(found) > SHOWN,
    )


def renewing() -> tuple[int, int]:
    """How many renew from a saved method, and how many from credits. A free plan does neither."""
    costs = (Subscription.price > 0) | (Subscription.credit_price > 0)
    renewals = select(func.count(), func.count(Subscription.method_id))
    due = renewals.where(Subscription.renew_due.is_not(None), costs)
    every, by_method = session.execute(due).one()
    return by_method, every - by_method


@events.settings_saved.connect
def _when_credits_stop_paying(saved: dict[str, Any]) -> None:
    if saved.get("payment_mode") == "money" and (count := renewing()[1]):
        renew = counted(count, "subscription renews", "subscriptions renew")
        cautions.add(
            f"{renew} from credits, which money mode does not take. Each such renewal will "
            "fail, and its member will be mailed."
        )
