"""Closing, if the seller wishes it, the accounts of members whose subscriptions are long over."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Select, delete, insert, literal, or_, select

from storefront.clock import now
from storefront.db import session, writing
from storefront.models.base import UtcDateTime
from storefront.models.integrations import ClosingCheck
from storefront.models.licences import Licence
from storefront.models.members import Member
from storefront.models.orders import OPEN, Order
from storefront.models.pages import PagePass
from storefront.models.subscriptions import Period
from storefront.services import events
from storefront.services.affiliates import affiliates
from storefront.services.common import audit, sweeps
from storefront.services.credits import ledger
from storefront.services.downloads import purchases
from storefront.services.integrations.integration_settings import Integrations
from storefront.services.memberships import access, subscriptions
from storefront.services.paylinks import unlocks
from storefront.services.privacy import privacy

_LOOK_AGAIN = timedelta(days=7)


def _over_since(member: Member) -> datetime | None:
    """None for a member who never had a subscription, or has one without an end."""
    ends = []
    for period in session.scalars(select(Period).filter_by(member_id=member.id, item_id=None)):
        if period.revoked_at:
            ends.append(min(period.revoked_at, period.ends or period.revoked_at))
        elif period.ends is None:
            return None
        else:
            ends.append(access.ends(period))
    return max(ends, default=None)


def _is_spared(member: Member) -> bool:
    licence = select(Licence.id).filter_by(member_id=member.id, revoked_at=None)
    paying = select(Order.id).filter_by(member_id=member.id).where(Order.state.in_(OPEN))
    running = or_(PagePass.ends.is_(None), PagePass.ends > now())
    paid_page = select(PagePass.page_id).filter_by(member_id=member.id).where(running)
    listed = select(Period.id).filter_by(member_id=member.id).where(access.active_at(now()))
    return bool(
        member.role_id
        or ledger.balance(member.id)
        or affiliates.of_member(member.id)
        or session.scalar(licence.limit(1))
        or purchases.owned(member.id, "", 0, 1)
        or session.scalar(paying.limit(1))
        or session.scalar(paid_page.limit(1))
        or any(map(unlocks.is_live, unlocks.of(member.id)))
        or session.scalar(listed.limit(1))
        or any(each.renew_due for each in subscriptions.every(member.id))
    )


@events.subscriptions_changed.connect
def _look_soon(member: Member) -> None:
    if Integrations.current().close_expired_days:
        session.merge(ClosingCheck(member_id=member.id, due_at=now()))


def look_at(member_ids: Collection[int]) -> None:
    """For members whose subscriptions were stored without events, as by an import."""
    if member_ids and Integrations.current().close_expired_days:
        session.execute(delete(ClosingCheck).where(ClosingCheck.member_id.in_(member_ids)))
        checks = [{"member_id": member_id, "due_at": now()} for member_id in member_ids]
        session.execute(insert(ClosingCheck), checks)


def are_long_over(ends: Collection[datetime | None]) -> bool:
    """Whether subscriptions with these ends get an account closed today, unless it is spared."""
    days = Integrations.current().close_expired_days
    return bool(days and ends) and all(end and now() - end >= timedelta(days=days) for end in ends)


@events.settings_saved.connect
def _look_at_everyone(changed: Mapping[str, Any]) -> None:
    if "close_expired_days" in changed:
        session.execute(delete(ClosingCheck))
        if changed["close_expired_days"]:
            subscribed = select(Period.member_id, literal(now(), UtcDateTime)).distinct()
            session.execute(insert(ClosingCheck).from_select(["member_id", "due_at"], subscribed))


def _due() -> Select[int]:
    return select(ClosingCheck.member_id).where(ClosingCheck.due_at <= now())


# Not beside the renewals, which switching this on in a large shop would hold up.
@sweeps.sweep("expired accounts", sweeps.SYNC, _due)
def close_if_expired(member_id: int) -> None:
    with writing(member_id):
        check, member = session.get(ClosingCheck, member_id), session.get_one(Member, member_id)
        if check is None:
            return
        days, since = Integrations.current().close_expired_days, _over_since(member)
        if not days or since is None or member.closed_at:
            session.delete(check)
        elif now() - since < timedelta(days=days):
            check.due_at = min(since, now() + timedelta(days=36500)) + timedelta(days=days)
        elif _is_spared(member):
            check.due_at = now() + _LOOK_AGAIN
        else:
            session.delete(check)
            privacy.close(member)
            audit.record(None, "Closed an expired account", member_id=member_id)
