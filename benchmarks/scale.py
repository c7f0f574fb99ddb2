"""A shop of 100,000 members against one of 1,000, and ten times the renewals."""

import statistics
import time
from datetime import timedelta

from benchmarks import large_shop, setup
from storefront import jobs
from storefront.clock import now, pretending
from storefront.db import writing
from storefront.services.common import sweeps
from tests.kit.servers import serving

MEMBER_PAGES = ("", "/subscriptions", "/transactions", "/downloads")
ADMIN_PAGES = ("", "members", "orders", "subscriptions", "transactions", "invoices")


def latency(visitor, path):
    return setup.measure(visitor, path, 0.5, connections=1).median


def row(path, visitor, other, other_path, digits):
    """The page's latency, and the median and range of its ratio to another's in five turns."""
    _warm_up, *runs = ((latency(visitor, path), latency(other, other_path)) for _ in range(6))
    least, _, median, _, most = (f"{n:.{digits}f}" for n in sorted(a / b for a, b in runs))
    seconds = statistics.median(ours for ours, _ in runs)
    print(f"| `{path}` | {1000 * seconds:.1f} | {median} ({least} to {most}) |", flush=True)


def pages():
    with setup.new_shop() as small, setup.new_shop() as large, setup.floor() as bare:
        large_shop.fill(small, 1000)
        large_shop.fill(large, 100_000)
        with serving(small), serving(large) as server:
            few, many = (shop.signed_in(setup.customer(shop)) for shop in (small, large))
            print("100,000 members and 1,000,000 ledger lines\n")
            print("| Page | Milliseconds | Times that with 1,000 (goal 1.2) |\n|---|---|---|")
            for path in (*(f"/account{page}" for page in MEMBER_PAGES), "/checkout/gold"):
                row(path, many, few, path, digits=2)
            admin = large.admin()
            print("\n| Page | Milliseconds | Times the floor (goal 20) |\n|---|---|---|")
            for page in ADMIN_PAGES:
                row(f"/admin/{page}", admin, bare, "/", digits=0)
            largest = setup.largest_worker(server)
            print(f"\nLargest worker: {largest:.0f} MB")


def renewal_seconds(count):
    with setup.new_shop() as shop, shop.inside():
        with pretending(now() - timedelta(days=29, hours=12)), writing():
            for number in range(count):
                setup.subscriber(number)
        began = time.perf_counter()
        assert jobs.run({sweeps.RENEW}).done == {"renewals": count}
        return time.perf_counter() - began


if __name__ == "__main__":
    pages()
    few, many = renewal_seconds(100), renewal_seconds(1000)
    print(f"\n100 renewals: {few:.1f} s; 1,000: {many:.1f} s, {many / few:.1f} times as long")
