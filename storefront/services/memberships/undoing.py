"""What a refund or a lost dispute does to a subscription: it is left as it was before."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime
from fractions import Fraction

from sqlalchemy import select

from storefront.clock import now
from storefront.db import session
from storefront.models.order_records import Agreement, Voiding
from storefront.models.orders import (
    CHARGEBACK,
    COMPLETED,
    REFUND,
    REFUNDED,
    Order,
    Payment,
    PaymentMethod,
    Purpose,
)
from storefront.models.subscriptions import Period, Subscription
from storefront.rules.periods import INSTANT
from storefront.services import events
from storefront.services.memberships import access, bundles, items, plans, subscriptions
from storefront.services.payments import marks

_RENEWAL = ("auto_renew", "method_id", "renewal_choices", "cancel_at")


def undo(order: Order) -> None:
    subscription = session.get_one(Subscription, order.subscription_id)
    made = [p for p in subscriptions.all_periods(subscription) if p.order_id == order.id]
    if not made:
        return
    # One that was cancelled for a date must not come back without that date.
    before = subscription.auto_renew and not subscription.cancel_at, subscription.renewal_choices
    subscriptions.cancel_unpaid_changes(subscription)
    later = [
        each
        for each in _in_force(subscription)
        if each is not order and _first_period(subscription, each) > made[0].id
    ]
    if not later and order.replaced:
        _restore(subscription, order.replaced)
    elif later and later[0].replaced:
        later[0].replaced = order.replaced
    for part in bundles.parts(made[0]):
        subscriptions.revoke(part)
        close_gap(part)
        stop_if_over(part.subscription)
    had_time = (subscription.ends or access.NO_END) > now()
    _remove_time(subscription, order, made)
    if order.purpose == Purpose.PURCHASE:
        _bring_back_a_free_level(order)
    gives_way = order.replaced and order.purpose != Purpose.RENEWAL
    if order.charged_back or not (later or gives_way):
        subscriptions.stop_renewing(subscription)
    elif had_time or not later:
        stop_if_over(subscription)
    subscriptions.settle(subscription)
    if not (order.charged_back or later):
        _restart_what_it_replaced(order)
    if marks.is_void(order):
        order.voiding = Voiding(*before, subscription.renewal_choices)


@events.payment_recorded.connect
def _stop_after_any_lost_dispute(payment: Payment) -> None:
    """Also one that takes no time away: over a second payment, or an order already refunded."""
    if payment.kind == CHARGEBACK and payment.amount > 0 and payment.order.subscription_id:
        subscription = session.get_one(Subscription, payment.order.subscription_id)
        if subscription.auto_renew:
            subscriptions.stop_renewing(subscription)
            subscriptions.settle(subscription)


@events.payment_recorded.connect
def _cancel_changes_after_a_partial_refund(payment: Payment) -> None:
    """An unpaid change of plan would credit the member with money that they now have back."""
    order = payment.order
    if payment.kind == REFUND and order.subscription_id and order.kept < order.gross:
        subscription = session.get_one(Subscription, order.subscription_id)
        left = (p for p in subscriptions.periods(subscription) if access.ends(p) > now())
        if any(period.order_id == order.id for period in left):
            subscriptions.cancel_unpaid_changes(subscription)


def redo(order: Order, lost_at: datetime) -> bool:
    """Give back the time that a lost dispute took. Renewal stays off until the member says so.

    False for time that was part of a change of plan, whose price no longer fits, and for
    a listing that has been taken down or that another member has booked.
    """
    subscription = session.get_one(Subscription, order.subscription_id)
    made = [p for p in subscriptions.all_periods(subscription) if p.order_id == order.id]
    if order.change or not made or any(period.replaced_by_id for period in made):
        return False
    if (item := subscription.item) and (item.ended_at or items.is_lost(item)):
        return False
    subscriptions.cancel_unpaid_changes(subscription)
    # With those of a bundle's parts.
    for period in session.scalars(select(Period).filter_by(order_id=order.id)).all():
        if period.revoked_at and period.revoked_at >= lost_at:
            _put_back(period, period.revoked_at, subscriptions.periods(period.subscription))
            subscriptions.update(period.subscription)
    if order.purpose == Purpose.RENEWAL and subscription.scheduled == plans.bought_with(order):
        subscriptions.adopt(subscription, plans.bought_with(order))
        subscription.coupon = order.lasting_coupon
    subscriptions.settle(subscription)
    return True


def resume_after_a_void(order: Order) -> bool:
    """Staff's mistake was not the member's choice. False if anything has been decided since."""
    if (void := order.voiding) is None or order.payments[-1].kind == CHARGEBACK:
        return False
    subscription = session.get_one(Subscription, order.subscription_id)
    is_latest = _in_force(subscription)[-1] is order
    has_time = (subscription.ends or access.NO_END) > now()
    # What it had replaced renews again, and both must not.
    if subscription.renewal_choices != void.choices_after or order.stopped_renewals:
        return False
    if not (is_latest and has_time):
        return False
    subscription.renewal_choices = void.choices_before
    if void.was_renewing and not (subscription.method and subscription.method.removed_at):
        subscription.auto_renew = True
        subscriptions.settle(subscription)
    return True


def _put_back(period: Period, revoked_at: datetime, standing: Sequence[Period]) -> None:
    """If other time has taken its place, what was left of it follows on."""
    starts, ends = period.starts, period.ends
    cut, last = max(starts, revoked_at), max(map(access.ends, standing), default=starts)
    taken = any(p.starts < access.ends(period) and access.ends(p) > cut for p in standing)
    if taken and ends and ends > cut and last != access.NO_END:
        starts = max(last, now())
        ends = starts + (ends - cut)
    period.revoked_at = None
    subscriptions.set_dates(period, starts, ends)


def _first_period(subscription: Subscription, order: Order) -> int:
    """Periods are numbered in the order of the payments, which orders are not."""
    made = (p.id for p in subscriptions.all_periods(subscription) if p.order_id == order.id)
    return min(made, default=0)


def _in_force(subscription: Subscription) -> list[Order]:
    paid = (order for order in subscriptions.orders_of(subscription) if order.state == COMPLETED)
    return sorted(paid, key=lambda order: _first_period(subscription, order))


def stop_if_over(subscription: Subscription) -> None:
    """With no time left, a renewal that came back would be charged that very minute."""
    if all((p.ends or access.NO_END) <= now() for p in subscriptions.periods(subscription)):
        subscriptions.stop_renewing(subscription)


def _restore(subscription: Subscription, before: Agreement) -> None:
    chosen_since = subscription.renewal_choices != before.renewal_choices
    # The order had cleared any earlier one, so this is the member's later word.
    scheduled = subscription.scheduled
    for field in fields(Agreement):
        if not (chosen_since and field.name in _RENEWAL):
            setattr(subscription, field.name, getattr(before, field.name))
    if scheduled:
        subscription.scheduled = None if scheduled.sells_the_same(before.plan) else scheduled
    if subscription.method_id and session.get_one(PaymentMethod, subscription.method_id).removed_at:
        subscription.auto_renew = False
    if subscription.cancel_at and not before.auto_renew:
        # Cancelling for a date was no choice to go on with the renewal that this order began.
        subscription.auto_renew = False


def _end_when_traded(period: Period) -> datetime | None:
    """The end that it had when an order cut it short."""
    change = session.get_one(Order, period.replaced_by_id).change
    traded = change.periods if change else ()
    return next((each.ends for each in traded if each.id == period.id), period.full_ends)


def _reinstate(period: Period, notice: datetime | None = None) -> None:
    """The time after a `notice` has been refunded since, and does not come back."""
    ends = _end_when_traded(period)
    if ends and notice and period.starts < notice < ends:
        ends = notice
    period.replaced_by_id = period.revoked_at = None
    if period.full_ends == ends:
        period.full_ends = None
    subscriptions.set_dates(period, period.starts, ends)


def _bring_back_a_free_level(order: Order) -> None:
    for other in session.scalars(select(Subscription).filter_by(member_id=order.member_id)).all():
        ended = [p for p in subscriptions.all_periods(other) if p.replaced_by_id == order.id]
        for period in ended:
            _reinstate(period)
        if ended:
            subscriptions.settle(other)


def _restart_what_it_replaced(order: Order) -> None:
    """Unless the member has decided since, removed its card, or let its time run out."""
    for stopped in order.stopped_renewals or ():
        other = session.get_one(Subscription, stopped.subscription_id)
        has_time = not other.revoked_at and (other.ends or access.NO_END) > now()
        lost_its_card = other.method and other.method.removed_at
        if other.renewal_choices == stopped.choices and has_time and not lost_its_card:
            other.auto_renew = True
            subscriptions.settle(other)


def _remove_time(subscription: Subscription, order: Order, made: Sequence[Period]) -> None:
    standing = [period for period in made if not period.revoked_at]
    traded = [period for period in made if period.replaced_by_id]
    for period in standing:
        subscriptions.revoke(period)
    if traded:
        _take_back(subscription, order, traded)
    elif order.change:
        _bring_back_the_old_plan(subscription, order, made)
    elif standing:
        close_gap(standing[0])


def _bring_back_the_old_plan(
    subscription: Subscription, order: Order, new: Sequence[Period]
) -> None:
    notice = next((period.ends for period in new if period.full_ends), None)
    old = [p for p in subscriptions.all_periods(subscription) if p.replaced_by_id == order.id]
    for period in old:
        _reinstate(period, notice)
    # Some of that time may itself have been refunded since it was traded in.
    for gone in {p.order for p in old if p.order and p.order.state == REFUNDED}:
        made = [p for p in subscriptions.all_periods(subscription) if p.order_id == gone.id]
        if gone.change and gone.replaced:
            _restore(subscription, gone.replaced)
        _remove_time(subscription, gone, made)


def _take_back(subscription: Subscription, order: Order, traded: Sequence[Period]) -> None:
    """Its time has paid for part of another plan, which now ends sooner by that part."""
    ids = {period.id for period in traded}
    changes = (each.change for each in subscriptions.orders_of(subscription) if each.completed_at)
    lost = Fraction(sum(p.credit for c in changes if c for p in c.periods if p.id in ids))
    if order.change:
        # The rest of that credit came from an earlier order, which is still paid for.
        lost = min(lost, Fraction(order.change.charge - order.change.credit))
    for period in reversed(subscriptions.periods(subscription)):
        if not (lost and period.paid and period.ends and period.id > max(ids)):
            continue
        kept = max(1 - lost / period.paid, Fraction())
        lost -= period.paid * (1 - kept)
        ends = _part_way(period.starts, period.ends, kept)
        if ends > period.starts:
            period.paid, period.lengths = int(period.paid * kept), (period.lengths or 0) * kept
            period.full_ends = period.full_ends and _part_way(period.starts, period.full_ends, kept)
            subscriptions.set_dates(period, period.starts, ends)
        else:
            subscriptions.revoke(period)


def _part_way(starts: datetime, ends: datetime, share: Fraction) -> datetime:
    return starts + int((ends - starts) // INSTANT * share) * INSTANT


def close_gap(removed: Period, old_end: datetime | None = None) -> None:
    """Move up the bought periods behind one that was taken away, or shortened from `old_end`."""
    subscription, old_end = removed.subscription, old_end or removed.ends
    standing = subscriptions.periods(subscription)
    # Given time may have overlapped other time, which they must still follow.
    earlier = (p.ends for p in standing if p.ends and old_end and p.ends <= old_end)
    starts = max(removed.starts, now(), *earlier)
    for period in standing:
        if period.starts != old_end or period.starts <= now() or period.order is None:
            continue
        if period.order.change or period.full_ends:
            # It is not as long as its plan.
            return
        length = plans.length_paid_for(period, period.order)
        old_end = period.ends
        subscriptions.set_dates(period, starts, subscriptions.end_of(subscription, starts, length))
        if period.ends is None:
            return
        starts = period.ends
