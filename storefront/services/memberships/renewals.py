"""Automatic renewal, from credits or a saved payment method. No gateway keeps a schedule."""

from dataclasses import replace
from datetime import datetime, timedelta

from flask_babel import gettext as _
from sqlalchemy import bindparam, select

from storefront.clock import now
from storefront.config import config
from storefront.db import session, writing
from storefront.errors import Conflict, Invalid, Refused
from storefront.lookups import Lookup
from storefront.models.credits import LedgerLine
from storefront.models.members import Billing, Member
from storefront.models.orders import (
    CREDITS,
    NEW,
    OPEN,
    PENDING,
    CancelReason,
    Order,
    PaymentMethod,
    Purpose,
)
from storefront.models.products import Product
from storefront.models.subscriptions import Subscription
from storefront.rules import periods as calendar
from storefront.rules import renewal_keys
from storefront.rules.money import Money
from storefront.rules.plans import LastingCoupon, Plan
from storefront.rules.pricing import credits_for
from storefront.services import events
from storefront.services.common import formats
from storefront.services.gateways import gateways
from storefront.services.mail.mail import MailKind
from storefront.services.memberships import access, items, plans, stalls, subscriptions
from storefront.services.orders import orders, products, quotes, vat

PAYABLE_FOR = timedelta(days=30)
"""How long after its first failure a renewal can be paid by hand, on the member's terms."""

_SAMPLE = {"level": "Gold", "listing": False, "url": "https://example.com/account/subscriptions"}
_ENDS = {"ends": "1 Jan 2028, 12:00"}
RENEWED = MailKind("renewed", "A level renewed by itself", _SAMPLE | _ENDS | {"total": "€95.20"})
FAILED = MailKind(
    "renewal_failed",
    "A renewal could not be paid",
    _SAMPLE
    | _ENDS
    | {
        "ended": False,
        "cause": "declined",
        "short": 0,
        "retry": "2 Jan 2028, 12:00",
        "pay_url": "",
    },
)


_METHODS = Lookup(
    select(PaymentMethod)
    .filter_by(member_id=bindparam("member_id"), removed_at=None)
    .order_by(PaymentMethod.id.desc())
)


def saved_methods(member: Member) -> list[PaymentMethod]:
    return _METHODS.firsts(member_id=member.id)


def next_coupon(subscription: Subscription) -> LastingCoupon | None:
    """It is not carried through a change of plan."""
    return None if subscription.scheduled else subscription.coupon


def _unstated_credits(subscription: Subscription, plan: Plan) -> int | None:
    """For a plan that had no price in credits of its own when the member chose it."""
    if subscription.auto_renew and subscription.method_id is None and not plan.is_free:
        bought = (o for o in subscriptions.orders_of(subscription) if o.purpose != Purpose.RENEWAL)
        if plans.in_credits(plan) is not None or any(
            order.gateway == CREDITS and plans.bought_with(order) == plan for order in bought
        ):
            # They agreed to its price in money, counted in credits.
            return credits_for(plan.money)
    today = plans.find(plans.product_of(plan), plan.length)
    return today.credit_price if today else None


def quote(
    subscription: Subscription,
    at: datetime | None = None,
    billing: Billing | None = None,
    *,
    vies: bool | None = None,
) -> quotes.Quote:
    """Without `at`, as on the day of the charge, by when another price or rule may apply."""
    at = at or max(now(), subscription.renew_due or now())
    plan, billing = (
        subscriptions.next_plan(subscription, at),
        billing or subscription.member.billing,
    )
    presence = access.presence(access.periods(subscription.member_id), at)
    if not (subscription.keeps_upgrade_rules and plan is not subscription.moved_to):
        presence = {level: time for level, time in presence.items() if level == plan.product_id}
    if plan.credit_price is None:
        plan = replace(plan, credit_price=_unstated_credits(subscription, plan))
    coupon = next_coupon(subscription)
    return quotes.quote(
        plans.product_of(plan),
        billing,
        plan=plan,
        presence={} if subscription.scheduled else presence,
        coupon=coupon.discount(plan.money) if coupon else None,
        vies=vat.status(billing, however_old=True).registered if vies is None else vies,
    )


def cost_text(subscription: Subscription) -> str:
    due = quote(subscription)
    if subscription.method_id is None and due.credits:
        return formats.credits(due.credits.gross)
    return formats.money(due.total)


def takes_money(subscription: Subscription) -> bool:
    return plans.has_money_price(subscriptions.next_plan(subscription))


