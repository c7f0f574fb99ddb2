"""Cancelling without a sign-in (BGB 312k), and the month's notice of BGB 309 no. 9."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

from flask_babel import gettext as _
from sqlalchemy import select

from storefront.clock import now
from storefront.config import config
from storefront.db import session, writing
from storefront.errors import Conflict, NotFound
from storefront.models.buyer_rights import Ending, Endings, Outcome, Statement, UnpaidEnding
from storefront.models.members import Member
from storefront.models.order_records import ChoiceCount
from storefront.models.orders import COMPLETED, PENDING, Order
from storefront.models.products import Level, Subscribable
from storefront.models.subscriptions import Subscription
from storefront.rules import periods as calendar
from storefront.rules.periods import Duration
from storefront.rules.places import fold
from storefront.services import events
from storefront.services.common import formats, signing
from storefront.services.common.settings import General
from storefront.services.mail.mail import MailKind
from storefront.services.memberships import items, renewals, subscriptions
from storefront.services.orders import products
from storefront.services.rights import months_notice, statements

_ALL = ("", "all", "everything", "all my contracts", "alle", "alles", "alle vertrage")
MONTH = Duration(1, "month")
RECEIVED = MailKind(
    "cancellation_received",
    "A contract was cancelled without a sign-in",
    {
        "statement": "Statement: I cancel my contract.\nReceived: 1 Mar 2027, 12:00 (UTC)",
        "endings": "Gold ends on 1 Jan 2028, 12:00.",
        "for_cause": False,
        "undo_url": "https://example.com/cancel/undo/…",
    },
    keeps=("statement", "endings", "undo_url"),
)


def _running(member: Member) -> list[Subscription]:
    """Of levels, and of services for the member's items."""
    unended = Subscription.ends.is_(None) | (Subscription.ends > now())
    goes_on = Subscription.auto_renew | Subscription.billed_by.is_not(None)
    return subscriptions.every(member.id, unended | goes_on)


def _being_paid(member: Member) -> list[Order]:
    """Purchases of time whose money is on its way."""
    pending = select(Order).filter_by(member_id=member.id, completed_at=None).order_by(Order.id)
    return [
        order
        for order in session.scalars(pending)
        if order.state == PENDING
        and not (order.change or order.renews_id)
        and isinstance(order.product, Subscribable)
    ]


def _not_begun(member: Member, held: list[Subscription]) -> list[Order]:
    """Orders that will have a running subscription to cancel only once their money arrives."""
    running = {each.id for each in held}
    return [
        order
        for order in _being_paid(member)
        if not (order.continues and order.continues.subscription_id in running)
    ]


def _starting_renewal(member: Member, held: list[Subscription]) -> list[tuple[Order, Subscription]]:
    """Orders whose money will switch on the renewal of one of these."""
    off = {_choices(each): each for each in held if not each.auto_renew}
    return [
        (order, off[order.continues])
        for order in _being_paid(member)
        if order.auto_renew and order.continues in off
    ]


def _choices(subscription: Subscription) -> ChoiceCount:
    return ChoiceCount(subscription.id, subscription.renewal_choices)


def _words(text: str) -> str:
    return " {} ".format(" ".join(map(fold, re.findall(r"\w+", text))))


def _named(text: str, names: Iterable[tuple[str, int]]) -> set[int]:
    """The ids whose names are in the text. The longest go first: "Gold Plus" is not "Gold"."""
    ids: defaultdict[str, set[int]] = defaultdict(set)
    for name, each in names:
        ids[_words(name)].add(each)
    words, named = _words(text), set()
    for name in sorted(ids, key=len, reverse=True):
        if name.strip() and name in words:
            named |= ids[name]
            words = words.replace(name, "  ")
    return named


