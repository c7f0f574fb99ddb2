"""A subscription that Stripe bills, and the terms on which the shop would go on with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from storefront.rules.money import percent_of, round_half_up
from storefront.rules.periods import Duration

TOO_CLOSE = timedelta(hours=48)
"""Nearer to its renewal than this, Stripe's charge could cross the take-over."""


class Obstacle(Exception):
    """Why a subscription stays at Stripe. It reads on from “Left at Stripe: ”."""


@dataclass(frozen=True)
class Discount:
    name: str
    percent: Decimal | None
    amount: int | None
    payments: int | None
    """How many it still counts for. None: all."""


@dataclass(frozen=True)
class Tax:
    """Percentages."""

    included: Decimal = Decimal(0)
    added: Decimal = Decimal(0)
    exempt: bool = False

    def total(self, amount: int) -> int:
        net = round_half_up(amount * 100 / (100 + self.included))
        return net if self.exempt else amount + percent_of(net, self.added)


@dataclass(frozen=True)
class Terms:
    length: Duration
    billing_day: int | None
    currency: str
    price: int
    """With tax, and before `discount`."""
    discount: Discount | None
    token: str
    label: str
    """Those two are the saved method's."""

    @property
    def next_total(self) -> int:
        return self.price - ((self.discount and self.discount.amount) or 0)


@dataclass(frozen=True)
class Billed:
    id: str
    customer: str
    product: str
    product_name: str
    is_over: bool
    """Stripe will never bill it again."""
    on_trial: bool
    is_set_to_end: bool
    bills_again: bool
    comment: str
    """Given with its cancellation."""
    starts: datetime
    renews: datetime
    paid_until: datetime | None
    """None if no payment or trial is known to have begun."""
    member: dict[str, str] = field(default_factory=dict)
    """By the names of our own columns."""
    terms: Terms | None = None
    obstacle: str = ""
    is_settled: bool = False
    """Its latest invoice is paid, and no credit or dispute has taken that back."""
    may_settle: bool = False
    """That invoice is open, and a debit for it could still be on its way."""


def payments_before(end: datetime, first: datetime, length: Duration, day: int | None) -> int:
    """How many payments fall before `end`, from the one at `first` on."""
    count, at = 0, first.astimezone(UTC)
    while at < end:
        count, at = count + 1, length.end(at, ZoneInfo("UTC"), day) or end
    return count


def discounted(amount: int, discounts: Sequence[Discount]) -> int:
    """Stripe takes each off what the one before has left."""
    for each in discounts:
        off = (each.amount or 0) if each.percent is None else percent_of(amount, each.percent)
        amount -= min(amount, off)
    return amount


def _as_one_percentage(discounts: Sequence[Discount]) -> Decimal | None:
    left = Decimal(100)
    for each in discounts:
        if each.percent is None:
            return None
        left -= left * each.percent / 100
    return 100 - left


def price_and_discount(
    amount: int, discounts: Sequence[Discount], tax: Tax
) -> tuple[int, Discount | None]:
    """The same totals, as a price that includes tax and at most one discount.

    That has the amount which it takes off this price, and its percentage too if it is one.
    """
    running = [each for each in discounts if each.payments != 0]
    ends = {each.payments for each in running} - {None}
    if len(ends) > 1:
        raise Obstacle("it has discounts that end on different days")
    # Beside a discount that ends, one that never does becomes part of the price.
    kept = [each for each in running if each.payments is None] if ends else []
    price, now = (tax.total(discounted(amount, each)) for each in (kept, running))
    if now == price:
        return price, None
    apart = [each for each in running if each not in kept]
    name, payments = " + ".join(dict.fromkeys(each.name for each in apart)), next(iter(ends), None)
    return price, Discount(name, _as_one_percentage(apart), price - now, payments)


def rate_of(taxed: int, tax: int) -> Decimal:
    """The plainest percentage that gives this tax."""
    exact = Decimal(tax * 100) / taxed
    rates = (round(exact, places) for places in range(5))
    return next((rate for rate in rates if percent_of(taxed, rate) == tax), exact)