def could_renew(subscription: Subscription) -> bool:
    """A service that is sold only in a bundle has no price of its own to renew at."""
    ends = subscription.ends
    if ends is None or subscription.length.forever:
        return False
    if subscription.item and not subscription.auto_renew:
        on_sale = plans.product_of(subscription.plan).published
        if subscription.item.ended_at or not (on_sale or subscriptions.orders_of(subscription)):
            return False
    return ends > now() or subscription.auto_renew


def set_auto_renew(
    member: Member, subscription_id: int, *, enabled: bool, method_id: int | None = None
) -> None:
    """Without `method_id`, credits pay. Switching off keeps the time already paid for."""
    with writing(member.id):
        subscription = subscriptions.owned(member, subscription_id)
        if not enabled:
            subscriptions.stop_renewing(subscription)
        else:
            subscriptions.check_not_billed_elsewhere(
                subscriptions.of(member.id), subscription.product_id
            )
            if not could_renew(subscription):
                raise Conflict(_("This subscription cannot renew by itself."))
            if method_id and not takes_money(subscription):
                raise Refused(_("This can be paid in credits only."), "source")
            free = subscription.item_id and subscription.plan.is_free
            if method_id is None and quote(subscription).credits is None and not free:
                raise Refused(_("This level cannot be paid in credits."), "source")
            if method_id not in (None, *(method.id for method in saved_methods(member))):
                raise Refused(_("Choose one of your saved payment methods."), "source")
            if method_id and not subscription.auto_renew and quotes.lacks_country(member.billing):
                raise Refused(_("Please give your country in your profile first."), "source")
            if subscription.method_id != method_id or not subscription.auto_renew:
                if method_id is None and subscription.credit_price is None:
                    # The price of today becomes part of their terms.
                    subscription.credit_price = _unstated_credits(subscription, subscription.plan)
                subscription.failed_at = None
                if subscription.stalled_at and not under_way(subscription):
                    release(subscription)
            subscription.auto_renew, subscription.method_id = True, method_id
            subscription.renewal_choices += 1
        subscriptions.settle(subscription)


def keep_country(member: Member, billing: Billing) -> None:
    """Refuse details that would leave the tax of a renewal to be guessed."""
    problems: dict[str | None, str] = dict(quotes.lacks_details(billing).items())
    if billing.country == member.country:
        # What was missing before does not hold up another change.
        before = quotes.lacks_details(member.billing)
        problems = {name: message for name, message in problems.items() if name not in before}
    if member.country and quotes.lacks_country(billing):
        problems = {"country": _("We need your country for the tax on your renewals.")}
    by_card = (Subscription.auto_renew, Subscription.method_id.is_not(None))
    if problems and any(each.renews for each in subscriptions.every(member.id, *by_card)):
        raise Invalid(problems)


def awaits_the_member(subscription: Subscription) -> bool:
    """The bank will pay its renewal only once the member has confirmed it."""
    # The first two spare the checkout a query.
    order = subscription.auto_renew and subscription.renew_due is None and under_way(subscription)
    return bool(order and order.state == NEW)


def is_owed(subscription: Subscription) -> bool:
    """Its renewal is unpaid, so whatever the member now pays for the plan is that renewal."""
    if awaits_the_member(subscription):
        return True
    return bool(subscription.failed_at and now() < subscription.failed_at + PAYABLE_FOR)


def pay_url(subscription: Subscription) -> str:
    return config().url(f"/account/subscriptions/{subscription.id}/pay")


def under_way(subscription: Subscription) -> Order | None:
    """The renewal that holds back any other: an automatic one, or money that is on its way."""
    for order in subscriptions.orders_of(subscription):
        if (order.renews_id and order.state in OPEN) or is_clearing(order):
            return order
    return None


def is_clearing(order: Order) -> bool:
    """A bank transfer is only a promise, so it holds nothing back."""
    return (
        order.purpose == Purpose.RENEWAL and order.state == PENDING and order.gateway != "offline"
    )


def prepare(order: Order, subscription: Subscription) -> None:
    """Make a draft the renewal of this subscription, on its terms."""
    coupon = next_coupon(subscription)
    plans.write_into(order, subscriptions.next_plan(subscription))
    if subscription.item:
        items.write_into(order, subscription.item)
    order.purpose, order.subscription_id = Purpose.RENEWAL, subscription.id
    if subscription.ends:
        order.renewal_key = renewal_keys.make(subscription.token, subscription.ends)
    order.coupon_id, order.lasting_coupon = None, coupon and coupon.after_a_payment()


