"""The simulation with a seller who edits the shop, against a model of what members agreed to.

The model keeps its own copy of the catalogue, and does its own sums.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import timedelta
from decimal import ROUND_HALF_UP, Decimal
from itertools import pairwise
from unittest.mock import patch

from sqlalchemy import select

from storefront.adapters.gateways import base
from storefront.adapters.gateways.base import Kind
from storefront.clock import pretending
from storefront.db import session
from storefront.models.orders import Order
from storefront.rules.periods import Duration
from storefront.services.catalog import catalog_file
from storefront.services.checkout import checkout
from storefront.services.gateways import gateways
from storefront.services.memberships import access, gifts, plan_changes, price_moves, subscriptions
from storefront.services.orders import products
from storefront.services.payments import payments
from storefront.services.people import members
from tests.kit import simulation
from tests.kit.shop import utc

# The fewest and the most days that each length can last.
DAYS = {"7 days": (7, 7), "1 month": (28, 31), "3 months": (89, 92)}
ZONES = ("America/New_York", "Asia/Tokyo", "UTC")


@dataclass(frozen=True)
class Terms:
    level: str
    length: str
    price: int
    currency: str
    with_tax: bool

    @property
    def gross(self):
        total = self.price * Decimal(100 if self.with_tax else 119)
        return int(total.quantize(1, ROUND_HALF_UP))


@dataclass
class Agreed:
    terms: Terms | None = None
    scheduled: Terms | None = None
    moved: tuple | None = None
    undo: list = field(default_factory=list)

    def at(self, time):
        moved = self.moved and self.moved[1] <= time and self.moved[0]
        return self.scheduled or moved or self.terms

    def choose(self, reference, terms):
        self.undo.append([reference, self.terms, self.scheduled, self.moved])
        self.terms, self.scheduled, self.moved = terms, None, None

    def renew(self, terms):
        if terms != self.terms:
            self.terms, self.scheduled, self.moved = terms, None, None
        self.undo.clear()

    def refund(self, reference):
        for place, (each, *before) in enumerate(self.undo):
            if each == reference:
                del self.undo[place]
                if place < len(self.undo):
                    self.undo[place][1:] = before
                elif before[0]:
                    since = self.scheduled
                    self.terms, self.scheduled, self.moved = before
                    if since:
                        is_back = (since.level, since.length) == (before[0].level, before[0].length)
                        self.scheduled = None if is_back else since
                return


class Market(simulation.World):
    def __init__(self, shop, seed):
        super().__init__(shop, seed)
        self.time = utc("2027-01-01T02:00")
        self.prices = {"silver": {"1 month": 10}, "gold": {"1 month": 30, "3 months": 80}}
        self.currency, self.with_tax = "EUR", True
        self.agreed, self.ordered, self.states = defaultdict(Agreed), {}, {}

    def today(self, level, length):
        length = length if length in self.prices[level] else next(iter(self.prices[level]))
        return Terms(level, length, self.prices[level][length], self.currency, self.with_tax)

    def entry(self, slug):
        first, *more = ({"length": k, "price": str(v)} for k, v in self.prices[slug].items())
        return {"slug": slug, "title": slug, "family": "all", "more_prices": more} | first

    def open_shop(self):
        self.shop.load(
            settings={"gateways": [simulation.NAME], "prices_include_tax": True, "grace_days": 2},
            levels=list(map(self.entry, self.prices)),
            tax_rules=[{"rate": "19"}],
        )
        self.addresses = [self.shop.join(name) for name in ("ada", "bob", "cleo", "dan")]

    def choose(self, member=None):
        """A purchase, a change of plan or a renewal by hand, as it turns out."""
        first = member is not None
        member, slug = member or self.member(), self.dice.choice(list(self.prices))
        terms = self.today(slug, "1 month" if first else self.dice.choice(list(DAYS)))
        cart = checkout.Cart(
            checkout.product_for(slug, member),
            member,
            gateway=simulation.NAME,
            auto_renew=True,
            length=Duration.parse(terms.length),
        )
        order = checkout.place(cart, checkout.review(cart).totals, str(self.dice.random()))
        if order is None:
            self.agreed[member.id].scheduled = terms
            self.seen["scheduled"] += 1
            return
        self.ordered[order.reference] = terms
        if order.purpose == "renewal":
            self.ordered[order.reference] = self.agreed[member.id].at(self.time)
        if order.state == "new" and (first or self.dice.random() < 0.8):
            payments.apply(simulation.NAME, self.bank.settle(gateways.sale(order), Kind.PAID))
        elif order.state == "new":
            payments.hand_off(order)

    def keep_plan(self):
        member = self.member()
        for each in subscriptions.of(member.id):
            if each.scheduled:
                plan_changes.take_back(member, each.id)
                self.agreed[member.id].scheduled = None

    def edit_prices(self):
        slug = self.dice.choice(list(self.prices))
        lengths = self.dice.sample(list(DAYS), self.dice.choice((1, 2)))
        self.prices[slug] = {length: self.dice.randrange(5, 99) for length in lengths}
        catalog_file.load({"levels": [self.entry(slug)]})
        if self.dice.random() < 0.6:
            self.move_members(slug)

    def edit_settings(self):
        self.with_tax = not self.with_tax
        self.currency = self.dice.choice((*["EUR"] * 5, "USD"))
        settings = {"prices_include_tax": self.with_tax, "currency": self.currency}
        catalog_file.load({"settings": settings | {"timezone": self.dice.choice(ZONES)}})

    def publish(self):
        entry = {
            "slug": self.dice.choice(list(self.prices)),
            "published": self.dice.random() < 0.85,
        }
        catalog_file.load({"levels": [entry]})

    def move_members(self, slug=None):
        slug = slug or self.dice.choice(list(self.prices))
        self.seen["moved"] += price_moves.move(products.by_slug(slug))
        for agreed in self.agreed.values():
            coming = agreed.moved[0] if agreed.moved else agreed.terms
            if coming and coming.level == slug and coming != self.today(slug, coming.length):
                agreed.terms = replace(agreed, scheduled=None).at(self.time)
                agreed.moved = (self.today(slug, coming.length), self.time + timedelta(days=14))

    def give(self):
        member = self.member()
        for each in subscriptions.of(member.id):
            if each.ends > self.time:
                gifts.give(member, each.product, each.ends, each.ends + timedelta(days=5))

    def wait(self):
        """The jobs run each day, unless the shop is down."""
        for _ in range(self.dice.choice((1, 4, 9))):
            self.time += timedelta(days=9 if self.dice.random() < 0.02 else 1)
            self.step(self.run_jobs)

    def compare(self):
        """Each charge is an agreed price and buys an agreed length. No instant is paid twice."""
        for order in session.scalars(select(Order).order_by(Order.id)):
            agreed, before = self.agreed[order.member_id], self.states.get(order.reference)
            if before is None and order.renews_id:
                self.ordered[order.reference] = agreed.at(order.created_at)
            terms, self.states[order.reference] = self.ordered[order.reference], order.state
            if before is None and order.purpose != "change":
                charged = (order.product.slug, order.gross, order.currency)
                assert charged == (terms.level, terms.gross, terms.currency), "not an agreed price"
            if order.state == "refunded" != before:
                agreed.refund(order.reference)
            elif order.state == "completed" != before:
                self.completed(order, terms, agreed)
        for member_id in self.agreed:
            paid = [period for period in access.periods(member_id) if period.order_id]
            assert all(a.ends <= b.starts for a, b in pairwise(paid)), "an instant is paid twice"

    def completed(self, order, terms, agreed):
        made = [p for p in access.periods(order.member_id) if p.order_id == order.id]
        self.seen[str(order.purpose)] += 1
        if order.purpose != "change":
            least, most = DAYS[terms.length]
            days = round((made[0].ends - made[0].starts) / timedelta(days=1))
            assert least <= days <= most, "not an agreed length"
        if order.purpose == "renewal":
            agreed.renew(terms)
        elif made:
            agreed.choose(order.reference, terms)

    def step(self, action):
        super().step(action)
        with self.shop.inside(), pretending(self.time):
            self.compare()


def simulate(shop, seed, steps):
    """Raises AssertionError at the first charge that nobody agreed to. Returns what happened."""
    market = Market(shop, seed)
    actions = [market.edit_prices, market.edit_settings, market.publish, market.move_members]
    actions += [market.give, market.refund, market.keep_plan, market.pay, market.report]
    actions += [market.choose] * 4

    class Registered(simulation.Bank):
        def __new__(cls, _options):
            return market.bank

    with patch.dict(base.GATEWAYS, {simulation.NAME: Registered}):
        Registered.name = simulation.NAME
        with pretending(market.time):
            market.open_shop()
        for address in market.addresses:
            market.step(lambda address=address: market.choose(members.find(address)))
        market.step(lambda: catalog_file.load({"settings": {"timezone": ZONES[0]}}))
        for _ in range(steps):
            if market.dice.random() < 0.35:
                market.wait()
            else:
                market.step(market.dice.choice(actions))
    return market.seen
