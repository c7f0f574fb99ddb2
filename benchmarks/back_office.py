"""How long the admin's pages take in a large shop: `python -m benchmarks.back_office [members]`."""

import statistics
import sys
import time
from datetime import timedelta

from sqlalchemy import true

from benchmarks import setup
from storefront.clock import now
from storefront.db import writing
from storefront.models.credits import LedgerLine
from storefront.models.members import Member
from storefront.services import products
from tests.kit.crowd import add_crowd, insert_for

MEMBERS = int(sys.argv[1]) if sys.argv[1:] else 100_000
LINES_EACH, BATCHES = 10, 100
PAGES = (
    "/admin/",
    f"/admin/?from={(now() - timedelta(days=365)).date()}",
    "/admin/tax-report",
    "/admin/members",
    "/admin/members?q=reader77@",
    "/admin/members?level=gold",
    "/admin/members/77",
    "/admin/orders",
    "/admin/orders?q=reader77@",
    "/admin/orders?sort=-Total",
    "/admin/subscriptions?status=active",
    "/admin/transactions",
    "/admin/transactions?q=reader77@",
    "/admin/transactions?reason=expiry",
    "/admin/transactions?sort=Change",
    "/admin/coupons",
)


def fill(shop):
    """Members who joined evenly over two years, each for a year."""
    with shop.inside():
        for batch in range(BATCHES, 0, -1):
            add_crowd(products.by_slug("gold").id, MEMBERS // BATCHES, days_ago=batch * 7)
        line = {"member_id": Member.id, "change": -1, "balance": 0, "reason": "download"}
        for _ in range(LINES_EACH - 1):
            with writing():
                insert_for(true(), LedgerLine, created_at=Member.created_at, **line)


def milliseconds(admin, path):
    began = time.perf_counter()
    assert admin.get(path).status_code == 200
    return 1000 * (time.perf_counter() - began)


def main():
    with setup.new_shop() as shop:
        admin = shop.admin()
        fill(shop)
        print(f"{MEMBERS} members and {MEMBERS * LINES_EACH} ledger lines; median of 3")
        for path in PAGES:
            print(
                f"{statistics.median(milliseconds(admin, path) for _ in range(3)):7.0f} ms  {path}"
            )


if __name__ == "__main__":
    main()