def hold(subscription: Subscription) -> None:
    """Keep access while the payment is under way. A retry brings none back that a decline ended."""
    if subscriptions.is_active(subscription):
        subscription.held_from = subscription.held_from or subscription.ends
    elif subscription.failed_at is None and subscription.stalled_at is None:
        subscription.held_from = subscription.held_from or now()
    subscriptions.update(subscription)


def stall(subscription: Subscription) -> None:
    """No fault of the member's, so they are not mailed, lose no attempt and keep their access."""
    hold(subscription)
    stalls.put_off(subscription)


def release(subscription: Subscription) -> None:
    """No payment is under way any more."""
    was_active = subscriptions.is_active(subscription)
    subscription.held_from = subscription.stalled_at = None
    subscriptions.update(subscription)
    if was_active and not subscriptions.is_active(subscription):
        subscriptions.announce(subscription)


def can_charge(method: PaymentMethod, product: Product, amount: Money) -> bool:
    """For a new subscriber. Those who renew already go on, whatever the payment mode."""
    return products.takes_money(product) and gateways.can_take(method, amount)


def _next_try(subscription: Subscription, failed_at: datetime) -> datetime | None:
    last = subscriptions.last_period(subscription)
    forbidden = last and any(
        order.declined_for_good
        and (order.renews_id, order.method_id) == (last.id, subscription.method_id)
        for order in subscriptions.orders_of(subscription)
    )
    return None if forbidden else calendar.card_retry(failed_at, now())


def fail(subscription: Subscription, cause: str | None, short: int = 0) -> None:
    """With no `cause`, the member is not mailed."""
    first, by_card = subscription.failed_at is None, subscription.method_id is not None
    subscription.failed_at = failed_at = subscription.failed_at or now()
    subscription.renew_due = _next_try(subscription, failed_at) if by_card else None
    release(subscription)
    if cause and (first or by_card):
        FAILED.send(
            subscription.member,
            ends=subscription.ends,
            ended=not subscriptions.is_active(subscription),
            cause=cause,
            short=short,
            retry=subscription.renew_due,
            pay_url=config().url("/credits") if short else pay_url(subscription),
            **subscriptions.in_mail(subscription, subscriptions.next_plan(subscription).product_id),
        )
    give_up_if_over(subscription)


def give_up_if_over(subscription: Subscription) -> None:
    """Nothing is left to try, and access has ended. The renewal can still be paid by hand."""
    over = all(access.ends(period) <= now() for period in subscriptions.periods(subscription))
    if over and subscription.renew_due is None and not under_way(subscription):
        subscription.auto_renew = False
        subscriptions.update(subscription)


def after_a_failed_charge(order: Order) -> None:
    subscription = session.get_one(Subscription, order.subscription_id)
    if under_way(subscription):
        return
    last = subscriptions.last_period(subscription)
    if not order.renews_id:
        if subscription.stalled_at:
            subscription.renew_due = subscription.renew_due or now()
            return
        if subscription.renews and subscription.failed_at and subscription.method_id:
            subscription.renew_due = _next_try(subscription, subscription.failed_at)
    elif not subscription.renews or last is None:
        pass
    elif order.cancel_reason == CancelReason.ADMIN:
        # The charge may yet turn out to have been made, so another must not follow it.
        subscriptions.stop_renewing(subscription)
    elif last.id != order.renews_id:
        # Later time has put the renewal off.
        pass
    elif subscription.method_id != order.method_id or order.cancel_reason == CancelReason.WITHDRAWN:
        subscription.renew_due = now()
    elif order.cancel_reason == CancelReason.UNAVAILABLE:
        stall(subscription)
        return
    else:
        # A member who is just paying by hand has not been declined.
        fail(subscription, None if order.cancel_reason == CancelReason.SUPERSEDED else "declined")
    release(subscription)


def announce(order: Order, ends: datetime | None) -> None:
    with formats.speaking(order.member.language):
        total = orders.total_text(order)
    about = subscriptions.in_mail(
        session.get_one(Subscription, order.subscription_id), order.product_id
    )
    RENEWED.send(order.member, ends=ends, total=total, **about)


@events.credits_moved.connect
def _retry_when_the_balance_rises(line: LedgerLine) -> None:
    if line.change > 0:
        for each in subscriptions.every(line.member_id, Subscription.failed_at.is_not(None)):
            waits = each.auto_renew and each.failed_at and each.method_id is None
            if waits and subscriptions.is_active(each):
                each.renew_due = now()
