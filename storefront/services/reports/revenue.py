"""Money in and out over a period. A sale counts when it is paid, a refund when it is made."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from decimal import Decimal
from functools import cache, partial
from operator import attrgetter
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    Text,
    case,
    event,
    func,
    select,
    type_coerce,
)
from sqlalchemy.orm import aliased

from storefront.db import session
from storefront.models.members import Member
from storefront.models.orders import CHARGE, PAID, Order, Payment
from storefront.rules.chart import Span
from storefront.rules.money import share
from storefront.services import events
from storefront.services.reports import totals


@dataclass
class Revenue:
    """Minor units of one currency. `gross` and `refunded` include their tax."""

    sales: int = 0
    gross: int = 0
    tax_charged: int = 0
    refunded: int = 0
    tax_refunded: int = 0

    @property
    def tax(self) -> int:
        return self.tax_charged - self.tax_refunded

    @property
    def net(self) -> int:
        return self.gross - self.refunded - self.tax

    @classmethod
    def total(cls, parts: Iterable["Revenue"]) -> "Revenue":
        return cls(*map(sum, zip(*map(_AMOUNTS, parts), strict=True)))


_AMOUNTS = attrgetter(*(each.name for each in fields(Revenue)))


def _before() -> ColumnElement[int]:
    """What had gone back on a refund's order already. None for a charge."""
    earlier = aliased(Payment)
    returned = select(func.coalesce(func.sum(earlier.amount), 0)).where(
        earlier.order_id == Payment.order_id, earlier.kind != CHARGE, earlier.id < Payment.id
    )
    return case((Payment.kind != CHARGE, returned.scalar_subquery()))


@cache
def _payments(*keys: Any) -> Select[*tuple[Any, ...]]:
    query = select(Payment.created_at, Payment.amount, _before(), Order.tax, Order.gross)
    query = query.add_columns(Order.live, Payment.currency, *keys).join(Payment.order)
    return query.execution_options(yield_per=2000)


def _read(keys: Sequence[Any], which: ColumnElement[bool]) -> Iterator[totals.Row]:
    rows: Iterable[Any] = session.execute(_payments(*keys).where(which))
    for moment, amount, before, tax, gross, *key in rows:
        if before is None:
            yield moment, tuple(key), [1, amount, tax, 0, 0]
        else:
            # Rounding the running total makes an order's part refunds add up to exactly its tax.
            back = share(tax, int(before) + amount, gross) - share(tax, int(before), gross)
            yield moment, tuple(key), [0, 0, 0, amount, back]


def _report(name: str, *keys: Any) -> totals.Report:
    return totals.register(totals.Report(name, Payment, partial(_read, keys), Payment.created_at))


def _of_buyer(name: str) -> ColumnElement[str]:
    return func.coalesce(Order.buyer[name].as_string(), "")


_PRODUCTS = _report("revenue", Order.product_id)
_TAX = _report(
    "tax", _of_buyer("country"), type_coerce(Order.tax_rate, Text), _of_buyer("vat_number") != ""
)


@event.listens_for(Payment, "after_delete")
def _after_a_mark_gave_way(_mapper: object, connection: Connection, mark: Payment) -> None:
    connection.execute(totals.voiding(Payment, mark.id))


@events.member_closing.connect
def _before_buyers_are_cleared(member: Member) -> None:
    """An order that took money but never became a sale loses its VAT number."""
    unsold = (Order.member_id == member.id, Order.state.not_in(PAID) | (Order.gross == 0))
    if first := session.scalar(select(func.min(Payment.id)).join(Payment.order).where(*unsold)):
        session.execute(totals.voiding(Payment, first))


def _counted(sums: totals.Sums, *, with_tests: bool) -> Iterator[tuple[list[Any], Revenue]]:
    return (
        (key, Revenue(*amounts)) for (live, *key), amounts in sums.items() if live or with_tests
    )


def by_product(
    spans: Sequence[Span], *, with_tests: bool
) -> Iterator[tuple[int, str, int, Revenue]]:
    """Parts to add up: the number of the span, the currency, the product's id, and revenue."""
    for number, sums in enumerate(totals.over(_PRODUCTS, spans)):
        for (currency, product_id), part in _counted(sums, with_tests=with_tests):
            yield number, currency, product_id, part


def by_currency(span: Span, *, with_tests: bool) -> dict[str, Revenue]:
    parts = defaultdict(list)
    for _, currency, _, part in by_product([span], with_tests=with_tests):
        parts[currency].append(part)
    return {currency: Revenue.total(parts[currency]) for currency in sorted(parts)}


@dataclass(frozen=True)
class TaxLine:
    currency: str
    country: str
    rate: Decimal
    business: bool
    """The buyers gave a VAT number."""
    revenue: Revenue


def tax_report(span: Span, *, with_tests: bool) -> list[TaxLine]:
    (sums,), parts = totals.over(_TAX, [span]), defaultdict(list)
    for (currency, country, rate, business), part in _counted(sums, with_tests=with_tests):
        parts[currency, country, Decimal(rate), business].append(part)
    return [TaxLine(*key, Revenue.total(parts[key])) for key in sorted(parts)]
