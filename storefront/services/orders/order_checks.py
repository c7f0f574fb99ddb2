"""What `verify` asks of orders."""

from collections.abc import Iterator

from sqlalchemy import ColumnElement, case, func, select

from storefront.db import session
from storefront.models.credits import Grant, LedgerLine
from storefront.models.orders import (
    CHARGE,
    COMPLETED,
    PAID,
    REFUNDED,
    FlagKind,
    Order,
    OrderFlag,
    Payment,
)
from storefront.models.pricing import Coupon
from storefront.models.products import Product
from storefront.models.subscriptions import Period
from storefront.rules import pricing
from storefront.services.common.books import check, orders_where
from storefront.services.gateways import rounding
from storefront.services.orders.products import KINDS


@check
def _order_lines_add_up() -> Iterator[str]:
    lines = (Order.price, Order.discount, Order.net, Order.tax, Order.gross, Order.tax_rate)
    query = select(
        Order.reference, Order.currency, Order.includes_tax, Order.credit, *lines
    ).execution_options(yield_per=1000)
    for row in session.execute(query):
        due = row.price - row.discount - row.credit
        right = (
            pricing.in_money(due, (), row.tax_rate, includes_tax=row.includes_tax, step=step)
            for step in rounding.possible_steps(row.currency)
        )
        if (row.net, row.tax, row.gross) not in ((r.net, r.tax, r.gross) for r in right):
            yield f"Order {row.reference}: its lines do not add up."


@check
def _orders_match_their_payments() -> Iterator[str]:
    def total(amount: ColumnElement[int]) -> ColumnElement[int]:
        summed = select(func.coalesce(func.sum(amount), 0)).where(Payment.order_id == Order.id)
        return summed.scalar_subquery()

    charged = total(case((Payment.kind == CHARGE, Payment.amount), else_=0))
    kept = total(case((Payment.kind == CHARGE, Payment.amount), else_=-Payment.amount))
    paid, in_money = Order.state.in_(PAID), Order.gross > 0
    twice = Order.id.in_(select(OrderFlag.order_id).filter_by(kind=FlagKind.PAID_TWICE))
    yield from orders_where("is not paid in full", paid, charged < Order.gross)
    yield from orders_where("was paid twice, unflagged", charged > Order.gross, ~twice)
    yield from orders_where("has money but is not completed", ~paid, charged > 0)
    yield from orders_where(
        "has none of its money left", Order.state == COMPLETED, in_money, kept <= 0
    )
    yield from orders_where(
        "is refunded but keeps its money",
        Order.state == REFUNDED,
        in_money,
        kept >= Order.gross,
        ~twice,
    )
    spent = select(func.coalesce(func.sum(LedgerLine.change), 0)).where(
        LedgerLine.order_id == Order.id, LedgerLine.reason.in_(("order", "refund"))
    )
    taken = spent.where(LedgerLine.reason == "order").scalar_subquery()
    # A part may have gone back, as a share of a term that was ended early.
    matches = case(
        (
            (Order.state == COMPLETED) & (Order.credits > 0),
            (taken == -Order.credits) & (spent.scalar_subquery() < 0),
        ),
        else_=spent.scalar_subquery() == 0,
    )
    yield from orders_where("does not match its credit payment", ~matches)


@check
def _orders_have_what_they_bought() -> Iterator[str]:
    completed, unpaid = Order.state == COMPLETED, Order.state.not_in(PAID)
    for name, kind in KINDS.items():
        if (granted := kind.granted_orders()) is not None:
            ours = Order.product_id.in_(select(Product.id).filter_by(kind=name))
            served = granted.subquery()
            has_it = select(served).where(served.c[0] == Order.id).exists()
            yield from orders_where(
                f"is completed but its {name} is missing", ours, completed, ~has_it
            )
            yield from orders_where(f"is unpaid but has its {name}", ours, unpaid, has_it)
    lots = select(Grant.id).where(Grant.order_id == Order.id)
    carried = Order.terms["credits"].as_integer()
    missing = ~lots.where(Grant.amount == carried).exists()
    yield from orders_where(
        "is completed but its credits are missing", completed, carried > 0, missing
    )
    refunded = Order.state == REFUNDED
    unspent = lots.where(Grant.remaining > 0).exists()
    yield from orders_where("is refunded but its credits remain", refunded, unspent)
    running = select(Period.id).where(Period.order_id == Order.id).filter_by(revoked_at=None)
    yield from orders_where("is refunded but its level remains", refunded, running.exists())


@check
def _limits_hold() -> Iterator[str]:
    """Each order is judged by the limits of its day, which the seller may have lowered since."""
    flagged = Order.id.in_(select(OrderFlag.order_id).filter_by(kind=FlagKind.OVER_LIMIT))
    late = Order.id.in_(select(OrderFlag.order_id).filter_by(kind=FlagKind.LATE))
    # Money that came after its hold had ended is honoured, whatever the limit was by then.
    held = ~late & (Order.completed_at <= Order.coupon_held_until)
    used = (Order.coupon_id.is_not(None), Order.state.in_(PAID), held, ~flagged)
    for allowed, scope in (
        (Order.coupon_limit, (Order.coupon_id,)),
        (Order.coupon_member_limit, (Order.coupon_id, Order.member_id)),
    ):
        nth = func.row_number().over(partition_by=scope, order_by=(Order.created_at, Order.id))
        uses = select(Order.reference, Coupon.code, nth.label("nth"), allowed.label("allowed"))
        ranked = uses.join(Coupon).where(*used).subquery()
        for row in session.execute(select(ranked).where(ranked.c.nth > ranked.c.allowed)):
            yield f"Order {row.reference} took coupon {row.code} past its limit, unflagged."

    # A period that was extended past its own renewal renews again, from its new end.
    renewals = (
        select(Order.renews_id, Order.renews_from)
        .where(Order.renews_id.is_not(None), Order.state == COMPLETED, ~late)
        .join(Period, Period.order_id == Order.id)
        .filter_by(revoked_at=None, part=1)
        .subquery()
    )
    twice = select(renewals.c.renews_id).group_by(*renewals.c).having(func.count() > 1)
    for period_id in session.scalars(twice):
        yield f"Period {period_id} was renewed more than once, unflagged."
