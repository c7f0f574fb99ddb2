"""Talking to gateways about an order, and acting on what they report.

No call to a gateway happens inside a transaction: the attempt is committed, then the call is
made, then its result is committed.
"""

import logging
from dataclasses import asdict
from datetime import timedelta

from flask_babel import gettext as _
from sqlalchemy import Select, select

from storefront.adapters.gateways.base import (
    GatewayError,
    Handoff,
    Inbound,
    Kind,
    NoAnswer,
    NotGenuine,
    Report,
    SavedMethod,
)
from storefront.clock import now
from storefront.db import insert_once, release, session, writing
from storefront.errors import Refused, Unavailable
from storefront.models.orders import (
    CHARGE,
    CHARGEBACK,
    COMPLETED,
    NEW,
    OPEN,
    PAID,
    REFUND,
    GatewayReport,
    Order,
    Payment,
    PaymentMethod,
)
from storefront.models.subscriptions import Subscription
from storefront.services import events, flags, gateways, orders, sweeps

log = logging.getLogger(__name__)

FIRST_CHECK = timedelta(minutes=5)
APPLIED, IGNORED, REFUSED = "applied", "ignored", "refused"


def hand_off(order: Order) -> Handoff:
    """Where the buyer pays for a new order. Asking again leads to the same payment."""
    if order.handoff is None:
        gateway, sale = gateways.get(order.gateway), gateways.sale(order)
        release()
        try:
            handoff = gateway.start(sale)
        except (GatewayError, NoAnswer) as error:
            with writing(order.member_id):
                note(order.gateway, order, "start", REFUSED, str(error))
                if order.state == NEW and order.handoff is None:
                    orders.cancel(order, "unavailable")
            message = _(
                "%(gateway)s is not answering, and nothing was charged. "
                "Please try again, or choose another way to pay.",
                gateway=gateway.title,
            )
            raise Unavailable(message, "gateway") from error
        with writing(order.member_id):
            if order.handoff is None:
                order.handoff, order.gateway_ref = asdict(handoff), handoff.gateway_ref
                order.check_at = now() + FIRST_CHECK if order.state in OPEN else None
    assert order.handoff is not None
    return Handoff(**order.handoff)


def charge(order: Order) -> None:
    """Charge the saved method of a committed order. With no answer, it stays unknown."""
    gateway, sale = gateways.get(order.gateway), gateways.sale(order)
    release()
    try:
        report = gateway.charge(sale)
    except NoAnswer as error:
        note(gateway.name, order, "charge", IGNORED, f"No answer: {error}")
        return
    except GatewayError as error:
        report = Report(Kind.FAILED, sale.reference, order.live, detail=str(error))
    apply(gateway.name, report)


def receive(gateway_name: str, inbound: Inbound) -> None:
    gateway = gateways.get(gateway_name)
    release()
    try:
        if not gateway.ready:
            raise NotGenuine("This gateway is not set up.")
        reports = gateway.read_reports(inbound)
    except NotGenuine as error:
        note(gateway_name, None, "report", REFUSED, str(error))
        raise Refused(f"This report is not genuine. {error}") from error
    except (NoAnswer, GatewayError) as error:
        raise Unavailable("The report could not be checked; please send it again.") from error
    for report in reports:
        apply(gateway_name, report)


def apply(gateway_name: str, report: Report) -> None:
    """Act on a verified report. Reports may repeat, and come in any order."""
    order = orders.by_reference(report.reference)
    if order is None or order.gateway != gateway_name:
        detail = f"No order of this gateway has the reference {report.reference}."
        note(gateway_name, None, report.kind, IGNORED, detail)
        return
    with writing(order.member_id):
        if problem := _mismatch(order, report):
            flags.add(order, "mismatch", problem)
            note(gateway_name, order, report.kind, REFUSED, problem)
        elif _act(order, report):
            note(gateway_name, order, report.kind, APPLIED, report.detail)
        else:
            note(gateway_name, order, report.kind, IGNORED, f"A repeat, or late: {order.state}.")


def _mismatch(order: Order, report: Report) -> str | None:
    if report.live != order.live:
        return (
            "A live report for a test order." if report.live else "A test report for a live order."
        )
    if report.kind == Kind.SAVED and order.gross:
        return "A saved card was reported where a payment is due."
    if report.kind not in (Kind.PAID, Kind.REFUNDED, Kind.CHARGEBACK):
        return None
    amount = report.amount
    if amount is None or amount.minor <= 0 or not report.transaction_id:
        return "The report has no amount or no transaction id."
    exact = report.kind == Kind.PAID
    fits = amount.minor == order.gross if exact else amount.minor <= order.gross
    if amount.currency != order.currency or not fits:
        return f"{amount} {amount.currency} was reported for {order.total} {order.currency}."
    return None


