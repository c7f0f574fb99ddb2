"""Levels as products, and what buying or renewing a level or a service grants."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from flask_babel import gettext as _
from sqlalchemy import CompoundSelect, Select, select, union_all

from storefront.clock import now
from storefront.db import session
from storefront.models.affiliates import Commission
from storefront.models.order_records import ChoiceCount, Terms
from storefront.models.orders import (
    COMPLETED,
    CREDITS,
    NEW,
    OPEN,
    CancelReason,
    FlagKind,
    Order,
    OrderFlag,
    Purpose,
)
from storefront.models.products import Level, Subscribable
from storefront.models.subscriptions import Period, Subscription
from storefront.rules import periods as calendar
from storefront.rules.periods import Duration
from storefront.services import events
from storefront.services.common import formats
from storefront.services.common.settings import General
from storefront.services.memberships import (
    access,
    bundles,
    groups,
    level_credits,
    offers,
    plan_changes,
    plans,
    renewals,
    subscriptions,
    undoing,
)
from storefront.services.orders import flags, orders
from storefront.services.orders.products import ProductKind


class SubscriptionKind(ProductKind):
    def terms(self, product: Any) -> Terms:
        assert isinstance(product, Subscribable)
        return {
            "length": str(product.length),
            "trial_days": product.trial_days,
            "list_price": product.price,
            "list_credits": product.credit_price,
        }

    def grant(self, order: Order) -> None:
        if order.purpose == Purpose.PURCHASE:
            _buy(order)
            return
        subscription = session.get_one(Subscription, order.subscription_id)
        if order.purpose == Purpose.RENEWAL:
            _renew(subscription, order)
        elif plan_changes.still_fits(subscription, order):
            order.replaced = subscriptions.agreement(subscription)
            subscriptions.cancel_unpaid_changes(subscription)
            plan_changes.make(subscription, order)
        else:
            detail = "The subscription had moved on when this change of plan was paid. Refund it."
            flags.add(order, FlagKind.STALE_CHANGE, detail)

    def cancelled(self, order: Order) -> None:
        if order.purpose == Purpose.RENEWAL:
            renewals.after_a_failed_charge(order)

    def needs_buyer(self, order: Order) -> None:
        if order.renews_id:
            renewals.release(session.get_one(Subscription, order.subscription_id))

    def method_saved(self, order: Order) -> None:
        subscription = session.get_one(Subscription, order.subscription_id)
        last = subscriptions.last_period(subscription)
        # A subscription that this order began had seen no choice before it.
        then = order.replaced.renewal_choices if order.replaced else 0
        is_known = order.replaced or order.purpose == Purpose.PURCHASE
        chosen_since = is_known and then != subscription.renewal_choices
        overruled = chosen_since or _was_decided_meanwhile(subscription, order)
        if order.auto_renew and last and last.order_id == order.id and not overruled:
            subscription.auto_renew, subscription.method_id = True, order.method_id
            subscriptions.settle(subscription)
            events.renewal_began.send(order)

    def revoke(self, order: Order) -> None:
        undoing.undo(order)

    def reinstate(self, order: Order, lost_at: datetime) -> bool:
        if not undoing.redo(order, lost_at):
            return False
        if undoing.resume_after_a_void(order) and order.method_id and not order.renews_id:
            self.method_saved(order)
        return True

    def granted_orders(self) -> Select[Any]:
        served: CompoundSelect[Any] = union_all(
            select(Period.order_id).where(Period.order_id.is_not(None)),
            select(OrderFlag.order_id).filter_by(kind=FlagKind.STALE_CHANGE),
        )
        return select(served.subquery())


class LevelKind(SubscriptionKind):
    name = "level"

    def summary(self, product: Level) -> str:
        if product.length.forever:
            return str(_("Access for good"))
        return str(_("Access for %(time)s", time=formats.duration(product.length)))

    def terms(self, product: Level) -> Terms:
        return super().terms(product) | {"level_credits": product.credit_rule}

    def gives_credits(self, product: Level) -> bool:
        joined = (
            group for group in groups.every().values() if group.id in (product.group_ids or ())
        )
        return level_credits.gives_any(product) or any(group.gives_credits for group in joined)

    def next_step(self, order: Order) -> tuple[str, str]:
        return _("See my subscriptions"), "/account/subscriptions"


def _add_time(subscription: Subscription, order: Order) -> Period:
    length = plans.bought_with(order).length
    if order.is_trial:
        length = Duration(order.terms["trial_days"], "day")
    before = access.continued(subscriptions.periods(subscription))
    if before and before.ends is None:
        flags.add(order, FlagKind.ALREADY_HELD, "Paid for a level that the member holds for good.")
    held_from = subscription.held_from if order.renews_id else None
    starts = before.ends and (held_from or before.ends) if before else None
    if order.charged_at and subscription.ends:
        # It was paid long ago, and the gateway may hold the renewals that followed it too.
        in_time = order.charged_at <= subscription.ends + subscriptions.grace()
        starts = subscription.ends if in_time else order.charged_at
    elif starts is None or _is_due_at_once(subscription, starts, length):
        starts, subscription.billing_day = now(), None
        if order.purpose == Purpose.PURCHASE:
            subscription.zone = General.current().timezone
    ends = subscriptions.end_of(subscription, starts, length)
    subscriptions.cancel_unpaid_changes(subscription)
    subscription.failed_at = None
    if order.renews_id:
        subscription.held_from = subscription.stalled_at = None
    period = subscriptions.add_period(
        subscription, order.product_id, starts, ends, order=order, is_trial=order.is_trial
    )
    if subscription.item_id:
        bundles.give_parts(subscription, order, period)
    return period


def _is_due_at_once(subscription: Subscription, starts: datetime, length: Duration) -> bool:
    """Such a period would be followed by another charge, and a backlog billed in a burst."""
    ends = length.end(starts, ZoneInfo(subscription.zone))
    return ends is not None and calendar.first_attempt(starts, ends) <= now()


def _buy(order: Order) -> None:
    """Time that is paid for while another level of the family runs follows on from it."""
    item_id = order.terms.get("item")
    plan, held = plans.bought_with(order), subscriptions.of(order.member_id, item_id)
    family = plans.family_of(plan.product_id)
    for other in held:
        if (
            other.plan.is_free
            and not item_id
            and not other.plan.sells_the_same(plan)
            and other.product_id in family
        ):
            left = [p for p in subscriptions.periods(other) if access.ends(p) > now()]
            plan_changes.cut_short(left, order)
            _end_renewal(other, order)
        elif other.product_id == order.replaces_level_id:
            _end_renewal(other, order)
        elif other.product_id in family - {plan.product_id} and not subscriptions.is_active(other):
            # Its card may still be due for another try.
            _end_renewal(other, order)
    subscription = offers.in_family(held, plan.product_id)
    subscription = subscription or subscriptions.to_level(order.member_id, plan.product_id, item_id)
    if subscription:
        order.replaced = subscriptions.agreement(subscription)
    else:
        subscription = subscriptions.begin(order.member_id, plan, item_id)
    order.subscription_id = subscription.id
    period = _add_time(subscription, order)
    subscriptions.adopt(subscription, plan)
    commission = session.get(Commission, order.id)
    subscription.affiliate_id = commission.affiliate_id if commission else None
    subscription.coupon = order.lasting_coupon
    _renew_as_paid(subscription, order)
    level_credits.earn(order, period)
    subscriptions.settle(subscription)
    if order.is_trial:
        _cancel_other_trials(order, family)


def _cancel_other_trials(order: Order, family: frozenset[int]) -> None:
    """A family gives one trial, though several pages may be waiting for a card."""
    waiting = select(Order).filter_by(member_id=order.member_id, is_trial=True, completed_at=None)
    for other in session.scalars(waiting).all():
        if other.state in OPEN and other.product_id in family:
            orders.cancel(other, CancelReason.SUPERSEDED)


def _end_renewal(subscription: Subscription, order: Order) -> None:
    was_wanted = subscription.auto_renew and not subscription.cancel_at
    subscriptions.stop_renewing(subscription)
    subscriptions.update(subscription)
    if was_wanted:
        stopped = ChoiceCount(subscription.id, subscription.renewal_choices)
        order.stopped_renewals = (*(order.stopped_renewals or ()), stopped)


def _was_decided_meanwhile(subscription: Subscription, order: Order) -> bool:
    """A payment can take days, and a cancellation in between is the member's later word."""
    then = order.continues
    if then is None or then.subscription_id != subscription.id:
        return False
    return then.choices != subscription.renewal_choices


