"""An order's life: new, perhaps pending, then completed, cancelled or refunded.

Apart from `cancel` and the sweep, these expect the caller to hold the member's lock.
"""

import secrets
from dataclasses import asdict
from datetime import timedelta
from decimal import Decimal

from flask_babel import gettext as _
from sqlalchemy import Select, select

from storefront.clock import now
from storefront.config import config
from storefront.db import after_commit, lock_row, session, writing
from storefront.errors import Conflict, NotFound
from storefront.models.credits import Grant, LedgerLine
from storefront.models.members import Billing, Member
from storefront.models.orders import (
    CANCELLED,
    COMPLETED,
    CREDITS,
    NEW,
    OPEN,
    PAID,
    PENDING,
    REFUNDED,
    Order,
)
from storefront.models.pricing import Coupon
from storefront.models.products import Product
from storefront.rules.periods import Duration
from storefront.services import (
    accounts,
    coupons,
    events,
    flags,
    formats,
    gateways,
    ledger,
    members,
    products,
    sweeps,
)
from storefront.services.mail import MailKind
from storefront.services.quotes import Quote
from storefront.services.settings import General, Payments

NEW_LAPSES_AFTER = timedelta(hours=24)
PENDING_LAPSES_AFTER = timedelta(days=30)

_SAMPLE = {
    "product": "Gold",
    "reference": "7K3M-9QX2-D4",
    "total": "€95.20",
    "url": "https://example.com/orders/7K3M-9QX2-D4",
}
_MAILS = {
    PENDING: MailKind(
        "order_pending",
        "An order waits for its payment",
        _SAMPLE | {"instructions_markdown": "Please transfer **€95.20**."},
    ),
    COMPLETED: MailKind("order_completed", "An order is paid", _SAMPLE),
    CANCELLED: MailKind("order_cancelled", "An order is cancelled", _SAMPLE),
    REFUNDED: MailKind("order_refunded", "An order is refunded", _SAMPLE),
}


def get(order_id: int) -> Order:
    order = session.get(Order, order_id)
    if order is None:
        raise NotFound(f"There is no order {order_id}.")
    return order


def by_reference(reference: str) -> Order | None:
    return session.scalar(select(Order).filter_by(reference=reference))


def _reference() -> str:
    """No letters that are mistaken for digits: buyers copy it into bank transfers."""
    letters = "".join(secrets.choice("23456789ABCDEFGHJKMNPQRSTVWXYZ") for _ in range(10))
    return f"{letters[:4]}-{letters[4:8]}-{letters[8:]}"


def draft(member: Member, product: Product, quote: Quote, gateway: str, billing: Billing) -> Order:
    """A new order at the quoted price, not yet in the session."""
    order = Order(
        reference=_reference(),
        member_id=member.id,
        product_id=product.id,
        title=product.title,
        terms=products.kind_of(product).terms(product),
        state=NEW,
        gateway=gateway,
        currency=quote.currency,
        includes_tax=quote.includes_tax,
        buyer={"name": member.name, "email": member.email} | asdict(billing),
        lapses_at=now() + NEW_LAPSES_AFTER,
    )
    lines = quote.credits if gateway == CREDITS and quote.credits else quote.money
    if gateway == CREDITS:
        order.price = order.discount = order.net = order.tax = order.gross = 0
        order.tax_rate, order.credits = Decimal(0), lines.gross
    else:
        order.price, order.discount, order.net = lines.price, lines.discount, lines.net
        order.tax_rate, order.tax, order.gross = lines.tax_rate, lines.tax, lines.gross
        order.credits = 0
        # Credits never make credits, so only an order paid in money carries any.
        if product.credits:
            order.terms |= {"credits": product.credits, "valid": str(product.valid)}
    if lines.applied:
        setattr(order, f"{lines.applied.source}_id", lines.applied.id)
    return order


def total_text(order: Order) -> str:
    in_credits = order.gateway == CREDITS
    return formats.credits(order.credits) if in_credits else formats.money(order.total)


def instructions(order: Order) -> str:
    """How to pay an offline order, as Markdown."""
    text = Payments.current().offline_instructions if order.gateway == "offline" else ""
    # The default has a translation. The seller's own words come back as they are.
    text = str(_(text)) if text else ""
    return text.replace("{SUBSCRIPTION}", order.reference).replace("{AMOUNT}", total_text(order))