def _act(order: Order, report: Report) -> bool:
    """False if the report changes nothing."""
    minor = report.amount.minor if report.amount else 0
    if report.kind == Kind.PAID:
        if order.state not in PAID:
            _keep_method(order, report.method)
        return record(order, CHARGE, order.gateway, report.transaction_id, minor)
    if report.kind in (Kind.REFUNDED, Kind.CHARGEBACK):
        kind = REFUND if report.kind == Kind.REFUNDED else CHARGEBACK
        return record(order, kind, order.gateway, report.transaction_id, minor)
    if order.state not in OPEN:
        return False
    if report.kind == Kind.SAVED:
        _keep_method(order, report.method)
        orders.complete(order)
    elif report.kind == Kind.PENDING:
        if order.state != NEW and not order.unknown:
            return False
        order.unknown = False
        orders.await_payment(order)
    else:
        orders.cancel(order, "declined" if report.kind == Kind.FAILED else "buyer")
    return True


def _keep_method(order: Order, saved: SavedMethod | None) -> None:
    if saved is None:
        return
    key = {"member_id": order.member_id, "gateway": order.gateway, "token": saved.token}
    insert_once(PaymentMethod, label=saved.label, live=order.live, **key)
    method = session.scalars(select(PaymentMethod).filter_by(**key)).one()
    method.removed_at, order.method_id = None, method.id


def record(order: Order, kind: str, gateway: str, transaction_id: str, amount: int) -> bool:
    """Book money in or out, once, and bring the order's state into line with it."""
    key = {"gateway": gateway, "kind": kind, "transaction_id": transaction_id}
    if not insert_once(Payment, order_id=order.id, amount=amount, currency=order.currency, **key):
        return False
    session.expire(order, ["payments"])
    kept = order.charged - order.returned
    disputed = any(payment.kind == CHARGEBACK for payment in order.payments)
    gone = kept <= 0 or (disputed and kept < order.gross)
    if kind == CHARGE and order.state in PAID:
        flags.add(order, "paid_twice", f"A second payment, {transaction_id}, came for this order.")
    elif kind == CHARGE and not gone:
        orders.complete(order)
    elif gone and (kind == CHARGE or order.state == COMPLETED):
        # For a charge, this means that its refund was reported first.
        orders.revoke(order)
    events.payment_recorded.send(order.payments[-1])
    return True


def mark_paid(order: Order) -> None:
    """An administrator has seen the money arrive."""
    with writing(order.member_id):
        if order.state in PAID:
            return
        if order.gross == 0:
            raise Refused("There is nothing to pay on this order.")
        record(order, CHARGE, "offline", order.reference, order.gross)


def note(gateway: str, order: Order | None, kind: str, outcome: str, detail: str) -> None:
    log.info("Gateway %s: %s %s %s", gateway, kind, outcome, detail)
    with writing():
        session.add(
            GatewayReport(
                gateway=gateway,
                order_id=order.id if order else None,
                kind=str(kind),
                outcome=outcome,
                detail=detail[:500].replace("\x00", ""),
            )
        )


def _unsettled() -> Select[int]:
    return select(Order.id).where(Order.check_at <= now())


@sweeps.sweep("open payments", sweeps.RECONCILE, _unsettled)
def reconcile(order_id: int) -> None:
    """Ask the gateway, so that a lost report loses no sale and a time-out is charged once."""
    order = orders.get(order_id)
    with writing(order.member_id):
        if order.check_at is None or order.check_at > now():
            return
        age = now() - order.created_at
        order.check_at = now() + min(max(age / 2, FIRST_CHECK), timedelta(hours=6))
    gateway, sale = gateways.get(order.gateway), gateways.sale(order)
    release()
    try:
        reports = gateway.look_up(sale)
    except (NoAnswer, GatewayError) as error:
        note(gateway.name, order, "look-up", IGNORED, f"No answer: {error}")
        return
    for report in reports or ():
        apply(gateway.name, report)
    if reports is None and order.unknown:
        _send_again(order)


def _send_again(order: Order) -> None:
    """The charge never reached the gateway. Repeat it, unless the member has cancelled since."""
    with writing(order.member_id):
        if not order.unknown:
            return
        if not session.get_one(Subscription, order.renews_id).auto_renew:
            orders.cancel(order, "withdrawn")
            return
    charge(order)
