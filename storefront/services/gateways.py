"""Which gateways the shop offers, and how an order looks to one."""

from storefront.adapters.gateways.base import GATEWAYS, Gateway, Sale
from storefront.config import config
from storefront.errors import NotFound
from storefront.models.members import Member
from storefront.models.orders import Order
from storefront.rules.money import Money
from storefront.services import signing
from storefront.services.cache import cached
from storefront.services.settings import Payments


@cached
def get(name: str) -> Gateway:
    """Also one that is switched off, since its old orders still get reports and refunds."""
    if name not in GATEWAYS:
        raise NotFound(f"There is no gateway “{name[:40]}”.")
    prefix = f"STOREFRONT_{name.upper()}_"
    options = {
        "base_url": config().base_url,
        "loopback": "yes" if config().loopback else "",
        "secret": signing.derive(f"gateway {name}").hex(),
    } | {
        key.removeprefix(prefix).lower(): value
        for key, value in config().environ.items()
        if key.startswith(prefix)
    }
    return GATEWAYS[name](options)


@cached
def enabled() -> list[Gateway]:
    chosen = (get(name) for name in Payments.current().gateways if name in GATEWAYS)
    return [gateway for gateway in chosen if gateway.ready]


def offered(amount: Money, member: Member | None) -> list[Gateway]:
    """Pretend money buys real goods, so away from loopback only staff may use a sandbox."""
    return [
        gateway
        for gateway in enabled()
        if gateway.accepts(amount)
        and (gateway.live or config().loopback or (member is not None and member.may("access")))
    ]


def sale(order: Order) -> Sale:
    page = config().url(f"/orders/{order.reference}")
    return Sale(
        reference=order.reference,
        title=order.title,
        amount=order.total,
        buyer=order.buyer,
        return_url=page,
        cancel_url=page,
        report_url=config().url(f"/webhooks/{order.gateway}"),
        save_method=order.auto_renew and not order.renews_id,
        method_token=order.method.token if order.renews_id and order.method else None,
        gateway_ref=order.gateway_ref,
    )