def _announce(order: Order) -> None:
    with formats.speaking(order.member.language):
        extra = {"instructions_markdown": instructions(order)} if order.state == PENDING else {}
        _MAILS[order.state].send(
            order.member,
            once=str(order.id),
            order_id=order.id,
            name=order.buyer.get("name", ""),
            product=order.title,
            reference=order.reference,
            total=total_text(order),
            url=config().url(f"/orders/{order.reference}"),
            **extra,
        )


def await_payment(order: Order) -> None:
    """A delayed or offline payment has begun."""
    order.state, order.lapses_at = PENDING, now() + PENDING_LAPSES_AFTER
    if order.coupon_id and not order.browser:
        order.coupon_held_until = order.lapses_at
    if not order.renews_id:
        _announce(order)


def complete(order: Order) -> None:
    """Hand over what was bought. Money is honoured however late it comes."""
    if order.coupon_id:
        lock_row("coupons", order.coupon_id)
    if order.state == CANCELLED or (order.lapses_at and order.lapses_at <= now()):
        flags.add(order, "late", "The money came after the order had lapsed or was cancelled.")
    if order.member.closed_at:
        flags.add(order, "closed", "The money came after the account was closed.")
    order.state, order.completed_at = COMPLETED, now()
    _close(order)
    _open_guest_account(order)
    if order.credits:
        ledger.spend(order.member_id, order.credits, "order", order.title, order_id=order.id)
    products.kind_of(order.product).grant(order)
    if credits := order.terms.get("credits"):
        expires_at = Duration.parse(order.terms["valid"]).end(now(), General.current().zone)
        ledger.grant(
            order.member_id,
            credits,
            "package",
            order.title,
            expires_at=expires_at,
            key=f"order:{order.id}",
            order_id=order.id,
        )
    coupon = session.get(Coupon, order.coupon_id) if order.coupon_id else None
    if coupon and coupons.is_overrun(coupon, order.member_id):
        flags.add(order, "over_limit", f"This payment took coupon {coupon.code} past its limit.")
    events.order_completed.send(order)
    _announce(order)


def _close(order: Order) -> None:
    order.lapses_at, order.check_at, order.unknown = None, None, False


def _open_guest_account(order: Order) -> None:
    """The first guest order to complete sets the name and password; later ones change nothing."""
    member = order.member
    if member.activated_at is None:
        member.name, member.billing = order.buyer["name"], order.billing
        member.password_hash, order.signs_in = order.guest_password_hash, True
        members.activate(member)
        events.member_saved.send(member)
        accounts.send_confirmation(member)
    order.guest_password_hash = None


def cancel(order: Order, reason: str) -> None:
    """`reason`: declined, buyer, admin, lapsed, superseded, unavailable or withdrawn."""
    with writing(order.member_id):
        if order.state in PAID:
            raise Conflict(_("This order is already paid, so it cannot be cancelled."))
        if order.state == CANCELLED:
            return
        abandoned = order.state == NEW and reason in ("lapsed", "superseded", "unavailable")
        order.state, order.cancel_reason = CANCELLED, reason
        _close(order)
        events.order_cancelled.send(order)
        if not abandoned and not order.renews_id:
            _announce(order)
        if order.handoff and reason != "declined":
            after_commit(lambda: gateways.close_page(order))


def revoke(order: Order) -> None:
    """Take back what the order granted, once its money has gone back."""
    if order.state == COMPLETED:
        products.kind_of(order.product).revoke(order)
        lots = session.scalars(select(Grant).filter_by(order_id=order.id)).all()
        for lot in lots:
            ledger.withdraw(lot, "revoked")
        if shortfall := sum(map(ledger.spent_of, lots)):
            flags.add(order, "shortfall", f"{shortfall} of its credits had already been spent.")
        if order.credits:
            paid = select(LedgerLine).filter_by(order_id=order.id, reason="order")
            ledger.give_back(session.scalars(paid).one())
    order.state = REFUNDED
    _close(order)
    events.order_refunded.send(order)
    _announce(order)


def _lapsing() -> Select[int]:
    return select(Order.id).where(Order.lapses_at <= now())


@sweeps.sweep("lapsed orders", sweeps.LAPSE, _lapsing)
def lapse(order_id: int) -> None:
    order = get(order_id)
    with writing(order.member_id):
        if order.state in OPEN and order.lapses_at and order.lapses_at <= now():
            cancel(order, "lapsed")
