import random
from datetime import timedelta

import pytest

from storefront.clock import now, pretending
from storefront.errors import Refused
from storefront.services import ledger


@pytest.mark.parametrize("seed", range(3))
def test_the_ledger_follows_a_simple_model(shop, seed):
    dice, member_id = random.Random(seed), shop.member(shop.join())["id"]
    at, never = now(), now() + timedelta(days=10**5)
    coins, spends = [], []  # One (expiry, age) pair for each single credit.
    with shop.inside():
        for step in range(120):
            at += timedelta(hours=dice.choice((0, 1, 30)))
            move, count = dice.choice("ggssru"), dice.randint(1, 12)
            coins = sorted(coin for coin in coins if coin[0] > at)
            with pretending(at):
                if move == "g":
                    expires = dice.choice((None, at + timedelta(hours=dice.randint(1, 200))))
                    ledger.grant(member_id, count, "action", "in", expires_at=expires)
                    coins += [(expires or never, step)] * count
                elif move == "s" and count > len(coins):
                    with pytest.raises(ledger.NotEnoughCredits):
                        ledger.spend(member_id, count, "action", "out")
                elif move == "s":
                    spends.append((ledger.spend(member_id, count, "action", "out"), coins[:count]))
                    del coins[:count]
                elif move == "r" and spends:
                    line, spent = spends.pop(dice.randrange(len(spends)))
                    ledger.give_back(line)
                    coins += [coin for coin in spent if coin[0] > at]
                else:
                    ledger.expire(member_id)
                assert ledger.balance(member_id) == len(coins)


def test_credits_expire_between_sweeps_and_leave_a_line(clock, shop):
    ada = shop.join()
    shop.post(f"/members/{ada}/credits/add", credits=5, label="Gift", valid="2 days")
    clock("2027-01-03T11:59")
    assert shop.balance(ada) == 5
    clock("2027-01-03T12:00")
    assert shop.balance(ada) == 0
    shop.jobs()
    assert "Expired −5 credits 0" in shop.signed_in(ada).open("/account/transactions")


@pytest.mark.parametrize("credits", [0, -1, 1.5, True, 10**10])
def test_only_whole_positive_credits_move(shop, credits):
    member_id = shop.member(shop.join())["id"]
    with shop.inside(), pytest.raises(Refused, match="whole number"):
        ledger.grant(member_id, credits, "action", "in")
