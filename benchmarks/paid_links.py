"""The cost of an access check, and of finding an offer, as the number of offers grows."""

import statistics
import sys
import time

from benchmarks import setup

SIZES = [int(size) for size in sys.argv[1:]] or [10, 1000, 20_000]
SITE = "https://example.com"


def median_ms(visitor, path, expected, **options):
    times = []
    for _ in range(200):
        began = time.perf_counter()
        answer = visitor.get(path, **options)
        times.append(time.perf_counter() - began)
        assert answer.status_code == expected, answer.text
    return statistics.median(times) * 1000


def main():
    with setup.new_shop() as shop:
        ada, loaded, url = shop.signed_in(shop.join(credits=1)), 0, f"{SITE}/0/a.html"
        print("offers  check ms  offer page ms  loading s")
        for size in SIZES:
            began = time.perf_counter()
            shop.load(
                paylinks=[
                    {"unlock": f"{SITE}/{number}/", "appendable": True, "credits": 1}
                    for number in range(loaded, size)
                ]
            )
            loading, loaded = time.perf_counter() - began, size
            ada.open("/unlock", params={"url": url}).press("pay", follow=False)
            check = median_ms(ada, "/access/check", 204, headers={"X-Original-URL": url})
            page = median_ms(ada, "/unlock", 200, params={"url": url})
            print(f"{size:>6}  {check:>8.2f}  {page:>13.2f}  {loading:>9.1f}")


if __name__ == "__main__":
    main()
