"""A shop of 100,000 members against one of 1,000, and ten times the renewals."""

import statistics
import time
from datetime import timedelta

from sqlalchemy import insert, select

from benchmarks import setup
from storefront import jobs
from storefront.clock import now, pretending
from storefront.db import session, writing
from storefront.demo import story
from storefront.models.base import Base
from storefront.services import members, sweeps
from tests.kit.servers import serving

MEMBER_PAGES = ("", "/subscriptions", "/transactions", "/downloads")
ADMIN_PAGES = ("", "members", "orders", "subscriptions", "transactions", "invoices")
OFFSET = 1000


def clone_members(shop, count):
    """Copy one real member, with an order, a subscription and ten ledger lines, over two years."""
    address = shop.join("model", credits=100)
    shop.signed_in(address).buy("silver", auto_renew=True)
    for number in range(9):
        shop.post(f"/members/{address}/credits/deduct", credits=1, label=f"Film {number}")
    shop.jobs()
    names = (
        "members",
        "orders",
        "payments",
        "invoices",
        "subscriptions",
        "grants",
        "ledger",
        "draws",
    )
    with shop.inside(), writing():
        for table in (Base.metadata.tables[name] for name in names):
            rows = session.execute(select(table)).mappings().all()
            for start in range(1, count, 5000):
                numbers = range(start, min(start + 5000, count))
                session.execute(insert(table), [_copy(r, n, count) for n in numbers for r in rows])


def _copy(row, number, count):
    copy, age = dict(row), timedelta(days=730) * (1 - number / count)
    for name, value in row.items():
        if value is None or name == "method_id":
            copy[name] = None
        elif name in ("id", "member_id", "order_id", "grant_id", "line_id", "position"):
            copy[name] = value + OFFSET + number * 20
        elif name in ("email", "reference", "submission", "transaction_id", "number"):
            copy[name] = f"{number}{value}"
        elif name.endswith("_due"):
            copy[name] = value - age if value - age > now() + timedelta(hours=1) else None
        elif name.endswith("_at") or name in ("starts", "ends"):
            copy[name] = value - age
    return copy


def latency(visitor, path):
    return setup.measure(visitor, path, 0.5, connections=1).median


def ratio(measure, against):
    measure(), against()
    return statistics.median(measure() / against() for _ in range(5))


def pages():
    with setup.new_shop() as small, setup.new_shop() as large, setup.floor() as bare:
        clone_members(small, 1000)
        clone_members(large, 100_000)
        with serving(small), serving(large):
            few, many = (shop.signed_in(setup.customer(shop)) for shop in (small, large))
            for path in (*(f"/account{page}" for page in MEMBER_PAGES), "/checkout/gold"):
                times = ratio(lambda p=path: latency(many, p), lambda p=path: latency(few, p))
                print(f"{path}: {times:.2f} times as slow with 100,000 members (target 1.2)")
            admin = large.admin()
            for path in (f"/admin/{page}" for page in ADMIN_PAGES):
                times = ratio(lambda p=path: latency(admin, p), lambda: latency(bare, "/"))
                print(f"{path}: {times:.1f} times the floor's latency (target 20)")


def renewal_seconds(count):
    with setup.new_shop() as shop, shop.inside():
        with pretending(now() - timedelta(days=29, hours=12)), writing():
            for number in range(count):
                story.buy(members.create(f"{number}@example.com"), "gold", auto_renew=True)
        began = time.perf_counter()
        assert jobs.run({sweeps.RENEW}).done == {"renewals": count}
        return time.perf_counter() - began


if __name__ == "__main__":
    pages()
    few, many = renewal_seconds(100), renewal_seconds(1000)
    print(f"100 renewals: {few:.1f} s; 1,000: {many:.1f} s, {many / few:.1f} times as long")