def _meant(member: Member, text: str) -> tuple[list[Subscription], list[Order]]:
    """Those that the text names: by their product, their item or an order's reference."""
    held = _running(member)
    unpaid = _not_begun(member, held)
    if _words(text).strip() in _ALL:
        return held, unpaid
    bought = [(each.product_id, each.item) for each in held]
    bought += ((order.product_id, items.of_order(order)) for order in unpaid)
    sold = {*products.published(Level), *(products.by_id(each) for each, _item in bought)}
    named = _named(text, ((name, each.id) for each in sold for name in (each.title, each.slug)))
    listed = _named(text, ((item.title, item.id) for _id, item in bought if item))
    theirs = select(Order.reference, Order.subscription_id).filter_by(member_id=member.id)
    entered = fold(text)
    ordered = {ref: each for ref, each in session.execute(theirs) if fold(ref) in entered}

    def is_named(product_id: int, item_id: int | None) -> bool:
        if item_id and listed:
            return item_id in listed and (not named or product_id in named)
        return product_id in named

    if named or listed or ordered:
        meant = [e for e in held if e.id in ordered.values() or is_named(e.product_id, e.item_id)]
        # It is the bundle that renews, and is charged for, where a service came with one.
        last = filter(None, map(subscriptions.last_period, meant))
        meant += filter(None, map(subscriptions.bundle_of, last))
        return [each for each in held if each in meant], [
            order
            for order in unpaid
            if order.reference in ordered or is_named(order.product_id, order.terms.get("item"))
        ]
    # "My subscription" can mean only one thing to a member who has one.
    return (held, unpaid) if len(bought) == 1 else ([], [])


def _last_end(subscription: Subscription, cancel_at: datetime | None) -> datetime | None:
    """The end of the last period that begins before `cancel_at`."""
    ends, zone, day = subscription.ends, ZoneInfo(subscription.zone), subscription.billing_day
    while subscription.renews and cancel_at and ends and ends < cancel_at:
        length = subscriptions.next_plan(subscription, ends).length
        day = calendar.billing_day(ends, zone, day if length.by_calendar else None)
        ends = length.end(ends, zone, day)
    return ends


def _date_asked_for(statement: Statement) -> datetime | None:
    """None for as early as possible."""
    zone = General.current().zone
    day = calendar.start_of_day(statement.end_on, zone) if statement.end_on else None
    return day if day and day > now() else None


def _end(subscription: Subscription, statement: Statement) -> Ending:
    zone, was_renewing = General.current().zone, subscription.auto_renew
    cancel_at = _date_asked_for(statement)
    if cancel_at and subscription.cancel_at:
        # Only the mailed link takes a cancellation back: a later date must not put it off.
        cancel_at = min(cancel_at, subscription.cancel_at)
    ends = _last_end(subscription, cancel_at)
    notice = MONTH.end(statement.received_at, zone)
    assert notice is not None
    early = months_notice.early_end(subscription, max(notice, cancel_at or notice), ends)
    if cancel_at and was_renewing:
        subscription.cancel_at = cancel_at
        subscription.renewal_choices += 1
    else:
        subscriptions.stop_renewing(subscription)
    subscriptions.settle(subscription)
    title, biller = subscriptions.title(subscription), subscription.billed_by or ""
    return Ending(subscription.id, title, early or ends, was_renewing, early is not None, biller)


def ending_text(ending: Ending) -> str:
    if ending.ends is None:
        return str(
            _("%(title)s has no end date, and nothing more will be charged.", title=ending.title)
        )
    said = str(
        _("%(title)s ends on %(date)s.", title=ending.title, date=formats.moment(ending.ends))
    )
    return (
        f"{said} {_('We will refund what was paid for the time after that.')}"
        if ending.early
        else said
    )


def _unpaid_text(ending: UnpaidEnding) -> str:
    if ending.renews_until:
        return str(
            _(
                "%(title)s is not paid yet. You keep the time that this payment buys, "
                "and nothing renews on or after %(date)s.",
                title=ending.title,
                date=formats.day(ending.renews_until),
            )
        )
    return str(
        _(
            "%(title)s is not paid yet. You keep the time that this payment buys, "
            "and it does not renew.",
            title=ending.title,
        )
    )


def ending_texts(endings: Endings) -> list[str]:
    return [*map(ending_text, endings.each), *map(_unpaid_text, endings.unpaid)]