def _renew_as_paid(subscription: Subscription, order: Order) -> None:
    """Renewal starts as the way the order was paid, or else goes on as it was."""
    if _was_decided_meanwhile(subscription, order):
        return
    if order.auto_renew and (
        order.method_id or order.gateway == CREDITS or subscription.plan.is_free
    ):
        subscription.auto_renew, subscription.method_id = True, order.method_id
    else:
        subscription.auto_renew = subscription.auto_renew and order.auto_renew


def _renew(subscription: Subscription, order: Order) -> None:
    plan, old, theirs = (
        plans.bought_with(order),
        subscription.plan,
        subscriptions.orders_of(subscription),
    )
    # Money may come late, after the member has agreed to something else.
    overtaken = any(
        each.id > order.id and each.state == COMPLETED and each.purpose != Purpose.RENEWAL
        for each in theirs
    )
    before = subscriptions.agreement(subscription)
    moved = subscription.moves_at and subscription.moves_at <= order.created_at
    period = _add_time(subscription, order)
    if not overtaken:
        for each in theirs:
            each.replaced = None
        if plan == subscription.scheduled:
            order.replaced = before
            subscriptions.adopt(subscription, plan)
            events.plan_changed.send(subscription, old=old, step="made")
        elif moved and plan == subscription.moved_to:
            subscriptions.adopt(subscription, plan)
        subscription.coupon = order.lasting_coupon
    if not order.renews_id:
        # An automatic one leaves it be: the member may have cancelled while it was under way.
        _renew_as_paid(subscription, order)
    subscription.auto_renew = subscription.auto_renew and period.ends is not None
    level_credits.earn(order, period)
    for each in theirs:
        if each.purpose == Purpose.RENEWAL and each.state == NEW:
            orders.cancel(each, CancelReason.SUPERSEDED)
    subscriptions.settle(subscription)
    if order.renews_id:
        renewals.announce(order, period.ends)
