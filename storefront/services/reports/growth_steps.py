"""Keeping the growth report and the stretches in line with the periods."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime
from fractions import Fraction
from typing import Any

from sqlalchemy import Select, delete, event, func, insert, inspect, select
from sqlalchemy.orm import Session, contains_eager, joinedload

from storefront.db import lock_row, session, writing
from storefront.lookups import Lookup
from storefront.models.growth import GrowthDay, GrowthStep, Recount
from storefront.models.members import Member
from storefront.models.orders import CancelReason, Order, Purpose
from storefront.models.subscriptions import Period, Subscription
from storefront.rules import growth
from storefront.rules.growth import PaidTime, Step
from storefront.rules.proration import half_up
from storefront.services import events
from storefront.services.common import sweeps
from storefront.services.memberships import access, plans
from storefront.services.orders import quotes
from storefront.services.reports import stretches

Found = tuple[int, datetime, str, bool, Step, int]
_FIELDS = ("member_id", "at", "currency", "live", "step", "amount")


def _not_noted(current: Session, member_ids: Iterable[int]) -> set[int]:
    """One note for each member is enough in a transaction."""
    transaction, noted = current.info.get("recounts", (None, set()))
    if transaction is None or transaction is not current.get_transaction():
        noted = set()
    fresh = set(member_ids).difference(noted)
    current.info["recounts"] = current.get_transaction(), noted | fresh
    return fresh


def look_at(member_ids: Collection[int]) -> None:
    if fresh := _not_noted(session(), member_ids):
        session.execute(insert(Recount), [{"member_id": each} for each in sorted(fresh)])


@event.listens_for(session, "before_flush")
def _before_grace_moves(current: Session, *_: object) -> None:
    """The days of grace come and go without a signal."""
    periods = (row for row in current.dirty if isinstance(row, Period))
    moved = [p.member_id for p in periods if inspect(p).attrs.grace_until.history.has_changes()]
    if moved:
        current.add_all(Recount(member_id=each) for each in _not_noted(current, moved))


@events.subscriptions_changed.connect
def _after_a_change(member: Member) -> None:
    look_at([member.id])


@events.order_placed.connect
@events.order_cancelled.connect
def _after_an_attempt(order: Order, **_details: Any) -> None:
    if order.renews_id:
        look_at([order.member_id])


def _monthly(period: Period) -> int:
    """What is really paid for it a month, without tax."""
    order, own = period.order, period.subscription
    if order is None:
        if not (period.imported and (own.method_id or own.billed_by)) or own.length.forever:
            return 0
        net = quotes.quote(own.product, period.member.billing, plan=own.plan).money.net
        return half_up(net / own.length.months)
    length = plans.bought_with(order).length
    if period.is_trial or length.forever or not order.gross:
        return 0
    if period.paid is None or not period.lengths:
        return half_up(order.net / length.months)
    # From the whole price, since the prorated charge was rounded.
    whole = Fraction(order.terms["list_price"] * (order.price - order.discount), order.price)
    tax = 1 + Fraction(order.tax_rate) / 100 if order.includes_tax else 1
    return half_up(half_up(whole / tax) / length.months)


def _of_periods(member_id: int, periods: Sequence[Period]) -> Iterator[Found]:
    paid: dict[tuple[str, bool], list[PaidTime]] = defaultdict(list)
    for period in periods:
        order, ends = period.order, min(access.ends(period), period.revoked_at or access.NO_END)
        book = (order.currency, order.live) if order else (period.subscription.currency, True)
        if ends > period.starts and (monthly := _monthly(period)) and ends < access.NO_END:
            paid[book].append(PaidTime(period.subscription_id, period.starts, ends, monthly))
        if period.is_trial and period.ends and not (period.revoked_at or period.replaced_by_id):
            yield member_id, period.ends, *book, Step.TRIAL_ENDED, 0
            later = (p for p in periods if p.subscription_id == period.subscription_id)
            if any(
                p.id > period.id and p.order and (p.order.gross or p.order.credits) for p in later
            ):
                yield member_id, period.ends, *book, Step.TRIAL_CONVERTED, 0
    for book, times in paid.items():
        for at, step, amount in growth.movements(times):
            yield member_id, at, *book, step, amount


def _of_renewals(member_id: int, orders: Sequence[Order]) -> Iterator[Found]:
    """A renewal fails once, however often its card is declined."""
    failed: dict[int | None, Order] = {}
    for order in orders:
        first = failed.get(order.subscription_id)
        if order.completed_at and first:
            del failed[order.subscription_id]
            yield member_id, first.created_at, first.currency, first.live, Step.RENEWAL_RECOVERED, 0
        declined = order.renews_id and order.cancel_reason == CancelReason.DECLINED
        if (
            declined
            and not order.completed_at
            and not (first and first.renews_id == order.renews_id)
        ):
            failed[order.subscription_id] = order
            yield member_id, order.created_at, order.currency, order.live, Step.RENEWAL_FAILED, 0


def _worked_out(member_ids: Collection[int]) -> Counter[Found]:
    periods, renewals = defaultdict(list), defaultdict(list)
    of_levels = select(Period).join(Period.subscription).where(Subscription.item_id.is_(None))
    loaded = of_levels.options(contains_eager(Period.subscription), joinedload(Period.order))
    for period in session.scalars(loaded.where(Period.member_id.in_(member_ids))):
        periods[period.member_id].append(period)
    theirs = select(Order).where(Order.member_id.in_(member_ids), Order.purpose == Purpose.RENEWAL)
    for order in sorted(session.scalars(theirs), key=lambda order: order.id):
        renewals[order.member_id].append(order)
    found: Counter[Found] = Counter()
    for member_id in member_ids:
        found.update(_of_periods(member_id, periods[member_id]))
        found.update(_of_renewals(member_id, renewals[member_id]))
    return found


def _add_to_days(changes: Counter[Found]) -> None:
    days: dict[tuple[Any, ...], list[int]] = defaultdict(lambda: [0, 0])
    for (_, at, currency, live, step, amount), times in changes.items():
        sums = days[at.date(), currency, live, step]
        sums[0] += amount * times
        sums[1] += times
    stored = select(GrowthDay).where(GrowthDay.day.in_({key[0] for key in days}))
    rows = {(row.day, row.currency, row.live, row.step): row for row in session.scalars(stored)}
    for key, (amount, count) in days.items():
        named = dict(zip(("day", "currency", "live", "step"), key, strict=True))
        row = rows.get(key) or GrowthDay(**named, amount=0, count=0)
        row.amount, row.count = row.amount + amount, row.count + count
        if row.count:
            session.add(row)
        elif key in rows:
            session.delete(row)


def _waiting() -> Select[int]:
    return select(Recount.id).order_by(Recount.id)


_FIRST_WAITING = Lookup(select(func.min(Recount.id)))


def is_behind() -> bool:
    return _FIRST_WAITING.firsts() != [None]


@sweeps.sweep("growth", sweeps.TIDY, _waiting)
def _sweep(recount_id: int) -> None:
    if session.scalar(_waiting().filter_by(id=recount_id)):
        catch_up()


def catch_up(most: int = sweeps.BATCH) -> None:
    """Count the members who have waited longest."""
    with writing():
        # Those who count queue on this row, since all of them add to the same days.
        lock_row("revision", 1)
        waiting = session.execute(_waiting().add_columns(Recount.member_id).limit(most)).all()
        member_ids = {member_id for _, member_id in waiting}
        session.execute(delete(Recount).where(Recount.id.in_([each for each, _ in waiting])))
        session.info.pop("recounts", None)
        stretches.follow_periods(member_ids)
        new = _worked_out(member_ids)
        changes = new.copy()
        for row in session.scalars(
            select(GrowthStep).where(GrowthStep.member_id.in_(member_ids))
        ).all():
            found: Any = tuple(getattr(row, name) for name in _FIELDS)
            changes[found] -= 1
            if new[found]:
                new[found] -= 1
            else:
                session.delete(row)
        if added := [dict(zip(_FIELDS, each, strict=True)) for each in new.elements()]:
            session.execute(insert(GrowthStep), added)
        _add_to_days(Counter({found: times for found, times in changes.items() if times}))