def _end_unpaid(order: Order, statement: Statement) -> UnpaidEnding:
    """The payment goes on: a debit cannot be called back, and the first term is owed."""
    was_renewing = order.auto_renew
    until = _date_asked_for(statement) if was_renewing else None
    order.auto_renew = until is not None
    return UnpaidEnding(order.id, order.title, was_renewing, until)


@events.order_completed.connect
@events.renewal_began.connect
def _end_what_has_now_begun(order: Order) -> None:
    """A cancellation for a later date has waited for this order's subscription to renew."""
    if not (order.auto_renew and order.subscription_id) or order.renews_id:
        return
    theirs = select(Statement).filter_by(member_id=order.member_id).order_by(Statement.id)
    for statement in session.scalars(theirs).all():
        if statement.outcome != Outcome.CONFIRMED or (endings := statement.endings) is None:
            continue
        others = tuple(e for e in endings.unpaid if e.order_id != order.id or not e.renews_until)
        if others == endings.unpaid:
            continue
        subscription = session.get_one(Subscription, order.subscription_id)
        if not subscription.auto_renew:
            # It goes on waiting, for the gateway may yet name a method.
            continue
        ending = _end(subscription, statement)
        # An end that was given before this order added its time no longer holds. A refund does.
        kept = (e for e in endings.each if e.early or e.subscription_id != subscription.id)
        statement.endings = Endings((*kept, ending), others)
        if ending.early:
            statement.settled_at = None
        _confirm(statement, order.member, statement.endings)


def carry_out(statement: Statement, member: Member, contract: str) -> bool:
    held, unpaid = _meant(member, contract)
    if not (held or unpaid):
        return False
    starting = _starting_renewal(member, held)
    endings = tuple(_end(each, statement) for each in held)
    for order, subscription in starting:
        # Or the choice just counted would overrule the order at once, whatever date was asked for.
        order.continues = _choices(subscription)
        unpaid.append(order)
    statement.endings = Endings(endings, tuple(_end_unpaid(each, statement) for each in unpaid))
    if not (statement.for_cause or any(each.early or each.billed_by for each in endings)):
        statement.settled_at = now()
    _confirm(statement, member, statement.endings)
    return True


def _confirm(statement: Statement, member: Member, endings: Endings) -> None:
    # The sender knows the statement's token, so the link needs a signature too.
    link = config().url(f"/cancel/undo/{signing.sign('undo cancellation', statement.token)}")
    with formats.speaking(member.language):
        RECEIVED.send(
            member,
            statement=statements.as_text(statement),
            endings="\n".join(ending_texts(endings)),
            for_cause=statement.for_cause,
            undo_url=link,
        )


def behind_link(signed: str) -> Statement:
    token = signing.unsign("undo cancellation", signed)
    statement = statements.by_token(token) if isinstance(token, str) else None
    if statement is None or statement.member is None or statement.member.closed_at:
        raise NotFound(_("This page does not exist, or has moved."))
    return statement


def undo(statement: Statement) -> None:
    assert statement.member and statement.endings
    member = statement.member
    with writing(member.id):
        if statement.outcome == Outcome.UNDONE:
            return
        for ending in statement.endings.each:
            subscription = subscriptions.owned(member, ending.subscription_id)
            if ending.early and statement.settled_at:
                raise Conflict(_("This can no longer be undone here. Please write to us."))
            if ending.was_renewing:
                subscription.cancel_at = None
                renewals.set_auto_renew(
                    member, subscription.id, enabled=True, method_id=subscription.method_id
                )
        for unpaid in statement.endings.unpaid:
            if unpaid.was_renewing:
                _renew_after_all(session.get_one(Order, unpaid.order_id))
        # Without its submission, the same form sent again is a new cancellation.
        statement.outcome, statement.settled_at, statement.submission = Outcome.UNDONE, now(), None


def _renew_after_all(order: Order) -> None:
    order.auto_renew = True
    if order.state == COMPLETED and order.subscription_id and order.method_id:
        renewals.set_auto_renew(
            order.member, order.subscription_id, enabled=True, method_id=order.method_id
        )
