from decimal import Decimal

import pytest

from storefront.rules.tax import Place, Rule, compact_vat_number, winning_rule

RULES = [
    Rule(Decimal(1), country="US"),
    Rule(Decimal(2), country="US", state="NY"),
    Rule(Decimal(3), city="Buffalo"),
    Rule(Decimal(4), postcode="142"),
    Rule(Decimal(5), country="FR"),
    Rule(Decimal(6), country="FR", vies=True),
    Rule(Decimal(7), country="FR"),
]


@pytest.mark.parametrize(
    ("place", "rate"),
    [
        (Place("US", " ny "), 2),
        (Place("US", "NY", "BUFFALO"), 3),
        (Place("US", "NY", "Buffalo", "14201"), 4),
        (Place("FR"), 5),
        (Place("FR", vies=True), 6),
        (Place("JP"), 1),
        (None, 1),
    ],
)
def test_the_closest_rule_wins_or_else_the_first(place, rate):
    assert winning_rule(RULES, place).rate == rate


@pytest.mark.parametrize(
    ("typed", "country", "compact"),
    [
        ("de 136 695 976", "DE", "DE136695976"),
        ("136695976", "DE", "DE136695976"),
        ("GR094259216", "GR", "EL094259216"),
        ("DE136695977", "DE", None),
        ("DE136695976", "AT", None),
        ("CHE-116.281.710", "CH", "CHE-116.281.710"),
    ],
)
def test_vat_numbers_are_checked_offline(typed, country, compact):
    assert compact_vat_number(typed, country) == compact
