"""Renewals that wait for the seller: a gateway is broken, or cannot say what it has charged."""

from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, select, update

from storefront.clock import now
from storefront.db import session, writing
from storefront.models.orders import (
    PENDING,
    CancelReason,
    FlagKind,
    Order,
    OrderFlag,
    PaymentMethod,
)
from storefront.models.subscriptions import Subscription
from storefront.services import events
from storefront.services.gateways import faults
from storefront.services.orders import flags, orders
from storefront.services.payments import comparisons

STALLED = (
    Subscription.stalled_at.is_not(None)
    & Subscription.renew_due.is_not(None)
    & Subscription.id.not_in(comparisons.held_back())
)
"""For a gateway. One that a lost purchase holds back waits for the books to be put right."""
AWAITS_STAFF: ColumnElement[bool] = Order.id.in_(
    select(OrderFlag.order_id).filter_by(kind=FlagKind.AWAY)
) & (Order.state == PENDING)


def put_off(subscription: Subscription) -> None:
    """Try again later, less and less often. The member's own retries are put off by as much."""
    subscription.stalled_at = subscription.stalled_at or now()
    age = now() - subscription.stalled_at
    longest = timedelta(days=1 if age < timedelta(days=30) else 7)
    pause = min(max(3 * age, timedelta(minutes=5)), longest)
    subscription.renew_due = now() + pause
    if subscription.failed_at:
        subscription.failed_at = min(subscription.failed_at + pause, now())


def hurry(gateway: str | None = None) -> int:
    """The seller has mended something. Returns how many renewals are now due."""
    methods = select(PaymentMethod.id).where(PaymentMethod.id == Subscription.method_id)
    theirs = (methods.filter_by(gateway=gateway) if gateway else methods).exists()
    waiting = update(Subscription).where(STALLED, Subscription.renew_due > now(), theirs)
    with writing():
        hurried = waiting.values(renew_due=now()).returning(Subscription.id)
        return len(session.scalars(hurried, execution_options={"synchronize_session": False}).all())


@events.settings_saved.connect
def _when_a_gateway_is_switched_on(saved: dict[str, Any]) -> None:
    if "gateways" in saved:
        hurry()


def await_staff(order: Order, method: PaymentMethod) -> None:
    """The order holds back any other charge, and no job touches it."""
    order.state, order.lapses_at = PENDING, None
    order.method, order.live, order.uses_saved = method, method.live, True
    detail = (
        "This renewal fell due while the shop was away, and its gateway cannot be searched. "
        "If the gateway shows a charge for it, mark it as paid. If not, charge it."
    )
    flags.add(order, FlagKind.AWAY, detail)
    faults.alert(order.gateway, "renewals", "", "/admin/gateways/faults")


def awaits_staff(order: Order) -> bool:
    return order.state == PENDING and any(flag.kind == FlagKind.AWAY for flag in order.flags)


def let_through(order: Order) -> bool:
    """Staff have found no charge at the gateway. The jobs make one, with an order of its own."""
    with writing(order.member_id):
        if not awaits_staff(order):
            return False
        flags.mark_seen(order)
        orders.cancel(order, CancelReason.UNAVAILABLE)
        subscription = session.get_one(Subscription, order.subscription_id)
        if subscription.stalled_at:
            subscription.renew_due = now()
        return True
