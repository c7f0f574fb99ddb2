"""How the shop stands: its subscribers, what renews, and the credits that it still owes."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal

from sqlalchemy import ColumnElement, case, exists, func, literal_column, or_, select, true

from storefront.clock import now
from storefront.db import session
from storefront.models.credits import Grant
from storefront.models.orders import Payment, PaymentMethod
from storefront.models.subscriptions import Subscription
from storefront.rules.money import round_half_up
from storefront.rules.periods import INSTANT
from storefront.services.settings import Payments


@dataclass(frozen=True)
class Subscribers:
    """Members who hold a level. Those at the start, plus `new`, less `lost`, are `active`."""

    active: int
    new: int
    lost: int


def _grace() -> timedelta:
    return timedelta(days=Payments.current().grace_days)


def _held(first: datetime, last: datetime) -> ColumnElement[bool]:
    """At some instant of these. One that was cancelled later still counts for its time."""
    revoked, ends = Subscription.revoked_at, Subscription.ends
    return (
        (Subscription.starts <= last)
        & (revoked.is_(None) | ((revoked > first) & (revoked > Subscription.starts)))
        & or_(ends.is_(None), ends > first, Subscription.auto_renew & (ends > first - _grace()))
    )


def subscribers(starts: datetime, ends: datetime) -> Subscribers:
    first, last = min(starts - INSTANT, now()), min(ends - INSTANT, now())
    member = Subscription.member_id
    at_first, at_last = (case((_held(at, at), member)).distinct() for at in (first, last))
    counts = select(func.count(member.distinct()), func.count(at_first), func.count(at_last))
    # Said again in a form that the index on the ends can serve.
    recent = select(Subscription.id).where(
        Subscription.ends.is_(None) | (Subscription.ends > first - _grace())
    )
    query = counts.where(Subscription.id.in_(recent.correlate(None)), _held(first, last))
    ever, before, after = session.execute(query).one()
    return Subscribers(active=after, new=ever - before, lost=ever - after)


def monthly_recurring(currency: str, *, with_tests: bool) -> int:
    """List prices a month of what is set to renew from a saved method, leaving out trials."""
    renewing = (
        select(Subscription.length, func.sum(Subscription.list_price))
        .join(PaymentMethod, PaymentMethod.id == Subscription.method_id)
        .where(Subscription.auto_renew, ~Subscription.is_trial, Subscription.currency == currency)
        .where(Subscription.ends > now() - _grace(), true() if with_tests else PaymentMethod.live)
        .group_by(Subscription.length)
    )
    total = Decimal(0)
    for length, prices in session.execute(renewing):
        months = Decimal(length.nominal // timedelta(seconds=1)) / (30 * 86400)
        total += prices / (Decimal(12 * length.count) if length.unit == "year" else months)
    return round_half_up(total)


def credits_outstanding() -> int:
    # A literal, because a partial index is not used for a bound parameter.
    unspent = select(func.sum(Grant.remaining)).where(Grant.remaining > literal_column("0"))
    unexpired = Grant.expires_at.is_(None) | (Grant.expires_at > now())
    return session.scalar(unspent.where(unexpired)) or 0


def has_traded() -> bool:
    """Whether there is anything to count yet."""
    tables = (Payment, Subscription, Grant)
    return bool(session.scalar(select(or_(*(exists().select_from(each) for each in tables)))))
