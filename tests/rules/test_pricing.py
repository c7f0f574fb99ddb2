from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from storefront.rules import pricing
from storefront.rules.money import Money
from storefront.rules.pricing import Discount, Upgrade

percents = st.decimals(0, 100, places=2)
sources = st.sampled_from(["coupon", "upgrade"])
discounts = st.one_of(
    st.builds(Discount, sources, st.just(1), percent=percents),
    st.builds(Discount, sources, st.just(1), amount=st.integers(0, 10**7)),
)


@pytest.mark.parametrize("currency", ["JPY", "EUR", "KWD"])
@given(st.integers(0, 10**7), st.lists(discounts, max_size=3), percents, st.booleans())
def test_lines_add_up_and_nothing_is_negative(currency, price, offers, rate, includes_tax):
    lines = pricing.in_money(price, offers, rate, includes_tax=includes_tax)
    amounts = (lines.price, lines.discount, lines.net, lines.tax, lines.gross)
    shown, discount, net, tax, gross = (Decimal(str(Money(each, currency))) for each in amounts)
    assert min(amounts) >= 0
    assert net + tax == gross
    assert shown - discount == (gross if includes_tax else net)
    assert lines.discount == max((offer.off(price) for offer in offers), default=0)
    exact = Fraction(lines.gross * 100) / (100 + Fraction(rate)) if includes_tax else None
    error = lines.net - exact if includes_tax else lines.tax - lines.net * Fraction(rate) / 100
    assert Fraction(-1, 2) < error <= Fraction(1, 2)


def test_tax_is_taken_out_of_an_inclusive_price():
    lines = pricing.in_money(999, [], Decimal(20), includes_tax=True)
    assert (lines.net, lines.tax, lines.gross) == (833, 166, 999)


def test_a_coupon_wins_a_tie():
    offers = [Discount("upgrade", 1, Decimal(10)), Discount("coupon", 2, amount=100)]
    assert pricing.in_money(1000, offers, Decimal(0), includes_tax=False).applied.source == "coupon"


@pytest.mark.parametrize(("days", "off"), [(100, 30), (335, 30), (340, 15), (365, 15), (365.1, 0)])
def test_upgrade_bounds_are_included(days, off):
    rules = [
        Upgrade(1, 1, 0, 335, Discount("upgrade", 1, Decimal(30))),
        Upgrade(1, 1, 335, 365, Discount("upgrade", 2, Decimal(15))),
    ]
    offers = pricing.upgrade_discounts(rules, 1, {1: timedelta(days)})
    assert pricing.in_money(100, offers, Decimal(0), includes_tax=False).discount == off


def test_an_amount_off_applies_to_credits_in_proportion():
    assert pricing.in_credits(25, 10000, [Discount("coupon", 1, amount=1000)]).gross == 22


@pytest.mark.parametrize(("minor", "credits"), [(0, 0), (10, 1), (249, 2), (250, 3)])
def test_a_money_price_becomes_whole_credits(minor, credits):
    assert pricing.credits_for(Money(minor, "EUR")) == credits
