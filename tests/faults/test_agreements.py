"""The simulated seller and members, and three faults of version 1.0 that their model must see."""

from dataclasses import replace

import pytest

from storefront.services.common.settings import General, Payments
from storefront.services.memberships import price_moves, subscriptions
from tests.kit import agreements

thorough = pytest.mark.thorough


@thorough
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_every_charge_was_agreed_to(shop, seed):
    seen = agreements.simulate(shop, seed, steps=120)
    assert seen["renewal"] and seen["moved"] and seen["change"] + seen["scheduled"]


def billing_in_todays_zone(patch):
    def end_of(subscription, starts, length):
        zone = General.current().zone
        subscription.billing_day = subscription.billing_day or starts.astimezone(zone).day
        return length.end(starts, zone, subscription.billing_day)

    patch.setattr(subscriptions, "end_of", end_of)


def moving_the_price_without_its_length(patch):
    announce = price_moves._announce
    patch.setattr(
        price_moves, "_announce", lambda s, new: announce(s, replace(new, length=s.length))
    )


def reading_the_tax_mode_from_todays_settings(patch):
    agreed = subscriptions.next_plan

    def next_plan(*args):
        return replace(agreed(*args), includes_tax=Payments.current().prices_include_tax)

    patch.setattr(subscriptions, "next_plan", next_plan)


@thorough
@pytest.mark.parametrize(
    ("plant", "finding"),
    [
        (billing_in_todays_zone, "not an agreed length"),
        (moving_the_price_without_its_length, "not an agreed length"),
        (reading_the_tax_mode_from_todays_settings, "not an agreed price"),
    ],
)
def test_the_model_sees_a_planted_fault(shop, monkeypatch, plant, finding):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=finding):
        agreements.simulate(shop, seed=1, steps=120)
