import pytest

from storefront.adapters.gateways.base import GatewayError, NoAnswer
from tests.kit import simulation


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.thorough) for n in (2, 3, 4))]
)
def test_the_books_survive_lost_replies_and_crashes(shop, seed):
    seen = simulation.simulate(shop, seed, steps=200)
    assert seen["charges"] and seen["crashes"]


@pytest.mark.thorough
def test_it_catches_a_time_out_that_is_taken_for_a_decline(shop, monkeypatch):
    """The seed is one of those that pass above, so the planted fault is what fails it."""
    charge = simulation.Bank.charge

    def hasty(bank, sale):
        try:
            return charge(bank, sale)
        except NoAnswer:
            raise GatewayError("Declined.") from None

    monkeypatch.setattr(simulation.Bank, "charge", hasty)
    shop.check_books = False
    with pytest.raises(AssertionError, match=r"charged twice|books differ"):
        simulation.simulate(shop, seed=4, steps=200)
