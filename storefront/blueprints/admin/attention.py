"""What the core of the shop puts under "Needs attention"."""

from collections.abc import Iterator
from datetime import timedelta

from sqlalchemy import ColumnElement, func, select

from storefront.blueprints.admin.orders import ATTENTION
from storefront.blueprints.admin.routing import Concern, concerns
from storefront.clock import now
from storefront.db import session
from storefront.models.orders import OrderFlag, RefundRequest
from storefront.rules.counting import counted
from storefront.services import formats, lease, outbox

# A restart or a change of leader takes seconds, and is no reason for alarm.
_SILENCE = timedelta(minutes=5)

_FLAGS = {
    "late": "paid after lapsing or being cancelled",
    "closed": "paid after the account was closed",
    "paid_twice": "paid twice",
    "already_held": "paid for something that the buyer already had",
    "over_limit": "paid with a coupon past its limit",
    "mismatch": "reported with a wrong amount, currency or mode",
    "shortfall": "refunded with a shortfall of credits",
    "refund_failed": "not refunded, because the gateway refused",
    "refund_unknown": "perhaps refunded: the gateway never answered",
    "refund_returned": "refunded, but the money did not reach the buyer",
    "already_unlocked": "paid for a link that the buyer could already open",
    "disputed": "disputed by the buyer",
    "unknown": "perhaps charged: the gateway cannot say",
}


def _count(*conditions: ColumnElement[bool]) -> int:
    return session.scalar(select(func.count()).where(*conditions)) or 0


@concerns
def _scheduler() -> Iterator[Concern]:
    seen = lease.last_seen()
    if seen is None or now() - seen > _SILENCE:
        state = f"last ran on {formats.moment(seen)}" if seen else "has never run"
        yield Concern(
            f"The scheduler {state}. Renewals and mail wait until the jobs run.",
            "",
        )


@concerns
def _payments() -> Iterator[Concern]:
    if count := _count(ATTENTION["offline"][1]):
        waiting = counted(count, "offline payment is", "offline payments are")
        yield Concern(f"{waiting} waiting", "admin.orders", {"attention": "offline"})
    if count := _count(ATTENTION["unknown"][1]):
        unknown = counted(count, "payment is", "payments are")
        yield Concern(f"{unknown} in an unknown state", "admin.orders", {"attention": "unknown"})
    if count := _count(RefundRequest.check_at.is_not(None)):
        refunds = counted(count, "refund is", "refunds are")
        yield Concern(f"{refunds} not confirmed yet", "admin.orders", {"attention": "refunding"})


@concerns
def _flags() -> Iterator[Concern]:
    unseen = select(OrderFlag.kind, func.count()).filter_by(seen_at=None).group_by(OrderFlag.kind)
    for kind, count in session.execute(unseen):
        what = _FLAGS.get(kind, f"flagged: {kind.replace('_', ' ')}")
        text = f"{counted(count, 'order was', 'orders were')} {what}"
        yield Concern(text, "admin.orders", {"attention": "flagged"})


@concerns
def _mail() -> Iterator[Concern]:
    if count := _count(outbox.FAILED):
        yield Concern(
            f"{counted(count, 'mail', 'mails')} could not be sent",
            "admin.outbox",
            {"state": "failed"},
        )
